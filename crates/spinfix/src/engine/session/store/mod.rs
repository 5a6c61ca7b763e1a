//! A session's journal, and the loop's cursors in it. Nothing else in the engine uses the journal.

mod cursors;
mod last_reset;
mod recovery;

use std::io;
use std::sync::Arc;

use spinfix_codec::{DataFields, Message, MsgType, Tag, mask_credentials, msg_type, tag};
pub(super) use spinfix_journal::Position;
use spinfix_journal::{Journal, Record, Recovered, Sent, SyncMode};
use spinfix_session::{Outgoing, Reset, SeqNum, StoreFull, Stored, ValidationError};

pub(super) use self::cursors::{Backlog, SendQueue, StoredMessage, Undelivered};
use crate::config::SessionConfig;
use crate::engine::context::Context;
use crate::strategy::Delivery;

pub(crate) struct SessionStore {
    journal: Journal,
    /// Records with a lower id were written before the journal was opened.
    first_id: u64,
    /// The id of the record that began the current sequence.
    reset_id: u64,
    persists_messages: bool,
    /// Whether a record must be on the disk before its message is sent or delivered.
    requires_sync: bool,
    sync_requested: Position,
    /// While there is a backlog, new messages and events go after it, and not straight to the strategy.
    backlog: Option<Backlog>,
    queue: Option<SendQueue>,
    queued_sends: usize,
    /// The last MsgSeqNum that a reject referred to and whose segment could not be read.
    unreadable: Option<u64>,
    data_fields: Arc<DataFields>,
    secret_tags: Box<[Tag]>,
    /// The times of the last record and the last inbound message when the journal was opened, or 0.
    last_used_ns: [u64; 2],
}

impl SessionStore {
    pub(crate) fn new(recovered: Recovered, config: &SessionConfig) -> Self {
        let first = recovered.journal.sequence_start().entry();
        Self {
            reset_id: first
                .filter(|entry| matches!(entry.record, Record::Reset { .. }))
                .map_or(0, |entry| entry.id),
            journal: recovered.journal,
            first_id: recovered.last_id + 1,
            persists_messages: config.persists_messages,
            requires_sync: config.sync == SyncMode::Always,
            sync_requested: Position::default(),
            backlog: recovered.unacknowledged.map(Backlog::new),
            queue: recovered.queued.map(SendQueue::new),
            queued_sends: 0,
            unreadable: None,
            data_fields: Arc::clone(config.settings.dictionaries.data_fields()),
            secret_tags: config.auth.secret_tags.clone().into(),
            last_used_ns: [recovered.last_time_ns, recovered.last_inbound_time_ns],
        }
    }

    /// A store that is empty and never has room, for a template or a session whose journal is closed.
    pub(crate) fn blank(config: &SessionConfig) -> io::Result<Self> {
        Ok(Self::new(Recovered::blank()?, config))
    }

    pub(crate) fn into_journal(self) -> Journal {
        self.journal
    }

    /// Makes the loop's record ids continue above those in the journal.
    pub(super) fn sync_record_ids(&mut self, context: &mut Context) {
        self.first_id = context.skip_record_ids_through(self.first_id - 1);
    }

    #[inline]
    pub(super) fn data_fields(&self) -> &DataFields {
        &self.data_fields
    }

    pub(super) fn next_in(&self) -> SeqNum {
        SeqNum(self.journal.state().next_in)
    }

    pub(super) fn next_out(&self) -> SeqNum {
        SeqNum(self.journal.state().next_out)
    }

    /// The schedule period of the current sequence, or 0 if it was begun without a schedule.
    pub(super) fn period(&self) -> u64 {
        self.journal.state().period
    }

    pub(super) fn last_used_ns(&self) -> [u64; 2] {
        self.last_used_ns
    }

    pub(super) fn last_reset(&self, resets_silently: bool) -> Option<Reset> {
        last_reset::last_reset(&self.journal, resets_silently)
    }

    #[inline]
    pub(super) fn is_before_last_reset(&self, record_id: u64) -> bool {
        record_id < self.reset_id
    }

    pub(super) fn is_from_this_run(&self, record_id: u64) -> bool {
        record_id >= self.first_id
    }

