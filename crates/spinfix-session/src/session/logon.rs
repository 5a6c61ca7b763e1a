//! The exchange of Logons, and the way from there to ready.

use spinfix_codec::{FieldError, Message, msg_type, tag};
use spinfix_dictionary::{ApplVerId, FixVersion};

use super::agreed::MAX_MSG_TYPES;
use super::our_logon::OurLogon;
use super::peer_text::{self, explained};
use super::{Phase, Session, Step, Sync};
use crate::DisconnectReason::*;
use crate::header::Header;
use crate::{
    Disconnect, Host, Memory, Moment, Notice, Now, Readiness, Recovery, ResetKind, Role, SeqNum,
    SessionStatus, Terms,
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

/// What a peer's first Logon does to an acceptor's numbers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Numbers {
    GoOn,
    Reset,
    /// We reset, and the peer has not. Our reply asks it to.
    AnnounceReset,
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
    pub fn would_agree(&self, logon: &Message<'_>, now: Now) -> bool {
        self.agree_as_acceptor(logon, now).is_ok()
    }

    /// Also gives the next outbound number, as the peer's tag 789 is held against it.
    fn agree_as_acceptor(
        &self,
        logon: &Message<'_>,
        now: Now,
    ) -> Result<(PeerLogon, Numbers, SeqNum), Disconnect> {
        let seq_num = logon.parse(tag::MSG_SEQ_NUM).unwrap_or_default();
        let numbers = self.numbers_for(logon, seq_num, now)?;
        let (next_in, next_out) = match numbers {
            Numbers::GoOn => (self.next_in, self.next_out()),
            Numbers::Reset => (SeqNum::FIRST, SeqNum::FIRST),
            // Its numbers are of a sequence that is about to end, so none is wrong.
            Numbers::AnnounceReset => (seq_num, SeqNum::MAX),
        };
        Ok((self.agree(logon, next_in, next_out)?, numbers, next_out))
    }

    fn numbers_for(&self, logon: &Message<'_>, seq_num: SeqNum, now: Now) -> Result<Numbers, Disconnect> {
        if logon.flag(tag::RESET_SEQ_NUM_FLAG) {
            return Ok(Numbers::Reset);
        }
        // A peer with a slow clock has obeyed our reset, and now makes its own.
        let is_late = seq_num < self.next_in && self.resets.was_just_announced(now.moment);
        let resets_now = self.resets_at_every_logon() || is_late;
        let ended = self.resets.unconfirmed().map(|reset| reset.old_next_in);
        let ended = ended.or((resets_now && self.next_in > SeqNum::FIRST).then_some(self.next_in));
        // The peer has followed the same schedule, and what it has sent since must not be lost.
        let is_new = self.resets.is_scheduled() && !resets_now && ended.is_some_and(|old| seq_num < old);
        if ended.is_some()
            && !is_new
            && seq_num > SeqNum::FIRST
            && self.has_reset_flag()
            && self.transmit.sealer.is_none()
        {
            return Ok(Numbers::AnnounceReset);
        }
        self.check_not_old(seq_num, ended.filter(|old| *old > SeqNum::FIRST))?;
        // An announcement that the peer never got has taken number 1.
        let is_unused = self.resets.is_scheduled() && self.next_out() == SeqNum::FIRST;
        let starts_again = ended.is_some() && seq_num == SeqNum::FIRST && self.has_reset_flag() && !is_unused;
        Ok(if resets_now || starts_again { Numbers::Reset } else { Numbers::GoOn })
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
            let agreed = session.agree_as_acceptor(logon, host.now());
            let (peer, numbers, next_out) =
                match agreed.and_then(|agreed| session.take_key(host, logon).map(|_| agreed)) {
                    Ok(agreed) => agreed,
                    Err(cause) => return session.send_logout_and_close(host, cause),
                };
            match numbers {
                Numbers::GoOn => {}
                Numbers::Reset => {
                    session.resets.forget_announced();
                    session.reset_both(host)?;
                }
                Numbers::AnnounceReset => return session.announce_reset(host, peer),
            }
            session.count_logon(host, logon, peer)?;
            let reply = session.our_logon(host, peer.heart_bt_int);
            session.say_logon(
                host,
                &OurLogon { reset_flag: logon.flag(tag::RESET_SEQ_NUM_FLAG), ..reply },
                b"",
            )?;
            let terms = Terms::new(*logon, peer.heart_bt_int, numbers == Numbers::Reset);
            session.synchronise(host, terms, peer, next_out)
        });
    }

    /// An acceptor's reply to a peer that goes on with the old numbers.
    fn announce_reset(&mut self, host: &mut impl Host, peer: PeerLogon) -> Step {
        let is_scheduled = self.resets.is_scheduled();
        self.reset_as(host, if is_scheduled { ResetKind::Scheduled } else { ResetKind::Announced })?;
        let old_next_in = self.resets.unconfirmed().map(|reset| reset.old_next_in);
        let first_missing = old_next_in.filter(|old| *old <= peer.seq_num).unwrap_or(SeqNum::FIRST);
        if first_missing < peer.seq_num {
            host.notify(Notice::GapGivenUp(first_missing, peer.seq_num.previous()));
        }
        if is_scheduled {
            self.resets.note_announced(host.now().moment);
        }
        let ours = OurLogon { reset_flag: true, ..self.our_logon(host, peer.heart_bt_int) };
        self.enter_for(Phase::AwaitingLogon { sent_reset: true }, host.now(), self.settings.logon_timeout);
        self.say_logon(host, &ours, b"")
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
        let header = Header::read(message);
        let is_refusal = message.msg_type() == msg_type::LOGOUT || message.msg_type().is_reject();
        // What the peer sent behind its first Logon is of the old sequence.
        if self.settings.role == Role::Acceptor
            && !matches!(message.msg_type(), msg_type::LOGON | msg_type::LOGOUT)
        {
            peer_text::report(host, message);
            host.notify(Notice::OfOldSequence(header.seq_num.unwrap_or_default()));
            return Ok(());
        }
        let identified = self.check_begin_string(message).and_then(|()| self.check_parties(&header, true));
        let screened = match (identified, message.msg_type()) {
            (Ok(()), _) if is_refusal => {
                return self.on_logon_refused(host, message, header.seq_num, sent_reset);
            }
            (Ok(()), msg_type::LOGON) => self.screen_logon(message, host.now()),
            (Ok(()), other) => {
                Err(InvalidLogon.because(format_args!("the first message is of type {other}")))
            }
            (Err(cause), _) => Err(cause),
        };
        if let Err(cause) = screened {
            peer_text::report(host, message);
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
            self.resets.note_announced(host.now().moment);
            return self.on_reset_logon(host, message);
        }
        let ended = self.resets.unconfirmed().map(|reset| reset.old_next_in);
        // A peer that ignores our flag has an old sequence, even if we have seen none of it.
        let ended = ended
            .filter(|old| !reset_flag && (*old > SeqNum::FIRST || (sent_reset && self.has_reset_flag())));
        if let Err(cause) = self.check_not_old(header.seq_num.unwrap_or_default(), ended) {
            self.resets.note_ignored(host.now().moment);
            return self.send_logout_and_close(host, cause);
        }
        let next_in = if reset_flag { SeqNum::FIRST } else { self.next_in };
        if header.seq_num == Some(SeqNum::FIRST) && next_in > SeqNum::FIRST {
            host.on_peer_reset();
            host.notify(Notice::PeerResetAlone);
        }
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

    fn on_logon_refused(
        &mut self,
        host: &mut impl Host,
        refusal: &Message<'_>,
        seq_num: Option<SeqNum>,
        sent_reset: bool,
    ) -> Step {
        let cause = explained(LogonRefused, refusal);
        self.close(host.now(), cause);
        let is_in_turn = seq_num == Some(self.next_in);
        if self.settings.repeats_first_logon && self.logon_seq_num == SeqNum::FIRST && !sent_reset {
            let kind = self.resets.unconfirmed().map_or(ResetKind::Agreed, |reset| reset.kind);
            return self.reset_as(host, kind);
        }
        if self.resets.is_scheduled() && self.settings.role == Role::Initiator && sent_reset {
            // The peer may refuse the flag itself, so the next Logon goes without.
            self.resets.wait_again();
            if !is_in_turn {
                return self.reset_as(host, ResetKind::Scheduled);
            }
        } else if sent_reset && self.has_reset_flag() {
            // A stored number would tell a restart that the peer has confirmed the reset.
            return Ok(());
        } else if !is_in_turn && is_about_numbers(&cause) {
            self.resets.note_ignored(host.now().moment);
        }
        if is_in_turn { self.count(host, refusal) } else { Ok(()) }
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
        // A reply that leaves these two out agrees with our Logon.
        let is_reply = matches!(self.phase, Phase::AwaitingLogon { .. } | Phase::AwaitingReset);
        let stated = |tag, ours: u32| match logon.parse::<i64>(tag) {
            Err(_) if is_reply && logon.find(tag).is_none_or(<[u8]>::is_empty) => Ok(ours.into()),
            stated => stated.map_err(refused),
        };
        let method = stated(tag::ENCRYPT_METHOD, self.encrypt_method())?;
        if method != i64::from(self.encrypt_method()) {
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
            self.agree_on_heartbeat(stated(tag::HEART_BT_INT, self.logon_heart_bt_int)?)?,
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
        if self.settings.role == Role::Initiator && stated == 0 && proposed != 0 {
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
        self.keep(peer.seq_num, b"");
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
        self.resets.confirm();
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
        if self.settings.role == Role::Initiator {
            peer_text::report_status(host, &terms);
        }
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

/// Whether a refusal blames our MsgSeqNum. Before FIXT only its Text can tell.
fn is_about_numbers(refusal: &Disconnect) -> bool {
    refusal.session_status() == Some(SessionStatus::SEQ_NUM_TOO_LOW)
        || refusal.detail().windows(3).any(|word| word.eq_ignore_ascii_case(b"seq"))
}
