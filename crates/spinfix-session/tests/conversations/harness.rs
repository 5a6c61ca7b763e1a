//! A session under test, with a mock host. The test plays the peer.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use spinfix_codec::*;
use spinfix_dictionary::{ApplVerId, Dictionary, FixVersion, Spec};
use spinfix_session::*;

/// 2024-01-02 03:04:05 UTC.
const START_NANOS: u64 = 1_704_164_645_000_000_000;

#[derive(Default)]
pub struct MockHost {
    now: Now,
    sent: BTreeMap<SeqNum, (Vec<u8>, bool)>,
    pub next_in: SeqNum,
    /// The ClOrdID or type of each message that reached the strategy.
    pub delivered: Vec<String>,
    /// The number of each invalid message that reached the strategy, and the reason.
    pub invalid: Vec<String>,
    pub notices: Vec<Notice>,
    pub terms: Vec<String>,
    pub is_busy: bool,
    pub is_full: bool,
    pub waiting: VecDeque<String>,
}

impl MockHost {
    pub fn advance(&mut self, time: Duration) {
        self.now =
            Now { moment: self.now.moment + time, unix_nanos: self.now.unix_nanos + time.as_nanos() as u64 };
    }

    pub fn set_clock_back(&mut self, time: Duration) {
        self.now.unix_nanos -= time.as_nanos() as u64;
    }

    fn check_space(&self) -> Result<(), StoreFull> {
        if self.is_full { Err(StoreFull) } else { Ok(()) }
    }
}

impl Host for MockHost {
    fn now(&self) -> Now {
        self.now
    }

    fn store_sent(&mut self, message: Outgoing<'_>) -> Result<(), StoreFull> {
        self.check_space()?;
        let replaced = self.sent.insert(message.seq_num, (message.frame.to_vec(), message.resendable));
        assert!(replaced.is_none(), "{} was used twice", message.seq_num);
        Ok(())
    }

    fn store_consumed(&mut self, next_in: SeqNum, _: Option<&Message<'_>>) -> Result<(), StoreFull> {
        self.check_space()?;
        self.next_in = next_in;
        Ok(())
    }

    fn store_reset(&mut self, next_in: SeqNum, _: SeqNum, _: Reset) -> Result<(), StoreFull> {
        self.check_space()?;
        self.sent.clear();
        self.store_consumed(next_in, None)
    }

    fn deliver(&mut self, seq_num: SeqNum, message: &Message<'_>) -> Result<(), StoreFull> {
        self.store_consumed(seq_num.next(), None)?;
        self.delivered
            .push(Escaped(message.find(tag::CL_ORD_ID).unwrap_or(message.msg_type().as_bytes())).to_string());
        Ok(())
    }

    fn deliver_invalid(
        &mut self,
        seq_num: SeqNum,
        _: &Message<'_>,
        error: ValidationError,
    ) -> Result<(), StoreFull> {
        self.store_consumed(seq_num.next(), None)?;
        self.invalid.push(format!("{seq_num}: {error}"));
        Ok(())
    }

    fn sent(&mut self, seq_num: SeqNum) -> Option<Stored<'_>> {
        self.sent.get(&seq_num).map(|(frame, resendable)| Stored { frame, resendable: *resendable })
    }

    fn awaits_acknowledgement(&self) -> bool {
        self.is_busy
    }

    fn has_waiting_sends(&self) -> bool {
        !self.waiting.is_empty()
    }

    fn logged_on(&mut self, terms: Terms<'_>) {
        self.terms.push(format!("{terms:?}"));
    }

    fn notify(&mut self, notice: Notice) {
        self.notices.push(notice);
    }
}

pub struct Conversation {
    pub session: Session<Vec<u8>>,
    pub host: MockHost,
    pub refused: Vec<Unsendable>,
    /// Whether the peer has stopped reading.
    pub is_stalled: bool,
    is_connected: bool,
    /// Frames from the peer that the session has not read, each with the verdict of the rate limit.
    unread: VecDeque<(Vec<u8>, RateVerdict)>,
    /// Frames from the session that no `expect` has checked yet.
    written: VecDeque<Vec<u8>>,
    ended: Option<Disconnect>,
    last_cause: String,
}

pub fn settings(role: Role, version: FixVersion) -> Settings {
    Settings::new(Identity::new(version, "US", "THEM"), role)
}

pub fn standard(version: ApplVerId) -> (DictionaryKey, Arc<Dictionary>) {
    let transport = Spec::standard_transport();
    let dictionary = Dictionary::compile(&Spec::standard(version).unwrap(), Some(&transport)).unwrap();
    (DictionaryKey::Version(version), Arc::new(dictionary))
}

