//! Inbound messages on a logged-on connection: the checks on arrival, then one handler for each type.

use spinfix_codec::{FieldError, Garbled, Message, MsgType, msg_type, tag};
use spinfix_dictionary::SessionRejectReason::ValueIsIncorrect;
use spinfix_dictionary::{FixVersion, Violation};

use super::logon::{READY_TEST_REQ_ID, too_low};
use super::peer_text;
use super::recovery::LEGACY_INFINITY;
use super::{AfterCatchUp, LogonPurpose, Phase, ReadyState, Session, StoreResult};
use crate::buffer::Memory;
use crate::disconnect::DisconnectReason;
use crate::header::InboundHeader;
use crate::host::{Host, RateVerdict};
use crate::notice::Notice;
use crate::seq_num::SeqNum;
use crate::settings::Recovery;
use crate::terms::Direction;

const MAX_TEST_REQ_ID_LEN: usize = 2048;

impl<M: Memory> Session<M> {
    /// Processes a message from the connection. Call it only while [`wants_input`](Self::wants_input) is true.
    #[inline]
    pub fn receive(&mut self, host: &mut impl Host, message: &Message<'_>, rate: RateVerdict) {
        self.note_received(host.now());
        let header = || InboundHeader { rate, ..InboundHeader::read(message) };
        self.run_or_close(host, |session, host| match session.phase {
            Phase::AwaitingLogon { sent_reset } => session.on_logon_reply(host, message, sent_reset),
            Phase::Closing(_) => session.on_final_message(host, message, &header()),
            _ => session.on_message(host, message, &header()),
        });
    }

    /// Like [`receive`](Self::receive), for the parsable part of a frame whose BodyLength and CheckSum are correct.
    /// Returns false if the message is skipped, in which case it will be requested again.
    #[cold]
    pub fn receive_garbled(&mut self, host: &mut impl Host, message: &Message<'_>, garbled: Garbled) -> bool {
        let header = InboundHeader { garbled: Some(garbled), ..InboundHeader::read(message) };
        if matches!(self.phase, Phase::AwaitingLogon { .. }) {
            self.receive(host, message, RateVerdict::Within);
            return true;
        }
        let Some(seq_num) = header.seq_num else { return false };
        let must_handle_now = self.settings.rejects_garbled
            || message.flag(tag::POSS_DUP_FLAG)
            || self.gap.is_some()
            || self.settings.recovery == Recovery::None
            || self.unwritten_len.is_some()
            || (self.is_reset_coming() && !message.msg_type().is_session());
        let is_processed = match message.msg_type() {
            msg_type::LOGOUT => true,
            msg_type::LOGON => false,
            _ => seq_num >= self.next_in && (must_handle_now || message.msg_type().is_reject()),
        };
        if !is_processed {
            peer_text::report(host, message);
            if seq_num == self.next_in {
                self.last_missing = self.last_missing.max(seq_num);
            }
            return false;
        }
        self.note_received(host.now());
        self.run_or_close(host, |session, host| match session.phase {
            Phase::Closing(_) => session.on_final_message(host, message, &header),
            _ => session.on_message(host, message, &header),
        });
        true
    }

    #[inline(always)]
    fn on_message(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        header: &InboundHeader<'_>,
    ) -> StoreResult {
        let Some(seq_num) = header.seq_num else {
            peer_text::report(host, message);
            return self.send_logout_and_close(host, DisconnectReason::MissingSeqNum.into());
        };
        if let Err(fatal) = self.check_arrival(message, header, host.now()) {
            // A replayed session message may keep its old SendingTime.
            let is_old_replay = fatal.cause.reason() == DisconnectReason::SendingTime
                && self.is_before_logon(seq_num)
                && matches!(
                    message.msg_type(),
                    msg_type::LOGON
                        | msg_type::LOGOUT
                        | msg_type::HEARTBEAT
                        | msg_type::TEST_REQUEST
                        | msg_type::RESEND_REQUEST
                );
            if is_old_replay {
                return self.on_replayed(host, message, seq_num);
            }
            return self.on_fatal_error(host, message, seq_num, fatal);
        }
        if message.msg_type().is_session() {
            return self.on_session_message(host, message, header, seq_num);
        }
        self.dispatch_by_seq_num(host, message, header, seq_num)
    }

    /// Some session messages are processed whatever their number.
    fn on_session_message(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        header: &InboundHeader<'_>,
        seq_num: SeqNum,
    ) -> StoreResult {
        let is_duplicate = seq_num < self.next_in && message.flag(tag::POSS_DUP_FLAG);
        let answers_reset = self.phase == Phase::AwaitingReset && seq_num == SeqNum::FIRST;
        match message.msg_type() {
            msg_type::SEQUENCE_RESET if !message.flag(tag::GAP_FILL_FLAG) => {
                self.on_sequence_reset(host, message, header, is_duplicate)
            }
            _ if is_duplicate => self.dispatch_by_seq_num(host, message, header, seq_num),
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
            msg_type::LOGON if self.transmitter.sealer().is_some() && seq_num >= self.next_in => {
                self.on_key_logon(host, message, seq_num)
            }
            msg_type::RESEND_REQUEST if seq_num != self.next_in => {
                self.on_out_of_sequence_resend_request(host, message, header, seq_num)
            }
            _ => self.dispatch_by_seq_num(host, message, header, seq_num),
        }
    }

