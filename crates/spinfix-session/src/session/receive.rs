//! Inbound messages on a logged-on connection: the checks on arrival, then one handler for each type.

use spinfix_codec::{FieldError, Garbled, Message, MsgType, msg_type, tag};
use spinfix_dictionary::SessionRejectReason::ValueIsIncorrect;
use spinfix_dictionary::{FixVersion, Violation};

use super::logon::{READY_TEST_REQ_ID, too_low};
use super::peer_text::{self};
use super::recover::OLD_INFINITY;
use super::{Phase, Purpose, Session, Step, Sync, Then};
use crate::header::Header;
use crate::{Direction, DisconnectReason, Host, Memory, Notice, RateVerdict, Recovery, SeqNum};

const MAX_TEST_REQ_ID_LEN: usize = 2048;

impl<M: Memory> Session<M> {
    /// Acts on a message from the connection. Call it only while [`wants_input`](Self::wants_input) holds.
    #[inline]
    pub fn receive(&mut self, host: &mut impl Host, message: &Message<'_>, rate: RateVerdict) {
        self.heard(host.now());
        let header = || Header { rate, ..Header::read(message) };
        self.guard(host, |session, host| match session.phase {
            Phase::AwaitingLogon { sent_reset } => session.on_logon_reply(host, message, sent_reset),
            Phase::Closing(_) => session.on_last_message(host, message, &header()),
            _ => session.on_message(host, message, &header()),
        });
    }

    /// The same for what could be read of a frame whose BodyLength and CheckSum are right. Returns false if the
    /// message is skipped, to be asked for again.
    #[cold]
    pub fn receive_garbled(&mut self, host: &mut impl Host, message: &Message<'_>, garbled: Garbled) -> bool {
        let header = Header { garbled: Some(garbled), ..Header::read(message) };
        if matches!(self.phase, Phase::AwaitingLogon { .. }) {
            self.receive(host, message, RateVerdict::Within);
            return true;
        }
        let Some(seq_num) = header.seq_num else { return false };
        let is_last_copy = self.settings.rejects_garbled
            || message.flag(tag::POSS_DUP_FLAG)
            || self.gap.is_some()
            || self.settings.recovery == Recovery::None
            || self.unwritten.is_some()
            || (self.is_reset_coming() && !message.msg_type().is_session());
        let is_taken = match message.msg_type() {
            msg_type::LOGOUT => true,
            msg_type::LOGON => false,
            _ => seq_num >= self.next_in && (is_last_copy || message.msg_type().is_reject()),
        };
        if !is_taken {
            peer_text::report(host, message);
            if seq_num == self.next_in {
                self.last_missing = self.last_missing.max(seq_num);
            }
            return false;
        }
        self.heard(host.now());
        self.guard(host, |session, host| match session.phase {
            Phase::Closing(_) => session.on_last_message(host, message, &header),
            _ => session.on_message(host, message, &header),
        });
        true
    }

    #[inline(always)]
    fn on_message(&mut self, host: &mut impl Host, message: &Message<'_>, header: &Header<'_>) -> Step {
        let Some(seq_num) = header.seq_num else {
            peer_text::report(host, message);
            return self.send_logout_and_close(host, DisconnectReason::MissingSeqNum.into());
        };
        if let Err(fault) = self.check_arrival(message, header, host.now()) {
            // A replayed session message may keep its old SendingTime.
            let is_history = fault.cause.reason() == DisconnectReason::SendingTime
                && self.is_before_logon(seq_num)
                && matches!(
                    message.msg_type(),
                    msg_type::LOGON
                        | msg_type::LOGOUT
                        | msg_type::HEARTBEAT
                        | msg_type::TEST_REQUEST
                        | msg_type::RESEND_REQUEST
                );
            return match is_history {
                true => self.on_replayed(host, message, seq_num),
                false => self.on_fault(host, message, seq_num, fault),
            };
        }
        if message.msg_type().is_session() {
            return self.on_session_message(host, message, header, seq_num);
        }
        self.in_turn(host, message, header, seq_num)
    }

