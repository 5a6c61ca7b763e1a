//! A proxy that records two connections, and cuts the first after dropping messages in both directions.

use std::io::{BufReader, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use crate::cli::frame::Frame;
use crate::timeout::TIMEOUT;

/// Where to cut. It counts messages and not time, so that every run loses messages in both directions.
#[derive(Clone, Copy)]
pub struct Cut {
    /// How many of the initiator's messages pass before the rest are dropped.
    pub initiator_passes: usize,
    pub acceptor_passes: usize,
    /// The connection ends once each side has lost this many.
    pub losses: usize,
}

impl Cut {
    pub const NONE: Self = Self { initiator_passes: usize::MAX, acceptor_passes: usize::MAX, losses: 0 };
}

/// What one side sent on one connection.
#[derive(Default)]
pub struct Flow {
    pub passed: Vec<Frame>,
    pub dropped: Vec<Frame>,
}

pub struct Connection {
    pub initiator: Flow,
    pub acceptor: Flow,
}

pub struct Proxy {
    pub address: SocketAddr,
    connections: Receiver<Connection>,
}

impl Proxy {
    pub fn start(host: Ipv4Addr, acceptor: SocketAddr, cut: Cut) -> Self {
        let listener = TcpListener::bind((host, 0)).unwrap();
        let address = listener.local_addr().unwrap();
        let (sender, connections) = mpsc::channel();
        thread::spawn(move || {
            for cut in [cut, Cut::NONE] {
                let (initiator, _) = listener.accept().unwrap();
                let _ = sender.send(relay(&initiator, &TcpStream::connect(acceptor).unwrap(), cut));
            }
        });
        Self { address, connections }
    }

    /// Waits until both connections have ended.
    pub fn finish(self) -> [Connection; 2] {
        [(); 2].map(|()| self.connections.recv_timeout(TIMEOUT).expect("a connection through the proxy ends"))
    }
}

pub fn relay(initiator: &TcpStream, acceptor: &TcpStream, cut: Cut) -> Connection {
    let sides_done = AtomicUsize::new(0);
    let forward = |from: &TcpStream, mut to: &TcpStream, passes: usize| {
        to.set_nodelay(true).unwrap();
        let mut reader = BufReader::new(from);
        let mut flow = Flow::default();
        while let Some(frame) = Frame::read(&mut reader) {
            if flow.passed.len() < passes {
                if to.write_all(frame.bytes()).is_err() {
                    break;
                }
                flow.passed.push(frame);
                continue;
            }
            // A real cut does not respect frames, so the receiver is left with half of one.
            if flow.dropped.is_empty() {
                let _ = to.write_all(&frame.bytes()[..frame.bytes().len() / 2]);
            }
            flow.dropped.push(frame);
            if flow.dropped.len() == cut.losses && sides_done.fetch_add(1, Ordering::Relaxed) == 1 {
                let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
            }
        }
        let _ = to.shutdown(Shutdown::Write);
        flow
    };
    thread::scope(|scope| {
        let answers = scope.spawn(|| forward(acceptor, initiator, cut.acceptor_passes));
        Connection {
            initiator: forward(initiator, acceptor, cut.initiator_passes),
            acceptor: answers.join().unwrap(),
        }
    })
}
