//! Drives one session as the gateway's loop does, and audits it after every call.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use spinfix_codec::*;
use spinfix_dictionary::{ApplVerId, Dictionary, FixVersion, Spec};
use spinfix_session::*;

use super::audit::audit;
use super::host::CheckingHost;

const MAX_MESSAGE_LEN: usize = 4096;
/// No step keeps a correct session busy for this many turns.
const MAX_TURNS: usize = 100_000;

/// The standard dictionary of FIX.4.4.
pub static DICTIONARY: LazyLock<Arc<Dictionary>> = LazyLock::new(|| {
    Arc::new(Dictionary::compile(&Spec::standard(ApplVerId::Fix44).unwrap(), None).unwrap())
});

/// Something that happens to a session.
#[derive(Clone, Debug)]
pub enum Step {
    /// The peer sends a message with these fields, completed by [`SessionHarness::frame`].
    Message(Vec<u8>),
    /// These bytes come from the peer.
    Noise(Vec<u8>),
    /// The strategy sends this many messages.
    Orders(u8),
    /// This many tenths of a second pass.
    Wait(u16),
    /// The wall clock is set forward by this many seconds.
    SetClock(i16),
    /// The peer stops reading, or starts again.
    Stall(bool),
    /// The strategy falls behind, or catches up.
    Busy(bool),
    /// The store has room for this many more records, or for any number if `None`.
    Room(Option<u8>),
    Disconnect,
    LogOut,
    Reset,
}

/// The settings that the bits of `flags` select. With no bit set, they are the defaults of a FIX.4.4 acceptor.
fn settings(mut flags: u32) -> Settings {
    let mut next = || {
        flags = flags.rotate_right(1);
        flags >> 31 == 1
    };
    let role = if next() { Role::Initiator } else { Role::Acceptor };
    let versions = [FixVersion::Fix44, FixVersion::Fixt11, FixVersion::Fix42, FixVersion::Fix40];
    let version = versions[usize::from(next()) + 2 * usize::from(next())];
    let mut settings = Settings::new(Identity::new(version, "US", "THEM"), role);
    if next() {
        let application = vec![(DictionaryKey::Version(ApplVerId::Fix44), DICTIONARY.clone())];
        settings.dictionaries = Dictionaries::new(Some(DICTIONARY.clone()), application);
    }
    for flag in [
        &mut settings.reset_on_logon,
        &mut settings.reset_on_logout,
        &mut settings.reset_on_disconnect,
        &mut settings.next_expected,
        &mut settings.recover_before_logout,
        &mut settings.resend_rejects,
        &mut settings.send_before_ready,
        &mut settings.send_last_processed,
        &mut settings.enforce_msg_types,
        &mut settings.check_comp_id,
        &mut settings.requires_orig_sending_time,
        &mut settings.checks.values_present,
    ] {
        *flag ^= next();
    }
    settings.recovery = match (next(), next()) {
        (false, _) => Recovery::Resend,
        (true, false) => Recovery::Chunks(2),
        (true, true) => Recovery::None,
    };
    settings.readiness = match (next(), next()) {
        (false, _) => Readiness::NoGap,
        (true, false) => Readiness::TestRequest,
        (true, true) => Readiness::Delay(Duration::from_secs(1)),
    };
    if next() {
        settings.gap_queue_bytes = 300;
    }
    settings.rejects_garbled = next();
    settings
}

pub struct SessionHarness {
    pub host: CheckingHost,
    session: Session<Vec<u8>>,
    framer: Framer,
    decoder: Decoder,
    input: Vec<u8>,
    /// How much of the output has been audited.
    audited: usize,
    is_connected: bool,
    is_stalled: bool,
}

impl SessionHarness {
    /// A disconnected session, with a setting changed for each bit of `flags`.
    pub fn new(flags: u32) -> Self {
        // The output is small, so that a peer which does not read soon fills it.
        let output = vec![0; 400];
        let held = Vec::new();
        Self {
            host: CheckingHost::new(),
            session: Session::new(settings(flags), SeqNum::FIRST, SeqNum::FIRST, output, held),
            framer: Framer::default(),
            decoder: Decoder::new(200),
            input: Vec::new(),
            audited: 0,
            is_connected: false,
            is_stalled: false,
        }
    }