    pub(super) fn is_in_current_sequence(&self, position: Position) -> bool {
        position >= self.journal.sequence_start().position()
    }

    /// The id of the last message that was stored for the strategy.
    pub(super) fn last_received(&self) -> u64 {
        self.journal.state().last_received
    }

    /// The strategy has acknowledged every message up to this id.
    pub(super) fn acknowledged(&self) -> u64 {
        self.journal.state().acknowledged
    }

    /// Where the next record will be written.
    #[inline]
    pub(super) fn position(&self) -> Position {
        self.journal.position()
    }

    /// Whether the records before `position` are as durable as the session requires. No message is written to the peer
    /// or given to the strategy before this is true for its record, except an inbound message with a password.
    #[inline]
    pub(super) fn is_committed(&self, position: Position) -> bool {
        !self.requires_sync || self.journal.synced() >= position
    }

    /// Starts what is needed for `position` to be committed. The loop is woken when it is.
    pub(super) fn request_commit(&mut self, position: Position) {
        if !self.is_committed(position) && self.sync_requested < position {
            self.sync_requested = self.journal.position();
            self.journal.request_sync();
        }
    }

    /// Why nothing more will ever be committed.
    pub(super) fn commit_failure(&self) -> Option<io::Error> {
        self.journal.sync_failure().filter(|_| self.requires_sync)
    }

    /// Whether `len` bytes of messages can be stored now. If not, a new segment is requested.
    #[inline]
    pub(super) fn has_room(&mut self, len: usize) -> bool {
        self.journal.has_room(len)
    }

    /// Why no new segment can be created, as on a full disk.
    pub(super) fn space_failure(&self) -> Option<io::Error> {
        self.journal.space_failure()
    }

    /// Why an earlier segment could not be read. Each failure is returned once.
    pub(super) fn take_read_failure(&self) -> Option<io::Error> {
        self.journal.take_read_failure()
    }

    /// Lets the segments that resends have read be unmapped.
    pub(super) fn release_segments(&mut self) {
        self.journal.release_segments();
    }

    #[inline]
    pub(super) fn prefetch(&self) {
        self.journal.prefetch();
    }

    /// Returns the record's id.
    #[inline(always)]
    fn append(&mut self, context: &mut Context, record: Record<'_>) -> Result<u64, StoreFull> {
        let id = context.take_record_id();
        self.journal.append(id, context.now().unix_nanos, record).map(|()| id).map_err(|_| StoreFull)
    }

