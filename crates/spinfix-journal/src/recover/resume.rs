//! Resuming after a hole. The session must not reuse the numbers and ids that the unread tail has used.
//!
//! The last segment is replaced atomically by a copy that ends with records that hold the new numbers. Until then the
//! unread tail is unchanged, so recovery after a second crash repeats this step. Afterwards the new records have
//! higher ids than all that remains of the tail, which shows that the tail has already been counted.

use super::replay::Replay;
use super::unread_tail::UnreadTail;
use crate::error::OpenError;
use crate::format::{Entry, Position, Record, SEGMENT_HEADER_LEN, SegmentHeader, State};
use crate::options::{MIN_SEGMENT_LEN, PAGE, SyncMode};
use crate::scan::{LossTracker, Losses, ScanItem, scan_from};
use crate::storage::Folder;

/// What the valid records in an unread tail show.
struct TailSummary {
    losses: Losses,
    /// The next inbound MsgSeqNum that the tail's last reset set, if the tail has a reset.
    reset_next_in: Option<u64>,
    last_id: u64,
    last_time_ns: u64,
}

/// Replaces the last segment by one that ends with the numbers that the unread tail had reached.
pub(super) fn resume(
    folder: &Folder,
    replay: &Replay,
    tail: &mut UnreadTail,
    sync: SyncMode,
) -> Result<(), OpenError> {
    let hole = tail.start();
    let summary = TailSummary::read(folder, replay, hole)?;
    // No sync got past the hole. If sends wait for the sync, nothing after the hole has been sent.
    let may_have_been_sent = sync != SyncMode::Always;
    let mut state = *replay.state();
    let mut epoch = replay.epoch();

    let mut bytes = vec![0; SEGMENT_HEADER_LEN];
    match tail.replayed_records() {
        [] => replay.checkpoint().append_to(&mut bytes, hole.segment(), epoch),
        records => bytes.extend_from_slice(records),
    }
    for (id, record) in (summary.last_id + 1..).zip(summary.records(replay.state(), may_have_been_sent)) {
        if matches!(record, Record::Reset { .. }) {
            epoch = epoch.next();
        }
        let entry = Entry { id, time_ns: summary.last_time_ns, record };
        entry.append_to(&mut bytes, hole.segment(), epoch);
        entry.apply_to(&mut state);
    }
    let len = (bytes.len() + MIN_SEGMENT_LEN).next_multiple_of(PAGE);
    bytes[..SEGMENT_HEADER_LEN].copy_from_slice(&SegmentHeader::encode(hole.segment(), len, tail.synced()));
    bytes.resize(len, 0);
    folder.replace_segment(hole.segment(), &bytes).map_err(OpenError::io(tail.path()))?;

    let path = tail.path().display();
    tracing::warn!(
        "{path} has a hole at byte {}, probably from a power loss; the session continues with MsgSeqNum {} inbound \
         and {} outbound, and a resend will gap-fill the messages from the hole on",
        hole.offset(),
        state.next_in,
        state.next_out
    );
    if may_have_been_sent && summary.losses.may_send_again {
        tracing::warn!(
            "the queued messages in {path} will be sent, although they may have been sent already"
        );
    }
    Ok(())
}

impl TailSummary {
    fn read(folder: &Folder, replay: &Replay, hole: Position) -> Result<Self, OpenError> {
        let mut tracker = LossTracker::after(*replay.state(), replay.epoch());
        let mut reset_next_in = None;
        let mut last_id = replay.last_id();
        let mut last_time_ns = replay.last_time_ns();
        let mut was_counted = false;
        scan_from(folder.path(), hole.segment(), |item| {
            match item {
                ScanItem::Record { at, .. } if at < hole => {}
                ScanItem::Record { entry, .. } if entry.id < replay.last_id() => was_counted = true,
                ScanItem::Record { entry, epoch, .. } => {
                    let lost_reset = tracker.add_record(&entry, epoch);
                    for record in [lost_reset, Some(entry.record)] {
                        if let Some(Record::Reset { next_in, .. }) = record {
                            reset_next_in = Some(next_in);
                        }
                    }
                    last_id = last_id.max(entry.id);
                    last_time_ns = entry.time_ns;
                }
                // The tail has passed its check for damage, so every unreadable part counts as torn.
                ScanItem::Lost { damage, .. } => tracker.add_loss(damage, true),
            }
            Ok::<_, OpenError>(())
        })?;
        let losses = if was_counted && last_id == replay.last_id() {
            Losses { state: *replay.state(), ..Losses::default() }
        } else {
            tracker.finish().0
        };
        Ok(Self { losses, reset_next_in, last_id, last_time_ns })
    }

    /// The records that bring a journal from the state `before` to a state in which it can continue.
    /// `may_have_been_sent` says whether the peer may have seen the tail's messages. The inbound MsgSeqNum does not
    /// advance, so the session requests the tail's inbound messages again.
    fn records(&self, before: &State, may_have_been_sent: bool) -> Vec<Record<'static>> {
        let State { next_out, period, dequeued, .. } = self.losses.state;
        let mut records = Vec::new();
        match self.reset_next_in.filter(|_| may_have_been_sent) {
            Some(next_in) => records.push(Record::Reset { next_in, next_out, period, origin: None }),
            None if next_out > before.next_out => records.push(Record::skip_to(next_out)),
            // An empty note stores the id and the time.
            None => records.push(Record::Note { bytes: b"" }),
        }
        // A queued message that has been sent must not be sent again with a new MsgSeqNum.
        let id = dequeued.min(before.last_queued);
        if may_have_been_sent && id > before.dequeued {
            records.push(Record::Dropped { id });
        }
        records
    }
}
