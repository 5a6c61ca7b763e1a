//! What lies behind a journal's last whole record: telling a torn tail from damage, and clearing it away.

use std::{fs, io};

use super::Tear;
use super::found::{Found, SECTOR};
use crate::folder::{self, Folder};
use crate::segment::{HEADER_LEN, Tail, is_zero, written_len};
use crate::{Entry, OpenError, record};

pub(super) struct Remainder {
    /// The first segment without a seal.
    pub(super) last: Found,
    /// Where its whole records end.
    pub(super) end: usize,
    pub(super) later: Vec<Found>,
}

impl Remainder {
    /// Fails unless a crash explains why the records end here.
    pub(super) fn check(&mut self) -> Result<(), OpenError> {
        let synced = |found: &Found| found.header.map_or(0, |header| header.synced);
        let cause =
            if synced(&self.last) > self.end || self.later.iter().any(|found| synced(found) > HEADER_LEN) {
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
        let bytes = self.last.segment.contents();
        let behind = bytes.get(self.end.next_multiple_of(SECTOR)..written_len(bytes)).unwrap_or_default();
        behind.chunks(SECTOR).any(is_zero)
            || has_record_from(&mut self.last, self.end)
            || self.later.iter_mut().any(|found| records_len(found) > 0)
    }

    pub(super) fn holds_record(&mut self) -> bool {
        has_record_from(&mut self.last, self.end)
            || self.later.iter_mut().any(|found| has_record_from(found, HEADER_LEN))
    }

    /// Copies what the last segment holds of it.
    pub(super) fn save_rest_of_last(&mut self, folder: &Folder) -> io::Result<Option<Tear>> {
        let (number, bytes) = (self.last.segment.number, self.last.segment.contents());
        match bytes.get(self.end..written_len(bytes)) {
            None | Some([]) => Ok(None),
            Some(torn) => {
                Ok(Some(Tear { saved_as: folder.set_aside(number, self.end, torn)?, len: torn.len() }))
            }
        }
    }

    /// Takes the later segments out of the journal, from the newest on so that a crash leaves no gap.
    pub(super) fn clear_later(&mut self, folder: &Folder, tears: &mut Vec<Tear>) -> io::Result<()> {
        while let Some(mut found) = self.later.pop() {
            match records_len(&mut found) {
                0 => fs::remove_file(&found.path)?,
                len => tears.push(Tear { saved_as: folder.set_segment_aside(found.segment.number)?, len }),
            }
        }
        Ok(())
    }

    /// Readies the last segment for more records: zero behind the end, of its full length, and touched.
    pub(super) fn into_tail(self, folder: &Folder, first_len: usize) -> io::Result<Tail> {
        let Self { mut last, end, .. } = self;
        let number = last.segment.number;
        let Some(header) = last.header else {
            return Ok(Tail::new(folder.create_segment(number, first_len)?, HEADER_LEN));
        };
        let file = folder.open_segment(number)?;
        folder::write_zeros(&file, end, written_len(last.segment.contents()))?;
        folder::allocate(&file, header.len)?;
        folder.sync_names()?;
        let mut segment = last.segment.remap(&file)?;
        segment.touch_from(end)?;
        Ok(Tail::new(segment, end))
    }
}

/// How many bytes stand behind the header, without the zeros at the end.
fn records_len(found: &mut Found) -> usize {
    let len = written_len(found.segment.contents()).saturating_sub(HEADER_LEN);
    found.segment.release_pages();
    len
}

fn has_record_from(found: &mut Found, offset: usize) -> bool {
    let (number, bytes) = (found.segment.number, found.segment.contents());
    let has_record =
        (offset..written_len(bytes)).step_by(8).any(|at| Entry::verified(bytes, number, at).is_some());
    found.segment.release_pages();
    has_record
}

/// Whether the bad record at `offset` runs into a sector that stayed empty, or off the end of a cut file.
fn was_never_written(found: &mut Found, offset: usize) -> bool {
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
