//! The exchange of Logons, and the steps from there until the session is ready.

use spinfix_codec::{FieldError, Message, msg_type, tag};
use spinfix_dictionary::{ApplVerId, FixVersion};

use super::negotiated::MAX_MSG_TYPES;
use super::our_logon::OurLogon;
use super::peer_text::{self, disconnect_cause_from};
use super::recovery::unrecoverable;
use super::{Phase, ReadyState, Session, StoreResult};
use crate::buffer::Memory;
use crate::disconnect::Disconnect;
use crate::disconnect::DisconnectReason::*;
use crate::header::InboundHeader;
use crate::host::{Host, ResetKind};
use crate::notice::Notice;
use crate::seq_num::SeqNum;
use crate::settings::{Readiness, Recovery, Role};
use crate::terms::{SessionStatus, Terms};
use crate::time::{Moment, Now};

pub(super) const READY_TEST_REQ_ID: &[u8] = b"READY";
const MAX_READY_TEST_REQUESTS: u32 = 3;

/// A peer's Logon that has passed [`Session::negotiate`].
#[derive(Clone, Copy)]
pub(super) struct PeerLogon {
    pub(super) seq_num: SeqNum,
    pub(super) heart_bt_int: u32,
    /// NextExpectedMsgSeqNum(789), if the settings enable it.
    pub(super) next_expected: Option<SeqNum>,
}

/// What a peer's first Logon does to an acceptor's sequence numbers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SeqNumAction {
    Continue,
    Reset,
    /// We have reset, but the peer has not. Our reply asks the peer to reset.
    AnnounceReset,
}

impl<M: Memory> Session<M> {
    /// The checks before authentication. If one fails, the connection is closed without a Logout. Changes no state.
    pub fn precheck_logon(&self, logon: &Message<'_>, now: Now) -> Result<(), Disconnect> {
        let invalid = |error: FieldError| InvalidLogon.because(error);
        logon.parse::<SeqNum>(tag::MSG_SEQ_NUM).map_err(invalid)?;
        let sending_time = logon.parse(tag::SENDING_TIME).map_err(invalid)?;
        if self.settings.identity.version == FixVersion::Fixt11 {
            logon.parse::<u32>(tag::DEFAULT_APPL_VER_ID).map_err(invalid)?;
        }
        self.check_latency(sending_time, now)
    }

    /// Whether the terms and numbers of a Logon would be accepted.
    pub fn would_accept_logon(&self, logon: &Message<'_>, now: Now) -> bool {
        self.negotiate_as_acceptor(logon, now).is_ok()
    }

    /// Also returns the next outbound number, with which the peer's NextExpectedMsgSeqNum(789) is compared.
    fn negotiate_as_acceptor(
        &self,
        logon: &Message<'_>,
        now: Now,
    ) -> Result<(PeerLogon, SeqNumAction, SeqNum), Disconnect> {
        let seq_num = logon.parse(tag::MSG_SEQ_NUM).unwrap_or_default();
        let action = self.seq_num_action(logon, seq_num, now)?;
        let (next_in, next_out) = match action {
            SeqNumAction::Continue => (self.next_in, self.next_out()),
            SeqNumAction::Reset => (SeqNum::FIRST, SeqNum::FIRST),
            // The Logon's numbers belong to a sequence that is about to end, so any value is accepted.
            SeqNumAction::AnnounceReset => (seq_num, SeqNum::MAX),
        };
        Ok((self.negotiate(logon, next_in, next_out)?, action, next_out))
    }

    fn seq_num_action(
        &self,
        logon: &Message<'_>,
        seq_num: SeqNum,
        now: Now,
    ) -> Result<SeqNumAction, Disconnect> {
        if logon.flag(tag::RESET_SEQ_NUM_FLAG) {
            return Ok(SeqNumAction::Reset);
        }
        // A peer with a slow clock has followed our reset, and now makes its own scheduled reset.
        let is_late_reset = seq_num < self.next_in && self.resets.was_just_announced(now.moment);
        let resets_now = self.resets_at_every_logon() || is_late_reset;
        let old_next_in = self
            .resets
            .unconfirmed()
            .map(|reset| reset.old_next_in)
            .or((resets_now && self.next_in > SeqNum::FIRST).then_some(self.next_in));
        // The peer has reset by the same schedule, and the messages that it has sent since then must not be lost.
        let is_new_sequence =
            self.resets.is_scheduled() && !resets_now && old_next_in.is_some_and(|old| seq_num < old);
        if old_next_in.is_some()
            && !is_new_sequence
            && seq_num > SeqNum::FIRST
            && self.has_reset_flag()
            && self.transmitter.sealer().is_none()
        {
            return Ok(SeqNumAction::AnnounceReset);
        }
        self.check_not_old_sequence(seq_num, old_next_in.filter(|old| *old > SeqNum::FIRST))?;
        // If the peer never received our announcement, that Logon has used number 1, so we must reset again.
        let is_unused = self.resets.is_scheduled() && self.next_out() == SeqNum::FIRST;
        let starts_again =
            old_next_in.is_some() && seq_num == SeqNum::FIRST && self.has_reset_flag() && !is_unused;
        Ok(if resets_now || starts_again { SeqNumAction::Reset } else { SeqNumAction::Continue })
    }

