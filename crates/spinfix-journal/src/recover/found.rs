//! The segment files as a journal's last run left them.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};

use rustix::fs::{SeekFrom, seek};
use rustix::io::Errno;

use crate::OpenError;
use crate::folder::{self, Folder, private_file, segment_path};
use crate::segment::{self, FORMAT_VERSION, HEADER_LEN, Header, Segment, is_zero};

/// The least that a disk writes at once, and so the least that power loss can leave unwritten.
pub(super) const SECTOR: usize = 512;

/// A segment file as it was found.
pub(super) struct Found {
    pub(super) path: PathBuf,
    pub(super) segment: Segment,
    /// `None` if power was lost before it was written.
    pub(super) header: Option<Header>,
    /// The file is zero from here on.
    pub(super) data_len: usize,
}

/// The numbers of a folder's segments.
pub(super) fn list_segments(folder: &Folder) -> Result<Range<u64>, OpenError> {
    let numbers = folder::segment_numbers(folder.path()).map_err(OpenError::io(folder.path()))?;
    if let Some(pair) = numbers.windows(2).find(|pair| pair[0] + 1 != pair[1]) {
        let path = folder.segment_path(pair[0] + 1);
        return Err(OpenError::Damaged { path, offset: 0, cause: "the file is missing between two others" });
    }
    let first = numbers.first().copied().unwrap_or(1);
    Ok(first..first + numbers.len() as u64)
}

impl Found {
    pub(super) fn open(folder: &Path, is_durable: bool, number: u64) -> Result<Self, OpenError> {
        let path = segment_path(folder, number);
        let failed = OpenError::io(&path);
        let file = private_file().open(&path).map_err(&failed)?;
        let mut segment = Segment::map(&file, number).map_err(&failed)?;
        // Before any page is read, since one in the kernel's cache counts as data.
        let data_len = data_len(&file).min(segment.len());
        // It would fill the kernel's cache with the zeros of an unused part.
        segment.set_read_ahead(false);
        segment.load(0, SECTOR).map_err(&failed)?;
        let bytes = segment.contents();
        let is_unwritten = bytes.len() < HEADER_LEN || is_zero(&bytes[..bytes.len().min(SECTOR)]);
        let cause = match Header::decode(bytes) {
            // With syncing on, a segment gets its name only once its header is on the disk.
            _ if is_unwritten && is_durable => "its header is gone",
            _ if is_unwritten => return Ok(Self { path, segment, header: None, data_len }),
            Some(Header { version, .. }) if version != FORMAT_VERSION => {
                return Err(OpenError::Version { path, version });
            }
            Some(header) if header.number != number => "its header names another segment",
            Some(header) if !header.allows_len(bytes.len()) => "its length is wrong",
            Some(header) => return Ok(Self { path, segment, header: Some(header), data_len }),
            None => "its header is not that of a journal",
        };
        Err(OpenError::Damaged { path, offset: 0, cause })
    }

    /// The bytes before this offset are known to have reached the disk.
    pub(super) fn synced(&self) -> usize {
        self.header.map_or(0, |header| header.synced)
    }

    /// The length without the zeros at the end.
    pub(super) fn written_len(&mut self) -> usize {
        self.data_len = segment::written_len(&self.segment.contents()[..self.data_len]);
        self.data_len
    }
}

/// Where the last stretch of a file ends that has ever been written, as far as its file system tells.
fn data_len(file: &File) -> usize {
    let mut end = 0;
    loop {
        match seek(file, SeekFrom::Data(end)).and_then(|start| seek(file, SeekFrom::Hole(start))) {
            Ok(hole) if hole > end => end = hole,
            Err(Errno::NXIO) => return end as usize,
            _ => return usize::MAX,
        }
    }
}