/// A FIX.4.4 acceptor whose peer has logged on. Both sides continue at MsgSeqNum 2.
pub fn logged_on(change: impl FnOnce(&mut Settings)) -> Conversation {
    let mut conv = Conversation::new(Role::Acceptor, change);
    conv.peer_sends("35=A|34=1|98=0|108=30").expect("35=A|34=1|98=0|108=30");
    conv
}

impl Conversation {
    pub fn new(role: Role, change: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = settings(role, FixVersion::Fix44);
        change(&mut settings);
        Self::with(settings)
    }

    pub fn with(settings: Settings) -> Self {
        Self {
            session: Session::new(settings, SeqNum::FIRST, SeqNum::FIRST, vec![0; 1024], Vec::new()),
            host: MockHost {
                now: Now { moment: Moment(0), unix_nanos: START_NANOS },
                next_in: SeqNum::FIRST,
                ..MockHost::default()
            },
            refused: Vec::new(),
            is_stalled: false,
            is_connected: false,
            unread: VecDeque::new(),
            written: VecDeque::new(),
            ended: None,
            last_cause: String::new(),
        }
    }

    pub fn connect(&mut self) -> &mut Self {
        self.is_connected = true;
        self.session.connected(&mut self.host);
        self.run()
    }

    /// The peer sends these fields. Tags 8, 49, 56 and 52 are added unless they are given, and `-49` leaves tag 49
    /// out. `NOW` stands for the current time, and `^` for an SOH inside a data field.
    pub fn peer_sends(&mut self, fields: &str) -> &mut Self {
        self.peer_sends_unread(fields).run()
    }

    /// Like `peer_sends`, for a message that exceeds the receive rate limit.
    pub fn peer_sends_over_rate(&mut self, fields: &str) -> &mut Self {
        self.unread.push_back((self.frame(fields), RateVerdict::Exceeded));
        self.run()
    }

    /// Like `peer_sends`, but the session does not read the message yet.
    pub fn peer_sends_unread(&mut self, fields: &str) -> &mut Self {
        self.unread.push_back((self.frame(fields), RateVerdict::Within));
        self
    }

    fn frame(&self, fields: &str) -> Vec<u8> {
        let mut fields: Vec<_> = fields.split('|').map(str::to_owned).collect();
        let version = self.session.settings().identity.version;
        for usual in ["52=NOW", "56=US", "49=THEM"] {
            if !fields
                .iter()
                .any(|field| field.starts_with(&usual[..3]) || *field == format!("-{}", &usual[..2]))
            {
                fields.insert(1 + usize::from(fields[0].starts_with("8=")), usual.into());
            }
        }
        fields.retain(|field| !field.starts_with('-') || field.contains('='));
        let begin = if fields[0].starts_with("8=") { fields.remove(0) } else { format!("8={version}") };
        let body = (fields.join("|") + "|").replace("NOW", &self.host.now.utc().to_string());
        let mut frame = format!("{begin}|9={}|{body}10=000|", body.len())
            .replace('|', "\x01")
            .replace('^', "\x01")
            .into_bytes();
        write_trailer(&mut frame, Scanner::PORTABLE);
        frame
    }

    /// Asserts that the session's next message has exactly these fields, apart from 8, 9, 10, 49 and 56. SendingTime,
    /// Text and OrigSendingTime are compared only if they are given.
    #[track_caller]
    pub fn expect(&mut self, expected: &str) -> &mut Self {
        let frame = self
            .written
            .pop_front()
            .unwrap_or_else(|| panic!("expected {expected}, got nothing: {:?}", self.ended));
        let mut decoder = Decoder::new(100);
        let message = decoder.decode(&frame, &DataFields::standard()).unwrap();
        let is_compared = |field: &Field| match field.tag().0 {
            8 | 9 | 10 | 49 | 56 => false,
            tag @ (52 | 58 | 122) => expected.contains(&format!("|{tag}=")),
            _ => true,
        };
        let shown = |field: Field| format!("{}={}", field.tag().0, Escaped(field.value()));
        assert_eq!(message.iter().filter(is_compared).map(shown).collect::<Vec<_>>().join("|"), expected);
        self
    }

    /// Asserts that the session's next message is of this type.
    #[track_caller]
    pub fn expect_type(&mut self, code: &str) -> &mut Self {
        let frame = self.written.pop_front().map(|frame| Escaped(&frame).to_string()).unwrap_or_default();
        assert!(frame.contains(&format!("|35={code}|")), "expected 35={code}, got {frame}");
        self
    }

    #[track_caller]
    pub fn expect_nothing(&mut self) -> &mut Self {
        assert_eq!(self.written.front().map(|frame| Escaped(frame).to_string()), None);
        assert_eq!(self.ended, None);
        self
    }

