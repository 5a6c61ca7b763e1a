//! A session with a peer that the test plays.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use spinfix_codec::*;
use spinfix_dictionary::{ApplVerId, Dictionary, FixVersion, Spec};
use spinfix_session::*;

/// 2024-01-02 03:04:05 UTC.
const START_NANOS: u64 = 1_704_164_645_000_000_000;

#[derive(Default)]
pub struct Desk {
    now: Now,
    sent: BTreeMap<SeqNum, (Vec<u8>, bool)>,
    pub next_in: SeqNum,
    /// The ClOrdID or type of each message that reached the strategy.
    pub delivered: Vec<String>,
    /// The number of each invalid message that did, and the reason.
    pub invalid: Vec<String>,
    pub notices: Vec<Notice>,
    pub terms: Vec<String>,
    pub is_busy: bool,
    pub is_full: bool,
    pub waiting: VecDeque<String>,
}

impl Desk {
    pub fn pass(&mut self, time: Duration) {
        self.now =
            Now { moment: self.now.moment + time, unix_nanos: self.now.unix_nanos + time.as_nanos() as u64 };
    }

    pub fn set_clock_back(&mut self, time: Duration) {
        self.now.unix_nanos -= time.as_nanos() as u64;
    }

    fn room(&self) -> Result<(), StoreFull> {
        if self.is_full { Err(StoreFull) } else { Ok(()) }
    }
}

impl Host for Desk {
    fn now(&self) -> Now {
        self.now
    }

    fn store_sent(&mut self, message: Outgoing<'_>) -> Result<(), StoreFull> {
        self.room()?;
        let replaced = self.sent.insert(message.seq_num, (message.frame.to_vec(), message.resendable));
        assert!(replaced.is_none(), "{} was used twice", message.seq_num);
        Ok(())
    }

    fn store_consumed(&mut self, next_in: SeqNum, _: Option<&Message<'_>>) -> Result<(), StoreFull> {
        self.room().map(|()| self.next_in = next_in)
    }

