//! Gaps in the inbound sequence: queueing the messages after a gap, and requesting the missing ones.

use std::time::Duration;

use spinfix_codec::{Garbled, Message, MsgType, SOH, msg_type, tag};
use spinfix_dictionary::FixVersion;

use super::{AfterCatchUp, Phase, Session, StoreResult};
use crate::buffer::Memory;
use crate::disconnect::{Disconnect, DisconnectReason};
use crate::header::InboundHeader;
use crate::host::Host;
use crate::notice::Notice;
use crate::seq_num::SeqNum;
use crate::settings::Recovery;
use crate::time::Moment;

/// The EndSeqNo that means "to the end" before FIX.4.2. Later versions use 0.
pub(super) const LEGACY_INFINITY: SeqNum = SeqNum(999_999);
/// Replaces the heartbeat interval in gap timeouts if HeartBtInt is 0.
const FALLBACK_INTERVAL: Duration = Duration::from_secs(30);

/// An open gap in the inbound sequence. It is forgotten when the connection ends.
#[derive(Clone, Copy, Debug)]
pub(super) struct Gap {
    /// The highest number received. The gap is closed once we expect a higher one.
    highest: SeqNum,
    /// The last number that the current ResendRequest is sure to bring.
    requested_through: SeqNum,
    /// When to stop waiting for progress.
    deadline: Moment,
    /// Whether the ResendRequest has been repeated since the last progress.
    is_request_repeated: bool,
    /// Whether a full gap queue has been reported.
    overflowed: bool,
}

impl Gap {
    #[inline]
    pub(super) fn deadline(&self) -> Moment {
        self.deadline
    }

    pub(super) fn extend_deadline(&mut self, deadline: Moment) {
        self.deadline = self.deadline.max(deadline);
    }
}

impl<M: Memory> Session<M> {
    /// The first message in the gap queue, if it has the expected number. The caller decodes a copy of it and calls
    /// [`receive_from_gap_queue`](Self::receive_from_gap_queue), before passing in any new input.
    #[inline]
    pub fn next_from_gap_queue(&self) -> Option<&[u8]> {
        self.gap_queue.first().filter(|(seq_num, _)| *seq_num == self.next_in).map(|(_, frame)| frame)
    }

