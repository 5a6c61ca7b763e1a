//! Assigns sequence numbers to outbound messages, and moves them to the output in order. Resends go first.

use std::collections::VecDeque;

use spinfix_codec::{Timestamp, Writer, msg_type, tag};

use crate::buffer::{ByteQueue, Memory};
use crate::cipher::Sealer;
use crate::compose::{Composer, OriginalFrame, Unframed};
use crate::host::{Host, Outgoing, SendOrigin, StoreFull};
use crate::notice::Notice;
use crate::seq_num::SeqNum;
use crate::settings::Settings;
use crate::time::Moment;

/// The maximum length of a session message's body.
pub(crate) const MAX_SESSION_BODY: usize = 4096;
/// The maximum length of a session message's frame. The configuration refuses settings that would make the header too
/// long for this.
pub(crate) const MAX_SESSION_FRAME: usize = 2 * MAX_SESSION_BODY;
/// How many stored messages one call of [`Transmitter::stream`] reads.
const SLICE_LEN: usize = 128;
const CONTENDED_SLICE_LEN: usize = 4;
const MAX_WAITING_RESENDS: usize = 16;

/// The part of a requested range that is still to be sent.
#[derive(Clone, Copy)]
struct ResendRange {
    next: SeqNum,
    last: SeqNum,
    /// The first of the consecutive messages that one gap fill will cover.
    skipped_from: Option<SeqNum>,
}

pub(crate) struct Transmitter<M> {
    output: ByteQueue<M>,
    next_out: SeqNum,
    last_sent: Moment,
    /// The first number that has not reached the output. The messages from here up to `next_out` are *deferred*: they
    /// wait in the store.
    next_to_output: SeqNum,
    resends: VecDeque<ResendRange>,
    /// Whether the last slice ended at a message that the store is still loading.
    waits_for_store: bool,
    /// For LastMsgSeqNumProcessed in gap fills.
    next_in_at_resend: SeqNum,
    composer: Composer,
    sealer: Option<Sealer>,
    resend_rejects: bool,
}

impl<M: Memory> Transmitter<M> {
    pub(crate) fn new(settings: &Settings, next_out: SeqNum, memory: M) -> Self {
        Self {
            output: ByteQueue::new(memory),
            next_out,
            last_sent: Moment::default(),
            next_to_output: next_out,
            resends: VecDeque::with_capacity(MAX_WAITING_RESENDS),
            waits_for_store: false,
            next_in_at_resend: SeqNum::FIRST,
            composer: Composer::new(settings),
            sealer: None,
            resend_rejects: settings.resend_rejects,
        }
    }

    #[inline]
    pub(crate) fn output(&self) -> &ByteQueue<M> {
        &self.output
    }

    #[inline]
    pub(crate) fn output_mut(&mut self) -> &mut ByteQueue<M> {
        &mut self.output
    }

    #[inline]
    pub(crate) fn next_out(&self) -> SeqNum {
        self.next_out
    }

    #[inline]
    pub(crate) fn last_sent(&self) -> Moment {
        self.last_sent
    }

    #[inline]
    pub(crate) fn sealer(&self) -> Option<&Sealer> {
        self.sealer.as_ref()
    }

    pub(crate) fn sealer_mut(&mut self) -> Option<&mut Sealer> {
        self.sealer.as_mut()
    }

    pub(crate) fn set_sealer(&mut self, sealer: Sealer) {
        self.sealer = Some(sealer);
    }

    /// Drops the output, the resends and the deferred messages. The peer can still ask for them again.
    pub(crate) fn discard_unsent(&mut self) {
        self.restart(self.next_out);
        self.output.clear();
    }

    /// Drops the resends and the deferred messages, and continues at `next_out`.
    pub(crate) fn restart(&mut self, next_out: SeqNum) {
        self.next_out = next_out;
        self.next_to_output = next_out;
        self.drop_resends();
    }

    pub(crate) fn drop_resends(&mut self) {
        self.resends.clear();
        self.waits_for_store = false;
    }

    #[inline]
    pub(crate) fn waits_for_store(&self) -> bool {
        self.waits_for_store
    }

    /// Whether a new message would go straight to the output.
    #[inline]
    pub(crate) fn is_caught_up(&self) -> bool {
        self.next_to_output == self.next_out && self.resends.is_empty()
    }

    pub(crate) fn is_resending(&self) -> bool {
        !self.resends.is_empty()
    }

    pub(crate) fn deferred_count(&self) -> u64 {
        self.next_out.0 - self.next_to_output.0
    }

    /// The maximum length of the message on the wire, after any sealing.
    pub(crate) fn wire_len(&self, draft: &Unframed<'_>) -> usize {
        room_for(&self.sealer, self.composer.frame_len(self.composer.body_length(draft)))
    }