    #[track_caller]
    pub fn expect_closed(&mut self, reason: DisconnectReason) -> &mut Self {
        assert_eq!(self.ended.take().map(|cause| cause.reason()), Some(reason));
        self.expect_nothing()
    }

    pub fn peer_disconnects(&mut self) -> &mut Self {
        self.read_to_the_end();
        self.ended = None;
        self
    }

    /// The strategy sends an order with this ClOrdID.
    pub fn send_order(&mut self, id: &str) -> &mut Self {
        self.host.waiting.push_back(id.into());
        self.run()
    }

    pub fn wait(&mut self, seconds: f64) -> &mut Self {
        let until = self.host.now.moment + Duration::from_secs_f64(seconds);
        while self.host.now.moment < until {
            let next = self.session.next_deadline().clamp(self.host.now.moment, until);
            self.host.advance(next.since(self.host.now.moment));
            self.session.on_timer(&mut self.host);
            self.run();
        }
        self
    }

    /// Why the last connection ended.
    pub fn last_cause(&self) -> &str {
        &self.last_cause
    }

    /// Whether a line of the log contains this text.
    pub fn has_logged(&self, text: &str) -> bool {
        self.host.notices.iter().any(|notice| notice.to_string().contains(text))
    }

    pub fn ready_count(&self) -> usize {
        self.host.notices.iter().filter(|notice| **notice == Notice::Ready).count()
    }

    /// Does what the gateway's loop would do, until there is no more progress.
    pub fn run(&mut self) -> &mut Self {
        while self.step() {}
        assert_eq!(self.host.next_in, self.session.next_in(), "the store and the session disagree");
        self
    }

    fn step(&mut self) -> bool {
        if self.session.wants_credentials() {
            self.session.send_logon(&mut self.host, b"");
        }
        let made_progress =
            self.session.poll(&mut self.host) | self.send_waiting() | self.read() | self.write();
        if self.session.is_closing() && self.session.output().is_empty() {
            self.read_to_the_end();
        }
        made_progress
    }

    fn read_to_the_end(&mut self) {
        let cause = DisconnectReason::ConnectionLost.into();
        self.session.stop_output();
        while self.session.poll(&mut self.host)
            || self.read()
            || self.session.end_input(&mut self.host, cause)
        {
            self.session.stop_output();
        }
        self.close(cause);
    }

    fn send_waiting(&mut self) -> bool {
        let Some(id) = self.host.waiting.front() else { return false };
        let body = format!("11={id}\x01");
        match self.session.send(
            &mut self.host,
            msg_type::NEW_ORDER_SINGLE,
            Body { bytes: body.as_bytes(), holds_password: false },
            SendOrigin::default(),
        ) {
            SendOutcome::Wait => return false,
            SendOutcome::Refused(why) => self.refused.push(why),
            SendOutcome::Sent => {}
        }
        self.host.waiting.pop_front();
        true
    }

    fn read(&mut self) -> bool {
        if self.is_connected && !self.session.wants_input() {
            return false;
        }
        let mut decoder = Decoder::new(4096);
        if let Some(frame) = self.session.next_from_gap_queue().map(<[u8]>::to_vec) {
            let queued = decoder.decode_leniently(&frame, &DataFields::standard()).unwrap();
            self.session.receive_from_gap_queue(&mut self.host, Some(queued));
            return true;
        }
        let Some((frame, rate)) = self.unread.pop_front() else { return false };
        let (message, garbled) = decoder.decode_leniently(&frame, &DataFields::standard()).unwrap();
        if let Some(garbled) = garbled {
            self.session.receive_garbled(&mut self.host, &message, garbled);
        } else if self.session.must_decrypt(&message) {
            let mut plain = vec![0; frame.len() + 64];
            if let Some(opened) = self.session.decrypt(&mut self.host, &message, &mut plain) {
                let message = decoder.decode(&plain[opened], &DataFields::standard()).unwrap();
                self.session.receive(&mut self.host, &message, rate);
            }
        } else if self.is_connected {
            self.session.receive(&mut self.host, &message, rate);
        } else if let Err(cause) = self.session.precheck_logon(&message, self.host.now) {
            self.ended = Some(cause);
        } else {
            self.is_connected = true;
            self.session.accept_logon(&mut self.host, &message);
        }
        true
    }

    fn write(&mut self) -> bool {
        let output = self.session.output();
        let Frame::Complete(len) = Framer::default().next(output.bytes(), usize::MAX) else { return false };
        if !self.is_stalled {
            self.written.push_back(output.bytes()[..len].to_vec());
            output.consume(len);
        }
        !self.is_stalled
    }

    fn close(&mut self, cause: Disconnect) {
        let cause = self.session.disconnected(&mut self.host, cause);
        self.ended = Some(cause);
        self.last_cause = cause.to_string();
        self.is_connected = false;
        self.unread.clear();
    }
}