    /// Appends the record that `wrap` makes of `frame`, or of a masked copy of it.
    #[inline(always)]
    fn append_frame(
        &mut self,
        context: &mut Context,
        frame: &[u8],
        holds_credentials: bool,
        wrap: impl for<'f> FnOnce(&'f [u8]) -> Record<'f>,
    ) -> Result<u64, StoreFull> {
        let id = context.take_record_id();
        let time_ns = context.now().unix_nanos;
        let frame = if holds_credentials { self.mask(frame, context.mask_buffer()) } else { frame };
        self.journal.append(id, time_ns, wrap(frame)).map(|()| id).map_err(|_| StoreFull)
    }

    /// A copy of `frame` in `buffer`, with its credentials masked. No byte moves, so its field index stays valid.
    #[cold]
    pub(super) fn mask<'a>(&self, frame: &[u8], buffer: &'a mut [u8]) -> &'a [u8] {
        let copy = &mut buffer[..frame.len()];
        copy.copy_from_slice(frame);
        mask_credentials(copy, &self.data_fields, &self.secret_tags);
        copy
    }

    /// Stores a message for the strategy, and returns its id. Unless the caller `delivers_now`, it joins the backlog.
    #[inline(always)]
    pub(super) fn store_received(
        &mut self,
        context: &mut Context,
        seq_num: SeqNum,
        message: &Message<'_>,
        error: Option<ValidationError>,
        delivers_now: bool,
    ) -> Result<u64, StoreFull> {
        let start = (!delivers_now && self.backlog.is_none()).then(|| Backlog::new(self.journal.end()));
        let id = match error {
            _ if delivers_now && !self.persists_messages => {
                self.append(context, Record::Consumed { next_in: seq_num.next().0, frame: &[] })?
            }
            Some(error) => self.append_invalid(context, seq_num, message, error)?,
            None => self.append_frame(context, message.bytes(), message.holds_password(), |frame| {
                Record::Received { seq_num: seq_num.0, frame }
            })?,
        };
        if start.is_some() {
            self.backlog = start;
        }
        Ok(id)
    }

    #[cold]
    fn append_invalid(
        &mut self,
        context: &mut Context,
        seq_num: SeqNum,
        message: &Message<'_>,
        error: ValidationError,
    ) -> Result<u64, StoreFull> {
        let annotation_id = context.take_record_id();
        let id = context.take_record_id();
        let time_ns = context.now().unix_nanos;
        let frame = message.bytes();
        let frame = if message.holds_password() { self.mask(frame, context.mask_buffer()) } else { frame };
        let record = Record::Received { seq_num: seq_num.0, frame };
        self.journal
            .append_annotated(annotation_id, time_ns, error.to_word(), record)
            .map_err(|_| StoreFull)?;
        Ok(id)
    }

    /// Stores that `next_in` is expected next, with the message that the session has handled by itself.
    pub(super) fn store_consumed(
        &mut self,
        context: &mut Context,
        next_in: SeqNum,
        message: Option<&Message<'_>>,
    ) -> Result<(), StoreFull> {
        let message = message.filter(|_| self.persists_messages);
        let holds_credentials =
            message.is_some_and(|message| message.holds_password() || message.msg_type() == msg_type::LOGON);
        let frame = message.map_or(&[][..], Message::bytes);
        self.append_frame(context, frame, holds_credentials, |frame| Record::Consumed {
            next_in: next_in.0,
            frame,
        })
        .map(drop)
    }

    #[inline(always)]
    pub(super) fn store_sent(
        &mut self,
        context: &mut Context,
        message: Outgoing<'_>,
    ) -> Result<(), StoreFull> {
        let Outgoing { seq_num, origin, .. } = message;
        let resendable = message.resendable && self.persists_messages;
        let frame = if self.persists_messages || message.is_deferred { message.frame } else { &[] };
        self.append_frame(context, frame, message.holds_credentials, |frame| {
            Record::Sent(Sent {
                seq_num: seq_num.0,
                token: origin.token,
                queued_id: origin.queued_id,
                resendable,
                frame,
            })
        })
        .map(drop)
    }

    /// Stores that the outbound numbers before `next_out` are skipped.
    pub(super) fn store_skipped_to(
        &mut self,
        context: &mut Context,
        next_out: SeqNum,
    ) -> Result<(), StoreFull> {
        self.append(context, Record::Sent(Sent { seq_num: next_out.0 - 1, ..Sent::default() })).map(drop)
    }

    pub(super) fn store_reset(
        &mut self,
        context: &mut Context,
        (next_in, next_out): (SeqNum, SeqNum),
        period: u64,
        reset: Reset,
    ) -> Result<(), StoreFull> {
        let origin = Some(last_reset::origin_of(reset));
        self.reset_id =
            self.append(context, Record::Reset { next_in: next_in.0, next_out: next_out.0, period, origin })?;
        Ok(())
    }

    #[inline(always)]
    pub(super) fn store_acknowledged(&mut self, context: &mut Context, id: u64) -> Result<(), StoreFull> {
        self.append(context, Record::Acknowledged { id }).map(drop)
    }

    /// Stores that a message of an earlier run is delivered again, and returns its new delivery count.
    pub(super) fn store_redelivered(&mut self, context: &mut Context, id: u64) -> Result<u32, StoreFull> {
        self.append(context, Record::Redelivered { id })?;
        Ok(u32::try_from(self.journal.state().redeliveries).map_or(u32::MAX, |again| again.saturating_add(1)))
    }

    /// Adds an event for the session's own strategy to the backlog.
    pub(super) fn store_event(
        &mut self,
        context: &mut Context,
        event: &Delivery<'_>,
    ) -> Result<(), StoreFull> {
        let id = context.take_record_id();
        let time_ns = context.now().unix_nanos;
        let start = self.journal.end();
        let bytes = &mut context.event_buffer()[..event.len()];
        event.write(bytes);
        self.journal.append(id, time_ns, Record::Note { bytes }).map_err(|_| StoreFull)?;
        self.backlog.get_or_insert(Backlog::new(start));
        Ok(())
    }

    /// Starts a sync whatever the session's settings, for a change that an operator has made.
    pub(super) fn request_sync(&self) {
        self.journal.request_sync();
    }

    /// Whether [`sent`](Self::sent) can answer without reading a file. If not, the segment is requested.
    pub(super) fn is_loaded(&mut self, seq_num: SeqNum) -> bool {
        self.journal.is_loaded(seq_num.0)
    }

    /// The message of the current sequence with this number, and the token of its send or 0.
    pub(super) fn sent(&mut self, seq_num: SeqNum) -> Option<(Stored<'_>, u64)> {
        let sent = self.journal.sent(seq_num.0)?;
        Some((Stored { frame: sent.frame, resendable: sent.resendable }, sent.token))
    }

    /// Whether `message` is a reject that must wait, because the segment with the rejected send is not mapped yet.
    #[inline]
    pub(super) fn must_load_rejected(&mut self, message: &Message<'_>) -> bool {
        message.msg_type().is_reject()
            && message.parse(tag::REF_SEQ_NUM).is_ok_and(|seq_num| self.must_load(seq_num))
    }

    #[cold]
    fn must_load(&mut self, seq_num: u64) -> bool {
        if self.journal.take_read_failure().is_some() {
            self.unreadable = Some(seq_num);
        }
        self.unreadable != Some(seq_num) && !self.journal.is_loaded(seq_num)
    }

    /// The token of the send that `reject` refers to. It is 0 if there is none, or if its segment cannot be read.
    #[cold]
    pub(super) fn rejected_token(&mut self, reject: &Message<'_>) -> u64 {
        let seq_num = reject.parse(tag::REF_SEQ_NUM).ok().filter(|seq_num| self.unreadable != Some(*seq_num));
        seq_num.and_then(|seq_num| self.journal.sent(seq_num)).map_or(0, |sent| sent.token)
    }

    #[inline]
    pub(super) fn has_backlog(&self) -> bool {
        self.backlog.is_some()
    }

    /// Takes the backlog until `put_back_backlog`, since delivering from it also changes the store.
    pub(super) fn take_backlog(&mut self) -> Option<Backlog> {
        self.backlog.take()
    }

    pub(super) fn put_back_backlog(&mut self, backlog: Backlog) {
        self.backlog = Some(backlog);
    }

    /// Whether sends wait for a sequence number.
    #[inline]
    pub(super) fn has_queue(&self) -> bool {
        self.queue.is_some()
    }

    pub(super) fn queued_sends(&self) -> usize {
        self.queued_sends
    }

    /// Stores a send without a sequence number.
    pub(super) fn enqueue(
        &mut self,
        context: &mut Context,
        token: u64,
        msg_type: MsgType,
        body: &[u8],
    ) -> Result<(), StoreFull> {
        let start = self.queue.is_none().then(|| SendQueue::new(self.journal.end()));
        self.append(context, Record::Queued { token, msg_type: msg_type.to_padded(), body })?;
        self.queue = self.queue.take().or(start);
        self.queued_sends += 1;
        Ok(())
    }

    /// Stores that a queued send will never be sent.
    pub(super) fn store_dropped(&mut self, context: &mut Context, id: u64) -> Result<(), StoreFull> {
        self.append(context, Record::Dropped { id }).map(drop)
    }

    /// Takes the queue until `put_back_queue`, since sending from it also changes the store.
    pub(super) fn take_queue(&mut self) -> Option<SendQueue> {
        self.queue.take()
    }

    /// Moves past the first send, which has been sent or dropped.
    pub(super) fn pop_queued(&mut self, queue: &mut SendQueue) {
        self.queued_sends = self.queued_sends.saturating_sub(1);
        queue.advance();
    }

    pub(super) fn is_queue_drained(&self) -> bool {
        self.journal.state().dequeued >= self.journal.state().last_queued
    }

    pub(super) fn put_back_queue(&mut self, queue: SendQueue) {
        self.queue = (!self.is_queue_drained()).then_some(queue);
    }
}
