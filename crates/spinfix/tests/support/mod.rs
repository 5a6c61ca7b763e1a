//! A peer on a plain socket, and a gateway to play it against.

#![allow(dead_code, reason = "each test target uses its own part")]

pub mod certificates;

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc;
use std::time::{Duration, SystemTime};

use spinfix::msg_type::{EXECUTION_REPORT, NEW_ORDER_SINGLE};
use spinfix::tag::*;
use spinfix::*;
use tempfile::TempDir;

/// Only a test that fails waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub fn placements() -> [Placement; 2] {
    [Placement::thread(), Placement::inline()]
}

/// A store, which outlives the gateways that use it.
pub struct Site(pub TempDir);

impl Site {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// FIX.4.4 without a dictionary, from `US`. `more` follows the defaults, and holds the sessions.
    pub fn toml(&self, more: &str) -> String {
        let store = self.0.path().display();
        let defaults = format!(
            "[defaults]\nbegin_string = 'FIX.4.4'\nsender_comp_id = 'US'\nuse_data_dictionary = false\nfile_store_path = '{store}'\n\
             socket_accept_address = '127.0.0.1'\nsocket_accept_port = 0\nreconnect_interval = 0.01\nlogon_timeout = 60\nlogout_timeout = 60\n"
        );
        defaults + more
    }

    pub fn config(&self, more: &str) -> Config {
        let config = Config::from_toml(&self.toml(more)).unwrap();
        assert_eq!(config.warnings(), []);
        config
    }

    /// Whether any file of the store holds `text`.
    pub fn holds(&self, text: &str) -> bool {
        let files = std::fs::read_dir(self.0.path())
            .unwrap()
            .flat_map(|folder| std::fs::read_dir(folder.unwrap().path()).unwrap());
        files
            .map(|file| std::fs::read(file.unwrap().path()).unwrap())
            .any(|bytes| String::from_utf8_lossy(&bytes).contains(text))
    }
}

pub fn acceptor(peer: &str, more: &str) -> String {
    format!("[[session]]\nname = '{peer}'\nrole = 'acceptor'\ntarget_comp_id = '{peer}'\n{more}\n")
}

/// An initiator's section, and the listener that it dials.
pub fn initiator(peer: &str, more: &str) -> (String, TcpListener) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let address = format!("socket_connect_host = '127.0.0.1'\nsocket_connect_port = {port}");
    (
        format!(
            "[[session]]\nname = '{peer}'\nrole = 'initiator'\ntarget_comp_id = '{peer}'\n{address}\n{more}\n"
        ),
        listener,
    )
}

pub fn address(gateway: &Gateway, session: &str) -> SocketAddr {
    gateway.local_addr(gateway.session(session).unwrap()).unwrap()
}

/// Answers an order with its ClOrdID and Text.
pub fn fill(order: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
    if order.msg_type() != NEW_ORDER_SINGLE {
        return Err(Reject::unsupported_message_type());
    }
    let id = order.get(CL_ORD_ID)?;
    out.reply(EXECUTION_REPORT, |report| report.set(CL_ORD_ID, id).set_optional(TEXT, order.find(TEXT)))
        .token()
        .unwrap();
    Ok(())
}

/// A strategy that is a function, and tells the test of its events.
pub struct Reporting<F> {
    on_message: F,
    events: mpsc::Sender<String>,
}

pub struct Events(mpsc::Receiver<String>);

pub fn reporting<F: FnMut(Message<'_>, &mut Outbox<'_>) -> Result<(), Reject>>(
    on_message: F,
) -> (Reporting<F>, Events) {
    let (events, received) = mpsc::channel();
    (Reporting { on_message, events }, Events(received))
}

impl<F: FnMut(Message<'_>, &mut Outbox<'_>) -> Result<(), Reject>> Strategy for Reporting<F> {
    fn on_message(&mut self, message: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        (self.on_message)(message, out)
    }

    fn on_event(&mut self, session: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        let event = match event {
            Event::LoggedOn(terms) => format!("LoggedOn {:?} {:?}", terms.heartbeat(), terms.logon()),
            Event::LoggedOut(cause) => format!("LoggedOut {:?} {cause}", cause.reason()),
            Event::LogonFailed(cause) => format!("LogonFailed {:?} {cause}", cause.reason()),
            Event::SendRefused(token, refusal) => format!("SendRefused {} {refusal:?}", token.get()),
            Event::Rejected(token, reject) => {
                format!("Rejected {:?} {}", token.map(SendToken::get), reject.msg_type())
            }
            Event::Invalid(message, error) => {
                format!(
                    "Invalid {} {} {:?} {message:?}",
                    message.deliveries(),
                    error.reason(),
                    error.tag().map(|tag| tag.0)
                )
            }
            other => format!("{other:?}"),
        };
        let _ = self.events.send(format!("{} {event}", out.session(session).name()));
    }
}

impl Events {
    /// Skips to the next event that starts with `wanted`.
    #[track_caller]
    pub fn wait_for(&self, wanted: &str) -> String {
        let mut skipped = Vec::new();
        loop {
            match self.0.recv_timeout(PATIENCE) {
                Ok(event) if event.starts_with(wanted) => return event,
                Ok(event) => skipped.push(event),
                Err(_) => panic!("no {wanted} among {skipped:?}"),
            }
        }
    }

    pub fn next_now(&self) -> Option<String> {
        self.0.try_recv().ok()
    }

    /// The first two words of the events that have come.
    pub fn so_far(&self) -> Vec<String> {
        self.0.try_iter().map(|event| event.split(' ').take(2).collect::<Vec<_>>().join(" ")).collect()
    }
}

/// The other side of a session, which writes and checks its frames without the code under test.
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
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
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

    /// Frames `35=…|more fields` with the next number.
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
                    panic!("{} heard nothing", self.name)
                }
                _ => return None,
            }
        }
    }

    /// The next message has these fields, among others.
    #[track_caller]
    pub fn expect(&mut self, fields: &str) -> String {
        let message = self.receive().unwrap_or_else(|| panic!("expected {fields}, and the gateway closed"));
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

    /// Makes sure that the gateway has dealt with everything sent so far, and has nothing more to say.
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

/// The value of a field in what [`Peer::receive`] gave.
pub fn value(message: &str, tag: u32) -> Option<&str> {
    message.split('|').find_map(|field| field.strip_prefix(&format!("{tag}=")))
}

/// A gateway with one strategy that fills orders, and that strategy's events.
pub fn filling(config: Config) -> (Gateway, Events) {
    let (strategy, events) = reporting(fill);
    (Gateway::builder(config).strategy("default", strategy).start().unwrap(), events)
}

pub fn report_on(gateway: &Gateway, session: &str) -> SessionReport {
    let id = gateway.session(session).unwrap();
    gateway.control().status().unwrap().into_iter().find(|report| report.session == id).unwrap()
}
