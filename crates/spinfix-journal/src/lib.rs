//! One session's messages and sequence numbers on disk. This is an internal crate: depend on `spinfix` instead.
//!
//! A [`Journal`] appends to a memory-mapped segment file with no system call or allocation. A record survives the
//! process as soon as [`Journal::append`] returns. A [`JournalManager`] does the file work on its own threads: it
//! prepares the next segment, syncs, maps sealed segments for readers, and frees the pages and files that are no
//! longer needed. `docs/journal.md` describes the format.
//!
//! Each module imports only the modules above it in this table.
//!
//! | Module | Job |
//! |---|---|
//! | `format` | Records and headers as bytes, and the rule that tells a torn tail from damage. No I/O |
//! | `error`, `options` | Errors, settings and sizes |
//! | `storage` | Files, mappings and cursors, and the state that a journal shares with its manager |
//! | `writer` | [`Journal`], which the loop owns |
//! | `scan` | Reading a journal without opening it, and working out what damage has cost |
//! | `recover` | Opening a journal, also after a crash |
//! | `repair` | Replacing a damaged journal with a copy of its valid records |
//! | `manager` | [`JournalManager`] and its threads |

mod error;
mod format;
mod manager;
mod options;
mod recover;
mod repair;
mod scan;
mod storage;
mod writer;

pub use error::{NoRoom, OpenError, is_out_of_descriptors};
pub use format::{Entry, MAX_NUMBER, Position, Record, ResetKind, ResetOrigin, Sent, State};
pub use manager::JournalManager;
pub use options::{Options, SyncMode};
pub use recover::{Recovered, TornFile};
pub use repair::{Repaired, check_unused, repair};
pub use scan::{Damage, Finding, Losses, scan, session_folders};
pub use storage::{CopyOnWrite, Cursor};
pub use writer::Journal;