    /// Sets the SessionStatus of an acceptor's next Logon.
    pub fn set_status(&mut self, status: SessionStatus) {
        self.status = Some(status);
    }

    /// Starts an acceptor's connection with a Logon that has been checked and authenticated.
    pub fn accept_logon(&mut self, host: &mut impl Host, logon: &Message<'_>) {
        self.last_received = host.now().moment;
        self.start_cipher();
        self.run_or_close(host, |session, host| {
            let negotiated = session.negotiate_as_acceptor(logon, host.now());
            let (peer, action, next_out) = match negotiated
                .and_then(|negotiated| session.receive_key(host, logon).map(|_| negotiated))
            {
                Ok(negotiated) => negotiated,
                Err(cause) => return session.send_logout_and_close(host, cause),
            };
            match action {
                SeqNumAction::Continue => {}
                SeqNumAction::Reset => {
                    session.resets.forget_announced();
                    session.reset_both(host)?;
                }
                SeqNumAction::AnnounceReset => return session.announce_reset(host, peer),
            }
            session.consume_logon(host, logon, peer)?;
            let reply = session.our_logon(host, peer.heart_bt_int);
            session.transmit_logon(
                host,
                &OurLogon { reset_flag: logon.flag(tag::RESET_SEQ_NUM_FLAG), ..reply },
                b"",
            )?;
            let terms = Terms::new(*logon, peer.heart_bt_int, action == SeqNumAction::Reset);
            session.synchronise(host, terms, peer, next_out)
        });
    }

    /// Sends an acceptor's reply to a peer that continues with the old sequence numbers.
    fn announce_reset(&mut self, host: &mut impl Host, peer: PeerLogon) -> StoreResult {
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
        self.transmit_logon(host, &ours, b"")
    }

    /// Sends a Logout to a peer that failed to authenticate, and closes. The Logout uses a sequence number. Its Text
    /// is `for_peer`, which may reveal less than `cause`.
    pub fn refuse_logon(
        &mut self,
        host: &mut impl Host,
        cause: Disconnect,
        for_peer: Disconnect,
        status: SessionStatus,
    ) {
        self.run_or_close(host, |session, host| {
            session.send_logout(host, Some(&for_peer), Some(status))?;
            session.close(host.now(), cause);
            Ok(())
        });
    }

