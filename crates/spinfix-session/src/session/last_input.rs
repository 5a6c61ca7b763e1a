//! What had arrived when a connection or a sequence ends. It is delivered, and nothing is asked for or answered.

use spinfix_codec::{Message, msg_type, tag};

use super::{Phase, Purpose, Session, Step, Then, peer_text};
use crate::header::Header;
use crate::{Disconnect, Host, Memory, Notice, Role, SeqNum};

impl<M: Memory> Session<M> {
    /// The connection takes no more output. The owner goes on with the input that has arrived, and calls this again
    /// to drop what the session says meanwhile. Sends wait for the next connection.
    pub fn stop_output(&mut self) {
        self.unwritten.get_or_insert(self.transmit.output.len());
        self.transmit.restart(self.transmit.next_out);
        self.transmit.output.clear();
    }

    /// The owner has no more input. If a reset is to come, nothing can fill a gap, so the messages that wait behind
    /// one get their turn. Returns whether [`next_held`](Self::next_held) now has one.
    pub fn end_input(&mut self, host: &mut impl Host, cause: Disconnect) -> bool {
        if self.held.first().is_none() || !self.is_logged_on() || !self.is_reset_coming() {
            return false;
        }
        self.close(host.now(), cause);
        self.wants_last_input() && self.release_held(host)
    }

    /// Whether the session only takes what had arrived.
    #[inline]
    pub(super) fn is_finishing(&self) -> bool {
        matches!(self.phase, Phase::Settling(_) | Phase::Closing(_))
    }

    #[cold]
    pub(super) fn wants_last_input(&self) -> bool {
        match self.phase {
            Phase::Settling(Then::Reset(Purpose::ConfirmReset)) => self.next_held().is_some(),
            Phase::Closing(_) => {
                // An acceptor takes nothing from a peer that has not logged on.
                let is_known = self.is_logged_on() || self.settings.role == Role::Initiator;
                self.unwritten.is_some() && is_known && !self.skips_last_input
            }
            _ => false,
        }
    }

    /// Gives up the gap before the first held message. Returns whether there is one.
    pub(super) fn release_held(&mut self, host: &mut impl Host) -> bool {
        self.guard(host, |session, host| {
            session.count_held_numbers(host)?;
            while let Some((first, _)) = session.held.first().filter(|(first, _)| *first > session.next_in) {
                host.notify(Notice::GapGivenUp(session.next_in, first.previous()));
                session.skip_to(host, first)?;
                session.count_held_numbers(host)?;
            }
            Ok(())
        });
        self.next_held().is_some() || self.skips_last_input
    }

    /// Says what is missing when a logged-on connection ends, unless it is an ordinary loss of the connection.
    pub(super) fn report_open_gap(&mut self, host: &mut impl Host) {
        if self.resets_at_every_logon() {
            self.forget_gap(host);
        } else if self.sent_logout && self.last_missing >= self.next_in {
            host.notify(Notice::GapAtLogout(self.next_in, self.last_missing));
        }
    }

    #[cold]
    pub(super) fn on_last_message(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        header: &Header<'_>,
    ) -> Step {
        let Some(seq_num) = header.seq_num.filter(|_| self.is_logged_on()) else {
            peer_text::report(host, message);
            return Ok(());
        };
        if message.msg_type() == msg_type::LOGON && !message.flag(tag::POSS_DUP_FLAG) {
            if seq_num == SeqNum::FIRST && self.resets.unconfirmed().is_some() {
                return self.count_reset_logon(host, Some(message));
            }
            // What follows it may be of another sequence.
            self.skips_last_input = true;
            return Ok(());
        }
        if let Err(fault) = self.check_arrival(message, header, host.now()) {
            return self.on_fault_after_logout(host, message, seq_num, fault);
        }
        if message.msg_type() == msg_type::LOGOUT {
            self.note_peer_logout(host, message);
        } else if seq_num != self.next_in {
            peer_text::report(host, message);
        }
        if seq_num == self.next_in {
            return self.take_last(host, message, header);
        }
        if seq_num > self.next_in {
            let frame = if is_for_strategy(message) { message.bytes() } else { b"" };
            self.keep(seq_num, frame);
        }
        Ok(())
    }

    /// Takes the message that has the expected number.
    pub(super) fn take_last(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        header: &Header<'_>,
    ) -> Step {
        if is_for_strategy(message) {
            self.in_sequence(host, message, header)?;
        } else {
            let new_seq_no = message.parse::<SeqNum>(tag::NEW_SEQ_NO).ok();
            match new_seq_no
                .filter(|new| message.msg_type() == msg_type::SEQUENCE_RESET && *new > self.next_in)
            {
                Some(new_seq_no) => self.fill_to(host, new_seq_no, message)?,
                None => self.count(host, message)?,
            }
        }
        self.count_held_numbers(host)
    }
}

fn is_for_strategy(message: &Message<'_>) -> bool {
    !message.msg_type().is_session() || message.msg_type() == msg_type::REJECT
}
