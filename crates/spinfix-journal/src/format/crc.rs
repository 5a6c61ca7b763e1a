//! CRC-32C of a record.

/// From this length on the `crc32c` crate is faster, because it runs three streams in parallel.
#[cfg(target_arch = "x86_64")]
const PARALLEL_LEN: usize = 1024;

/// Gives the same result as `crc32c::crc32c_append`, whose setup costs more than the checksum of a typical record.
#[inline(always)]
pub(super) fn append(seed: u32, bytes: &[u8]) -> u32 {
    #[cfg(target_arch = "x86_64")]
    if let (words, []) = bytes.as_chunks()
        && bytes.len() < PARALLEL_LEN
        && is_x86_feature_detected!("sse4.2")
    {
        // SAFETY: the processor has SSE 4.2, as checked above.
        return unsafe { append_words(seed, words) };
    }
    crc32c::crc32c_append(seed, bytes)
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "sse4.2")]
fn append_words(seed: u32, words: &[[u8; 8]]) -> u32 {
    let step = |crc, word: &[u8; 8]| std::arch::x86_64::_mm_crc32_u64(crc, u64::from_le_bytes(*word));
    !(words.iter().fold(u64::from(!seed), step) as u32)
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_length_matches_the_crc32c_crate() {
        let bytes: Vec<_> = (0..1100u32).map(|at| (at * at / 7) as u8).collect();
        for len in 0..bytes.len() {
            let seed = len as u32 * 0x0001_0203;
            let bytes = &bytes[..len];
            assert_eq!(super::append(seed, bytes), crc32c::crc32c_append(seed, bytes), "{len}");
        }
    }
}