    /// Handles an initiator's first inbound message, or the messages after an acceptor has announced a reset.
    pub(super) fn on_logon_reply(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        sent_reset: bool,
    ) -> StoreResult {
        let header = InboundHeader::read(message);
        let is_refusal = message.msg_type() == msg_type::LOGOUT || message.msg_type().is_reject();
        // The messages that the peer sent after its first Logon belong to the old sequence.
        if self.settings.role == Role::Acceptor
            && !matches!(message.msg_type(), msg_type::LOGON | msg_type::LOGOUT)
        {
            peer_text::report(host, message);
            host.notify(Notice::FromOldSequence(header.seq_num.unwrap_or_default()));
            return Ok(());
        }
        let identified = self.check_begin_string(message).and_then(|()| self.check_comp_ids(&header, true));
        let checked = match (identified, message.msg_type()) {
            (Ok(()), _) if is_refusal => {
                return self.on_logon_refused(host, message, header.seq_num, sent_reset);
            }
            (Ok(()), msg_type::LOGON) => self.precheck_logon(message, host.now()),
            (Ok(()), other) => {
                Err(InvalidLogon.because(format_args!("the first message is of type {other}")))
            }
            (Err(cause), _) => Err(cause),
        };
        if let Err(cause) = checked {
            peer_text::report(host, message);
            self.close(host.now(), cause);
            return Ok(());
        }

        let reset_flag = message.flag(tag::RESET_SEQ_NUM_FLAG);
        if reset_flag && self.transmitter.next_out() > SeqNum(2) && !sent_reset {
            // The acceptor starts a reset that we did not request. Our answer cannot complete a key exchange as well.
            if self.transmitter.sealer().is_some() {
                return self.send_logout_and_close(
                    host,
                    CipherFailed.because("only the initiator can reset while keys are exchanged"),
                );
            }
            self.resets.note_announced(host.now().moment);
            return self.on_reset_logon(host, message);
        }
        let old_next_in = self.resets.unconfirmed().map(|reset| reset.old_next_in);
        // A peer that ignores our ResetSeqNumFlag is in an old sequence, even if we have received none of that
        // sequence.
        let old_next_in = old_next_in
            .filter(|old| !reset_flag && (*old > SeqNum::FIRST || (sent_reset && self.has_reset_flag())));
        if let Err(cause) = self.check_not_old_sequence(header.seq_num.unwrap_or_default(), old_next_in) {
            self.resets.note_ignored(host.now().moment);
            return self.send_logout_and_close(host, cause);
        }
        let next_in = if reset_flag { SeqNum::FIRST } else { self.next_in };
        if header.seq_num == Some(SeqNum::FIRST) && next_in > SeqNum::FIRST {
            host.on_peer_reset();
            host.notify(Notice::PeerResetAlone);
        }
        let next_out = self.transmitter.next_out();
        let (peer, must_answer) = match self
            .negotiate(message, next_in, next_out)
            .and_then(|peer| Ok((peer, self.receive_key(host, message)?)))
        {
            Ok(negotiated) => negotiated,
            Err(cause) => return self.send_logout_and_close(host, cause),
        };
        self.next_in = next_in;
        self.consume_logon(host, message, peer)?;
        // The messages that we sent after our Logon are still in transit, and must not be treated as lost.
        let first_after_logon =
            if self.settings.send_before_ready { self.logon_seq_num.next() } else { next_out };
        if must_answer {
            self.send_key_logon(host, peer.heart_bt_int)?;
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
    ) -> StoreResult {
        let cause = disconnect_cause_from(LogonRefused, refusal);
        self.close(host.now(), cause);
        let is_in_sequence = seq_num == Some(self.next_in);
        if self.settings.repeats_first_logon && self.logon_seq_num == SeqNum::FIRST && !sent_reset {
            let kind = self.resets.unconfirmed().map_or(ResetKind::Agreed, |reset| reset.kind);
            return self.reset_as(host, kind);
        }
        if self.resets.is_scheduled() && self.settings.role == Role::Initiator && sent_reset {
            // The peer may be refusing ResetSeqNumFlag itself, so the next Logon is sent without it.
            self.resets.restart_wait();
            if !is_in_sequence {
                return self.reset_as(host, ResetKind::Scheduled);
            }
        } else if sent_reset && self.has_reset_flag() {
            // If the refusal were consumed, a restart would conclude that the peer has confirmed the reset.
            return Ok(());
        } else if !is_in_sequence && is_about_seq_num(&cause) {
            self.resets.note_ignored(host.now().moment);
        }
        if is_in_sequence { self.consume(host, refusal) } else { Ok(()) }
    }

    /// Checks the terms of a Logon against the settings, and its sequence numbers against the arguments.
    pub(super) fn negotiate(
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
        // A reply without EncryptMethod or HeartBtInt accepts the value in our Logon.
        let is_reply = matches!(self.phase, Phase::AwaitingLogon { .. } | Phase::AwaitingReset);
        let stated = |tag, ours: u32| match logon.parse::<i64>(tag) {
            Err(_) if is_reply && logon.find(tag).is_none_or(<[u8]>::is_empty) => Ok(ours.into()),
            stated => stated.map_err(refused),
        };
        let method = stated(tag::ENCRYPT_METHOD, self.encrypt_method())?;
        if method != i64::from(self.encrypt_method()) {
            let tag = tag::ENCRYPT_METHOD;
            let ours = self.encrypt_method();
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
            self.negotiate_heartbeat(stated(tag::HEART_BT_INT, self.logon_heart_bt_int)?)?,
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
            return Err(unrecoverable(next_in, seq_num));
        }
        Ok(PeerLogon { seq_num, heart_bt_int: terms.heartbeat().as_secs() as u32, next_expected })
    }

    fn negotiate_heartbeat(&self, stated: i64) -> Result<u32, Disconnect> {
        let allowed = &self.settings.allowed_heart_bt_int;
        // An acceptor should echo our interval. If it states another, we use that one, since the acceptor will. We
        // refuse 0, because without heartbeats we could not detect a dead peer.
        let proposed = self.settings.heart_bt_int;
        if self.settings.role == Role::Initiator && stated == 0 && proposed != 0 {
            let tag = tag::HEART_BT_INT;
            return Err(TermsRefused.because(format_args!("{tag} is 0, and we proposed {proposed}")));
        }
        u32::try_from(stated).ok().filter(|seconds| allowed.contains(seconds)).ok_or_else(|| {
            let tag = tag::HEART_BT_INT;
            let (least, most) = (allowed.start(), allowed.end());
            TermsRefused.because(format_args!("{tag} is {stated}, and must be from {least} to {most}"))
        })
    }

    /// Consumes the peer's Logon. If its number reveals a gap, queues a placeholder for it instead.
    fn consume_logon(&mut self, host: &mut impl Host, logon: &Message<'_>, peer: PeerLogon) -> StoreResult {
        if peer.seq_num == self.next_in {
            return self.consume_up_to(host, peer.seq_num.next(), Some(logon));
        }
        self.enqueue(peer.seq_num, b"");
        Ok(())
    }

    /// Starts recovery in both directions, once the Logons are exchanged. `next_if_no_gap` is the
    /// NextExpectedMsgSeqNum(789) of a peer that has missed nothing.
    fn synchronise(
        &mut self,
        host: &mut impl Host,
        terms: Terms<'_>,
        peer: PeerLogon,
        next_if_no_gap: SeqNum,
    ) -> StoreResult {
        if self.is_ending() {
            return Ok(());
        }
        self.set_sealing(true);
        self.apply_terms(host, terms);
        self.resets.confirm();
        self.enter(Phase::Active, Moment::NEVER);
        self.ready_state = ReadyState::Recovering(peer.seq_num);
        if let Some(expected) = peer.next_expected.filter(|expected| *expected < next_if_no_gap) {
            self.transmitter.resend(host, expected, self.logon_seq_num, self.next_in);
        }
        if peer.seq_num >= self.next_in {
            // If both Logons have NextExpectedMsgSeqNum(789), the peer resends without a ResendRequest.
            return self.open_gap(host, peer.seq_num, peer.next_expected.is_none());
        }
        self.check_ready(host)
    }

    pub(super) fn apply_terms(&mut self, host: &mut impl Host, terms: Terms<'_>) {
        self.negotiated.update(&terms, &self.settings.dictionaries);
        host.logged_on(terms);
        if self.settings.role == Role::Initiator {
            peer_text::report_status(host, &terms);
        }
    }

    /// Moves on towards ready, if the gap below the peer's Logon is closed and the keys are agreed.
    pub(super) fn check_ready(&mut self, host: &mut impl Host) -> StoreResult {
        if !matches!(self.ready_state, ReadyState::Recovering(logon) if self.next_in > logon)
            || self.key_exchange.deadline().is_some()
        {
            return Ok(());
        }
        match self.settings.readiness {
            Readiness::NoGap => self.become_ready(host),
            Readiness::Delay(delay) => self.ready_state = ReadyState::Delaying(host.now().moment + delay),
            Readiness::TestRequest => return self.send_ready_test_request(host, 1),
        }
        Ok(())
    }

    pub(super) fn send_ready_test_request(&mut self, host: &mut impl Host, attempt: u32) -> StoreResult {
        if attempt > MAX_READY_TEST_REQUESTS {
            let cause = LogonTimeout.because(format_args!(
                "{MAX_READY_TEST_REQUESTS} TestRequests had no answer (ReadyAfterTestRequest)"
            ));
            return self.send_logout_and_wait(host, cause);
        }
        self.ready_state =
            ReadyState::AwaitingHeartbeat(attempt, host.now().moment + self.settings.logon_timeout);
        self.send_admin(host, msg_type::TEST_REQUEST, |request| {
            request.set(tag::TEST_REQ_ID, READY_TEST_REQ_ID)
        })
    }

    pub(super) fn become_ready(&mut self, host: &mut impl Host) {
        self.ready_state = ReadyState::Ready;
        host.notify(Notice::Ready);
    }
}

pub(super) fn too_low(expected: SeqNum, received: SeqNum) -> Disconnect {
    SeqNumTooLow.because(format_args!("expecting {expected} but received {received}"))
}

/// Whether the peer refused our Logon because of its MsgSeqNum. Before FIXT, only the Text can show that.
fn is_about_seq_num(refusal: &Disconnect) -> bool {
    refusal.session_status() == Some(SessionStatus::SEQ_NUM_TOO_LOW)
        || refusal.detail().windows(3).any(|word| word.eq_ignore_ascii_case(b"seq"))
}
