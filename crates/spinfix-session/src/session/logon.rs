//! The exchange of Logons, and the way from there to ready.

use spinfix_codec::{FieldError, Message, msg_type, tag};
use spinfix_dictionary::{ApplVerId, FixVersion};

use super::agreed::MAX_MSG_TYPES;
use super::our_logon::OurLogon;
use super::{Phase, Session, Step, Sync};
use crate::DisconnectReason::{self, *};
use crate::header::Header;
use crate::{
    Disconnect, Host, Memory, Moment, Notice, Now, Readiness, Recovery, SeqNum, SessionStatus, Terms,
};

pub(super) const READY_TEST_REQ_ID: &[u8] = b"READY";
const MAX_READY_PROBES: u32 = 3;

/// A peer's Logon that has passed [`Session::agree`].
#[derive(Clone, Copy)]
pub(super) struct PeerLogon {
    pub(super) seq_num: SeqNum,
    pub(super) heart_bt_int: u32,
    /// Only if we act on it.
    pub(super) next_expected: Option<SeqNum>,
}

impl<M: Memory> Session<M> {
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

    /// Whether the terms and numbers of a Logon would be accepted.
    pub fn would_agree(&self, logon: &Message<'_>) -> bool {
        let (_, next_in, next_out) = self.numbers_after(logon);
        self.agree(logon, next_in, next_out).is_ok()
    }

    /// Whether an acceptor resets for this Logon, and its numbers after that.
    fn numbers_after(&self, logon: &Message<'_>) -> (bool, SeqNum, SeqNum) {
        let seq_num = logon.parse(tag::MSG_SEQ_NUM).unwrap_or_default();
        if self.must_announce_reset(logon) {
            // Its numbers are of a sequence that is about to end, so none is wrong.
            (true, seq_num, SeqNum::MAX)
        } else if logon.flag(tag::RESET_SEQ_NUM_FLAG)
            || self.resets_at_every_logon()
            || (self.owes_reset_flag() && seq_num == SeqNum::FIRST)
        {
            (true, SeqNum::FIRST, SeqNum::FIRST)
        } else {
            (false, self.next_in, self.next_out())
        }
    }

    /// Whether an acceptor's peer goes on with numbers that we have reset. Asking it for the gap would bring
    /// every order of the old sequence again.
    fn must_announce_reset(&self, logon: &Message<'_>) -> bool {
        self.owes_reset_flag()
            && !self.resets_at_every_logon()
            && self.transmit.sealer.is_none()
            && logon.parse(tag::MSG_SEQ_NUM).is_ok_and(|seq_num: SeqNum| seq_num > SeqNum::FIRST)
    }

    /// The next Logon that an acceptor sends carries `status`.
    pub fn set_status(&mut self, status: SessionStatus) {
        self.status = Some(status);
    }

    /// An acceptor takes a connection whose Logon was screened and authenticated.
    pub fn accept_logon(&mut self, host: &mut impl Host, logon: &Message<'_>) {
        self.last_received = host.now().moment;
        self.start_cipher();
        self.guard(host, |session, host| {
            let (resets, next_in, next_out) = session.numbers_after(logon);
            let announces = session.must_announce_reset(logon);
            let peer = match session
                .agree(logon, next_in, next_out)
                .and_then(|peer| session.take_key(host, logon).map(|_| peer))
            {
                Ok(peer) => peer,
                Err(cause) => return session.send_logout_and_close(host, cause),
            };
            if resets {
                session.reset_both(host)?;
            }
            if announces {
                let ours = OurLogon { reset_flag: true, ..session.our_logon(host, peer.heart_bt_int) };
                session.enter_for(
                    Phase::AwaitingLogon { sent_reset: true },
                    host.now(),
                    session.settings.logon_timeout,
                );
                return session.say_logon(host, &ours, b"");
            }
            session.count_logon(host, logon, peer)?;
            let reply = session.our_logon(host, peer.heart_bt_int);
            session.say_logon(
                host,
                &OurLogon { reset_flag: logon.flag(tag::RESET_SEQ_NUM_FLAG), ..reply },
                b"",
            )?;
            session.synchronise(host, Terms::new(*logon, peer.heart_bt_int, resets), peer, next_out)
        });
    }

    /// Tells a peer that failed to authenticate what it may know, in a Logout that takes a number, and closes.
    pub fn refuse_logon(
        &mut self,
        host: &mut impl Host,
        cause: Disconnect,
        told: Disconnect,
        status: SessionStatus,
    ) {
        self.guard(host, |session, host| {
            session.say_logout(host, Some(&told), Some(status))?;
            session.close(host.now(), cause);
            Ok(())
        });
    }

