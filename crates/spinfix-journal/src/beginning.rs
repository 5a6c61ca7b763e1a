//! Whether a journal may begin where it does.
//!
//! Retention leaves the record that began the current sequence, and all unfinished work. A journal that lacks its
//! first segments must show as much.

use std::path::Path;

use crate::folder::segment_path;
use crate::{Damage, Record, State};

/// What a journal's records say of the time before the first of them.
#[derive(Default)]
pub(crate) struct Beginning {
    /// The state at the first checkpoint.
    pub(crate) inherited: Option<State>,
    pub(crate) has_reset: bool,
}

impl Beginning {
    pub(crate) fn note(&mut self, record: &Record<'_>) {
        match record {
            Record::Checkpoint(state) => _ = self.inherited.get_or_insert(*state),
            Record::Reset { .. } => self.has_reset = true,
            _ => {}
        }
    }

    /// The damage, if a journal that starts at segment `first` and adds up to `state` needs an earlier one.
    pub(crate) fn damage(&self, folder: &Path, first: u64, state: &State) -> Option<Damage> {
        let cause = if first <= 1 {
            return None;
        } else if self.inherited.is_some_and(|inherited| !state.has_finished_work_of(&inherited)) {
            "the file is missing, and with it an unacknowledged message or a waiting send"
        } else if !self.has_reset {
            "the file is missing, and with it the start of the current sequence"
        } else {
            return None;
        };
        Some(Damage { path: segment_path(folder, first - 1), offset: 0, len: None, cause })
    }
}