    /// Applies a step, and runs the session until it is idle. A peer without a connection logs on first, unless the
    /// step is itself a Logon.
    pub fn apply(&mut self, step: &Step) {
        match step {
            Step::Message(fields) => {
                self.connect(!fields.starts_with(b"35=A"));
                self.input.extend(self.frame(fields));
            }
            Step::Noise(bytes) => {
                self.connect(true);
                self.input.extend(bytes);
            }
            Step::Orders(count) => self.host.waiting_sends += usize::from(*count),
            Step::Wait(tenths) => self.wait(Duration::from_millis(100) * u32::from(*tenths)),
            Step::SetClock(seconds) => {
                let clock = &mut self.host.now.unix_nanos;
                *clock = clock.saturating_add_signed(i64::from(*seconds) * 1_000_000_000);
            }
            Step::Stall(is_stalled) => self.is_stalled = *is_stalled,
            Step::Busy(is_busy) => self.host.is_busy = *is_busy,
            Step::Room(records) => self.host.room = records.map_or(usize::MAX, usize::from),
            Step::Disconnect => self.disconnect(),
            Step::LogOut => self.session.log_out(&mut self.host, DisconnectReason::Shutdown.into()),
            Step::Reset => _ = self.session.reset(&mut self.host),
        }
        self.run();
    }

    /// Checks that a Logout ends the connection in bounded time, in any state and even without an answer.
    pub fn finish(&mut self) {
        self.apply(&Step::LogOut);
        self.apply(&Step::Wait(600));
        assert!(!self.is_connected, "the connection outlives its Logout");
    }

    /// Builds a frame from `fields`, in which `|` is SOH, and adds tags 34, 49, 52 and 56 if they are missing.
    ///
    /// A value with a sign, as in `34=+2`, is relative: to the next inbound number for tags 34 and 36, and to the next
    /// outbound number for 7, 16 and 789. The value `NOW` is the current time.
    pub fn frame(&self, fields: &[u8]) -> Vec<u8> {
        let mut fields: Vec<_> = fields.split(|byte| *byte == b'|').collect();
        for usual in [&b"52=NOW"[..], b"56=US", b"49=THEM", b"34=+0"] {
            if !fields.iter().any(|field| field.starts_with(&usual[..3])) {
                fields.insert(1, usual);
            }
        }
        let mut body = Vec::new();
        for field in fields {
            body.extend(self.resolve(field).as_ref().map_or(field, String::as_bytes));
            body.push(SOH);
        }
        let head = format!("8={}\x019={}\x01", self.session.settings().identity.version, body.len());
        let mut frame = [head.as_bytes(), &body, &[0; TRAILER_LEN]].concat();
        write_trailer(&mut frame, Scanner::PORTABLE);
        frame
    }

    fn resolve(&self, field: &[u8]) -> Option<String> {
        let (tag, value) = str::from_utf8(field).ok()?.split_once('=')?;
        let origin = match tag {
            _ if value == "NOW" => return Some(format!("{tag}={}", self.host.now.utc())),
            "34" | "36" => self.host.next_in,
            "7" | "16" | "789" => self.host.next_out,
            _ => return None,
        };
        let distance = value.parse().ok().filter(|_| value.starts_with(['+', '-']))?;
        Some(format!("{tag}={}", origin.0.saturating_add_signed(distance)))
    }

    fn connect(&mut self, logs_on: bool) {
        if self.is_connected {
            return;
        }
        if self.session.settings().role == Role::Initiator {
            self.is_connected = true;
            self.session.connected(&mut self.host);
            self.run();
        }
        if logs_on {
            self.input.extend(self.frame(b"35=A|98=0|108=30|1137=6"));
            self.run();
        }
    }

    fn disconnect(&mut self) {
        if std::mem::take(&mut self.is_connected) {
            let cause = self.session.disconnected(&mut self.host, DisconnectReason::ConnectionLost.into());
            assert!(!cause.to_string().contains(char::is_control), "{cause:?}");
        }
        // The peer must request the messages that were stored but not written.
        self.host.next_on_wire = self.host.next_out;
        self.framer = Framer::default();
        self.is_stalled = false;
        self.input.clear();
    }

    fn wait(&mut self, time: Duration) {
        let until = self.host.now.moment + time;
        while self.host.now.moment < until {
            let now = &mut self.host.now;
            let moment = self.session.next_deadline().clamp(now.moment, until);
            *now = Now { moment, unix_nanos: now.unix_nanos + (moment.0 - now.moment.0) };
            self.session.on_timer(&mut self.host);
            self.run();
            // A timer that has just been set may be due at once, but no timer stays due.
            if self.session.next_deadline() <= moment {
                self.session.on_timer(&mut self.host);
                self.run();
                assert!(self.session.next_deadline() > moment, "the loop would spin on a timer");
            }
        }
    }

