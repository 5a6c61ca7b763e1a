//! A journal's files and mappings, and the state that the writer shares with the manager's threads.

mod cache;
mod clock;
mod cursor;
mod fd_reserve;
mod file_system;
mod folder;
mod hint;
mod index;
mod load_request;
mod lookup;
mod manager_handle;
mod notifier;
mod progress;
mod segment;
mod segment_file;
mod segment_start;

pub(crate) use self::cache::SegmentCache;
pub(crate) use self::clock::unix_ns;
pub use self::cursor::Cursor;
pub(crate) use self::fd_reserve::FdReserve;
pub use self::file_system::CopyOnWrite;
pub(crate) use self::file_system::{
    MIN_FREE_SPACE, allocate, check_file_size, free_bytes, is_overwritten_in_place, private_file, unshare,
    write_zeros,
};
pub(crate) use self::folder::{
    Folder, LOCK_NAME, allowed_segment_len, is_journal_file, segment_numbers, segment_path,
};
pub(crate) use self::hint::{Hint, SequenceRange};
pub(crate) use self::lookup::Lookup;
pub(crate) use self::manager_handle::ManagerHandle;
pub(crate) use self::notifier::Notifier;
pub(crate) use self::progress::{Progress, Space};
pub(crate) use self::segment::{Segment, SegmentWriter};
pub(crate) use self::segment_file::{SegmentFile, verify_sealed};
pub(crate) use self::segment_start::{Checkpoint, SegmentStart};
