//! Checking what an earlier run has left unfinished.

use spinfix_codec::Decoder;
use spinfix_journal::Record;

use super::SessionStore;
use super::cursors::{Backlog, SendQueue};
use crate::config::Limits;

impl SessionStore {
    /// Checks that the backlog can be delivered and the queue sent under today's settings, and counts the queue.
    pub(crate) fn check_unfinished(&mut self, limits: &Limits) -> Result<(), String> {
        let cursors =
            [self.backlog.as_ref().map(Backlog::cursor), self.queue.as_ref().map(SendQueue::cursor)];
        let Some(mut cursor) = cursors.into_iter().flatten().min_by_key(|cursor| cursor.position()).cloned()
        else {
            return Ok(());
        };
        let state = *self.journal.state();
        let mut decoder = Decoder::new(limits.fields);
        while let Some(entry) = cursor.entry() {
            let len = match entry.record {
                Record::Received { frame, .. } if entry.id > state.acknowledged => {
                    decoder.decode_leniently(frame, &self.data_fields).map_err(|garbled| {
                        format!("an undelivered message needs the dictionary and FieldLimit of the last run: {garbled}")
                    })?;
                    frame.len()
                }
                Record::Queued { body, .. } if entry.id > state.dequeued => {
                    self.queued_sends += 1;
                    body.len()
                }
                _ => 0,
            };
            if len > limits.message_size {
                return Err(format!("an unfinished message has {len} bytes; raise MessageSizeLimit again"));
            }
            cursor.advance();
        }
        self.take_read_failure().map_or(Ok(()), |error| Err(format!("a file cannot be read: {error}")))
    }
}