    /// Frames a message without sending it.
    pub(crate) fn compose<'a>(&mut self, draft: &Unframed<'_>, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let body_length = self.composer.body_length(draft);
        let frame = buffer.get_mut(..self.composer.frame_len(body_length))?;
        self.composer.write(frame, body_length, draft);
        Some(frame)
    }

    /// Frames a message in the output's free space, without adding it to the output.
    pub(crate) fn warm_up(&mut self, draft: &Unframed<'_>) {
        let body_length = self.composer.body_length(draft);
        let len = self.composer.frame_len(body_length);
        if let Some(space) = self.output.space(len) {
            self.composer.write(&mut space[..len], body_length, draft);
        }
    }

    /// Gives the message the next number, stores it and adds it to the output. Returns false, and does nothing, if the
    /// message would have to wait. If `stored` is given, it is stored instead of the frame.
    #[inline(always)]
    pub(crate) fn try_send(
        &mut self,
        host: &mut impl Host,
        draft: Unframed<'_>,
        holds_credentials: bool,
        stored: Option<&[u8]>,
        origin: SendOrigin,
    ) -> Result<bool, StoreFull> {
        if !self.is_caught_up() {
            return Ok(false);
        }
        let body_length = self.composer.body_length(&draft);
        let len = self.composer.frame_len(body_length);
        let Some(frame) = space(&mut self.output, &self.sealer, len) else { return Ok(false) };
        self.composer.write(frame, body_length, &draft);
        let message = outgoing(&draft, stored.unwrap_or(frame), holds_credentials, self.resend_rejects);
        host.store_sent(Outgoing { origin, ..message })?;
        host.on_output(stored.unwrap_or(frame), holds_credentials);
        self.commit(len);
        self.next_out = self.next_out.next();
        self.next_to_output = self.next_out;
        self.last_sent = host.now().moment;
        Ok(true)
    }

    /// Gives a session message the next number and stores it. If it cannot be sent now, it is sent later from the
    /// store.
    pub(crate) fn send_or_defer(
        &mut self,
        host: &mut impl Host,
        draft: Unframed<'_>,
    ) -> Result<(), StoreFull> {
        if self.try_send(host, draft, false, None, SendOrigin::default())? {
            return Ok(());
        }
        let mut buffer = [0; MAX_SESSION_FRAME];
        let frame = self.compose(&draft, &mut buffer).ok_or(StoreFull)?;
        host.store_sent(Outgoing {
            is_deferred: true,
            ..outgoing(&draft, frame, false, self.resend_rejects)
        })?;
        self.next_out = self.next_out.next();
        self.last_sent = host.now().moment;
        Ok(())
    }

    /// Adds the frame that was written into the [`space`] to the output. Seals it first if sealing is on.
    #[inline(always)]
    fn commit(&mut self, len: usize) {
        let len = match &mut self.sealer {
            Some(sealer) if sealer.is_on() => {
                self.output.space(len).map_or(0, |space| sealer.seal(space, len))
            }
            _ => len,
        };
        self.output.commit(len);
    }

    /// Starts to resend `begin..=end`, leaving out numbers that have not reached the output yet.
    pub(crate) fn resend(&mut self, host: &mut impl Host, begin: SeqNum, end: SeqNum, next_in: SeqNum) {
        self.next_in_at_resend = next_in;
        let begin = begin.max(SeqNum::FIRST);
        let last = end.min(self.next_to_output.previous());
        if begin > last {
            return;
        }
        host.notify(Notice::Resending(begin, last));
        let mut resend = ResendRange { next: begin, last, skipped_from: None };
        if self.resends.len() == MAX_WAITING_RESENDS
            && let Some(latest) = self.resends.pop_back()
        {
            resend.next = begin.min(latest.next);
            resend.last = last.max(latest.last);
        }
        self.resends.push_back(resend);
        self.stream(host);
    }

    /// Moves one slice of resent and deferred messages to the output. Returns whether it made progress.
    pub(crate) fn stream(&mut self, host: &mut impl Host) -> bool {
        self.waits_for_store = false;
        let budget = if host.is_contended() { CONTENDED_SLICE_LEN } else { SLICE_LEN };
        let steps = (0..budget)
            .take_while(|_| self.resend_step(host).unwrap_or_else(|| self.deferred_step(host)))
            .count();
        steps > 0
    }

    /// Returns whether it made progress, or `None` if no resend is in progress or the resend is throttled.
    fn resend_step(&mut self, host: &mut impl Host) -> Option<bool> {
        let now = host.now();
        let mut resend = *self.resends.front()?;
        // Heartbeats may overtake a throttled resend. Otherwise the peer would time out during a long pause.
        if host.is_throttled() {
            return None;
        }
        if resend.next <= resend.last && !host.is_loaded(resend.next) {
            self.waits_for_store = true;
            return Some(false);
        }
        let is_repeated = resend.next <= resend.last && !host.is_stale(resend.next);
        let stored = if is_repeated { host.sent(resend.next) } else { None };
        let original =
            stored.filter(|stored| stored.resendable).and_then(|stored| OriginalFrame::split(stored.frame));
        let fitted = match (original, resend.skipped_from) {
            (None, _) if resend.next <= resend.last => {
                resend.skipped_from.get_or_insert(resend.next);
                resend.next = resend.next.next();
                true
            }
            (_, Some(from)) => {
                resend.skipped_from = None;
                let len = self.write_gap_fill(from, resend.next, now.utc());
                self.commit_resent(host, len)
            }
            (Some(original), None) => {
                resend.next = resend.next.next();
                let len = self.write_resent(&original, now.utc());
                self.commit_resent(host, len)
            }
            (None, None) => true,
        };
        if fitted {
            self.last_sent = now.moment;
            self.resends[0] = resend;
            if resend.next > resend.last && resend.skipped_from.is_none() {
                self.resends.pop_front();
            }
        }
        Some(fitted)
    }

    fn deferred_step(&mut self, host: &mut impl Host) -> bool {
        if self.next_to_output == self.next_out {
            return false;
        }
        if !host.is_loaded(self.next_to_output) {
            self.waits_for_store = true;
            return false;
        }
        let now = host.now().utc();
        let frame = host.sent(self.next_to_output).map_or(&[][..], |stored| stored.frame);
        let Some(space) = space(&mut self.output, &self.sealer, frame.len()) else { return false };
        space.copy_from_slice(frame);
        self.composer.restamp(space, now);
        let len = space.len();
        host.on_output(space, false);
        self.commit(len);
        self.next_to_output = self.next_to_output.next();
        true
    }

    /// Writes a frame into the [`space`]. Returns its length, or `None` if there is no room.
    fn write_resent(&mut self, original: &OriginalFrame<'_>, now: Timestamp) -> Option<usize> {
        let len = self.composer.frame_len(self.composer.resent_body_length(original));
        self.composer.write_resent(space(&mut self.output, &self.sealer, len)?, original, now);
        Some(len)
    }

    fn commit_resent(&mut self, host: &mut impl Host, written: Option<usize>) -> bool {
        let Some(len) = written else { return false };
        let Some(space) = self.output.space(len) else { return false };
        host.on_output(&space[..len], false);
        self.commit(len);
        true
    }

    fn write_gap_fill(&mut self, seq_num: SeqNum, new_seq_no: SeqNum, time: Timestamp) -> Option<usize> {
        let mut fields = [0; 40];
        let mut buffer = [0; MAX_SESSION_FRAME];
        let mut writer = Writer::new(&mut fields);
        writer.set(tag::NEW_SEQ_NO, new_seq_no).set(tag::GAP_FILL_FLAG, true);
        let body = writer.finish().map_or(&[][..], |body| body.bytes);
        let draft = Unframed {
            msg_type: msg_type::SEQUENCE_RESET,
            seq_num,
            time,
            next_in: self.next_in_at_resend,
            body,
        };
        self.compose(&draft, &mut buffer)
            .and_then(OriginalFrame::split)
            .and_then(|original| self.write_resent(&original, time))
    }
}

