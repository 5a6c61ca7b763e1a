//! The exchange of Logons, and the way from there to ready.

use spinfix_codec::{Body, Escaped, FieldError, Message, Timestamp, WriteError, Writer, msg_type, tag};
use spinfix_dictionary::FixVersion;

use super::agreed::MAX_MSG_TYPES;
use super::{LogonDraft, Phase, Purpose, Session, Step, Sync};
use crate::DisconnectReason::{self, *};
use crate::header::Header;
use crate::transmit::MAX_SESSION_BODY;
use crate::{
    Direction, Disconnect, Host, Memory, Moment, Notice, Now, Readiness, Recovery, Role, SeqNum,
    SessionStatus, Terms,
};

pub(super) const READY_TEST_REQ_ID: &[u8] = b"READY";

/// What differs between the Logons that one session sends.
#[derive(Clone, Copy)]
pub(super) struct OurLogon<'a> {
    pub(super) time: Timestamp,
    pub(super) heart_bt_int: u32,
    pub(super) reset_flag: bool,
    pub(super) next_expected: SeqNum,
    pub(super) status: Option<SessionStatus>,
    /// Whole fields.
    pub(super) credentials: &'a [u8],
}

/// A peer's Logon that has passed [`Session::agree`].
#[derive(Clone, Copy)]
pub(super) struct PeerLogon {
    pub(super) seq_num: SeqNum,
    pub(super) heart_bt_int: u32,
    /// Only if we act on it.
    pub(super) next_expected: Option<SeqNum>,
}

impl<M: Memory> Session<M> {
    /// An initiator's connection is up. The owner goes on with [`logon_draft`](Self::logon_draft).
    pub fn connected(&mut self, host: &mut impl Host) {
        self.last_received = host.now().moment;
        self.guard(host, |session, host| session.begin_logon(host, Purpose::Connect));
    }

    /// The Logon that waits for its credentials, if one does.
    #[inline]
    pub fn logon_draft(&self) -> Option<LogonDraft> {
        if let Phase::Signing(draft, _) = self.phase { Some(draft) } else { None }
    }

    /// Sends the drafted Logon. `credentials` are whole fields.
    pub fn send_logon(&mut self, host: &mut impl Host, credentials: &[u8]) {
        let Phase::Signing(draft, purpose) = self.phase else { return };
        let logon = OurLogon {
            time: draft.sending_time,
            heart_bt_int: draft.heart_bt_int,
            reset_flag: true,
            next_expected: SeqNum::FIRST,
            status: None,
            credentials,
        };
        self.guard(host, |session, host| match purpose {
            Purpose::Connect => session.send_first_logon(host, logon),
            Purpose::AskForReset => session.ask_for_reset(host, logon),
            Purpose::ConfirmReset => session.confirm_reset(host, logon),
        });
    }

    pub(super) fn begin_logon(&mut self, host: &mut impl Host, purpose: Purpose) -> Step {
        let (seq_num, heart_bt_int) = match purpose {
            Purpose::Connect if self.settings.reset_on_logon => (SeqNum::FIRST, self.settings.heart_bt_int),
            Purpose::Connect => (self.transmit.next_out, self.settings.heart_bt_int),
            _ => (SeqNum::FIRST, self.agreed.heart_bt_int),
        };
        let draft = LogonDraft { seq_num, sending_time: host.now().utc(), heart_bt_int };
        self.enter_for(Phase::Signing(draft, purpose), host.now(), self.settings.logon_timeout);
        if self.settings.role == Role::Acceptor {
            self.send_logon(host, b"");
        }
        Ok(())
    }

    fn send_first_logon(&mut self, host: &mut impl Host, logon: OurLogon<'_>) -> Step {
        let settings = &self.settings;
        let reset_earlier = (settings.reset_on_logout || settings.reset_on_disconnect)
            && (self.next_in, self.transmit.next_out) == (SeqNum::FIRST, SeqNum::FIRST);
        let sent_reset = settings.reset_on_logon || reset_earlier;
        if settings.reset_on_logon {
            self.reset_both(host)?;
        }
        self.enter_for(Phase::AwaitingLogon { sent_reset }, host.now(), self.settings.logon_timeout);
        self.say_logon(host, OurLogon { reset_flag: sent_reset, next_expected: self.next_in, ..logon })
    }

