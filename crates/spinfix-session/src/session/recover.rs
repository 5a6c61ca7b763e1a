//! Gaps in the inbound sequence: holding what came early, and asking for what is missing.

use std::time::Duration;

use spinfix_codec::{Garbled, Message, MsgType, SOH, msg_type, tag};
use spinfix_dictionary::FixVersion;

use super::{Phase, Session, Step, Then};
use crate::gap::Gap;
use crate::header::Header;
use crate::{Disconnect, DisconnectReason, Host, Memory, Moment, Notice, Recovery, SeqNum};

/// What EndSeqNo says for "to the end" before FIX.4.2. Later it says 0.
pub(super) const OLD_INFINITY: SeqNum = SeqNum(999_999);
/// Stands in for the heartbeat interval of a session that has none.
const FALLBACK_INTERVAL: Duration = Duration::from_secs(30);

impl<M: Memory> Session<M> {
    /// The held message whose turn has come. The owner decodes a copy of it for
    /// [`receive_held`](Self::receive_held), before it brings any new input.
    #[inline]
    pub fn next_held(&self) -> Option<&[u8]> {
        self.held.first().filter(|(seq_num, _)| *seq_num == self.next_in).map(|(_, frame)| frame)
    }

    /// Acts on the message that [`next_held`](Self::next_held) gave, as far as its fields could be read. `None` drops
    /// it, so that it is asked for.
    pub fn receive_held(&mut self, host: &mut impl Host, message: Option<(Message<'_>, Option<Garbled>)>) {
        self.held.pop();
        self.guard(host, |session, host| {
            let Some((message, garbled)) = &message else { return Ok(()) };
            let header = Header { garbled: *garbled, ..Header::read(message) };
            if session.is_finishing() {
                return session.take_last(host, message, &header);
            }
            session.in_sequence(host, message, &header)?;
            session.after_progress(host)
        });
    }

    /// Keeps a message that came early, and sees to it that the gap below is asked for. An empty `frame`
    /// keeps only the number.
    pub(super) fn hold(&mut self, host: &mut impl Host, seq_num: SeqNum, frame: &[u8]) -> Step {
        let is_kept = self.keep(seq_num, frame);
        if self.gap.is_none() && self.settings.recovery == Recovery::None {
            return self.send_logout_and_close(host, unrecoverable(self.next_in, seq_num));
        }
        match &mut self.gap {
            None => self.open_gap(host, seq_num, true)?,
            Some(gap) => {
                gap.highest = gap.highest.max(seq_num);
                if self.next_in > gap.asked_through {
                    self.ask(host)?;
                }
            }
        }
        if let Some(gap) = self.gap.as_mut().filter(|gap| !is_kept && !gap.overflowed) {
            gap.overflowed = true;
            host.notify(Notice::GapQueueFull(seq_num));
        }
        Ok(())
    }

    /// Puts a message that came early in the queue. Returns whether there was room.
    pub(super) fn keep(&mut self, seq_num: SeqNum, frame: &[u8]) -> bool {
        let last_missing = if frame.is_empty() { seq_num.previous() } else { seq_num };
        self.last_missing = self.last_missing.max(last_missing);
        self.held.insert(seq_num, frame)
    }

    pub(super) fn open_gap(&mut self, host: &mut impl Host, highest: SeqNum, asks: bool) -> Step {
        let deadline = self.gap_deadline(host);
        self.gap = Some(Gap {
            highest,
            asked_through: highest.previous(),
            deadline,
            asked_again: false,
            overflowed: false,
        });
        if asks { self.ask(host) } else { Ok(()) }
    }

    /// Sends a ResendRequest from the expected number on.
    fn ask(&mut self, host: &mut impl Host) -> Step {
        let deadline = self.gap_deadline(host);
        let Some(gap) = &mut self.gap else { return Ok(()) };
        let begin = self.next_in;
        let last_missing = self.held.first().map_or(gap.highest, |(seq_num, _)| seq_num.previous());
        let (asked_through, end) = match self.settings.recovery {
            Recovery::None => {
                return self.send_logout_and_close(host, unrecoverable(begin, last_missing.next()));
            }
            Recovery::Chunks(size) => {
                (last_missing.min(begin + (size - 1)), last_missing.min(begin + (size - 1)))
            }
            _ if self.settings.identity.version >= FixVersion::Fix42 => (last_missing, SeqNum(0)),
            _ => (last_missing, if last_missing < OLD_INFINITY { OLD_INFINITY } else { last_missing }),
        };
        (gap.asked_through, gap.deadline) = (asked_through, deadline);
        host.notify(Notice::AskedForResend(begin, end));
        self.say(host, msg_type::RESEND_REQUEST, |request| {
            request.set(tag::BEGIN_SEQ_NO, begin).set(tag::END_SEQ_NO, end)
        })
    }

    /// The expected number has moved on.
    #[inline]
    pub(super) fn after_progress(&mut self, host: &mut impl Host) -> Step {
        if self.gap.is_some() { self.narrow_gap(host) } else { Ok(()) }
    }

    /// Goes on at the NewSeqNo of a SequenceReset.
    pub(super) fn fill_to(
        &mut self,
        host: &mut impl Host,
        new_seq_no: SeqNum,
        message: &Message<'_>,
    ) -> Step {
        self.filled_to = new_seq_no;
        match self.discard_covered(host) {
            None => self.consume(host, new_seq_no, Some(message)),
            Some(reject) => self.skip_to(host, reject),
        }
    }

    /// Drops the held messages that a SequenceReset covers, up to the first reject, whose number it returns. Engines
    /// gap-fill their Rejects, so the held copy is the only one that the strategy can get.
    fn discard_covered(&mut self, host: &mut impl Host) -> Option<SeqNum> {
        while let Some((seq_num, frame)) = self.held.first().filter(|(seq_num, _)| *seq_num < self.filled_to)
        {
            match type_of(frame).filter(|_| seq_num >= self.next_in) {
                Some(msg_type) if msg_type.is_reject() => return Some(seq_num),
                Some(other) if !other.is_session() => host.notify(Notice::Discarded(seq_num, other)),
                _ => {}
            }
            self.held.pop();
        }
        None
    }

    pub(super) fn skip_to(&mut self, host: &mut impl Host, next_in: SeqNum) -> Step {
        if next_in > self.next_in {
            host.store_skipped(next_in)?;
            self.next_in = next_in;
        }
        Ok(())
    }

    /// Drops the held messages that have been passed, and counts those of which only the number is left.
    pub(super) fn count_held_numbers(&mut self, host: &mut impl Host) -> Step {
        if self.filled_to > self.next_in {
            let next_in = self.discard_covered(host).unwrap_or(self.filled_to);
            self.skip_to(host, next_in)?;
        }
        while let Some((seq_num, frame)) = self.held.first().filter(|(seq_num, _)| *seq_num <= self.next_in) {
            if seq_num == self.next_in {
                if !frame.is_empty() {
                    break;
                }
                self.consume(host, seq_num.next(), None)?;
            }
            self.held.pop();
        }
        Ok(())
    }

    fn narrow_gap(&mut self, host: &mut impl Host) -> Step {
        self.count_held_numbers(host)?;
        self.check_ready(host)?;
        if self.phase == Phase::RecoveringToLogOut {
            self.enter_for(Phase::RecoveringToLogOut, host.now(), self.settings.logout_timeout);
        }
        let deadline = self.gap_deadline(host);
        let is_waiting = self.next_held().is_none() && self.wants_input();
        let Some(gap) = &mut self.gap else { return Ok(()) };
        (gap.deadline, gap.asked_again) = (deadline, false);
        if self.next_in > gap.highest {
            self.gap = None;
            if self.phase == Phase::RecoveringToLogOut {
                self.settle(host, Then::ConfirmLogout);
            }
        } else if is_waiting
            && self.next_in > gap.asked_through
            && matches!(self.settings.recovery, Recovery::Chunks(_))
        {
            // An open-ended request is still bringing the rest, so only a chunk needs a successor.
            self.ask(host)?;
        }
        Ok(())
    }

    pub(super) fn on_gap_timeout(&mut self, host: &mut impl Host) -> Step {
        let Some(gap) = &mut self.gap else { return Ok(()) };
        if std::mem::replace(&mut gap.asked_again, true) {
            gap.deadline = Moment::NEVER;
            let cause = DisconnectReason::GapNotFilled
                .because(format_args!("message {} was asked for twice", self.next_in));
            return self.send_logout_and_wait(host, cause);
        }
        self.ask(host)
    }

    pub(super) fn gap_deadline(&self, host: &impl Host) -> Moment {
        host.now().moment + self.agreed.heartbeat().unwrap_or(FALLBACK_INTERVAL) * 3
    }
}

/// `None` for a held message of which only the number is left.
fn type_of(frame: &[u8]) -> Option<MsgType> {
    frame
        .split(|byte| *byte == SOH)
        .find_map(|field| field.strip_prefix(b"35="))
        .and_then(MsgType::from_bytes)
}

pub(super) fn unrecoverable(expected: SeqNum, received: SeqNum) -> Disconnect {
    DisconnectReason::GapNotFilled
        .because(format_args!("expecting {expected} but received {received}, and recovery is off"))
}
