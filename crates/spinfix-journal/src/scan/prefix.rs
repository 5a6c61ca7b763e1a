//! Checking that a journal does not need the segments that are missing at its start.
//!
//! Retention keeps the reset that began the current sequence, all unacknowledged messages and all queued sends. A
//! journal whose first segments are missing must therefore still hold all of these.

use std::path::Path;

use super::finding::Damage;
use crate::format::{Record, State};
use crate::storage::segment_path;

/// Collects what a journal's records say about the time before its first segment.
#[derive(Default)]
pub(crate) struct PrefixCheck {
    first_checkpoint: Option<State>,
    has_reset: bool,
}

impl PrefixCheck {
    pub(crate) fn observe(&mut self, record: &Record<'_>) {
        match record {
            Record::Checkpoint(state) if self.first_checkpoint.is_none() => {
                self.first_checkpoint = Some(*state);
            }
            Record::Reset { .. } => self.has_reset = true,
            _ => {}
        }
    }

    /// Takes into account a reset that was found outside the observed records.
    pub(crate) fn observe_earlier_reset(&mut self) {
        self.has_reset = true;
    }

    pub(crate) fn first_checkpoint(&self) -> Option<State> {
        self.first_checkpoint
    }

    pub(crate) fn has_reset(&self) -> bool {
        self.has_reset
    }

    /// The damage, if a journal that starts at segment `first` and ends with `state` needs an earlier segment.
    pub(crate) fn damage(&self, folder: &Path, first: u64, state: &State) -> Option<Damage> {
        if first <= 1 {
            return None;
        }
        let cause = if self.first_checkpoint.is_some_and(|earlier| !state.has_finished_work_of(&earlier)) {
            "the file is missing, so an unacknowledged message or a waiting send is lost"
        } else if !self.has_reset {
            "the file is missing, so the start of the current sequence is lost"
        } else {
            return None;
        };
        Some(Damage { path: segment_path(folder, first - 1), offset: 0, len: None, cause })
    }
}
