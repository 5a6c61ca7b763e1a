//! The input that remains when a connection or a sequence ends. It is delivered, but nothing is requested or answered.

use spinfix_codec::{Message, msg_type, tag};

use super::{AfterCatchUp, LogonPurpose, Phase, Session, StoreResult, peer_text};
use crate::buffer::Memory;
use crate::disconnect::Disconnect;
use crate::header::InboundHeader;
use crate::host::Host;
use crate::notice::Notice;
use crate::seq_num::SeqNum;
use crate::settings::Role;

impl<M: Memory> Session<M> {
    /// Tells the session that nothing more can be written. The caller continues to pass in the remaining input, and
    /// calls this again to drop any output that results. Sends wait for the next connection.
    pub fn stop_output(&mut self) {
        self.unwritten_len.get_or_insert(self.transmitter.output().len());
        self.transmitter.discard_unsent();
    }

    /// Tells the session that there is no more input. If a reset will follow, a gap can never be filled, so the
    /// messages in the gap queue are released. Returns whether [`next_from_gap_queue`](Self::next_from_gap_queue) now has one.
    pub fn end_input(&mut self, host: &mut impl Host, cause: Disconnect) -> bool {
        if self.gap_queue.first().is_none() || !self.is_logged_on() || !self.is_reset_coming() {
            return false;
        }
        self.close(host.now(), cause);
        self.wants_final_input() && self.skip_gap(host)
    }

    /// Whether the session only reads the remaining input.
    #[inline]
    pub(super) fn is_reading_final_input(&self) -> bool {
        matches!(self.phase, Phase::CatchingUp(_) | Phase::Closing(_))
    }

    #[cold]
    pub(super) fn wants_final_input(&self) -> bool {
        match self.phase {
            Phase::CatchingUp(AfterCatchUp::Reset(LogonPurpose::ConfirmReset)) => {
                self.next_from_gap_queue().is_some()
            }
            Phase::Closing(_) => {
                // An acceptor ignores input from a peer that has not logged on.
                let is_known = self.is_logged_on() || self.settings.role == Role::Initiator;
                self.unwritten_len.is_some() && is_known && !self.skips_final_input
            }
            _ => false,
        }
    }

    /// Skips the gap before the first queued message. Returns true if that message is now due, or if the remaining
    /// input must stay unread, as after a store failure.
    pub(super) fn skip_gap(&mut self, host: &mut impl Host) -> bool {
        self.run_or_close(host, |session, host| {
            session.consume_placeholders(host)?;
            while let Some((first, _)) =
                session.gap_queue.first().filter(|(first, _)| *first > session.next_in)
            {
                host.notify(Notice::GapGivenUp(session.next_in, first.previous()));
                session.skip_to(host, first)?;
                session.consume_placeholders(host)?;
            }
            Ok(())
        });
        self.next_from_gap_queue().is_some() || self.skips_final_input
    }

    /// Reports the messages that are missing when a logged-on connection ends. Reports nothing after a lost
    /// connection, if the next Logon can recover them.
    pub(super) fn report_open_gap(&mut self, host: &mut impl Host) {
        if self.resets_at_every_logon() {
            self.forget_gap(host);
        } else if self.sent_logout && self.last_missing >= self.next_in {
            host.notify(Notice::GapAtLogout(self.next_in, self.last_missing));
        }
    }

    #[cold]
    pub(super) fn on_final_message(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        header: &InboundHeader<'_>,
    ) -> StoreResult {
        let Some(seq_num) = header.seq_num.filter(|_| self.is_logged_on()) else {
            peer_text::report(host, message);
            return Ok(());
        };
        if message.msg_type() == msg_type::LOGON && !message.flag(tag::POSS_DUP_FLAG) {
            if seq_num == SeqNum::FIRST && self.resets.unconfirmed().is_some() {
                return self.consume_reset_logon(host, Some(message));
            }
            // The messages after this Logon may belong to another sequence.
            self.skips_final_input = true;
            return Ok(());
        }
        if let Err(fatal) = self.check_arrival(message, header, host.now()) {
            return self.on_fatal_error_after_logout(host, message, seq_num, fatal);
        }
        if message.msg_type() == msg_type::LOGOUT {
            self.note_peer_logout(host, message);
        } else if seq_num != self.next_in {
            peer_text::report(host, message);
        }
        if seq_num == self.next_in {
            return self.on_final_in_sequence(host, message, header);
        }
        if seq_num > self.next_in {
            let frame = if is_for_strategy(message) { message.bytes() } else { b"" };
            self.enqueue(seq_num, frame);
        }
        Ok(())
    }

    /// Processes the message that has the expected number.
    pub(super) fn on_final_in_sequence(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        header: &InboundHeader<'_>,
    ) -> StoreResult {
        if is_for_strategy(message) {
            self.on_in_sequence(host, message, header)?;
        } else {
            let new_seq_no = message.parse::<SeqNum>(tag::NEW_SEQ_NO).ok();
            match new_seq_no
                .filter(|new| message.msg_type() == msg_type::SEQUENCE_RESET && *new > self.next_in)
            {
                Some(new_seq_no) => self.apply_sequence_reset(host, new_seq_no, message)?,
                None => self.consume(host, message)?,
            }
        }
        self.consume_placeholders(host)
    }
}

fn is_for_strategy(message: &Message<'_>) -> bool {
    !message.msg_type().is_session() || message.msg_type() == msg_type::REJECT
}
