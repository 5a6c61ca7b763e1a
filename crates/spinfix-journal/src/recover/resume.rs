//! Going on above the numbers that a remainder shows, before it is set aside.
//!
//! The last segment is replaced in one step by one whose records end with the new numbers. Until then the remainder
//! is untouched, so a second crash leads here again. From then on, the id of those records is above all that is left
//! of the remainder, which tells that it has been counted.

use super::remainder::Remainder;
use super::replay::Replay;
use crate::folder::Folder;
use crate::keeper::MIN_SEGMENT_LEN;
use crate::reckoning::Reckoning;
use crate::segment::{HEADER_LEN, Header};
use crate::survey::{Piece, scan};
use crate::{Entry, Losses, OpenError, Position, Record, State, SyncMode};

/// What a remainder's whole records say.
struct Evidence {
    losses: Losses,
    /// The inbound number with which the last reset among them began.
    reset_to: Option<u64>,
    last_id: u64,
    last_time_ns: u64,
}

/// Replaces the last segment by one that ends where the remainder would have.
pub(super) fn resume(
    folder: &Folder,
    replay: &Replay,
    remainder: &mut Remainder,
    sync: SyncMode,
) -> Result<(), OpenError> {
    let end = Position::new(remainder.last.segment.number, remainder.end);
    let evidence = weigh(folder, replay, end)?;
    // Nothing that waits for a sync has left, and no sync got past the end.
    let has_left = sync != SyncMode::Always;
    let (records, mut state, mut epoch) =
        (evidence.records(&replay.state, has_left), replay.state, replay.epoch);

    let mut bytes = vec![0; HEADER_LEN];
    match remainder.last.segment.contents().get(HEADER_LEN..remainder.end) {
        None | Some([]) => replay.checkpoint().append_to(&mut bytes, end.segment(), epoch),
        Some(whole) => bytes.extend_from_slice(whole),
    }
    for (id, record) in (evidence.last_id + 1..).zip(records) {
        if matches!(record, Record::Reset { .. }) {
            epoch = epoch.next();
        }
        Entry { id, time_ns: evidence.last_time_ns, record }.append_to(&mut bytes, end.segment(), epoch);
        state.apply(id, &record);
    }
    let len = (bytes.len() + MIN_SEGMENT_LEN).next_multiple_of(4096);
    let synced = remainder.last.header.map_or(0, |header| header.synced);
    bytes[..HEADER_LEN].copy_from_slice(&Header::encode(end.segment(), len, synced));
    bytes.resize(len, 0);
    folder.replace_segment(end.segment(), &bytes).map_err(OpenError::io(&remainder.last.path))?;

    let (path, State { next_in, next_out, .. }) = (remainder.last.path.display(), state);
    tracing::warn!(
        "{path} has a hole at byte {}, as after a loss of power; the session goes on with inbound {next_in} and \
         outbound {next_out}, and gap-fills what it sent from the hole on",
        end.offset()
    );
    if has_left && evidence.losses.may_send_again {
        tracing::warn!("sends that wait in {path} will leave, though they may have left already");
    }
    Ok(())
}

fn weigh(folder: &Folder, replay: &Replay, end: Position) -> Result<Evidence, OpenError> {
    let mut reckoning = Reckoning::behind(replay.state, replay.epoch);
    let (mut reset_to, mut last_id, mut last_time_ns) = (None, replay.last_id, replay.last_time_ns);
    let mut was_counted = false;
    scan(folder.path(), end.segment(), |piece| {
        match piece {
            Piece::Whole { at, .. } if at < end => {}
            Piece::Whole { entry, .. } if entry.id < replay.last_id => was_counted = true,
            Piece::Whole { entry, epoch, .. } => {
                let lost_reset = reckoning.keep(&entry, epoch);
                for record in lost_reset.into_iter().chain([entry.record]) {
                    if let Record::Reset { next_in, .. } = record {
                        reset_to = Some(next_in);
                    }
                }
                (last_id, last_time_ns) = (last_id.max(entry.id), entry.time_ns);
            }
            // Whatever cannot be read here is a torn tail.
            Piece::Lost { damage, .. } => reckoning.lose(damage, true),
        }
        Ok::<_, OpenError>(())
    })?;
    let losses = if was_counted && last_id == replay.last_id {
        Losses { state: replay.state, ..Losses::default() }
    } else {
        reckoning.finish().0
    };
    Ok(Evidence { losses, reset_to, last_id, last_time_ns })
}

impl Evidence {
    /// The records that take a journal from `before` to where it can go on. `has_left` says whether the peer may have
    /// seen what the remainder holds. Inbound numbers do not move on, so that those messages are asked for again.
    fn records(&self, before: &State, has_left: bool) -> Vec<Record<'static>> {
        let State { next_out, period, dequeued, .. } = self.losses.state;
        let mut records = Vec::new();
        match self.reset_to.filter(|_| has_left) {
            Some(next_in) => records.push(Record::Reset { next_in, next_out, period, origin: None }),
            None if next_out > before.next_out => records.push(Record::skip_to(next_out)),
            // It holds the id and the time.
            None => records.push(Record::Note { bytes: b"" }),
        }
        // A waiting send that has left must not leave again under a new number.
        let id = dequeued.min(before.last_queued);
        if has_left && id > before.dequeued {
            records.push(Record::Dropped { id });
        }
        records
    }
}
