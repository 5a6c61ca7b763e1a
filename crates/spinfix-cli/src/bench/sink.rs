//! A listener that discards what it receives, to make a real gap in the initiator's sequence.

use std::io::{self, BufRead, BufReader};
use std::net::{Ipv4Addr, TcpListener};
use std::time::Duration;

use rustix::net::sockopt::{Timeout, set_socket_timeout};

pub struct Sink {
    listener: TcpListener,
    timeout: Duration,
}

impl Sink {
    pub fn open(timeout: Duration) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        // The receive timeout also applies to `accept`.
        set_socket_timeout(&listener, Timeout::Recv, Some(timeout))?;
        Ok(Self { listener, timeout })
    }

    pub fn port(&self) -> io::Result<u16> {
        Ok(self.listener.local_addr()?.port())
    }

    /// Accepts one connection, and closes it after that many orders.
    pub fn discard_orders(&self, mut orders: u64) -> io::Result<()> {
        let (stream, _) = self.listener.accept()?;
        stream.set_read_timeout(Some(self.timeout))?;
        let mut fields = BufReader::new(stream).split(b'\x01');
        while orders > 0 {
            orders -= u64::from(fields.next().ok_or(io::ErrorKind::UnexpectedEof)?? == b"35=D");
        }
        Ok(())
    }
}
