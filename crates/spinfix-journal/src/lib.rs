//! One session's messages and sequence numbers on disk. An internal crate of `spinfix`: depend on that instead.
//!
//! A [`Journal`] appends to a memory-mapped segment with no system call or allocation, so a record survives
//! the process as soon as [`Journal::append`] returns. A [`JournalManager`] does the file work on threads of its own:
//! it keeps the next segment allocated and touched, syncs, maps sealed segments while they are read, and gives back
//! pages and files that are done with.
//! `docs/journal.md` has the format.

mod beginning;
mod cache;
mod crc;
mod cursor;
mod error;
mod file_system;
mod folder;
mod head;
mod hint;
mod index;
mod journal;
mod keeper;
mod lookup;
mod reckoning;
mod record;
mod recover;
mod repair;
mod request;
mod segment;
mod spares;
mod state;
mod survey;

pub use cursor::{Cursor, Position};
pub use error::OpenError;
pub use file_system::CopyOnWrite;
pub use journal::{Journal, NoRoom};
pub use keeper::{JournalManager, Options, SyncMode};
pub use reckoning::Losses;
pub use record::{Entry, MAX_NUMBER, Record, ResetKind, ResetOrigin, Sent};
pub use recover::{Recovered, Tear};
pub use repair::{Repaired, check_unused, repair};
pub use spares::is_out_of_descriptors;
pub use state::State;
pub use survey::{Damage, Finding, session_folders, survey as scan};
