//! The two queues in a journal: what waits for the strategy, and what waits for a sequence number.

use spinfix_codec::MsgType;
use spinfix_journal::{Cursor, Entry, Position, Record};
use spinfix_session::{SendOrigin, ValidationError};

/// A cursor at the first record that the strategy has not been given.
pub(in crate::engine::session) struct Backlog(Cursor);

pub(in crate::engine::session) enum Undelivered<'a> {
    /// With the reason if it failed validation.
    Message(StoredMessage<'a>, Option<ValidationError>),
    /// The id of its record, and the bytes of a `Delivery`.
    Event(u64, &'a [u8]),
}

pub(in crate::engine::session) struct StoredMessage<'a> {
    id: u64,
    time_ns: u64,
    position: Position,
    frame: &'a [u8],
}

impl<'a> StoredMessage<'a> {
    fn at(cursor: &'a Cursor) -> Option<Self> {
        let Entry { id, time_ns, record: Record::Received { frame, .. } } = cursor.entry()? else {
            return None;
        };
        Some(Self { id, time_ns, position: cursor.position(), frame })
    }

    pub(in crate::engine::session) fn id(&self) -> u64 {
        self.id
    }

    pub(in crate::engine::session) fn time_ns(&self) -> u64 {
        self.time_ns
    }

    pub(in crate::engine::session) fn position(&self) -> Position {
        self.position
    }

    pub(in crate::engine::session) fn frame(&self) -> &'a [u8] {
        self.frame
    }
}

impl Backlog {
    pub(super) fn new(cursor: Cursor) -> Self {
        Self(cursor)
    }

    pub(super) fn cursor(&self) -> &Cursor {
        &self.0
    }

    pub(in crate::engine::session) fn is_empty(&self) -> bool {
        self.0.entry().is_none()
    }

    /// Moves past one record. A message or an event is first given to `deliver`, which returns false if it must wait.
    /// Returns whether the backlog moved.
    pub(in crate::engine::session) fn advance(
        &mut self,
        deliver: impl FnOnce(Undelivered<'_>) -> bool,
    ) -> bool {
        let Some(entry) = self.0.entry() else { return false };
        let is_done = if let Some(word) = entry.annotation() {
            // An annotation holds the validation error of the next record. A crash or a repair may have lost that record.
            let mut next = self.0.clone();
            next.advance();
            if let Some(message) = StoredMessage::at(&next).filter(|message| message.id == entry.id + 1) {
                if !deliver(Undelivered::Message(message, Some(ValidationError::from_word(word)))) {
                    return false;
                }
                self.0.advance();
            }
            true
        } else if let Record::Note { bytes } = entry.record {
            deliver(Undelivered::Event(entry.id, bytes))
        } else {
            StoredMessage::at(&self.0).is_none_or(|message| deliver(Undelivered::Message(message, None)))
        };
        // This waits only at the end of a segment. Nothing is delivered for that record, so nothing is delivered twice.
        is_done && self.0.try_advance()
    }
}

/// A cursor at or before the first send that waits for a sequence number.
pub(in crate::engine::session) struct SendQueue(Cursor);

impl SendQueue {
    pub(super) fn new(cursor: Cursor) -> Self {
        Self(cursor)
    }

    pub(super) fn cursor(&self) -> &Cursor {
        &self.0
    }

    pub(super) fn advance(&mut self) {
        self.0.advance();
    }

    pub(in crate::engine::session) fn position(&self) -> Position {
        self.0.position()
    }

    /// The first send, with its type and body. Each record that is looked at costs one of `budget`.
    pub(in crate::engine::session) fn first(
        &mut self,
        budget: &mut usize,
    ) -> Option<(SendOrigin, MsgType, &[u8])> {
        if !self.0.try_seek(budget, |entry| matches!(entry.record, Record::Queued { .. })) {
            return None;
        }
        let Entry { id, record: Record::Queued { token, msg_type, body }, .. } = self.0.entry()? else {
            return None;
        };
        Some((SendOrigin { token, queued_id: id }, MsgType::from_padded(msg_type), body))
    }
}