    /// Checks what an acceptor refuses without a word, before it authenticates. It changes nothing.
    pub fn screen_logon(&self, logon: &Message<'_>, now: Now) -> Result<(), Disconnect> {
        let invalid = |error: FieldError| InvalidLogon.because(error);
        logon.parse::<SeqNum>(tag::MSG_SEQ_NUM).map_err(invalid)?;
        let sending_time = logon.parse(tag::SENDING_TIME).map_err(invalid)?;
        if self.settings.identity.version == FixVersion::Fixt11 {
            logon.parse::<u32>(tag::DEFAULT_APPL_VER_ID).map_err(invalid)?;
        }
        self.check_latency(sending_time, now)
    }

    /// An acceptor takes a connection whose Logon was screened and authenticated. The reply carries `status`.
    pub fn accept_logon(&mut self, host: &mut impl Host, logon: &Message<'_>, status: Option<SessionStatus>) {
        self.last_received = host.now().moment;
        self.guard(host, |session, host| {
            let reset_flag = logon.flag(tag::RESET_SEQ_NUM_FLAG);
            let resets = reset_flag || session.settings.reset_on_logon;
            let (next_in, next_out) =
                if resets { (SeqNum::FIRST, SeqNum::FIRST) } else { (session.next_in, session.next_out()) };
            let peer = match session.agree(logon, next_in, next_out) {
                Ok(peer) => peer,
                Err(cause) => return session.send_logout_and_close(host, cause),
            };
            if resets {
                session.reset_both(host)?;
            }
            session.count_logon(host, logon, peer)?;
            let reply = OurLogon {
                time: host.now().utc(),
                heart_bt_int: peer.heart_bt_int,
                reset_flag,
                next_expected: session.next_in,
                status,
                credentials: b"",
            };
            session.say_logon(host, reply)?;
            session.synchronise(host, Terms::new(*logon, peer.heart_bt_int, resets), peer, next_out)
        });
    }

    /// Tells a peer that failed to authenticate why, in a Logout that takes a number, and closes.
    pub fn refuse_logon(&mut self, host: &mut impl Host, cause: Disconnect, status: SessionStatus) {
        self.guard(host, |session, host| {
            // The particulars are for our log. They would tell a stranger which user names exist.
            session.say_logout(host, Some(&cause.reason().into()), Some(status))?;
            session.close(host.now(), cause);
            Ok(())
        });
    }

    /// The first message that an initiator receives.
    pub(super) fn on_logon_reply(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        sent_reset: bool,
    ) -> Step {
        let header = Header::read(message);
        let stranger =
            self.check_begin_string(message).and_then(|()| self.check_parties(message, &header, true));
        let screened = stranger.and_then(|()| match message.msg_type() {
            msg_type::LOGON => self.screen_logon(message, host.now()),
            msg_type::LOGOUT | msg_type::REJECT => Err(explained(LogonRefused, message)),
            other => Err(InvalidLogon.because(format_args!("the first message is of type {other}"))),
        });
        if let Err(cause) = screened {
            if cause.reason() == LogonRefused && header.seq_num == Some(self.next_in) {
                self.consume(host, self.next_in.next(), Some(message))?;
            }
            self.close(host.now(), cause);
            return Ok(());
        }

        let reset_flag = message.flag(tag::RESET_SEQ_NUM_FLAG);
        if reset_flag && self.transmit.next_out > SeqNum(2) && !sent_reset {
            // The acceptor starts a reset that we did not ask for.
            return self.on_reset_logon(host, message);
        }
        let next_in = if reset_flag { SeqNum::FIRST } else { self.next_in };
        let next_out = self.transmit.next_out;
        let peer = match self.agree(message, next_in, next_out) {
            Ok(peer) => peer,
            Err(cause) => return self.send_logout_and_close(host, cause),
        };
        self.next_in = next_in;
        self.count_logon(host, message, peer)?;
        // What we sent behind our Logon is on its way, and must not be taken for lost.
        let first_after_logon =
            if self.settings.send_before_ready { self.logon_seq_num.next() } else { next_out };
        self.synchronise(
            host,
            Terms::new(*message, peer.heart_bt_int, sent_reset || reset_flag),
            peer,
            first_after_logon,
        )
    }