#[inline]
fn outgoing<'a>(
    draft: &Unframed<'_>,
    frame: &'a [u8],
    holds_credentials: bool,
    resend_rejects: bool,
) -> Outgoing<'a> {
    let Unframed { msg_type, seq_num, .. } = *draft;
    let is_repeated = !msg_type.is_session() || (msg_type == msg_type::REJECT && resend_rejects);
    Outgoing {
        seq_num,
        msg_type,
        frame,
        resendable: is_repeated && !holds_credentials,
        holds_credentials,
        is_deferred: false,
        origin: SendOrigin::default(),
    }
}

#[inline(always)]
fn room_for(sealer: &Option<Sealer>, len: usize) -> usize {
    sealer.as_ref().map_or(len, |sealer| sealer.room_for(len))
}

/// Exactly `len` bytes at the back of the output, followed by room for sealing. The output grows only for a message
/// that is larger than its whole capacity.
#[inline(always)]
fn space<'a, M: Memory>(
    output: &'a mut ByteQueue<M>,
    sealer: &Option<Sealer>,
    len: usize,
) -> Option<&'a mut [u8]> {
    let room = room_for(sealer, len);
    if output.room() < room && !(output.is_empty() && output.grow(room)) {
        return None;
    }
    output.space(room).map(|space| &mut space[..len])
}
