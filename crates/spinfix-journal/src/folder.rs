//! The files of one session's folder.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io::{self, Write};
use std::ops::RangeInclusive;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{FallocateFlags, fallocate};
use rustix::io::Errno;

use crate::OpenError;
use crate::file_system::{self, CopyOnWrite, check_file_size, sync_folder};
use crate::hint::HINT_NAME;
use crate::keeper::MIN_SEGMENT_LEN;
use crate::segment::{self, HUGE_PAGE, Header, Segment};

const SEGMENT_EXTENSION: &str = "journal";
const DRAFT_NAME: &str = "next.tmp";
pub(crate) const LOCK_NAME: &str = "lock";

/// A folder that this process has locked.
pub(crate) struct Folder {
    path: PathBuf,
    /// Whether new files must reach the disk before they are used.
    durable: bool,
    copy_on_write: Option<CopyOnWrite>,
    lock: File,
}

impl Folder {
    pub(crate) fn lock(path: &Path, durable: bool) -> Result<Self, OpenError> {
        let failed = OpenError::io(path);
        DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(&failed)?;
        // The keeper goes on using the path after the process may have changed its directory.
        let path = path.canonicalize().map_err(&failed)?;
        let lock = private_file().create(true).open(path.join(LOCK_NAME)).map_err(&failed)?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Err(OpenError::Locked { path }),
            Err(TryLockError::Error(error)) => return Err(failed(error)),
        }
        if durable {
            path.ancestors()
                .skip(1)
                .take(2)
                .try_for_each(|parent| sync_folder(parent, &lock))
                .map_err(&failed)?;
        }
        Ok(Self { copy_on_write: CopyOnWrite::of(&path), path, durable, lock })
    }

    pub(crate) fn copy_on_write(&self) -> Option<CopyOnWrite> {
        self.copy_on_write
    }

    /// Puts the names of the store that holds it on the disk.
    pub(crate) fn sync_parent(&self) -> io::Result<()> {
        sync_folder(&self.path.join(".."), &self.lock)
    }

    /// `len`, or less if `ulimit -f` allows only a shorter segment.
    pub(crate) fn allowed_len(len: usize) -> usize {
        len.min((file_system::file_size_limit() / 4096 * 4096).max(MIN_SEGMENT_LEN))
    }

    /// Shuts others out of a folder that was made by hand or restored from a copy, whatever its files allow.
    pub(crate) fn make_private(&self) {
        let (path, shown) = (&self.path, self.path.display());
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
        self.durable
    }

    /// Tells disks apart.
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

    /// Makes an empty segment, allocated, and touched for a writer with this window. It gets its name only once it
    /// is whole.
    pub(crate) fn create_segment(&self, number: u64, len: usize, window: usize) -> io::Result<Segment> {
        // A position has 32 bits for it.
        if number > u32::MAX.into() {
            return Err(Errno::OVERFLOW.into());
        }
        let draft = self.path.join(DRAFT_NAME);
        let create = || {
            let file = self.create_file(&draft)?;
            allocate(&file, len)?;
            // Large writes get huge pages from the kernel's cache, which are cheaper to touch and to use. A sync
            // would write a whole one for each record.
            if !self.durable && window.min(len) >= HUGE_PAGE {
                write_zeros(&file, 0, len.min(window))?;
            }
            file.write_all_at(&Header::encode(number, len, 0), 0)?;
            if self.durable {
                file.sync_all()?;
            }
            let mut segment = Segment::map(&file, number)?;
            segment.touch_first(segment::HEADER_LEN, window)?;
            fs::rename(&draft, self.segment_path(number))?;
            self.sync_names()?;
            Ok(segment)
        };
        // What a failed attempt allocated would keep a full disk full.
        create().inspect_err(|_| _ = fs::remove_file(&draft))
    }

    /// Puts a file of `bytes` in a segment's place. A crash leaves the old one or the new one.
    pub(crate) fn replace_segment(&self, number: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_whole(&self.segment_path(number), bytes)
    }

    /// Saves bytes that recovery is about to drop, under a name that is not taken.
    pub(crate) fn set_aside(&self, number: u64, offset: usize, bytes: &[u8]) -> io::Result<PathBuf> {
        let path = self.name_aside(number, offset);
        self.write_whole(&path, bytes).map(|()| path)
    }

    /// Takes a whole segment out of the journal, and keeps it.
    pub(crate) fn set_segment_aside(&self, number: u64) -> io::Result<PathBuf> {
        let path = self.name_aside(number, 0);
        fs::rename(self.segment_path(number), &path)?;
        self.force_names().map(|()| path)
    }

    /// It is gone for good before another goes, so that power loss leaves no gap between segments.
    pub(crate) fn remove_segment(&self, number: u64) -> io::Result<()> {
        match fs::remove_file(self.segment_path(number)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => self.force_names(),
        }
    }

    pub(crate) fn sync_segments(&self, mut numbers: RangeInclusive<u64>) -> io::Result<()> {
        numbers.try_for_each(|number| self.open_segment(number)?.sync_data())?;
        self.force_names()
    }

    /// Puts a sealed segment that is not mapped on the disk, and notes that in its header.
    pub(crate) fn sync_sealed(&self, number: u64) -> io::Result<()> {
        let (file, mut bytes) = (self.open_segment(number)?, [0; segment::HEADER_LEN]);
        file.sync_data()?;
        if let Some(header) = file.read_exact_at(&mut bytes, 0).ok().and_then(|()| Header::decode(&bytes)) {
            // A mark that is left as it was only understates.
            let _ = check_file_size(bytes.len()).and_then(|()| header.mark_all_synced(&file));
        }
        Ok(())
    }

    pub(crate) fn sync_names(&self) -> io::Result<()> {
        if self.durable { self.force_names() } else { Ok(()) }
    }

    fn create_file(&self, path: &Path) -> io::Result<File> {
        let file = private_file().create(true).truncate(true).open(path)?;
        if self.copy_on_write == Some(CopyOnWrite::Btrfs) {
            file_system::disable_copy_on_write(&file);
        }
        Ok(file)
    }

    fn force_names(&self) -> io::Result<()> {
        File::open(&self.path)?.sync_all()
    }

    fn name_aside(&self, number: u64, offset: usize) -> PathBuf {
        let mut paths =
            (1..).map(|attempt| self.path.join(format!("{number:010}-at-{offset}.torn{attempt}")));
        paths.find(|path| !path.exists()).unwrap_or_default()
    }

    /// Syncs whatever the setting, because the only other copy of the bytes is about to go.
    fn write_whole(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let draft = self.path.join(DRAFT_NAME);
        let write = || {
            check_file_size(bytes.len())?;
            let mut file = self.create_file(&draft)?;
            file.write_all(bytes)?;
            file.sync_all()?;
            fs::rename(&draft, path)?;
            self.force_names()
        };
        write().inspect_err(|_| _ = fs::remove_file(&draft))
    }
}

