//! A relay that breaks one connection after another, wherever in a message its count of bytes runs out.

use std::io::{self, Read};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

pub struct Breaker {
    pub address: SocketAddr,
    breaks: Arc<AtomicUsize>,
}

impl Breaker {
    /// Until it has made `most` breaks, a connection ends when the acceptor has sent `len` bytes on it.
    pub fn start(host: Ipv4Addr, acceptor: SocketAddr, most: usize, len: u64) -> Self {
        let listener = TcpListener::bind((host, 0)).unwrap();
        let (address, breaks) = (listener.local_addr().unwrap(), Arc::new(AtomicUsize::new(0)));
        let made = Arc::clone(&breaks);
        thread::spawn(move || {
            for initiator in listener.incoming() {
                let len = if made.load(Ordering::Relaxed) < most { len } else { u64::MAX };
                let passed = relay(&initiator.unwrap(), &TcpStream::connect(acceptor).unwrap(), len);
                made.fetch_add(usize::from(passed == Some(len)), Ordering::Relaxed);
            }
        });
        Self { address, breaks }
    }

    pub fn breaks(&self) -> usize {
        self.breaks.load(Ordering::Relaxed)
    }
}

/// Returns how many of the acceptor's bytes passed.
fn relay(initiator: &TcpStream, acceptor: &TcpStream, len: u64) -> Option<u64> {
    let pump = |from: &TcpStream, mut to: &TcpStream, len| {
        to.set_nodelay(true).unwrap();
        let passed = io::copy(&mut from.take(len), &mut to).ok();
        let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
        passed
    };
    thread::scope(|scope| {
        scope.spawn(|| pump(initiator, acceptor, u64::MAX));
        pump(acceptor, initiator, len)
    })
}
