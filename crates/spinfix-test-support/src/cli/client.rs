//! A counterparty that sends exactly what a test tells it to.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};

use super::frame::Frame;
use crate::timeout::TIMEOUT;

pub const TIME: &str = "20240102-03:04:05";
/// The header and trailer tags that a session adds to every body.
pub const ENVELOPE: &[u32] = &[8, 9, 10, 34, 35, 49, 52, 56];

pub struct Client {
    stream: BufReader<TcpStream>,
    begin_string: &'static str,
    comp_id: String,
    pub next_seq_num: u32,
}

impl Client {
    pub fn connect(address: SocketAddr, begin_string: &'static str) -> Self {
        Self::over(TcpStream::connect(address).unwrap(), begin_string, "CLIENT")
    }

    pub fn over(stream: TcpStream, begin_string: &'static str, comp_id: &str) -> Self {
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        stream.set_write_timeout(Some(TIMEOUT)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self { stream: BufReader::new(stream), begin_string, comp_id: comp_id.into(), next_seq_num: 1 }
    }

    pub fn stream(&self) -> &TcpStream {
        self.stream.get_ref()
    }

    /// A second handle to the connection, for a thread that does all further sending.
    pub fn split(&self) -> Self {
        self.with_stream(self.stream().try_clone().unwrap())
    }

    fn with_stream(&self, stream: TcpStream) -> Self {
        Self { next_seq_num: self.next_seq_num, ..Self::over(stream, self.begin_string, &self.comp_id) }
    }

    /// Opens a new connection, and keeps the sequence number.
    pub fn reconnect(&mut self) {
        *self = self.with_stream(TcpStream::connect(self.stream().peer_addr().unwrap()).unwrap());
    }

    /// Logs on with a long HeartBtInt, so that no Heartbeat arrives between the messages that a test expects.
    pub fn log_on(&mut self) -> Frame {
        let application = if self.begin_string == "FIXT.1.1" { "1137=9|" } else { "" };
        self.send("A", &format!("98=0|108=600|{application}"));
        self.expect("35=A")
    }

    /// The body of a limit order that is valid in the client's FIX version.
    pub fn order(&self, id: &str) -> String {
        let time = if self.begin_string < "FIX.4.2" { String::new() } else { format!("60={TIME}|") };
        format!("11={id}|21=1|55=ACME|54=1|{time}38=300|40=2|44=12.50|")
    }

    pub fn send_order(&mut self, id: &str) {
        self.send("D", &self.order(id));
    }

    pub fn send(&mut self, msg_type: &str, fields: &str) {
        let frame = self.next_frame(msg_type, fields);
        self.write(frame.bytes()).unwrap();
    }

    /// Builds a message with the next sequence number, and does not send it.
    pub fn next_frame(&mut self, msg_type: &str, fields: &str) -> Frame {
        self.next_seq_num += 1;
        self.frame(self.next_seq_num - 1, msg_type, fields)
    }

    pub fn frame(&self, seq_num: u32, msg_type: &str, fields: &str) -> Frame {
        let header = format!("35={msg_type}|34={seq_num}|49={}|52={TIME}|56=VENUE|", self.comp_id);
        Frame::seal(self.begin_string, &(header + fields))
    }

    pub fn write(&self, bytes: &[u8]) -> io::Result<()> {
        self.stream().write_all(bytes)
    }

    /// The next message, or `None` once the connection has ended.
    #[track_caller]
    pub fn receive(&mut self) -> Option<Frame> {
        let is_silent = self.stream.fill_buf().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
        assert!(!is_silent, "{} timed out waiting for a message", self.comp_id);
        Frame::read(&mut self.stream)
    }

    /// The next message, which must have these fields.
    #[track_caller]
    pub fn expect(&mut self, fields: &str) -> Frame {
        let Some(frame) = self.receive() else { panic!("expected {fields}, but the connection ended") };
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
