//! Copying the whole records of a damaged journal.

use std::path::Path;

use super::draft::Draft;
use crate::beginning::Beginning;
use crate::reckoning::Reckoning;
use crate::survey::{Piece, scan};
use crate::{Losses, OpenError};

/// Gives the whole records of `folder` to `draft`, if there is one, with those that must stand in for the rest.
pub(super) fn salvage(folder: &Path, mut draft: Option<Draft<'_>>) -> Result<Losses, OpenError> {
    let (mut reckoning, mut beginning) = (Reckoning::default(), Beginning::default());
    let first = scan(folder, 0, |piece| {
        match piece {
            Piece::Lost { damage, is_torn } => reckoning.lose(damage, is_torn),
            Piece::Whole { entry, epoch, .. } => {
                beginning.note(&entry.record);
                let lost_reset = reckoning.keep(&entry, epoch);
                if let Some(draft) = &mut draft {
                    lost_reset.into_iter().try_for_each(|reset| draft.add(reset))?;
                    draft.copy(&entry)?;
                }
            }
        }
        Ok::<_, OpenError>(())
    })?;

    let mut lost_start = beginning.damage(folder, first, reckoning.state());
    // If no record tells the outbound number, the lost start may have used any.
    if let Some(damage) = lost_start.take_if(|_| !reckoning.has_seen_outbound()) {
        reckoning.lose(damage, false);
    }
    let (mut losses, last) = reckoning.finish();
    if let Some(damage) = lost_start {
        losses.damage.insert(0, damage);
        let shown = beginning.inherited.map_or(1, |inherited| inherited.next_out);
        if shown > 1 && !beginning.has_reset && losses.sent.first().is_none_or(|lost| lost.start > 1) {
            losses.sent.insert(0, 1..shown);
        }
    }
    if let Some(mut draft) = draft {
        last.into_iter().try_for_each(|record| draft.add(record))?;
        draft.finish()?;
    }
    Ok(losses)
}