    /// Some session messages are acted on whatever their number.
    fn on_session_message(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        header: &Header<'_>,
        seq_num: SeqNum,
    ) -> Step {
        let is_duplicate = seq_num < self.next_in && message.flag(tag::POSS_DUP_FLAG);
        let answers_reset = self.phase == Phase::AwaitingReset && seq_num == SeqNum::FIRST;
        match message.msg_type() {
            msg_type::SEQUENCE_RESET if !message.flag(tag::GAP_FILL_FLAG) => {
                self.on_sequence_reset(host, message, header, is_duplicate)
            }
            _ if is_duplicate => self.in_turn(host, message, header, seq_num),
            _ if self.is_replayed(message, seq_num) => self.on_replayed(host, message, seq_num),
            msg_type::LOGOUT => self.on_logout(host, message, seq_num),
            msg_type::LOGON if self.is_ending() => Ok(()),
            msg_type::LOGON if answers_reset || message.flag(tag::RESET_SEQ_NUM_FLAG) => {
                self.on_reset_logon(host, message)
            }
            msg_type::LOGON if self.phase == Phase::AwaitingReset => {
                let cause = format_args!("our ResetSeqNumFlag was answered with {seq_num}");
                self.send_logout_and_close(host, DisconnectReason::PeerNotReset.because(cause))
            }
            msg_type::LOGON if self.transmit.sealer.is_some() && seq_num >= self.next_in => {
                self.on_key_logon(host, message, seq_num)
            }
            msg_type::RESEND_REQUEST if seq_num != self.next_in => {
                self.on_untimely_resend_request(host, message, header, seq_num)
            }
            _ => self.in_turn(host, message, header, seq_num),
        }
    }

    /// Whether a peer that replays its session messages, in place of a gap fill, sent this one on an earlier
    /// connection. Acting on it would end this connection, reset it, or start a resend that nobody waits for.
    fn is_replayed(&self, message: &Message<'_>, seq_num: SeqNum) -> bool {
        self.is_before_logon(seq_num)
            && match message.msg_type() {
                msg_type::LOGOUT => true,
                msg_type::LOGON | msg_type::RESEND_REQUEST => message.flag(tag::POSS_DUP_FLAG),
                _ => false,
            }
    }

    /// Whether the number lies in the gap that the peer's Logon showed.
    fn is_before_logon(&self, seq_num: SeqNum) -> bool {
        matches!(self.sync, Sync::Recovering(logon) if (self.next_in..logon).contains(&seq_num))
    }

    #[cold]
    fn on_replayed(&mut self, host: &mut impl Host, message: &Message<'_>, seq_num: SeqNum) -> Step {
        peer_text::report(host, message);
        if seq_num > self.next_in {
            return self.hold(host, seq_num, b"");
        }
        self.count(host, message)?;
        self.after_progress(host)
    }

    #[inline(always)]
    fn in_turn(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        header: &Header<'_>,
        seq_num: SeqNum,
    ) -> Step {
        if seq_num == self.next_in {
            self.in_sequence(host, message, header)?;
            self.after_progress(host)
        } else {
            self.out_of_turn(host, message, seq_num)
        }
    }

    #[cold]
    fn out_of_turn(&mut self, host: &mut impl Host, message: &Message<'_>, seq_num: SeqNum) -> Step {
        if seq_num > self.next_in {
            // It may be the refusal of our ResendRequest, and then its turn never comes.
            peer_text::report(host, message);
            return self.hold(host, seq_num, message.bytes());
        }
        if !message.flag(tag::POSS_DUP_FLAG) {
            peer_text::report(host, message);
            return self.send_logout_and_close(host, too_low(self.next_in, seq_num));
        }
        match self.check_orig_sending_time(message) {
            Err(violation) if !message.msg_type().is_reject() => self.reject(host, message, violation),
            _ => {
                host.notify(Notice::Duplicate(seq_num));
                Ok(())
            }
        }
    }