    /// Checks the terms of a Logon against the settings, and its numbers against those given.
    pub(super) fn agree(
        &self,
        logon: &Message<'_>,
        next_in: SeqNum,
        next_out: SeqNum,
    ) -> Result<PeerLogon, Disconnect> {
        let refused = |error: FieldError| TermsRefused.because(error);
        let seq_num: SeqNum = logon.parse(tag::MSG_SEQ_NUM).map_err(refused)?;
        if Terms::check(logon).map_err(refused)? > MAX_MSG_TYPES {
            return Err(TermsRefused
                .because(format_args!("{} is above the limit of {MAX_MSG_TYPES}", tag::NO_MSG_TYPES)));
        }
        let method: u32 = logon.parse(tag::ENCRYPT_METHOD).map_err(refused)?;
        if method != 0 {
            return Err(TermsRefused
                .because(format_args!("{} is {method}, and only 0 is supported", tag::ENCRYPT_METHOD)));
        }
        let terms = Terms::new(
            *logon,
            self.agree_on_heartbeat(logon.parse(tag::HEART_BT_INT).map_err(refused)?)?,
            false,
        );
        if let (Some(ours), Some(theirs)) = (self.settings.test_message_indicator, terms.is_test())
            && ours != theirs
        {
            let (flag, environment) = if theirs { ('Y', "production") } else { ('N', "test") };
            let tag = tag::TEST_MESSAGE_INDICATOR;
            return Err(
                TermsRefused.because(format_args!("{tag} is {flag}, and this is a {environment} session"))
            );
        }
        if logon.flag(tag::RESET_SEQ_NUM_FLAG) && seq_num != SeqNum::FIRST {
            return Err(TermsRefused
                .because(format_args!("{} needs MsgSeqNum(34) 1, not {seq_num}", tag::RESET_SEQ_NUM_FLAG)));
        }
        if seq_num < next_in {
            return Err(too_low(next_in, seq_num));
        }
        let next_expected = terms.peer_next_expected().filter(|_| self.settings.next_expected);
        if let Some(expected) = next_expected.filter(|expected| *expected > next_out) {
            return Err(NextExpectedTooHigh
                .because(format_args!("expecting at most {next_out} but received {expected}")));
        }
        if seq_num > next_in && self.settings.recovery == Recovery::None && next_expected.is_none() {
            return Err(super::recover::unrecoverable(next_in, seq_num));
        }
        Ok(PeerLogon { seq_num, heart_bt_int: terms.heartbeat().as_secs() as u32, next_expected })
    }

    fn agree_on_heartbeat(&self, stated: i64) -> Result<u32, Disconnect> {
        let allowed = &self.settings.allowed_heart_bt_int;
        // An acceptor must echo the interval. If it states another, that is the one which it will keep.
        u32::try_from(stated).ok().filter(|seconds| allowed.contains(seconds)).ok_or_else(|| {
            let (tag, least, most) = (tag::HEART_BT_INT, allowed.start(), allowed.end());
            TermsRefused.because(format_args!("{tag} is {stated}, and must be from {least} to {most}"))
        })
    }

    /// Counts the peer's Logon, or leaves its number behind the gap that it shows.
    fn count_logon(&mut self, host: &mut impl Host, logon: &Message<'_>, peer: PeerLogon) -> Step {
        if peer.seq_num == self.next_in {
            return self.consume(host, peer.seq_num.next(), Some(logon));
        }
        self.held.insert(peer.seq_num, b"");
        Ok(())
    }

    /// Both Logons are out. `in_step` is the 789 of a peer that has missed nothing.
    fn synchronise(
        &mut self,
        host: &mut impl Host,
        terms: Terms<'_>,
        peer: PeerLogon,
        in_step: SeqNum,
    ) -> Step {
        self.adopt(host, terms);
        self.enter(Phase::Active, Moment::NEVER);
        self.sync = Sync::Recovering(peer.seq_num);
        if let Some(expected) = peer.next_expected.filter(|expected| *expected < in_step) {
            self.transmit.resend(host, expected, self.logon_seq_num);
        }
        if peer.seq_num >= self.next_in {
            // With 789 on both Logons, the peer resends unasked.
            return self.open_gap(host, peer.seq_num, peer.next_expected.is_none());
        }
        self.check_ready(host)
    }

    pub(super) fn adopt(&mut self, host: &mut impl Host, terms: Terms<'_>) {
        self.agreed.adopt(&terms, &self.settings.dictionaries);
        host.logged_on(terms);
    }