    fn run(&mut self) {
        self.check();
        for _ in 0..MAX_TURNS {
            let mut made_progress = false;
            for part in [Self::sign, Self::poll, Self::send, Self::read, Self::write] {
                made_progress |= part(self);
                self.check();
            }
            if self.session.is_closing() && self.session.output().is_empty() {
                self.disconnect();
            } else if !made_progress {
                return;
            }
        }
        panic!("the session never becomes idle");
    }

    fn check(&mut self) {
        let output = self.session.output().bytes();
        audit(output.get(self.audited..).unwrap_or_default(), &mut self.host);
        self.audited = output.len();
        let stored = (self.host.next_in, self.host.next_out);
        assert_eq!(
            (self.session.next_in(), self.session.next_out()),
            stored,
            "the store has different numbers"
        );
        let skipped = std::mem::take(&mut self.host.skipped);
        assert!(skipped.is_empty() || self.session.is_ending(), "{skipped:?} were skipped without a Reject");
    }

    fn sign(&mut self) -> bool {
        let wanted = self.session.wants_credentials();
        self.session.send_logon(&mut self.host, b"554=secret\x01");
        wanted
    }

    fn poll(&mut self) -> bool {
        self.session.poll(&mut self.host)
    }

    fn send(&mut self) -> bool {
        // Data that looks like a header must not be changed by a resend.
        const BODIES: [&[u8]; 4] = [
            b"11=A\x01",
            b"97=Y\x0111=B\x0195=17\x0196=\x0152=x\x0143=N\x0110=000\x01",
            b"553=me\x01554=secret\x01",
            b"58=A text that takes the length of the body from two digits to three, and so moves all of it\x01",
        ];
        if self.host.waiting_sends == 0 {
            return false;
        }
        let bytes = BODIES[self.host.next_out.0 as usize % BODIES.len()];
        let body = Body { bytes, holds_password: bytes.starts_with(b"553=") };
        let is_accepted = self.session.send(&mut self.host, msg_type::NEWS, body, SendOrigin::default())
            != SendOutcome::Wait;
        self.host.waiting_sends -= usize::from(is_accepted);
        is_accepted
    }

    fn read(&mut self) -> bool {
        if self.is_connected && !self.session.wants_input() {
            return false;
        }
        if let Some(held) = self.session.next_from_gap_queue().map(<[u8]>::to_vec) {
            let data_fields = self.session.settings().dictionaries.data_fields();
            let message = self.decoder.decode_leniently(&held, data_fields).ok();
            assert!(message.is_some() || held.is_empty(), "it was decoded before it was held");
            self.session.receive_from_gap_queue(&mut self.host, message);
            self.host.count("held");
            return true;
        }
        match self.framer.next(&self.input, MAX_MESSAGE_LEN) {
            Frame::Incomplete(_) => return false,
            Frame::Garbled { skip, .. } => _ = self.input.drain(..skip),
            Frame::TooLarge(_) => {
                self.session.abort(&mut self.host, DisconnectReason::LimitExceeded.into());
                self.input.clear();
            }
            Frame::Complete(len) => {
                let frame: Box<[u8]> = self.input.drain(..len).collect();
                self.receive(&frame);
            }
        }
        true
    }

    fn receive(&mut self, frame: &[u8]) {
        let session = &mut self.session;
        let host = &mut self.host;
        let data_fields = session.settings().dictionaries.data_fields();
        let Ok((message, garbled)) = self.decoder.decode_leniently(frame, data_fields) else { return };
        host.received.insert(frame.to_vec());
        if message.msg_type().is_session() {
            host.received_session_numbers.extend(message.parse::<SeqNum>(tag::MSG_SEQ_NUM));
        }
        if let Some(garbled) = garbled {
            if self.is_connected && session.receive_garbled(host, &message, garbled) {
                host.count("garbled");
            }
        } else if self.is_connected {
            session.receive(host, &message, RateVerdict::Within);
        } else if session.settings().role == Role::Acceptor
            && message.msg_type() == msg_type::LOGON
            && session.settings().identity.matches_logon(&message)
            && session.precheck_logon(&message, host.now).is_ok()
        {
            self.is_connected = true;
            session.accept_logon(host, &message);
        }
    }

    fn write(&mut self) -> bool {
        let output = self.session.output();
        let len = if self.is_stalled { 0 } else { output.len().min(150) };
        output.consume(len);
        self.audited -= len;
        len > 0
    }
}
