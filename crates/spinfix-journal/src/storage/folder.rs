//! The files of one session's folder.

use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io::{self, Write};
use std::ops::RangeInclusive;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rustix::io::Errno;

use super::file_system::{
    self, CopyOnWrite, allocate, check_file_size, private_file, sync_folder, write_zeros,
};
use super::segment::Segment;
use crate::error::OpenError;
use crate::format::{SEGMENT_HEADER_LEN, SYNCED_WORD_AT, SegmentHeader, synced_word};
use crate::options::{HUGE_PAGE, MIN_SEGMENT_LEN, PAGE};

const SEGMENT_EXTENSION: &str = "journal";
/// A new file has this name until it is complete.
const TEMP_NAME: &str = "next.tmp";
pub(super) const HINT_NAME: &str = "sequence-start";
pub(crate) const LOCK_NAME: &str = "lock";

/// A folder that this process has locked.
pub(crate) struct Folder {
    path: PathBuf,
    /// Whether new files must reach the disk before they are used.
    is_durable: bool,
    copy_on_write: Option<CopyOnWrite>,
    lock: File,
    /// The id of the process that took the lock.
    locked_by: u32,
}

impl Drop for Folder {
    fn drop(&mut self) {
        // Closing the file is not enough: a child process that is being started has a copy of the descriptor. Such a
        // child must not release its parent's lock, though.
        if self.locked_by == std::process::id() {
            let _ = self.lock.unlock();
        }
    }
}

impl Folder {
    pub(crate) fn lock(path: &Path, is_durable: bool) -> Result<Self, OpenError> {
        let io_error = OpenError::io(path);
        DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(&io_error)?;
        // The manager keeps using the path, and the process may change its working directory.
        let path = path.canonicalize().map_err(&io_error)?;
        let lock = private_file().create(true).open(path.join(LOCK_NAME)).map_err(&io_error)?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Err(OpenError::Locked { path }),
            Err(TryLockError::Error(error)) => return Err(io_error(error)),
        }
        if is_durable {
            path.ancestors()
                .skip(1)
                .take(2)
                .try_for_each(|parent| sync_folder(parent, &lock))
                .map_err(&io_error)?;
        }
        Ok(Self {
            copy_on_write: CopyOnWrite::of(&path),
            path,
            is_durable,
            lock,
            locked_by: std::process::id(),
        })
    }

    pub(crate) fn copy_on_write(&self) -> Option<CopyOnWrite> {
        self.copy_on_write
    }

    /// Syncs the entries of the parent folder, which is the store.
    pub(crate) fn sync_parent(&self) -> io::Result<()> {
        sync_folder(&self.path.join(".."), &self.lock)
    }

    /// Removes other users' access to the folder, and so to all its files. A folder that was created manually or
    /// restored from a copy may allow such access.
    pub(crate) fn make_private(&self) {
        let path = &self.path;
        let shown = path.display();
        let mode = fs::metadata(path).map_or(0, |folder| folder.mode() & 0o7777);
        if mode & 0o077 != 0 {
            match fs::set_permissions(path, Permissions::from_mode(mode & !0o077)) {
                Ok(()) => tracing::warn!("{shown} was open to other users, and is now private to its owner"),
                Err(error) => {
                    tracing::warn!("{shown} is open to other users, and cannot be made private: {error}")
                }
            }
        }
    }

    pub(crate) fn is_durable(&self) -> bool {
        self.is_durable
    }

    /// The id of the device that holds the folder.
    pub(crate) fn device(&self) -> u64 {
        fs::metadata(&self.path).map_or(0, |folder| folder.dev())
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn segment_path(&self, number: u64) -> PathBuf {
        segment_path(&self.path, number)
    }

    pub(crate) fn open_segment(&self, number: u64) -> io::Result<File> {
        private_file().open(self.segment_path(number))
    }

    /// Creates an empty segment, allocates its blocks, and prefaults its first `window` bytes. The file gets its name
    /// only when it is complete.
    pub(crate) fn create_segment(&self, number: u64, len: usize, window: usize) -> io::Result<Segment> {
        // A `Position` has 32 bits for the segment number.
        if number > u32::MAX.into() {
            return Err(Errno::OVERFLOW.into());
        }
        let temp = self.path.join(TEMP_NAME);
        let create = || {
            let file = self.create_file(&temp)?;
            allocate(&file, len)?;
            // Large writes get huge pages in the page cache, which are cheaper to prefault and to use. With syncing
            // on they are avoided, because each sync would write a whole huge page.
            if !self.is_durable && window.min(len) >= HUGE_PAGE {
                write_zeros(&file, 0, len.min(window))?;
            }
            file.write_all_at(&SegmentHeader::encode(number, len, 0), 0)?;
            if self.is_durable {
                file.sync_all()?;
            }
            let mut segment = Segment::map(&file, number)?;
            segment.prefault_first(SEGMENT_HEADER_LEN, window)?;
            fs::rename(&temp, self.segment_path(number))?;
            self.sync_entries_if_durable()?;
            Ok(segment)
        };
        // The blocks of a failed attempt would keep a full disk full.
        create().inspect_err(|_| _ = fs::remove_file(&temp))
    }

    /// Replaces a segment with a file of `bytes`. A crash leaves either the old file or the new file.
    pub(crate) fn replace_segment(&self, number: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_atomically(&self.segment_path(number), bytes)
    }

    /// Saves bytes that recovery is about to remove from a segment, in a new `.torn` file.
    pub(crate) fn save_torn_bytes(&self, number: u64, offset: usize, bytes: &[u8]) -> io::Result<PathBuf> {
        let path = self.unused_torn_path(number, offset);
        self.write_atomically(&path, bytes).map(|()| path)
    }

    /// Removes a segment from the journal by renaming it to a new `.torn` file.
    pub(crate) fn rename_to_torn(&self, number: u64) -> io::Result<PathBuf> {
        let path = self.unused_torn_path(number, 0);
        fs::rename(self.segment_path(number), &path)?;
        self.sync_entries().map(|()| path)
    }

    /// Each deletion is synced before the next, so that a power loss leaves no gap between segments.
    pub(crate) fn remove_segment(&self, number: u64) -> io::Result<()> {
        match fs::remove_file(self.segment_path(number)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => self.sync_entries(),
        }
    }

    pub(crate) fn sync_segments(&self, mut numbers: RangeInclusive<u64>) -> io::Result<()> {
        numbers.try_for_each(|number| self.open_segment(number)?.sync_data())?;
        self.sync_entries()
    }

    /// Syncs a sealed segment that is not mapped, and updates the synced offset in its header.
    pub(crate) fn sync_sealed(&self, number: u64) -> io::Result<()> {
        let file = self.open_segment(number)?;
        file.sync_data()?;
        let mut bytes = [0; SEGMENT_HEADER_LEN];
        if let Some(header) =
            file.read_exact_at(&mut bytes, 0).ok().and_then(|()| SegmentHeader::decode(&bytes))
        {
            // If this fails, the synced offset is too low, which is safe.
            let word = synced_word(header.len).to_le_bytes();
            let _ =
                check_file_size(bytes.len()).and_then(|()| file.write_all_at(&word, SYNCED_WORD_AT as u64));
        }
        Ok(())
    }

    pub(crate) fn sync_entries_if_durable(&self) -> io::Result<()> {
        if self.is_durable { self.sync_entries() } else { Ok(()) }
    }

    fn create_file(&self, path: &Path) -> io::Result<File> {
        let file = private_file().create(true).truncate(true).open(path)?;
        if self.copy_on_write == Some(CopyOnWrite::Btrfs) {
            file_system::disable_copy_on_write(&file);
        }
        Ok(file)
    }

    fn sync_entries(&self) -> io::Result<()> {
        File::open(&self.path)?.sync_all()
    }

    fn unused_torn_path(&self, number: u64, offset: usize) -> PathBuf {
        let mut paths =
            (1..).map(|attempt| self.path.join(format!("{number:010}-at-{offset}.torn{attempt}")));
        paths.find(|path| !path.exists()).unwrap_or_default()
    }

    /// Syncs even if syncing is off, because the only other copy of the bytes is about to be removed.
    fn write_atomically(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let temp = self.path.join(TEMP_NAME);
        let write = || {
            check_file_size(bytes.len())?;
            let mut file = self.create_file(&temp)?;
            file.write_all(bytes)?;
            file.sync_all()?;
            fs::rename(&temp, path)?;
            self.sync_entries()
        };
        write().inspect_err(|_| _ = fs::remove_file(&temp))
    }
}