    /// Acts on the message that has the expected number.
    #[inline]
    pub(super) fn in_sequence(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        header: &Header<'_>,
    ) -> Step {
        let msg_type = message.msg_type();
        if message.msg_type().is_reject() {
            return self.on_reject(host, message);
        }
        if let Err(violation) = self.validate(message, header, &mut |notice| host.notify(notice)) {
            return self.count_and_reject(host, message, violation);
        }
        if msg_type.is_session() {
            return self.handle(host, message);
        }
        if self.settings.enforce_msg_types && !self.receives(msg_type) {
            return self.reject_unannounced_type(host, message);
        }
        if header.rate == RateVerdict::Exceeded {
            return self.reject_excess(host, message);
        }
        self.deliver(host, message)
    }

    /// It is not validated: the strategy must hear of a refused order, and two sides must not trade Rejects for ever.
    #[cold]
    pub(super) fn on_reject(&mut self, host: &mut impl Host, message: &Message<'_>) -> Step {
        let (seq_num, text) = peer_text::refusal_of(message);
        host.notify(Notice::RejectedByPeer(seq_num, text));
        self.deliver(host, message)
    }

    #[inline(always)]
    fn deliver(&mut self, host: &mut impl Host, message: &Message<'_>) -> Step {
        host.deliver(self.next_in, message)?;
        self.next_in = self.next_in.next();
        Ok(())
    }

    fn handle(&mut self, host: &mut impl Host, message: &Message<'_>) -> Step {
        match message.msg_type() {
            msg_type::HEARTBEAT => self.on_heartbeat(host, message),
            msg_type::TEST_REQUEST => self.on_test_request(host, message),
            msg_type::RESEND_REQUEST => self.on_resend_request(host, message),
            msg_type::SEQUENCE_RESET => self.on_gap_fill(host, message),
            _ => {
                host.notify(Notice::SurplusLogon(self.next_in));
                self.count(host, message)
            }
        }
    }

    fn on_heartbeat(&mut self, host: &mut impl Host, message: &Message<'_>) -> Step {
        self.count(host, message)?;
        match message.find(tag::TEST_REQ_ID) {
            Some(READY_TEST_REQ_ID) if matches!(self.sync, Sync::Testing(..)) => self.become_ready(host),
            Some(id) if self.phase == Phase::ProbingForReset && id == self.reset_probe_id().as_bytes() => {
                self.settle(host, Then::Reset(Purpose::AskForReset))
            }
            _ => {}
        }
        Ok(())
    }

    fn on_test_request(&mut self, host: &mut impl Host, message: &Message<'_>) -> Step {
        match message.iter().find(|field| field.tag() == tag::TEST_REQ_ID) {
            None => self.count_and_reject(host, message, FieldError::Missing(tag::TEST_REQ_ID).into()),
            Some(id) if id.value().len() > MAX_TEST_REQ_ID_LEN => {
                self.count_and_reject(host, message, Violation::at(tag::TEST_REQ_ID, ValueIsIncorrect))
            }
            Some(id) => {
                self.count(host, message)?;
                self.say(host, msg_type::HEARTBEAT, |heartbeat| heartbeat.copy(id))
            }
        }
    }

    fn on_resend_request(&mut self, host: &mut impl Host, message: &Message<'_>) -> Step {
        if let Err(violation) = self.resend_range(message) {
            return self.count_and_reject(host, message, violation);
        }
        self.count(host, message)?;
        self.serve_resend(host, message)
    }

    /// Served at once, or two sides with a gap each would wait for each other.
    fn on_untimely_resend_request(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        header: &Header<'_>,
        seq_num: SeqNum,
    ) -> Step {
        let is_early = seq_num > self.next_in;
        let validated = self.validate(message, header, &mut |notice| host.notify(notice));
        match validated.and_then(|()| self.resend_range(message)) {
            Err(_) if is_early => return self.hold(host, seq_num, message.bytes()),
            Err(violation) => return self.reject(host, message, violation),
            Ok(_) if is_early && self.held.contains(seq_num) => {}
            Ok(_) => self.serve_resend(host, message)?,
        }
        if is_early { self.hold(host, seq_num, b"") } else { Ok(()) }
    }