    /// Takes the next step to ready, if the Logons' gap has closed.
    pub(super) fn check_ready(&mut self, host: &mut impl Host) -> Step {
        if !matches!(self.sync, Sync::Recovering(logon) if self.next_in > logon) {
            return Ok(());
        }
        match self.settings.readiness {
            Readiness::NoGap => self.become_ready(host),
            Readiness::Delay(delay) => self.sync = Sync::Delaying(host.now().moment + delay),
            Readiness::TestRequest => {
                self.sync = Sync::Testing;
                return self.say(host, msg_type::TEST_REQUEST, |request| {
                    request.set(tag::TEST_REQ_ID, READY_TEST_REQ_ID)
                });
            }
        }
        Ok(())
    }

    pub(super) fn become_ready(&mut self, host: &mut impl Host) {
        self.sync = Sync::Ready;
        host.notify(Notice::Ready);
    }

    pub(super) fn say_logon(&mut self, host: &mut impl Host, logon: OurLogon<'_>) -> Step {
        let mut buffer = [0; MAX_SESSION_BODY];
        self.logon_seq_num = self.transmit.next_out;
        // A Logon is stored masked, so it cannot wait in the store as other session messages do.
        let cause = match self.write_logon(&mut buffer, &logon) {
            Ok(body) if self.transmit.try_send(host, msg_type::LOGON, body, logon.time)? => return Ok(()),
            Ok(_) => SlowPeer.because("there is no room for our Logon"),
            Err(error) => InvalidLogon.because(format_args!("ours cannot be written: {error}")),
        };
        self.close(host.now(), cause);
        Ok(())
    }

    fn write_logon<'a>(&self, buffer: &'a mut [u8], logon: &OurLogon<'_>) -> Result<Body<'a>, WriteError> {
        let settings = &self.settings;
        let version = settings.identity.version;
        let mut writer = Writer::new(buffer);
        writer
            .set(tag::ENCRYPT_METHOD, 0)
            .set(tag::HEART_BT_INT, logon.heart_bt_int)
            .set_optional(
                tag::RESET_SEQ_NUM_FLAG,
                (logon.reset_flag && version > FixVersion::Fix40).then_some(true),
            )
            .set_optional(
                tag::NEXT_EXPECTED_MSG_SEQ_NUM,
                settings.next_expected.then_some(logon.next_expected),
            )
            .set_optional(tag::MAX_MESSAGE_SIZE, settings.max_message_size)
            .set_optional(tag::NO_MSG_TYPES, Some(settings.msg_types.len()).filter(|count| *count > 0));
        for (msg_type, direction, default_version) in &settings.msg_types {
            writer
                .set(tag::REF_MSG_TYPE, msg_type)
                .set(tag::MSG_DIRECTION, if *direction == Direction::Send { 'S' } else { 'R' });
            if let Some(default_version) = default_version {
                writer
                    .set(tag::REF_APPL_VER_ID, default_version.code())
                    .set(tag::DEFAULT_VER_INDICATOR, true);
            }
        }
        writer
            .set_optional(tag::TEST_MESSAGE_INDICATOR, settings.test_message_indicator)
            .append(logon.credentials)
            .set_optional(
                tag::SESSION_STATUS,
                logon.status.filter(|_| settings.send_session_status).map(|status| status.0),
            );
        if version == FixVersion::Fixt11 {
            writer
                .set(tag::DEFAULT_APPL_VER_ID, settings.default_appl_ver_id.code())
                .set_optional(tag::DEFAULT_APPL_EXT_ID, settings.default_appl_ext_id)
                .set_optional(tag::DEFAULT_CSTM_APPL_VER_ID, settings.default_cstm_appl_ver_id.as_ref());
        }
        for (tag, value) in &settings.logon_fields {
            writer.set(*tag, value);
        }
        writer.finish()
    }
}

pub(super) fn too_low(expected: SeqNum, received: SeqNum) -> Disconnect {
    SeqNumTooLow.because(format_args!("expecting {expected} but received {received}"))
}

/// `reason`, with the Text and SessionStatus of the peer's message.
pub(super) fn explained(reason: DisconnectReason, message: &Message<'_>) -> Disconnect {
    let text = message.find(tag::TEXT).unwrap_or_default();
    match message.parse::<u32>(tag::SESSION_STATUS) {
        Ok(status) => reason.because(format_args!("{} (SessionStatus {status})", Escaped(text))),
        Err(_) => Disconnect::new(reason, text),
    }
}
