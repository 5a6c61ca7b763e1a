//! An in-memory transport with one connection. Its peer logs on, and then sends an order after each reply.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::{Duration, SystemTime};

use spinfix::transport::{Event, SocketOptions, Token, Transport, Waker};
use spinfix::{msg_type, tag};
use spinfix_bench::samples::{Sample, header};
use spinfix_codec::encode;

use crate::markers::{REPEATS, count_from_here, count_to_here};

/// Earlier orders are not counted. They warm the date and time caches, and bring MsgSeqNum to a typical length.
const FIRST_COUNTED: u64 = 1000;
const LAST: u64 = FIRST_COUNTED + REPEATS as u64 - 1;

pub struct MemoryTransport {
    /// The listener's token until the connection is accepted, and then the connection's.
    token: Token,
    is_accepted: bool,
    last_sent: u64,
    awaits_reply: bool,
    done: Sender<()>,
}

impl MemoryTransport {
    pub fn new(done: Sender<()>) -> Self {
        Self { token: Token(0), is_accepted: false, last_sent: 0, awaits_reply: false, done }
    }
}

impl Transport for MemoryTransport {
    type Listener = ();
    type Stream = ();

    fn listen(
        &mut self,
        address: SocketAddr,
        _: &SocketOptions,
        token: Token,
    ) -> io::Result<((), SocketAddr)> {
        self.token = token;
        Ok(((), address))
    }

    fn accept(&mut self, (): &mut (), token: Token) -> io::Result<((), SocketAddr)> {
        if std::mem::replace(&mut self.is_accepted, true) {
            return Err(ErrorKind::WouldBlock.into());
        }
        self.token = token;
        Ok(((), (Ipv4Addr::LOCALHOST, 1).into()))
    }

    fn connect(&mut self, _: SocketAddr, _: &SocketOptions, _: Token) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    fn finish_connect(&mut self, (): &mut ()) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    fn read(&mut self, (): &mut (), buffer: &mut [u8]) -> io::Result<usize> {
        if self.awaits_reply {
            return Err(ErrorKind::WouldBlock.into());
        }
        if self.last_sent == LAST {
            return Ok(0);
        }
        self.last_sent += 1;
        self.awaits_reply = true;
        let frame = match self.last_sent {
            1 => encode(buffer, "FIX.4.4", msg_type::LOGON, |logon| {
                header(logon, 1, SystemTime::now().into());
                logon.set(tag::ENCRYPT_METHOD, 0).set(tag::HEART_BT_INT, 600)
            })
            .map_err(io::Error::other)?,
            seq_num => Sample::Order.write(buffer, seq_num, SystemTime::now().into()),
        };
        if self.last_sent >= FIRST_COUNTED {
            count_from_here();
        }
        Ok(frame.len())
    }

    fn write(&mut self, (): &mut (), bytes: &[u8]) -> io::Result<usize> {
        if self.awaits_reply && self.last_sent >= FIRST_COUNTED {
            count_to_here();
        }
        let expected = if self.last_sent == 1 { b"\x0135=A\x01" } else { b"\x0135=8\x01" };
        if !bytes.windows(expected.len()).any(|window| window == expected) {
            return Err(ErrorKind::ConnectionAborted.into());
        }
        self.awaits_reply = false;
        if self.last_sent == LAST {
            self.done.send(()).map_err(io::Error::other)?;
        }
        Ok(bytes.len())
    }

    fn shutdown(&mut self, (): &mut ()) -> io::Result<()> {
        Ok(())
    }

    fn close(&mut self, (): ()) {}

    fn poll(&mut self, _: Duration, mut on_event: impl FnMut(Event)) -> io::Result<()> {
        on_event(Event { token: self.token, readable: true, writable: true });
        Ok(())
    }

    fn waker(&self) -> Waker {
        Arc::new(|| {})
    }
}
