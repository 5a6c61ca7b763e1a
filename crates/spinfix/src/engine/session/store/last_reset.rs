//! Converting resets to journal records and back.

use spinfix_journal::{self as journal, Entry, Journal, Record, ResetOrigin};
use spinfix_session::{Reset, ResetKind, SeqNum};

pub(super) fn origin_of(reset: Reset) -> ResetOrigin {
    let kind = match reset.kind {
        ResetKind::Announced => journal::ResetKind::Announced,
        ResetKind::Scheduled => journal::ResetKind::Scheduled,
        ResetKind::Live => journal::ResetKind::Live,
        ResetKind::Agreed => journal::ResetKind::Agreed,
    };
    ResetOrigin { kind, old_next_in: reset.old_next_in.0 }
}

fn reset_of(origin: ResetOrigin) -> Reset {
    let kind = match origin.kind {
        journal::ResetKind::Announced => ResetKind::Announced,
        journal::ResetKind::Scheduled => ResetKind::Scheduled,
        journal::ResetKind::Live => ResetKind::Live,
        journal::ResetKind::Agreed => ResetKind::Agreed,
    };
    Reset { kind, old_next_in: SeqNum(origin.old_next_in) }
}

/// The reset that began the current sequence. Its kind is `Agreed` once the peer or an operator has confirmed it.
pub(super) fn last_reset(journal: &Journal, resets_silently: bool) -> Option<Reset> {
    let mut cursor = journal.sequence_start().clone();
    let Record::Reset { next_in, next_out, origin, .. } = cursor.entry()?.record else { return None };
    let reset = origin.map_or_else(|| infer_reset(next_in, next_out, resets_silently), reset_of);
    let confirms = |entry: &Entry<'_>| match entry.record {
        // After a live reset, the peer continues with its old numbers until it answers.
        Record::Consumed { next_in, frame } => {
            reset.kind != ResetKind::Live || next_in == 2 || frame.is_empty()
        }
        Record::Received { .. } => reset.kind != ResetKind::Live,
        _ => false,
    };
    let is_agreed = reset.kind == ResetKind::Agreed || cursor.seek(&mut { usize::MAX }, confirms);
    Some(if is_agreed { Reset { kind: ResetKind::Agreed, ..reset } } else { reset })
}

/// For a record without an origin, as written by the first release or by a repair.
fn infer_reset(next_in: u64, next_out: u64, resets_silently: bool) -> Reset {
    let kind = match (next_in, next_out) {
        (1, 1) if resets_silently => ResetKind::Scheduled,
        (1, 1) => ResetKind::Announced,
        (_, 1) => ResetKind::Live,
        _ => ResetKind::Agreed,
    };
    Reset { kind, old_next_in: SeqNum(next_in) }
}