    fn resend_range(&self, request: &Message<'_>) -> Result<(SeqNum, SeqNum), Violation> {
        let (begin, end) = (request.parse(tag::BEGIN_SEQ_NO)?, request.parse(tag::END_SEQ_NO)?);
        match end {
            SeqNum(0) => Ok((begin, SeqNum::MAX)),
            OLD_INFINITY if self.settings.identity.version < FixVersion::Fix42 => Ok((begin, SeqNum::MAX)),
            _ if end < begin => Err(Violation::at(tag::END_SEQ_NO, ValueIsIncorrect)),
            _ => Ok((begin, end)),
        }
    }

    fn serve_resend(&mut self, host: &mut impl Host, request: &Message<'_>) -> Step {
        // A request that crosses our reset Logon means the old sequence, which is never resent.
        let Some((begin, end)) = self
            .resend_range(request)
            .ok()
            .filter(|_| self.phase != Phase::AwaitingReset && self.unwritten.is_none())
        else {
            return Ok(());
        };
        self.transmit.resend(host, begin, end, self.next_in);
        // The gap fill may cover a TestRequest of ours, which the peer then never answers.
        match (self.phase, self.sync) {
            (Phase::Active, Sync::Testing(attempt, _)) => self.probe_for_ready(host, attempt),
            (Phase::ProbingForReset, _) => self.probe_for_reset(host),
            _ => Ok(()),
        }
    }

    fn on_gap_fill(&mut self, host: &mut impl Host, message: &Message<'_>) -> Step {
        match message.parse(tag::NEW_SEQ_NO) {
            Ok(new_seq_no) if new_seq_no > self.next_in => self.fill_to(host, new_seq_no, message),
            Ok(_) => self.count_and_reject(host, message, Violation::at(tag::NEW_SEQ_NO, ValueIsIncorrect)),
            Err(error) => self.count_and_reject(host, message, error.into()),
        }
    }

    /// A SequenceReset that is no gap fill. Its own number means nothing.
    fn on_sequence_reset(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        header: &Header<'_>,
        is_duplicate: bool,
    ) -> Step {
        let validated = self.validate(message, header, &mut |notice| host.notify(notice));
        match validated.and_then(|()| Ok(message.parse::<SeqNum>(tag::NEW_SEQ_NO)?)) {
            Ok(lower) if lower < self.next_in && is_duplicate => {
                host.notify(Notice::Duplicate(header.seq_num.unwrap_or_default()));
                Ok(())
            }
            Err(violation) => self.reject(host, message, violation),
            Ok(lower) if lower < self.next_in => {
                self.reject(host, message, Violation::at(tag::NEW_SEQ_NO, ValueIsIncorrect))
            }
            Ok(same) if same == self.next_in => Ok(()),
            Ok(new_seq_no) => {
                host.notify(Notice::SkippedAhead(self.next_in, new_seq_no));
                self.fill_to(host, new_seq_no, message)?;
                self.after_progress(host)
            }
        }
    }

    pub(super) fn count(&mut self, host: &mut impl Host, message: &Message<'_>) -> Step {
        self.consume(host, self.next_in.next(), Some(message))
    }

    pub(super) fn consume(
        &mut self,
        host: &mut impl Host,
        next_in: SeqNum,
        message: Option<&Message<'_>>,
    ) -> Step {
        host.store_consumed(next_in, message)?;
        self.next_in = next_in;
        Ok(())
    }

    fn receives(&self, msg_type: MsgType) -> bool {
        let mut received =
            self.settings.msg_types.iter().filter(|entry| entry.1 == Direction::Receive).peekable();
        received.peek().is_none() || received.any(|entry| entry.0 == msg_type)
    }
}
