//! Helpers for raw bytes. A word is a little-endian `u64`.

/// The first `N` words of `bytes`, and the bytes after them.
pub(crate) fn split_words<const N: usize>(bytes: &[u8]) -> Option<([u64; N], &[u8])> {
    let (head, rest) = bytes.split_at_checked(8 * N)?;
    let (words, _) = head.as_chunks();
    Some((std::array::from_fn(|at| u64::from_le_bytes(words[at])), rest))
}

pub(crate) fn len_without_trailing_zeros(bytes: &[u8]) -> usize {
    const BLOCK: usize = 4096;
    let blocks = bytes.chunks(BLOCK).rposition(|block| !is_zero(block)).map_or(0, |last| last + 1);
    bytes[..bytes.len().min(blocks * BLOCK)].iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)
}

pub(crate) fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().fold(0, |seen, byte| seen | byte) == 0
}