    /// Whether this message is from an earlier connection. Some peers resend session messages instead of gap-filling
    /// them. Processing one would end or reset this connection, or start a resend that nobody waits for.
    fn is_replayed(&self, message: &Message<'_>, seq_num: SeqNum) -> bool {
        self.is_before_logon(seq_num)
            && match message.msg_type() {
                msg_type::LOGOUT => true,
                msg_type::LOGON | msg_type::RESEND_REQUEST => message.flag(tag::POSS_DUP_FLAG),
                _ => false,
            }
    }

    /// Whether the number is in the gap below the peer's Logon.
    fn is_before_logon(&self, seq_num: SeqNum) -> bool {
        matches!(self.ready_state, ReadyState::Recovering(logon) if (self.next_in..logon).contains(&seq_num))
    }

    #[cold]
    fn on_replayed(&mut self, host: &mut impl Host, message: &Message<'_>, seq_num: SeqNum) -> StoreResult {
        peer_text::report(host, message);
        if seq_num > self.next_in {
            return self.enqueue_and_request(host, seq_num, b"");
        }
        self.consume(host, message)?;
        self.after_progress(host)
    }

    #[inline(always)]
    fn dispatch_by_seq_num(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        header: &InboundHeader<'_>,
        seq_num: SeqNum,
    ) -> StoreResult {
        if seq_num == self.next_in {
            self.on_in_sequence(host, message, header)?;
            self.after_progress(host)
        } else {
            self.on_out_of_sequence(host, message, seq_num)
        }
    }