    /// Processes the message that [`next_from_gap_queue`](Self::next_from_gap_queue) returned, as far as its fields could be parsed.
    /// `None` drops the message, so that it is requested again.
    pub fn receive_from_gap_queue(
        &mut self,
        host: &mut impl Host,
        message: Option<(Message<'_>, Option<Garbled>)>,
    ) {
        self.gap_queue.pop();
        self.run_or_close(host, |session, host| {
            let Some((message, garbled)) = &message else { return Ok(()) };
            let header = InboundHeader { garbled: *garbled, ..InboundHeader::read(message) };
            if session.is_reading_final_input() {
                return session.on_final_in_sequence(host, message, &header);
            }
            session.on_in_sequence(host, message, &header)?;
            session.after_progress(host)
        });
    }

    /// Queues a message whose number is too high, and makes sure that the gap below it is requested. An empty `frame`
    /// queues a placeholder.
    pub(super) fn enqueue_and_request(
        &mut self,
        host: &mut impl Host,
        seq_num: SeqNum,
        frame: &[u8],
    ) -> StoreResult {
        let is_queued = self.enqueue(seq_num, frame);
        if self.gap.is_none() && self.settings.recovery == Recovery::None {
            return self.send_logout_and_close(host, unrecoverable(self.next_in, seq_num));
        }
        match &mut self.gap {
            None => self.open_gap(host, seq_num, true)?,
            Some(gap) => {
                gap.highest = gap.highest.max(seq_num);
                if self.next_in > gap.requested_through {
                    self.request_resend(host)?;
                }
            }
        }
        if let Some(gap) = self.gap.as_mut().filter(|gap| !is_queued && !gap.overflowed) {
            gap.overflowed = true;
            host.notify(Notice::GapQueueFull(seq_num));
        }
        Ok(())
    }

    /// Adds a message whose number is too high to the gap queue. Returns whether there was room.
    pub(super) fn enqueue(&mut self, seq_num: SeqNum, frame: &[u8]) -> bool {
        let last_missing = if frame.is_empty() { seq_num.previous() } else { seq_num };
        self.last_missing = self.last_missing.max(last_missing);
        self.gap_queue.insert(seq_num, frame)
    }

    pub(super) fn open_gap(
        &mut self,
        host: &mut impl Host,
        highest: SeqNum,
        sends_request: bool,
    ) -> StoreResult {
        let deadline = self.gap_deadline(host);
        self.gap = Some(Gap {
            highest,
            requested_through: highest.previous(),
            deadline,
            is_request_repeated: false,
            overflowed: false,
        });
        if sends_request { self.request_resend(host) } else { Ok(()) }
    }

    /// Sends a ResendRequest from the expected number on.
    fn request_resend(&mut self, host: &mut impl Host) -> StoreResult {
        let deadline = self.gap_deadline(host);
        let Some(gap) = &mut self.gap else { return Ok(()) };
        let begin = self.next_in;
        let last_missing = self.gap_queue.first().map_or(gap.highest, |(seq_num, _)| seq_num.previous());
        let (requested_through, end) = match self.settings.recovery {
            Recovery::None => {
                return self.send_logout_and_close(host, unrecoverable(begin, last_missing.next()));
            }
            Recovery::Chunks(size) => {
                let end = last_missing.min(begin + (size - 1));
                (end, end)
            }
            _ if self.settings.identity.version >= FixVersion::Fix42 => (last_missing, SeqNum(0)),
            _ => (last_missing, if last_missing < LEGACY_INFINITY { LEGACY_INFINITY } else { last_missing }),
        };
        gap.requested_through = requested_through;
        gap.deadline = deadline;
        host.notify(Notice::SentResendRequest(begin, end));
        self.send_admin(host, msg_type::RESEND_REQUEST, |request| {
            request.set(tag::BEGIN_SEQ_NO, begin).set(tag::END_SEQ_NO, end)
        })
    }

    /// Call this after the expected number has advanced.
    #[inline]
    pub(super) fn after_progress(&mut self, host: &mut impl Host) -> StoreResult {
        if self.gap.is_some() { self.update_gap(host) } else { Ok(()) }
    }

    /// Continues at the NewSeqNo of a SequenceReset.
    pub(super) fn apply_sequence_reset(
        &mut self,
        host: &mut impl Host,
        new_seq_no: SeqNum,
        message: &Message<'_>,
    ) -> StoreResult {
        self.last_new_seq_no = new_seq_no;
        match self.discard_covered(host) {
            None => self.consume_up_to(host, new_seq_no, Some(message)),
            Some(reject) => self.skip_to(host, reject),
        }
    }

    /// Drops the queued messages that a SequenceReset covers. Stops at the first reject, and returns its number:
    /// engines gap-fill their Rejects, so the queued copy is the only one that the strategy can get.
    fn discard_covered(&mut self, host: &mut impl Host) -> Option<SeqNum> {
        while let Some((seq_num, frame)) =
            self.gap_queue.first().filter(|(seq_num, _)| *seq_num < self.last_new_seq_no)
        {
            match type_of(frame).filter(|_| seq_num >= self.next_in) {
                Some(msg_type) if msg_type.is_reject() => return Some(seq_num),
                Some(other) if !other.is_session() => host.notify(Notice::Discarded(seq_num, other)),
                _ => {}
            }
            self.gap_queue.pop();
        }
        None
    }

    pub(super) fn skip_to(&mut self, host: &mut impl Host, next_in: SeqNum) -> StoreResult {
        if next_in > self.next_in {
            host.store_skipped(next_in)?;
            self.next_in = next_in;
        }
        Ok(())
    }

    /// Drops the queued messages below the expected number, and consumes the placeholders that are now in sequence.
    pub(super) fn consume_placeholders(&mut self, host: &mut impl Host) -> StoreResult {
        if self.last_new_seq_no > self.next_in {
            let next_in = self.discard_covered(host).unwrap_or(self.last_new_seq_no);
            self.skip_to(host, next_in)?;
        }
        while let Some((seq_num, frame)) =
            self.gap_queue.first().filter(|(seq_num, _)| *seq_num <= self.next_in)
        {
            if seq_num == self.next_in {
                if !frame.is_empty() {
                    break;
                }
                self.consume_up_to(host, seq_num.next(), None)?;
            }
            self.gap_queue.pop();
        }
        Ok(())
    }

    fn update_gap(&mut self, host: &mut impl Host) -> StoreResult {
        self.consume_placeholders(host)?;
        self.check_ready(host)?;
        if self.phase == Phase::RecoveringBeforeLogout {
            self.enter_for(Phase::RecoveringBeforeLogout, host.now(), self.settings.logout_timeout);
        }
        let deadline = self.gap_deadline(host);
        let is_waiting = self.next_from_gap_queue().is_none() && self.wants_input();
        let Some(gap) = &mut self.gap else { return Ok(()) };
        gap.deadline = deadline;
        gap.is_request_repeated = false;
        if self.next_in > gap.highest {
            self.gap = None;
            if self.phase == Phase::RecoveringBeforeLogout {
                self.begin_catch_up(host, AfterCatchUp::ConfirmLogout);
            }
        } else if is_waiting
            && self.next_in > gap.requested_through
            && matches!(self.settings.recovery, Recovery::Chunks(_))
        {
            // Only a chunk needs a further request. An open-ended request already covers the rest.
            self.request_resend(host)?;
        }
        Ok(())
    }

    pub(super) fn on_gap_timeout(&mut self, host: &mut impl Host) -> StoreResult {
        let Some(gap) = &mut self.gap else { return Ok(()) };
        if std::mem::replace(&mut gap.is_request_repeated, true) {
            gap.deadline = Moment::NEVER;
            let cause = DisconnectReason::GapNotFilled
                .because(format_args!("message {} was requested twice", self.next_in));
            return self.send_logout_and_wait(host, cause);
        }
        self.request_resend(host)
    }

    pub(super) fn gap_deadline(&self, host: &impl Host) -> Moment {
        host.now().moment + self.negotiated.heartbeat().unwrap_or(FALLBACK_INTERVAL) * 3
    }
}

/// `None` for a placeholder.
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
