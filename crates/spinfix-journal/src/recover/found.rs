//! The segment files as a journal's last run left them.

use std::path::PathBuf;

use crate::OpenError;
use crate::folder::{self, Folder};
use crate::segment::{FORMAT_VERSION, HEADER_LEN, Header, Segment, is_zero};

/// The least that a disk writes at once, and so the least that power loss can leave unwritten.
pub(super) const SECTOR: usize = 512;

/// A segment file as it was found.
pub(super) struct Found {
    pub(super) path: PathBuf,
    pub(super) segment: Segment,
    /// `None` if power was lost before it was written.
    pub(super) header: Option<Header>,
}

/// From the oldest on.
pub(super) fn find_segments(folder: &Folder) -> Result<Vec<Found>, OpenError> {
    let numbers = folder::segment_numbers(folder.path()).map_err(OpenError::io(folder.path()))?;
    if let Some(pair) = numbers.windows(2).find(|pair| pair[0] + 1 != pair[1]) {
        let path = folder.segment_path(pair[0] + 1);
        return Err(OpenError::Damaged { path, offset: 0, cause: "the file is missing between two others" });
    }
    numbers.into_iter().map(|number| find(folder, number)).collect()
}

fn find(folder: &Folder, number: u64) -> Result<Found, OpenError> {
    let path = folder.segment_path(number);
    let mapped = folder.open_segment(number).and_then(|file| Segment::map(&file, number));
    let mut segment = mapped.map_err(OpenError::io(&path))?;
    segment.load(0, SECTOR).map_err(OpenError::io(&path))?;
    let bytes = segment.contents();
    let is_unwritten = bytes.len() < HEADER_LEN || is_zero(&bytes[..bytes.len().min(SECTOR)]);
    let cause = match Header::decode(bytes) {
        // With syncing on, a segment gets its name only once its header is on the disk.
        _ if is_unwritten && folder.is_durable() => "its header is gone",
        _ if is_unwritten => {
            tracing::warn!(
                "{} has no header, as after a loss of power; what it held is lost",
                path.display()
            );
            return Ok(Found { path, segment, header: None });
        }
        Some(Header { version, .. }) if version != FORMAT_VERSION => {
            return Err(OpenError::Version { path, version });
        }
        Some(header) if header.number != number => "its header names another segment",
        Some(header) if !header.allows_len(bytes.len()) => "its length is wrong",
        Some(header) => {
            // The kernel maps much more than the header, and that would add up over all files.
            segment.release_pages();
            return Ok(Found { path, segment, header: Some(header) });
        }
        None => "its header is not that of a journal",
    };
    Err(OpenError::Damaged { path, offset: 0, cause })
}
