//! What lies behind a journal's last whole record: telling a torn tail from damage, and clearing it away.

use std::fs;
use std::io;
use std::ops::Range;

use super::Tear;
use super::found::{Found, SECTOR};
use crate::file_system::{self, CopyOnWrite};
use crate::folder::{self, Folder};
use crate::segment::{HEADER_LEN, Tail, is_zero};
use crate::{Entry, OpenError, record};

pub(super) struct Remainder {
    /// The first segment without a seal.
    pub(super) last: Found,
    /// Where its whole records end.
    pub(super) end: usize,
    later: Vec<Later>,
}

/// What matters of a segment after the last. There may be too many to keep them mapped.
struct Later {
    number: u64,
    is_synced: bool,
    /// How many bytes stand after the header, without the zeros at the end.
    records_len: usize,
    has_record: bool,
}

impl Remainder {
    pub(super) fn new(
        folder: &Folder,
        last: Found,
        end: usize,
        later: Range<u64>,
    ) -> Result<Self, OpenError> {
        let summarise = |number| {
            let mut found = Found::open(folder.path(), folder.is_durable(), number)?;
            Ok(Later {
                number,
                is_synced: found.synced() > HEADER_LEN,
                records_len: found.written_len().saturating_sub(HEADER_LEN),
                has_record: has_record_from(&mut found, HEADER_LEN),
            })
        };
        Ok(Self { last, end, later: later.map(summarise).collect::<Result<_, _>>()? })
    }

    /// Fails unless a crash explains why the records end here.
    pub(super) fn check(&mut self) -> Result<(), OpenError> {
        let cause = if self.last.synced() > self.end || self.later.iter().any(|later| later.is_synced) {
            "the bytes had been synced to the disk"
        } else if !was_never_written(&mut self.last, self.end) && self.holds_record() {
            "the record fails its checksum, and whole records follow it"
        } else if self.last.header.is_some_and(|header| !header.has_room_to_seal(self.end)) {
            "the records leave no room for a seal"
        } else {
            return Ok(());
        };
        Err(self.damaged(cause))
    }

    pub(super) fn damaged(&self, cause: &'static str) -> OpenError {
        OpenError::Damaged { path: self.last.path.clone(), offset: self.end, cause }
    }

    /// Whether it shows that the writer got further than into one more record. Only power loss leaves that.
    pub(super) fn goes_on(&mut self) -> bool {
        let behind = self.end.next_multiple_of(SECTOR)..self.last.written_len();
        self.last.segment.contents().get(behind).unwrap_or_default().chunks(SECTOR).any(is_zero)
            || has_record_from(&mut self.last, self.end)
            || self.later.iter().any(|later| later.records_len > 0)
    }

    pub(super) fn holds_record(&mut self) -> bool {
        has_record_from(&mut self.last, self.end) || self.later.iter().any(|later| later.has_record)
    }

    /// Copies what the last segment holds of it.
    pub(super) fn save_rest_of_last(&mut self, folder: &Folder) -> io::Result<Option<Tear>> {
        if self.last.header.is_none() {
            let path = self.last.path.display();
            tracing::warn!("{path} has no header, as after a loss of power; what it held is lost");
        }
        let (number, rest) = (self.last.segment.number, self.end..self.last.written_len());
        match self.last.segment.contents().get(rest) {
            None | Some([]) => Ok(None),
            Some(torn) => {
                Ok(Some(Tear { saved_as: folder.set_aside(number, self.end, torn)?, len: torn.len() }))
            }
        }
    }

    /// Takes the later segments out of the journal, from the newest on so that a crash leaves no gap.
    pub(super) fn clear_later(&mut self, folder: &Folder, tears: &mut Vec<Tear>) -> io::Result<()> {
        while let Some(Later { number, records_len, .. }) = self.later.pop() {
            match records_len {
                0 => fs::remove_file(folder.segment_path(number))?,
                len => tears.push(Tear { saved_as: folder.set_segment_aside(number)?, len }),
            }
        }
        Ok(())
    }

    /// Readies the last segment for more records: zero behind the end, of its full length, in blocks of its own, and
    /// touched.
    pub(super) fn into_tail(self, folder: &Folder, first_len: usize) -> io::Result<Tail> {
        let Self { mut last, end, .. } = self;
        let number = last.segment.number;
        let Some(header) = last.header else {
            return Ok(Tail::new(folder.create_segment(number, first_len, first_len)?, HEADER_LEN));
        };
        let mut file = folder.open_segment(number)?;
        folder::write_zeros(&file, end, last.written_len())?;
        match folder.copy_on_write() {
            Some(CopyOnWrite::Xfs) => file_system::unshare(&file, 0)?,
            // Only an empty file can be exempted.
            Some(CopyOnWrite::Btrfs) if !file_system::is_overwritten_in_place(&file) => {
                folder.replace_segment(number, &last.segment.contents()[..end])?;
                file = folder.open_segment(number)?;
            }
            _ => {}
        }
        folder::allocate(&file, header.len)?;
        folder.sync_names()?;
        let mut segment = last.segment.remap(&file)?;
        segment.touch_first(end, first_len)?;
        Ok(Tail::new(segment, end))
    }
}

fn has_record_from(found: &mut Found, offset: usize) -> bool {
    let (number, written_len) = (found.segment.number, found.written_len());
    let bytes = found.segment.contents();
    (offset..written_len).step_by(8).any(|at| Entry::verified(bytes, number, at).is_some())
}

/// Whether the bad record at `offset` runs into a sector that stayed empty, or off the end of a cut file.
pub(super) fn was_never_written(found: &mut Found, offset: usize) -> bool {
    let Some(header) = found.header else { return true };
    let bytes = found.segment.contents();
    let Some(([first_word], _)) = bytes.get(offset..).and_then(record::split_words) else { return true };
    let mut end = offset + record::declared_len(first_word).max(8);
    if end > bytes.len() && bytes.len() < header.len {
        return true;
    }
    // The length may be what is damaged, so it counts only as far as the next whole record.
    let number = header.number;
    end = (offset + 8..end.min(bytes.len()))
        .step_by(8)
        .find(|at| Entry::verified(bytes, number, *at).is_some())
        .unwrap_or(end.min(bytes.len()));
    // A sector that was written while the record was not yet there is empty from the record's start on.
    let sector_starts = (offset.next_multiple_of(SECTOR)..end).step_by(SECTOR);
    [offset]
        .into_iter()
        .chain(sector_starts)
        .any(|from| is_zero(&bytes[from..bytes.len().min((from + 1).next_multiple_of(SECTOR))]))
}
