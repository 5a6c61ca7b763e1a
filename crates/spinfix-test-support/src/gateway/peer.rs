//! A gateway's counterparty, on a plain socket.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::SystemTime;

use spinfix::{Gateway, SessionReport, Timestamp};

use crate::timeout::TIMEOUT;

/// The other side of a session. It writes and checks its frames without the code under test.
pub struct Peer<S = TcpStream> {
    pub stream: S,
    pub begin_string: &'static str,
    name: String,
    pub next_out: u64,
    unread: Vec<u8>,
}

impl Peer {
    pub fn connect(gateway: &Gateway, name: &str) -> Self {
        Self::on(TcpStream::connect(address(gateway, name)).unwrap(), name)
    }

    pub fn accept(listener: &TcpListener, name: &str) -> Self {
        Self::on(listener.accept().unwrap().0, name)
    }

    pub fn on(stream: TcpStream, name: &str) -> Self {
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self::over(stream, name)
    }

    /// Connects and logs on with number `next_out`.
    pub fn log_on(gateway: &Gateway, name: &str, next_out: u64) -> Self {
        let mut peer = Self { next_out, ..Self::connect(gateway, name) };
        peer.send("35=A|98=0|108=30").expect("35=A");
        peer
    }

    /// A second handle, for a thread that writes while the test reads.
    pub fn split(&self) -> Self {
        Self { next_out: self.next_out, ..Self::on(self.stream.try_clone().unwrap(), &self.name) }
    }
}

impl<S: Read + Write> Peer<S> {
    pub fn over(stream: S, name: &str) -> Self {
        Self { stream, begin_string: "FIX.4.4", name: name.into(), next_out: 1, unread: Vec::new() }
    }

    /// Builds a frame from `35=…|more fields`, with the next sequence number. `NOW` stands for the current time.
    pub fn frame(&mut self, fields: &str) -> Vec<u8> {
        let (msg_type, rest) = fields
            .split_once('|')
            .map_or((fields, String::new()), |(first, rest)| (first, format!("{rest}|")));
        let now = Timestamp::from(SystemTime::now()).to_string();
        let body = format!(
            "{msg_type}|34={}|49={}|56=US|52={now}|{}",
            self.next_out,
            self.name,
            rest.replace("NOW", &now)
        );
        self.next_out += 1;
        let head = format!("8={}|9={}|{body}", self.begin_string, body.len()).replace('|', "\x01");
        format!("{head}10={:03}\x01", checksum(head.as_bytes())).into_bytes()
    }

    pub fn send(&mut self, fields: &str) -> &mut Self {
        let frame = self.frame(fields);
        self.send_bytes(&frame)
    }

    pub fn send_bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.stream.write_all(bytes).and_then(|()| self.stream.flush()).unwrap();
        self
    }

    /// The next message, with `|` between its fields; `None` once the gateway has closed.
    pub fn receive(&mut self) -> Option<String> {
        loop {
            let head = String::from_utf8_lossy(&self.unread[..self.unread.len().min(32)]).into_owned();
            if let [begin, length, _, ..] = head.split('\x01').collect::<Vec<_>>()[..] {
                let end = begin.len() + length.len() + 2 + length[2..].parse::<usize>().unwrap();
                if self.unread.len() >= end + 7 {
                    let frame: Vec<u8> = self.unread.drain(..end + 7).collect();
                    assert_eq!(frame[end..], *format!("10={:03}\x01", checksum(&frame[..end])).as_bytes());
                    return Some(String::from_utf8_lossy(&frame).replace('\x01', "|"));
                }
            }
            let mut buffer = [0; 16384];
            match self.stream.read(&mut buffer) {
                Ok(len @ 1..) => self.unread.extend(&buffer[..len]),
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
                    panic!("{} timed out waiting for a message", self.name)
                }
                _ => return None,
            }
        }
    }

    /// Returns the next message, which must have at least these fields.
    #[track_caller]
    pub fn expect(&mut self, fields: &str) -> String {
        let message = self
            .receive()
            .unwrap_or_else(|| panic!("expected {fields}, but the gateway closed the connection"));
        let is_there = |field| message.contains(&format!("|{field}|"));
        assert!(fields.split('|').all(is_there), "expected {fields:.300}, received {message:.300}");
        message
    }

    #[track_caller]
    pub fn expect_close(&mut self) {
        assert_eq!(self.receive(), None);
    }

    /// Sends an order and reads its fill.
    #[track_caller]
    pub fn trade(&mut self, id: &str) -> &mut Self {
        self.send(&format!("35=D|11={id}")).expect(&format!("35=8|11={id}"));
        self
    }

    /// Makes sure that the gateway has processed everything sent so far, and has sent nothing more.
    #[track_caller]
    pub fn ping(&mut self) -> &mut Self {
        self.send("35=1|112=PING").expect("35=0|112=PING");
        self
    }

    #[track_caller]
    pub fn log_out(mut self) -> u64 {
        self.send("35=5").expect("35=5");
        self.expect_close();
        self.next_out
    }
}

fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

/// The value of a field in a message from [`Peer::receive`].
pub fn value(message: &str, tag: u32) -> Option<&str> {
    message.split('|').find_map(|field| field.strip_prefix(&format!("{tag}=")))
}

pub fn address(gateway: &Gateway, session: &str) -> SocketAddr {
    gateway.local_addr(gateway.session(session).unwrap()).unwrap()
}

pub fn report_on(gateway: &Gateway, session: &str) -> SessionReport {
    let id = gateway.session(session).unwrap();
    gateway.control().status().unwrap().into_iter().find(|report| report.session == id).unwrap()
}