pub(crate) fn segment_path(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("{number:010}.{SEGMENT_EXTENSION}"))
}

/// `len`, or less if `ulimit -f` allows only a shorter segment.
pub(crate) fn allowed_segment_len(len: usize) -> usize {
    len.min((file_system::file_size_limit() / PAGE * PAGE).max(MIN_SEGMENT_LEN))
}

/// The numbers of a folder's segments, in ascending order.
pub(crate) fn segment_numbers(folder: &Path) -> io::Result<Vec<u64>> {
    let mut numbers = Vec::new();
    for entry in fs::read_dir(folder)? {
        let name = entry?.file_name();
        let digits = name.to_str().and_then(|name| name.strip_suffix(SEGMENT_EXTENSION)?.strip_suffix('.'));
        let digits = digits.filter(|digits| digits.len() == 10 && !digits.starts_with('+'));
        numbers.extend(digits.and_then(|digits| digits.parse::<u32>().ok()).map(u64::from));
    }
    numbers.sort_unstable();
    Ok(numbers)
}

/// Whether `path` is a segment, the temporary file, the hint or the lock.
pub(crate) fn is_journal_file(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == SEGMENT_EXTENSION)
        || path.ends_with(TEMP_NAME)
        || path.ends_with(HINT_NAME)
        || path.ends_with(LOCK_NAME)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_of_the_descriptor_as_in_a_child_process_does_not_keep_a_closed_folder_locked() {
        let store = tempfile::tempdir().unwrap();
        let folder = Folder::lock(store.path(), false).unwrap();
        let _inherited = folder.lock.try_clone().unwrap();
        assert!(matches!(Folder::lock(store.path(), false), Err(OpenError::Locked { .. })));
        drop(folder);
        assert!(Folder::lock(store.path(), false).is_ok());
    }
}
