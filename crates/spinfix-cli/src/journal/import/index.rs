//! The `.header` file, which says where each message starts in the `.body` file.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read};

use anyhow::Context;

use super::store::{FileStore, open_optional};

const MAX_OFFSET: u64 = 1 << 40;

/// The latest offset of each MsgSeqNum. An entry that a crash truncated is skipped.
pub fn read(store: &FileStore) -> anyhow::Result<BTreeMap<u64, u64>> {
    let path = store.file("header");
    let mut offsets = BTreeMap::new();
    if let Some(file) = open_optional(&path)? {
        read_entries(BufReader::new(file), &mut offsets)
            .with_context(|| format!("cannot read {}", path.display()))?;
    }
    Ok(offsets)
}

fn read_entries(mut file: impl BufRead, offsets: &mut BTreeMap<u64, u64>) -> io::Result<()> {
    // The first entry of a binary file has offset 0, and text has no zero byte.
    if file.fill_buf()?.iter().take(12).any(|byte| *byte == 0) {
        read_binary(file, offsets)
    } else {
        read_text(file, offsets)
    }
}

/// QuickFIX/J writes the number, the offset and the size as a big-endian int, long and int.
fn read_binary(mut file: impl Read, offsets: &mut BTreeMap<u64, u64>) -> io::Result<()> {
    let mut entry = [0; 16];
    loop {
        match file.read_exact(&mut entry) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(()),
            outcome => outcome?,
        }
        let entry = u128::from_be_bytes(entry);
        let number = (entry >> 96) as u64;
        let offset = (entry >> 32) as u64;
        // The entries after a torn one are misaligned, which gives them impossibly large offsets.
        if offset < MAX_OFFSET {
            offsets.insert(number, offset);
        }
    }
}

/// The other engines write `number,offset,size`, followed by a space or a line end.
fn read_text(file: impl BufRead, offsets: &mut BTreeMap<u64, u64>) -> io::Result<()> {
    let mut entry = String::new();
    for byte in file.bytes().chain([Ok(b' ')]) {
        let byte = byte?;
        if byte.is_ascii_digit() || byte == b',' {
            entry.push(byte.into());
            continue;
        }
        if let [Ok(number), Ok(offset), Ok(_)] = entry.split(',').map(str::parse).collect::<Vec<_>>()[..] {
            offsets.insert(number, offset);
        }
        entry.clear();
    }
    Ok(())
}