pub(crate) fn segment_path(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("{number:010}.{SEGMENT_EXTENSION}"))
}

/// In rising order.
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

/// Whether it is a segment, the draft of one, the hint or the lock.
pub(crate) fn is_journal_file(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == SEGMENT_EXTENSION)
        || path.ends_with(DRAFT_NAME)
        || path.ends_with(HINT_NAME)
        || path.ends_with(LOCK_NAME)
}

pub(crate) fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(true).mode(0o600);
    options
}

/// Gives the file `len` bytes of real blocks, so that a write through the mapping cannot find the disk full.
pub(crate) fn allocate(file: &File, len: usize) -> io::Result<()> {
    if file.metadata()?.len() < len as u64 {
        check_file_size(len)?;
    }
    match fallocate(file, FallocateFlags::empty(), 0, len as u64) {
        Err(Errno::OPNOTSUPP | Errno::NOSYS) => write_zeros(file, file.metadata()?.len() as usize, len),
        result => Ok(result?),
    }
}

pub(crate) fn write_zeros(file: &File, from: usize, to: usize) -> io::Result<()> {
    if from < to {
        check_file_size(to)?;
    }
    // Under a limit on address space, `vec!` would abort the process.
    let (mut zeros, len) = (Vec::new(), HUGE_PAGE.min(to.saturating_sub(from)));
    zeros.try_reserve_exact(len).map_err(|_| Errno::NOMEM)?;
    zeros.resize(len, 0);
    (from..to)
        .step_by(HUGE_PAGE)
        .try_for_each(|at| file.write_all_at(&zeros[..zeros.len().min(to - at)], at as u64))
}
