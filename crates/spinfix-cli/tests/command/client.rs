//! A counterparty that sends exactly what a test tells it to.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};

use crate::support::PATIENCE;
use crate::support::frame::Frame;

pub const TIME: &str = "20240102-03:04:05";
/// The tags that a session puts around every body.
pub const ENVELOPE: &[u32] = &[8, 9, 10, 34, 35, 49, 52, 56];

pub struct Client {
    stream: BufReader<TcpStream>,
    begin_string: &'static str,
    pub next_seq_num: u32,
}

impl Client {
    pub fn connect(address: SocketAddr, begin_string: &'static str) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self { stream: BufReader::new(stream), begin_string, next_seq_num: 1 }
    }

    /// Dials again, and keeps the sequence number.
    pub fn reconnect(&mut self) {
        let address = self.stream.get_ref().peer_addr().unwrap();
        *self = Self { next_seq_num: self.next_seq_num, ..Self::connect(address, self.begin_string) };
    }

    /// The interval is so long that no heartbeat comes between the messages that a test expects.
    pub fn log_on(&mut self) -> Frame {
        let application = if self.begin_string == "FIXT.1.1" { "1137=9|" } else { "" };
        self.send("A", &format!("98=0|108=600|{application}"));
        self.expect("35=A")
    }

    /// The body of a limit order that is valid in this version.
    pub fn order(&self, id: &str) -> String {
        let time = if self.begin_string < "FIX.4.2" { String::new() } else { format!("60={TIME}|") };
        format!("11={id}|21=1|55=ACME|54=1|{time}38=300|40=2|44=12.50|")
    }

    pub fn send_order(&mut self, id: &str) {
        self.send("D", &self.order(id));
    }

    pub fn send(&mut self, msg_type: &str, fields: &str) {
        let header = format!("35={msg_type}|34={}|49=CLIENT|52={TIME}|56=VENUE|", self.next_seq_num);
        self.stream.get_mut().write_all(Frame::seal(self.begin_string, &(header + fields)).bytes()).unwrap();
        self.next_seq_num += 1;
    }

    /// The next message, which must have these fields.
    #[track_caller]
    pub fn expect(&mut self, fields: &str) -> Frame {
        let Some(frame) = Frame::read(&mut self.stream) else {
            panic!("expected {fields}, and nothing came")
        };
        assert!(frame.has(fields), "expected {fields}, and received {frame:?}");
        let sealed = Frame::seal(self.begin_string, &frame.without(&[8, 9, 10]));
        assert_eq!(frame, sealed, "BeginString, BodyLength or CheckSum is wrong");
        frame
    }

    #[track_caller]
    pub fn expect_close(&mut self) {
        assert_eq!(String::from_utf8_lossy(self.stream.fill_buf().unwrap()), "");
    }
}
