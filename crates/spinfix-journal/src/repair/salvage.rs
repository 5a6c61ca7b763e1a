//! Copying the valid records of a damaged journal.

use std::path::Path;

use super::draft::DraftJournal;
use crate::error::OpenError;
use crate::scan::{LossTracker, Losses, PrefixCheck, ScanItem, scan_from};

/// Works out what the journal in `folder` has lost. If there is a `draft`, also writes to it the valid records and the
/// records that must replace lost ones.
pub(super) fn salvage(folder: &Path, mut draft: Option<DraftJournal<'_>>) -> Result<Losses, OpenError> {
    let mut tracker = LossTracker::default();
    let mut prefix = PrefixCheck::default();
    let first = scan_from(folder, 0, |item| {
        match item {
            ScanItem::Lost { damage, is_torn } => tracker.add_loss(damage, is_torn),
            ScanItem::Record { entry, epoch, .. } => {
                prefix.observe(&entry.record);
                let lost_reset = tracker.add_record(&entry, epoch);
                if let Some(draft) = &mut draft {
                    if let Some(reset) = lost_reset {
                        draft.add(reset)?;
                    }
                    draft.copy(&entry)?;
                }
            }
        }
        Ok::<_, OpenError>(())
    })?;

    let mut lost_prefix = prefix.damage(folder, first, tracker.state());
    // If no record shows the outbound MsgSeqNum, the missing first segments may have used any number.
    if let Some(damage) = lost_prefix.take_if(|_| !tracker.has_seen_outbound()) {
        tracker.add_loss(damage, false);
    }
    let (mut losses, last_record) = tracker.finish();
    if let Some(damage) = lost_prefix {
        losses.damage.insert(0, damage);
        let next_out = prefix.first_checkpoint().map_or(1, |state| state.next_out);
        if next_out > 1 && !prefix.has_reset() && losses.sent.first().is_none_or(|lost| lost.start > 1) {
            losses.sent.insert(0, 1..next_out);
        }
    }
    if let Some(mut draft) = draft {
        if let Some(record) = last_record {
            draft.add(record)?;
        }
        draft.finish()?;
    }
    Ok(losses)
}
