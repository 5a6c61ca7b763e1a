//! Damages a journal's files, following the description of format 1 in `docs/journal.md`.

use std::fs;
use std::path::Path;

use crc32c::{crc32c, crc32c_append};

use crate::line::Line;

const HEADER_LEN: usize = 64;
/// Opening a segment extends it to the length in its header, and these files are in memory. So a header with a larger
/// length does not get a valid checksum.
const MAX_SEGMENT_LEN: u64 = 1 << 20;

/// A line's first number picks a header or a record, and its second is a distance in bytes from there.
pub fn edit(folder: &Path, records: impl Iterator<Item = (u64, usize)>, lines: &[Line]) {
    let path = |segment: u64| folder.join(format!("{segment:010}.journal"));
    let segments: Vec<_> = (1..).take_while(|segment| path(*segment).exists()).collect();
    let mut places: Vec<_> = segments.iter().map(|segment| (*segment, 0)).chain(records).collect();
    places.sort_unstable();
    let mut files: Vec<_> = segments.iter().map(|segment| fs::read(path(*segment)).ok()).collect();

    for &(letter, [place, distance, value]) in lines {
        let (segment, offset) = places[place as usize % places.len()];
        let file = &mut files[segment as usize - 1];
        let Some(bytes) = file else { continue };
        let at = offset.saturating_add(distance as usize).min(bytes.len());
        match letter {
            b'B' => put(bytes, at, &[value as u8]),
            b'W' => put(bytes, at, &value.to_le_bytes()),
            b'Z' => bytes[at..].iter_mut().take(value as usize).for_each(|byte| *byte = 0),
            b'P' => put(bytes, at / 4096 * 4096, &[0; 4096]),
            b'T' => bytes.truncate(at),
            b'X' => *file = None,
            b'Y' => {
                let synced = (offset as u32).to_le_bytes();
                put(bytes, 32, &[synced, crc32c(&synced).to_le_bytes()].concat());
            }
            _ => {}
        }
    }
    let fixes_checksums = lines.iter().any(|line| line.0 == b'M');
    for (segment, file) in segments.into_iter().zip(files) {
        match file {
            None => fs::remove_file(path(segment)).unwrap(),
            Some(mut bytes) => {
                if fixes_checksums {
                    fix_checksums(&mut bytes, segment as u32);
                }
                fs::write(path(segment), bytes).unwrap();
            }
        }
    }
}

/// Writes as much of `new` as fits.
fn put(bytes: &mut [u8], at: usize, new: &[u8]) {
    let len = new.len().min(bytes.len().saturating_sub(at));
    if len > 0 {
        bytes[at..at + len].copy_from_slice(&new[..len]);
    }
}

/// Recomputes the checksums of the header and of each record that can be reached by following the lengths.
fn fix_checksums(bytes: &mut [u8], segment: u32) {
    let Some(header) = bytes.first_chunk_mut::<32>() else { return };
    let len = u64::from_le_bytes(header[16..24].try_into().unwrap());
    if !(MAX_SEGMENT_LEN..=u32::MAX.into()).contains(&len) {
        let checksum = crc32c(&header[..28]);
        put(header, 28, &checksum.to_le_bytes());
    }
    let mut at = HEADER_LEN;
    while let Some(len) = bytes.get(at..at + 4).map(|len| u32::from_le_bytes(len.try_into().unwrap()))
        && let end = at + (len as usize).next_multiple_of(8)
        && let Some(summed) = bytes.get(at + 8..end)
    {
        let checksum = crc32c_append(segment.rotate_left(24) ^ at as u32 ^ len.rotate_left(16), summed);
        put(bytes, at + 4, &checksum.to_le_bytes());
        at = end;
    }
}
