//! A relay that breaks one connection after another, after a number of bytes, even in the middle of a message.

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
    /// Breaks each of the first `max_breaks` connections when the acceptor has sent `len` bytes on it.
    pub fn start(host: Ipv4Addr, acceptor: SocketAddr, max_breaks: usize, len: u64) -> Self {
        let listener = TcpListener::bind((host, 0)).unwrap();
        let address = listener.local_addr().unwrap();
        let breaks = Arc::new(AtomicUsize::new(0));
        let count = Arc::clone(&breaks);
        thread::spawn(move || {
            for initiator in listener.incoming() {
                let len = if count.load(Ordering::Relaxed) < max_breaks { len } else { u64::MAX };
                let passed = relay(&initiator.unwrap(), &TcpStream::connect(acceptor).unwrap(), len);
                count.fetch_add(usize::from(passed == Some(len)), Ordering::Relaxed);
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
    let forward = |from: &TcpStream, mut to: &TcpStream, len| {
        to.set_nodelay(true).unwrap();
        let passed = io::copy(&mut from.take(len), &mut to).ok();
        let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
        passed
    };
    thread::scope(|scope| {
        scope.spawn(|| forward(initiator, acceptor, u64::MAX));
        forward(acceptor, initiator, len)
    })
}