    /// The first message that an initiator receives, or what follows an acceptor's announcement of a reset.
    pub(super) fn on_logon_reply(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        sent_reset: bool,
    ) -> Step {
        // What the peer sent behind its first Logon is of the old sequence.
        if self.settings.role == crate::Role::Acceptor
            && !matches!(message.msg_type(), msg_type::LOGON | msg_type::LOGOUT)
        {
            return Ok(());
        }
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
            // The acceptor starts a reset that we did not ask for. Our answer could not also settle a key.
            if self.transmit.sealer.is_some() {
                return self.send_logout_and_close(
                    host,
                    CipherFailed.because("only the initiator can reset while keys are exchanged"),
                );
            }
            return self.on_reset_logon(host, message);
        }
        let next_in = if reset_flag { SeqNum::FIRST } else { self.next_in };
        let next_out = self.transmit.next_out;
        let (peer, must_answer) = match self
            .agree(message, next_in, next_out)
            .and_then(|peer| Ok((peer, self.take_key(host, message)?)))
        {
            Ok(agreed) => agreed,
            Err(cause) => return self.send_logout_and_close(host, cause),
        };
        self.next_in = next_in;
        self.count_logon(host, message, peer)?;
        // What we sent behind our Logon is on its way, and must not be taken for lost.
        let first_after_logon =
            if self.settings.send_before_ready { self.logon_seq_num.next() } else { next_out };
        if must_answer {
            self.say_key_logon(host, peer.heart_bt_int)?;
        }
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
        if method != self.encrypt_method() {
            let (tag, ours) = (tag::ENCRYPT_METHOD, self.encrypt_method());
            return Err(TermsRefused.because(format_args!("{tag} is {method}, and only {ours} is supported")));
        }
        if let Some(code) =
            logon.parse(tag::DEFAULT_APPL_VER_ID).ok().filter(|code| ApplVerId::from_code(*code).is_none())
        {
            return Err(TermsRefused
                .because(format_args!("{} is {code}, and must be from 2 to 10", tag::DEFAULT_APPL_VER_ID)));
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
        // An acceptor must echo the interval. If it states another, that is the one which it will keep, but none
        // at all would hide a dead peer from us.
        let proposed = self.settings.heart_bt_int;
        if self.settings.role == crate::Role::Initiator && stated == 0 && proposed != 0 {
            let tag = tag::HEART_BT_INT;
            return Err(TermsRefused.because(format_args!("{tag} is 0, and we proposed {proposed}")));
        }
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
        if self.is_ending() {
            return Ok(());
        }
        self.set_sealing(true);
        self.adopt(host, terms);
        self.has_unconfirmed_reset = false;
        self.enter(Phase::Active, Moment::NEVER);
        self.sync = Sync::Recovering(peer.seq_num);
        if let Some(expected) = peer.next_expected.filter(|expected| *expected < in_step) {
            self.transmit.resend(host, expected, self.logon_seq_num, self.next_in);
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
        if !matches!(self.sync, Sync::Recovering(logon) if self.next_in > logon)
            || self.keys.deadline.is_some()
        {
            return Ok(());
        }
        match self.settings.readiness {
            Readiness::NoGap => self.become_ready(host),
            Readiness::Delay(delay) => self.sync = Sync::Delaying(host.now().moment + delay),
            Readiness::TestRequest => return self.probe_for_ready(host, 1),
        }
        Ok(())
    }

    pub(super) fn probe_for_ready(&mut self, host: &mut impl Host, attempt: u32) -> Step {
        if attempt > MAX_READY_PROBES {
            let cause = LogonTimeout.because(format_args!(
                "{MAX_READY_PROBES} TestRequests had no answer (ReadyAfterTestRequest)"
            ));
            return self.send_logout_and_wait(host, cause);
        }
        self.sync = Sync::Testing(attempt, host.now().moment + self.settings.logon_timeout);
        self.say(host, msg_type::TEST_REQUEST, |request| request.set(tag::TEST_REQ_ID, READY_TEST_REQ_ID))
    }

    pub(super) fn become_ready(&mut self, host: &mut impl Host) {
        self.sync = Sync::Ready;
        host.notify(Notice::Ready);
    }
}

pub(super) fn too_low(expected: SeqNum, received: SeqNum) -> Disconnect {
    SeqNumTooLow.because(format_args!("expecting {expected} but received {received}"))
}

/// `reason`, with the Text and SessionStatus of the peer's message.
pub(super) fn explained(reason: DisconnectReason, message: &Message<'_>) -> Disconnect {
    Disconnect::new(
        reason,
        message.parse(tag::SESSION_STATUS).ok().map(SessionStatus),
        message.find(tag::TEXT).unwrap_or_default(),
    )
}
