//! Delivering from the journal: what a full ring, a sync or a crash left undelivered.

use spinfix_codec::Decoder;
use spinfix_journal::{Cursor, Entry, Record};
use spinfix_transport::Transport;

use super::Engine;
use super::desk::Desk;
use crate::ValidationError;
use crate::strategy::{Delivery, DeliveryKind};

const RECORDS_PER_TURN: usize = 256;

impl<T: Transport> Engine<T> {
    #[inline]
    pub(super) fn deliver_backlog(&mut self, index: usize) -> bool {
        self.links[index].books.backlog.is_some() && self.work_off_backlog(index)
    }

    /// Gives each strategy the events that wait for it from other strategies' sessions.
    pub(super) fn deliver_strays(&mut self) -> bool {
        let mut moved = false;
        for lane in 0..self.context.strays.len() {
            for _ in 0..RECORDS_PER_TURN {
                let Some(len) = Delivery::read(self.context.strays[lane].bytes()).map(|event| event.len())
                else {
                    break;
                };
                self.held_copy[..len].copy_from_slice(&self.context.strays[lane].bytes()[..len]);
                let Some(event) = Delivery::read(&self.held_copy[..len]) else { break };
                let session = crate::SessionId(event.head.session);
                let link = self.link_index(session).map(|index| &mut self.links[index]);
                let Some(link) = link.or(self.removed_link.as_mut()) else { break };
                link.books.id = session;
                if !Desk::new(&mut link.books, &mut self.context).deliver_event(event, &mut self.decoder) {
                    break;
                }
                self.context.strays[lane].consume(len.next_multiple_of(8));
                moved = true;
            }
            if self.context.strays[lane].is_empty() {
                moved |= self.context.lanes[lane].report_dropped_events(lane);
            }
        }
        moved
    }

    fn work_off_backlog(&mut self, index: usize) -> bool {
        for count in 0..RECORDS_PER_TURN {
            let link = &mut self.links[index];
            let Some(mut cursor) = link.books.backlog.take() else { return count > 0 };
            if cursor.entry().is_none() {
                return true;
            }
            let is_done = Desk::new(&mut link.books, &mut self.context).deliver_at(&mut cursor, &mut self.decoder)
                // It waits only at a seal, and nothing is delivered for that.
                && cursor.try_advance();
            link.books.backlog = Some(cursor);
            if !is_done {
                return self.disconnect_if_sync_failed(index) || count > 0;
            }
            let lane = link.books.lane;
            self.take_inline_sends(lane);
        }
        true
    }
}

impl Desk<'_> {
    /// Returns whether the record under the cursor is dealt with. An annotation is dealt with together with its
    /// message, and the cursor then stands on that.
    fn deliver_at(&mut self, cursor: &mut Cursor, decoder: &mut Decoder) -> bool {
        let Some((id, word)) = cursor.entry().and_then(|entry| Some((entry.id, entry.annotation()?))) else {
            return self.deliver_record(cursor, None, decoder);
        };
        let mut next = cursor.clone();
        next.advance();
        // A crash or a repair may have left the annotation alone.
        if !next
            .entry()
            .is_some_and(|entry| entry.id == id + 1 && matches!(entry.record, Record::Received { .. }))
        {
            return true;
        }
        let is_done = self.deliver_record(&next, Some(ValidationError::from_word(word)), decoder);
        if is_done {
            cursor.advance();
        }
        is_done
    }

    fn deliver_record(
        &mut self,
        cursor: &Cursor,
        error: Option<ValidationError>,
        decoder: &mut Decoder,
    ) -> bool {
        let Some(Entry { id, time_ns, record }) = cursor.entry() else { return true };
        let is_of_this_run = id >= self.books.first_id;
        match record {
            // What a failed strategy was owed stays unacknowledged, and is delivered after a restart.
            Record::Received { .. } if self.context.lanes[self.books.lane].is_closed => true,
            Record::Received { frame, .. } => {
                let state = *self.books.journal.state();
                // One at a time, so that the count of deliveries rises only for a message that was being handled.
                let is_turn = is_of_this_run
                    || (state.acknowledged >= self.books.last_delivered && self.books.journal.has_room(0));
                let must_wait =
                    !is_turn || (self.books.syncs_first && !self.books.is_synced(cursor.position().next()));
                if must_wait {
                    return false;
                }
                // It was decoded on arrival, or at the start if it is from an earlier run.
                let Ok((message, _)) = decoder.decode_leniently(frame, &self.books.data_fields) else {
                    return true;
                };
                let is_of_current_sequence =
                    cursor.position() >= self.books.journal.sequence_start().position();
                if is_of_current_sequence && self.books.must_load_rejected(&message) {
                    return false;
                }
                let head = match error {
                    None => self.head_for(&message, is_of_current_sequence),
                    Some(error) => self.head(DeliveryKind::Message).invalid(error),
                };
                let mut delivery = Delivery::of(head, &message);
                delivery.head.id = id;
                if !self.has_room(&delivery)
                    || (!is_of_this_run && self.append(Record::Redelivered { id }).is_err())
                {
                    return false;
                }
                if is_of_this_run {
                    let now = self.context.now;
                    delivery.head.read_at =
                        now.moment.0.saturating_sub(now.unix_nanos.saturating_sub(time_ns));
                } else {
                    delivery.head.count = u32::try_from(self.books.journal.state().redeliveries)
                        .map_or(u32::MAX, |again| again.saturating_add(1));
                }
                self.hand_over(&delivery);
                true
            }
            Record::Note { bytes } if is_of_this_run => {
                Delivery::read(bytes).is_none_or(|event| self.deliver_event(event, decoder))
            }
            _ => true,
        }
    }

    /// Returns whether an event that has waited is dealt with.
    fn deliver_event<'a>(&mut self, mut event: Delivery<'a>, decoder: &'a mut Decoder) -> bool {
        if event.head.kind.carries_frame() {
            let decoded = decoder.decode_leniently(event.bytes, &self.books.data_fields);
            event.spans = decoded.map_or(&[], |(message, _)| message.spans());
        }
        if self.context.lanes[event.head.lane as usize].is_closed {
            self.drop_event(&event.head);
            return true;
        }
        let has_room = self.has_room(&event);
        if has_room {
            self.hand_over(&event);
        }
        has_room
    }
}