    #[cold]
    fn on_out_of_sequence(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        seq_num: SeqNum,
    ) -> StoreResult {
        if seq_num > self.next_in {
            // The message may be a reject of our ResendRequest. The gap then never closes, so log its Text now.
            peer_text::report(host, message);
            return self.enqueue_and_request(host, seq_num, message.bytes());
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

    /// Processes the message that has the expected number.
    #[inline]
    pub(super) fn on_in_sequence(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        header: &InboundHeader<'_>,
    ) -> StoreResult {
        let msg_type = message.msg_type();
        if message.msg_type().is_reject() {
            return self.on_reject(host, message);
        }
        if let Err(violation) = self.validate(message, header, &mut |notice| host.notify(notice)) {
            return self.reject_and_consume(host, message, violation);
        }
        if msg_type.is_session() {
            return self.dispatch_by_type(host, message);
        }
        if self.settings.enforce_msg_types && !self.receives(msg_type) {
            return self.reject_unannounced_type(host, message);
        }
        if header.rate == RateVerdict::Exceeded {
            return self.reject_over_rate(host, message);
        }
        self.deliver(host, message)
    }

    /// A reject is not validated: the strategy must learn of a rejected order, and two sides must not exchange Rejects
    /// forever.
    #[cold]
    pub(super) fn on_reject(&mut self, host: &mut impl Host, message: &Message<'_>) -> StoreResult {
        let (seq_num, text) = peer_text::reject_details(message);
        host.notify(Notice::RejectedByPeer(seq_num, text));
        self.deliver(host, message)
    }

    #[inline(always)]
    fn deliver(&mut self, host: &mut impl Host, message: &Message<'_>) -> StoreResult {
        host.deliver(self.next_in, message)?;
        self.next_in = self.next_in.next();
        Ok(())
    }

    fn dispatch_by_type(&mut self, host: &mut impl Host, message: &Message<'_>) -> StoreResult {
        match message.msg_type() {
            msg_type::HEARTBEAT => self.on_heartbeat(host, message),
            msg_type::TEST_REQUEST => self.on_test_request(host, message),
            msg_type::RESEND_REQUEST => self.on_resend_request(host, message),
            msg_type::SEQUENCE_RESET => self.on_gap_fill(host, message),
            _ => {
                host.notify(Notice::UnexpectedLogon(self.next_in));
                self.consume(host, message)
            }
        }
    }

    fn on_heartbeat(&mut self, host: &mut impl Host, message: &Message<'_>) -> StoreResult {
        self.consume(host, message)?;
        match message.find(tag::TEST_REQ_ID) {
            Some(READY_TEST_REQ_ID) if matches!(self.ready_state, ReadyState::AwaitingHeartbeat(..)) => {
                self.become_ready(host)
            }
            Some(id)
                if self.phase == Phase::AwaitingResetHeartbeat
                    && id == self.reset_test_req_id().as_bytes() =>
            {
                self.begin_catch_up(host, AfterCatchUp::Reset(LogonPurpose::RequestReset))
            }
            _ => {}
        }
        Ok(())
    }

    fn on_test_request(&mut self, host: &mut impl Host, message: &Message<'_>) -> StoreResult {
        match message.iter().find(|field| field.tag() == tag::TEST_REQ_ID) {
            None => self.reject_and_consume(host, message, FieldError::Missing(tag::TEST_REQ_ID).into()),
            Some(id) if id.value().len() > MAX_TEST_REQ_ID_LEN => {
                self.reject_and_consume(host, message, Violation::at(tag::TEST_REQ_ID, ValueIsIncorrect))
            }
            Some(id) => {
                self.consume(host, message)?;
                self.send_admin(host, msg_type::HEARTBEAT, |heartbeat| heartbeat.copy(id))
            }
        }
    }

    fn on_resend_request(&mut self, host: &mut impl Host, message: &Message<'_>) -> StoreResult {
        if let Err(violation) = self.resend_range(message) {
            return self.reject_and_consume(host, message, violation);
        }
        self.consume(host, message)?;
        self.serve_resend(host, message)
    }

    /// The request is served at once. Otherwise two sides that each have a gap would wait for each other.
    fn on_out_of_sequence_resend_request(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        header: &InboundHeader<'_>,
        seq_num: SeqNum,
    ) -> StoreResult {
        let is_too_high = seq_num > self.next_in;
        let validated = self.validate(message, header, &mut |notice| host.notify(notice));
        match validated.and_then(|()| self.resend_range(message)) {
            Err(_) if is_too_high => return self.enqueue_and_request(host, seq_num, message.bytes()),
            Err(violation) => return self.reject(host, message, violation),
            Ok(_) if is_too_high && self.gap_queue.contains(seq_num) => {}
            Ok(_) => self.serve_resend(host, message)?,
        }
        if is_too_high { self.enqueue_and_request(host, seq_num, b"") } else { Ok(()) }
    }

    fn resend_range(&self, request: &Message<'_>) -> Result<(SeqNum, SeqNum), Violation> {
        let begin = request.parse(tag::BEGIN_SEQ_NO)?;
        let end = request.parse(tag::END_SEQ_NO)?;
        match end {
            SeqNum(0) => Ok((begin, SeqNum::MAX)),
            LEGACY_INFINITY if self.settings.identity.version < FixVersion::Fix42 => Ok((begin, SeqNum::MAX)),
            _ if end < begin => Err(Violation::at(tag::END_SEQ_NO, ValueIsIncorrect)),
            _ => Ok((begin, end)),
        }
    }

    fn serve_resend(&mut self, host: &mut impl Host, request: &Message<'_>) -> StoreResult {
        // A request that crosses our reset Logon refers to the old sequence, which is never resent.
        if self.phase == Phase::AwaitingReset || self.unwritten_len.is_some() {
            return Ok(());
        }
        let Ok((begin, end)) = self.resend_range(request) else { return Ok(()) };
        self.transmitter.resend(host, begin, end, self.next_in);
        // The gap fill may cover our TestRequest, which the peer would then never answer, so send another.
        match (self.phase, self.ready_state) {
            (Phase::Active, ReadyState::AwaitingHeartbeat(attempt, _)) => {
                self.send_ready_test_request(host, attempt)
            }
            (Phase::AwaitingResetHeartbeat, _) => self.send_reset_test_request(host),
            _ => Ok(()),
        }
    }

    fn on_gap_fill(&mut self, host: &mut impl Host, message: &Message<'_>) -> StoreResult {
        match message.parse(tag::NEW_SEQ_NO) {
            Ok(new_seq_no) if new_seq_no > self.next_in => {
                self.apply_sequence_reset(host, new_seq_no, message)
            }
            Ok(_) => self.reject_and_consume(host, message, Violation::at(tag::NEW_SEQ_NO, ValueIsIncorrect)),
            Err(error) => self.reject_and_consume(host, message, error.into()),
        }
    }

    /// Handles a SequenceReset in Reset mode. Its own MsgSeqNum is ignored.
    fn on_sequence_reset(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        header: &InboundHeader<'_>,
        is_duplicate: bool,
    ) -> StoreResult {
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
                self.apply_sequence_reset(host, new_seq_no, message)?;
                self.after_progress(host)
            }
        }
    }

    pub(super) fn consume(&mut self, host: &mut impl Host, message: &Message<'_>) -> StoreResult {
        self.consume_up_to(host, self.next_in.next(), Some(message))
    }

    pub(super) fn consume_up_to(
        &mut self,
        host: &mut impl Host,
        next_in: SeqNum,
        message: Option<&Message<'_>>,
    ) -> StoreResult {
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