    fn store_reset(&mut self, next_in: SeqNum, _: SeqNum, _: Reset) -> Result<(), StoreFull> {
        self.room()?;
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

pub struct Talk {
    pub session: Session<Vec<u8>>,
    pub desk: Desk,
    pub refused: Vec<Unsendable>,
    /// Whether the peer has stopped reading.
    pub is_stalled: bool,
    is_connected: bool,
    unread: VecDeque<Vec<u8>>,
    heard: VecDeque<Vec<u8>>,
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

/// A FIX.4.4 acceptor whose peer has logged on; both sides go on at 2.
pub fn logged_on(change: impl FnOnce(&mut Settings)) -> Talk {
    let mut talk = Talk::new(Role::Acceptor, change);
    talk.says("35=A|34=1|98=0|108=30").hears("35=A|34=1|98=0|108=30");
    talk
}

impl Talk {
    pub fn new(role: Role, change: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = settings(role, FixVersion::Fix44);
        change(&mut settings);
        Self::with(settings)
    }

    pub fn with(settings: Settings) -> Self {
        Self {
            session: Session::new(settings, SeqNum::FIRST, SeqNum::FIRST, vec![0; 1024], Vec::new()),
            desk: Desk {
                now: Now { moment: Moment(0), unix_nanos: START_NANOS },
                next_in: SeqNum::FIRST,
                ..Desk::default()
            },
            refused: Vec::new(),
            is_stalled: false,
            is_connected: false,
            unread: VecDeque::new(),
            heard: VecDeque::new(),
            ended: None,
            last_cause: String::new(),
        }
    }

    pub fn dials(&mut self) -> &mut Self {
        self.is_connected = true;
        self.session.connected(&mut self.desk);
        self.run()
    }

    /// The peer sends these fields, and its usual 8, 49, 56 and 52 unless they are among them. `-49` leaves
    /// one out, and the value `NOW` is the time.
    pub fn says(&mut self, fields: &str) -> &mut Self {
        self.writes(fields).run()
    }

    /// The same, but the session does not read it yet.
    pub fn writes(&mut self, fields: &str) -> &mut Self {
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
        let body = (fields.join("|") + "|").replace("NOW", &self.desk.now.utc().to_string());
        let mut frame = format!("{begin}|9={}|{body}10=000|", body.len())
            .replace('|', "\x01")
            .replace('^', "\x01")
            .into_bytes();
        write_trailer(&mut frame, Scanner::PORTABLE);
        self.unread.push_back(frame);
        self
    }

    /// The next message from the session has exactly these fields, besides 8, 9, 10, 49, 52 and 56. Text and
    /// OrigSendingTime count only if they are named.
    #[track_caller]
    pub fn hears(&mut self, expected: &str) -> &mut Self {
        let frame = self
            .heard
            .pop_front()
            .unwrap_or_else(|| panic!("expected {expected}, heard nothing: {:?}", self.ended));
        let mut decoder = Decoder::new(100);
        let message = decoder.decode(&frame, &DataFields::standard()).unwrap();
        let counts = |field: &Field| match field.tag().0 {
            8 | 9 | 10 | 49 | 56 => false,
            tag @ (52 | 58 | 122) => expected.contains(&format!("|{tag}=")),
            _ => true,
        };
        let shown = |field: Field| format!("{}={}", field.tag().0, Escaped(field.value()));
        assert_eq!(message.iter().filter(counts).map(shown).collect::<Vec<_>>().join("|"), expected);
        self
    }

    /// The next message from the session is of this type.
    #[track_caller]
    pub fn hears_type(&mut self, code: &str) -> &mut Self {
        let heard = self.heard.pop_front().map(|frame| Escaped(&frame).to_string()).unwrap_or_default();
        assert!(heard.contains(&format!("|35={code}|")), "expected 35={code}, heard {heard}");
        self
    }

    #[track_caller]
    pub fn hears_nothing(&mut self) -> &mut Self {
        assert_eq!(self.heard.front().map(|frame| Escaped(frame).to_string()), None);
        assert_eq!(self.ended, None);
        self
    }

    #[track_caller]
    pub fn is_closed(&mut self, reason: DisconnectReason) -> &mut Self {
        assert_eq!(self.ended.take().map(|cause| cause.reason()), Some(reason));
        self.hears_nothing()
    }

    pub fn hangs_up(&mut self) -> &mut Self {
        self.read_to_the_end();
        self.ended = None;
        self
    }

    /// The strategy sends an order with this ClOrdID.
    pub fn orders(&mut self, id: &str) -> &mut Self {
        self.desk.waiting.push_back(id.into());
        self.run()
    }

    pub fn waits(&mut self, seconds: f64) -> &mut Self {
        let until = self.desk.now.moment + Duration::from_secs_f64(seconds);
        while self.desk.now.moment < until {
            let next = self.session.next_deadline().clamp(self.desk.now.moment, until);
            self.desk.pass(next.since(self.desk.now.moment));
            self.session.on_timer(&mut self.desk);
            self.run();
        }
        self
    }

    /// Why the last connection ended.
    pub fn last_cause(&self) -> &str {
        &self.last_cause
    }

    /// Whether a line of the log holds this text.
    pub fn has_logged(&self, text: &str) -> bool {
        self.desk.notices.iter().any(|notice| notice.to_string().contains(text))
    }

    pub fn ready_count(&self) -> usize {
        self.desk.notices.iter().filter(|notice| **notice == Notice::Ready).count()
    }

    /// Does what the gateway's loop would, until nothing moves.
    pub fn run(&mut self) -> &mut Self {
        while self.step() {}
        assert_eq!(self.desk.next_in, self.session.next_in(), "the store and the session disagree");
        self
    }

    fn step(&mut self) -> bool {
        if self.session.wants_credentials() {
            self.session.send_logon(&mut self.desk, b"");
        }
        let moved = self.session.poll(&mut self.desk) | self.release() | self.read() | self.write();
        if self.session.is_closing() && self.session.output().is_empty() {
            self.read_to_the_end();
        }
        moved
    }

    fn read_to_the_end(&mut self) {
        let cause = DisconnectReason::ConnectionLost.into();
        self.session.stop_output();
        while self.session.poll(&mut self.desk)
            || self.read()
            || self.session.end_input(&mut self.desk, cause)
        {
            self.session.stop_output();
        }
        self.close(cause);
    }

    fn release(&mut self) -> bool {
        let Some(id) = self.desk.waiting.front() else { return false };
        let body = format!("11={id}\x01");
        match self.session.send(
            &mut self.desk,
            msg_type::NEW_ORDER_SINGLE,
            Body { bytes: body.as_bytes(), holds_password: false },
            SendOrigin::default(),
        ) {
            SendOutcome::Wait => return false,
            SendOutcome::Refused(why) => self.refused.push(why),
            SendOutcome::Sent => {}
        }
        self.desk.waiting.pop_front().is_some()
    }

    fn read(&mut self) -> bool {
        if self.is_connected && !self.session.wants_input() {
            return false;
        }
        let held = self.session.next_held().map(<[u8]>::to_vec);
        let Some(frame) = held.clone().or_else(|| self.unread.pop_front()) else { return false };
        let mut decoder = Decoder::new(4096);
        let (message, garbled) = decoder.decode_leniently(&frame, &DataFields::standard()).unwrap();
        if held.is_some() {
            self.session.receive_held(&mut self.desk, Some((message, garbled)));
        } else if let Some(garbled) = garbled {
            self.session.receive_garbled(&mut self.desk, &message, garbled);
        } else if self.session.must_open(&message) {
            let mut plain = vec![0; frame.len() + 64];
            if let Some(opened) = self.session.open(&mut self.desk, &message, &mut plain) {
                let message = decoder.decode(&plain[opened], &DataFields::standard()).unwrap();
                self.session.receive(&mut self.desk, &message, RateVerdict::Within);
            }
        } else if self.is_connected {
            self.session.receive(&mut self.desk, &message, RateVerdict::Within);
        } else if let Err(cause) = self.session.screen_logon(&message, self.desk.now) {
            self.ended = Some(cause);
        } else {
            self.is_connected = true;
            self.session.accept_logon(&mut self.desk, &message);
        }
        true
    }

    fn write(&mut self) -> bool {
        let output = self.session.output();
        let Frame::Complete(len) = Framer::default().next(output.bytes(), usize::MAX) else { return false };
        if !self.is_stalled {
            self.heard.push_back(output.bytes()[..len].to_vec());
            output.consume(len);
        }
        !self.is_stalled
    }

    fn close(&mut self, cause: Disconnect) {
        let cause = self.session.disconnected(&mut self.desk, cause);
        (self.ended, self.last_cause) = (Some(cause), cause.to_string());
        self.is_connected = false;
        self.unread.clear();
    }
}
