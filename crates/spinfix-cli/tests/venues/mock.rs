//! A venue on loopback, which fails the test at anything that its rules do not allow.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use rustix::net::sockopt::{Timeout, set_socket_timeout};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use spinfix_test_support::TIMEOUT;
use spinfix_test_support::cli::frame::Frame;

use crate::clock::Clock;
use crate::rules::{Numbering, Recovery, Rules};

pub const SERVER_NAME: &str = "venue.test";

trait Stream: Read + Write {}
impl<T: Read + Write> Stream for T {}

pub struct Mock<'a> {
    rules: &'a Rules,
    clock: &'a Clock,
    listener: TcpListener,
    tls: Option<Arc<ServerConfig>>,
    certificate: String,
    stream: Option<BufReader<Box<dyn Stream>>>,
    logon: Option<Frame>,
    next_in: u64,
    next_out: u64,
}

impl<'a> Mock<'a> {
    pub fn listen(rules: &'a Rules, clock: &'a Clock) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        // The timeout applies to `accept`, and every connection inherits it.
        set_socket_timeout(&listener, Timeout::Recv, Some(TIMEOUT)).unwrap();
        let identity = rcgen::generate_simple_self_signed([SERVER_NAME.to_owned()]).unwrap();
        let tls = rules.tls.map(|version| {
            let key = identity.signing_key.serialize_der().try_into().unwrap();
            let builder = ServerConfig::builder_with_provider(Arc::new(default_provider()));
            let builder = builder.with_protocol_versions(&[version]).unwrap().with_no_client_auth();
            Arc::new(builder.with_single_cert(vec![identity.cert.der().clone()], key).unwrap())
        });
        let certificate = identity.cert.pem();
        Self { rules, clock, listener, tls, certificate, stream: None, logon: None, next_in: 1, next_out: 1 }
    }

    pub fn port(&self) -> u16 {
        self.listener.local_addr().unwrap().port()
    }

    pub fn certificate(&self) -> &str {
        &self.certificate
    }

    pub fn next_in(&self) -> u64 {
        self.next_in
    }

    pub fn next_out(&self) -> u64 {
        self.next_out
    }

    /// Accepts the next connection, and answers its Logon. A Logon with a gap before it is not counted.
    #[track_caller]
    pub fn accept(&mut self) -> Frame {
        let (mut socket, _) = self.listener.accept().expect("the gateway connects");
        socket.set_nodelay(true).unwrap();
        self.stream = Some(BufReader::new(match &self.tls {
            None => Box::new(socket),
            Some(config) => {
                let mut connection = ServerConnection::new(Arc::clone(config)).unwrap();
                connection.complete_io(&mut socket).expect("the TLS handshake succeeds");
                assert_eq!(connection.server_name(), Some(SERVER_NAME));
                Box::new(StreamOwned::new(connection, socket))
            }
        }));
        let logon = self.read().expect("a Logon arrives");
        self.check_logon(&logon);
        if logon.has("141=Y") || self.rules.numbering == Numbering::PerConnection {
            self.reset();
        }
        let number = seq_num(&logon);
        assert!(number == self.next_in || (1 < self.next_in && self.next_in < number), "{logon:?}");
        self.next_in += u64::from(number == self.next_in);
        self.logon = Some(logon.clone());
        let mut reply = format!("35=A|{}", self.echo(self.rules.logon_reply));
        if self.rules.recovery == Recovery::NextExpected {
            reply += &format!("789={}|", self.next_in);
        }
        self.send(&reply);
        logon
    }

    #[track_caller]
    fn check_logon(&self, logon: &Frame) {
        assert_fields(logon, "35=A|98=0|");
        assert_fields(logon, self.rules.required_logon);
        assert!(self.rules.heartbeats.contains(&logon.get(108).unwrap().parse().unwrap()), "{logon:?}");
        assert!(self.rules.numbering != Numbering::Scheduled || !logon.has("141=Y"), "{logon:?}");
        assert_eq!((logon.get(43), logon.get(122)), (None, None));
        (self.rules.authenticate)(logon);
    }

    pub fn reset(&mut self) {
        self.next_in = 1;
        self.next_out = 1;
    }

    pub fn disconnect(&mut self) {
        self.stream = None;
    }

    /// Forgets the last message, as if the connection had lost it.
    pub fn forget_received(&mut self) {
        self.next_in -= 1;
    }

    /// Uses up numbers for messages that never arrive.
    pub fn skip(&mut self, count: u64) {
        self.next_out += count;
    }

    /// `fields` start with MsgType.
    pub fn send(&mut self, fields: &str) {
        self.next_out += 1;
        self.write(self.next_out - 1, "", fields);
    }

    pub fn resend(&mut self, seq_num: u64, fields: &str) {
        self.write(seq_num, &format!("43=Y|122={}|", self.time()), fields);
    }

    fn write(&mut self, seq_num: u64, resend_fields: &str, fields: &str) {
        let (msg_type, body) = fields.split_once('|').unwrap();
        let venue = self.rules.comp_id;
        let routing = self.echo(&format!("56={{49}}|{}", self.rules.header));
        let header =
            format!("{msg_type}|34={seq_num}|49={venue}|52={}|{routing}{resend_fields}", self.time());
        let frame = Frame::seal(self.rules.begin_string, &(header + body));
        let stream = self.stream.as_mut().unwrap().get_mut();
        stream.write_all(frame.bytes()).and_then(|()| stream.flush()).unwrap();
    }

    pub fn time(&self) -> String {
        let nanos = self.clock.now().strftime("%Y%m%d-%H:%M:%S%.9f").to_string();
        nanos[..18 + self.rules.time_digits].trim_end_matches('.').to_owned()
    }

    fn echo(&self, template: &str) -> String {
        let fill = |field: &str| match field.split_once("={") {
            Some((tag, source)) => {
                let value = self.logon.as_ref()?.get(source.trim_end_matches('}').parse().unwrap())?;
                Some(format!("{tag}={value}|"))
            }
            None => Some(format!("{field}|")),
        };
        template.split_terminator('|').filter_map(fill).collect()
    }

    /// The next message, skipping periodic Heartbeats. It must have these fields, and must be in sequence unless it is
    /// a ResendRequest.
    #[track_caller]
    pub fn expect(&mut self, fields: &str) -> Frame {
        loop {
            let Some(frame) = self.read() else { panic!("expected {fields}, but the connection ended") };
            if seq_num(&frame) == self.next_in {
                self.next_in = frame.get(36).map_or(self.next_in + 1, |number| number.parse().unwrap());
            } else {
                assert!(
                    frame.has("35=2") && seq_num(&frame) > self.next_in,
                    "{} is next: {frame:?}",
                    self.next_in
                );
            }
            if !frame.has("35=0") || frame.get(112).is_some() {
                assert_fields(&frame, fields);
                return frame;
            }
        }
    }

    #[track_caller]
    pub fn expect_close(&mut self) {
        assert_eq!(self.read(), None);
        self.disconnect();
    }

    #[track_caller]
    fn read(&mut self) -> Option<Frame> {
        let stream = self.stream.as_mut().unwrap();
        let is_silent = stream.fill_buf().is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        assert!(!is_silent, "timed out waiting for a message");
        let frame = Frame::read(stream)?;
        assert_eq!(frame, Frame::seal(self.rules.begin_string, &frame.without(&[8, 9, 10])));
        assert_fields(&frame, &format!("56={}|{}", self.rules.comp_id, self.rules.required_header));
        let mut tags = BTreeSet::new();
        assert!(frame.fields().all(|(tag, _)| tags.insert(tag)), "a tag is repeated in {frame:?}");
        let is_recovery = frame.has("35=2") || frame.has("35=4") || frame.has("43=Y");
        assert!(!is_recovery || self.rules.recovery != Recovery::None, "{frame:?}");

        let time = frame.get(52).unwrap();
        assert_eq!(time.len(), "20270707-14:00:00.000".len(), "{frame:?}");
        let sent =
            TimeZone::UTC.to_timestamp(DateTime::strptime("%Y%m%d-%H:%M:%S%.f", time).unwrap()).unwrap();
        // A Heartbeat may be from before the clock jumped.
        assert!(
            frame.has("35=0") || self.clock.now().duration_since(sent).unsigned_abs() < TIMEOUT,
            "{frame:?}"
        );
        Some(frame)
    }
}

pub fn seq_num(frame: &Frame) -> u64 {
    frame.get(34).unwrap().parse().unwrap()
}

#[track_caller]
fn assert_fields(frame: &Frame, fields: &str) {
    for field in fields.split_terminator('|') {
        let is_there = field.parse().map_or_else(|_| frame.has(field), |tag| frame.get(tag).is_some());
        assert!(is_there, "expected {field} in {frame:?}");
    }
}
