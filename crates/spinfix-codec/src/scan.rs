//! The two passes over every byte: finding delimiters, and the checksum.

use crate::wire::SOH;

/// How many bytes one delimiter mask covers.
pub(crate) const BLOCK: usize = 64;

/// The instruction set that scans bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scanner {
    /// True only if the processor has AVX2 and BMI1. The `unsafe` calls rely on this.
    avx2: bool,
}

impl Scanner {
    /// Plain Rust, for any processor.
    pub const PORTABLE: Self = Self { avx2: false };

    /// The fastest scanner that this processor supports.
    #[inline]
    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi1") {
            return Self { avx2: true };
        }
        Self::PORTABLE
    }

    /// Whether this scanner uses AVX2.
    #[inline]
    pub fn is_avx2(self) -> bool {
        self.avx2
    }

    /// The sum of `bytes` modulo 256.
    #[inline]
    pub fn checksum(self, bytes: &[u8]) -> u8 {
        #[cfg(target_arch = "x86_64")]
        if self.avx2 {
            // SAFETY: `avx2` is true only if the processor supports AVX2.
            return unsafe { avx2::checksum(bytes) };
        }
        portable::checksum(bytes)
    }
}

pub(crate) mod portable {
    use super::{BLOCK, SOH};

    pub(crate) fn checksum(bytes: &[u8]) -> u8 {
        bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
    }

    /// Bit `i` says whether `bytes[from + i]` is SOH.
    #[inline]
    pub(crate) fn delimiters(bytes: &[u8], from: usize) -> u64 {
        const LOW_BITS: u64 = 0x7f7f_7f7f_7f7f_7f7f;
        let (words, rest) = bytes[from..bytes.len().min(from + BLOCK)].as_chunks::<8>();
        let mut mask = 0;
        for (index, word) in words.iter().enumerate() {
            let differing = u64::from_le_bytes(*word) ^ u64::from_le_bytes([SOH; 8]);
            let high_bit_if_equal = !(((differing & LOW_BITS) + LOW_BITS) | differing | LOW_BITS);
            // The product gathers the eight flags in the top byte.
            mask |= ((high_bit_if_equal >> 7).wrapping_mul(0x0102_0408_1020_4080) >> 56) << (8 * index);
        }
        for (index, byte) in rest.iter().enumerate() {
            mask |= u64::from(*byte == SOH) << (8 * words.len() + index);
        }
        mask
    }
}

#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2 {
    use std::arch::x86_64::*;

    use super::{BLOCK, SOH, portable};

    #[inline]
    #[target_feature(enable = "avx2")]
    fn load(bytes: &[u8; 32]) -> __m256i {
        // SAFETY: the array has the 32 bytes that are read, and this load needs no alignment.
        unsafe { _mm256_loadu_si256(bytes.as_ptr().cast()) }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(crate) fn checksum(bytes: &[u8]) -> u8 {
        let Some(last) = bytes.last_chunk::<32>() else { return portable::checksum(bytes) };
        let (vectors, rest) = bytes.as_chunks::<32>();
        // The last vector overlaps the others, so only its final `rest.len()` lanes count.
        let from_end = load(&const { countdown() });
        let mut sums =
            _mm256_and_si256(load(last), _mm256_cmpgt_epi8(_mm256_set1_epi8(rest.len() as i8), from_end));
        for vector in vectors {
            sums = _mm256_add_epi8(sums, load(vector));
        }
        let halves = _mm_add_epi8(_mm256_castsi256_si128(sums), _mm256_extracti128_si256::<1>(sums));
        let totals = _mm_sad_epu8(halves, _mm_setzero_si128());
        (_mm_cvtsi128_si32(totals) + _mm_extract_epi16::<4>(totals)) as u8
    }

    const fn countdown() -> [u8; 32] {
        let mut lanes = [0; 32];
        let mut lane = 0;
        while lane < 32 {
            lanes[lane] = 31 - lane as u8;
            lane += 1;
        }
        lanes
    }

    /// Bit `i` says whether `bytes[from + i]` is SOH.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub(crate) fn delimiters(bytes: &[u8], from: usize) -> u64 {
        // Near the end the block moves back to stay inside `bytes`, and the shift undoes that.
        let end = bytes.len().min(from + BLOCK);
        let Some(block) = bytes[..end].last_chunk::<BLOCK>() else {
            return portable::delimiters(bytes, from);
        };
        let (halves, _) = block.as_chunks::<32>();
        let soh = _mm256_set1_epi8(SOH as i8);
        let low = _mm256_movemask_epi8(_mm256_cmpeq_epi8(load(&halves[0]), soh)) as u32;
        let high = _mm256_movemask_epi8(_mm256_cmpeq_epi8(load(&halves[1]), soh)) as u32;
        (u64::from(high) << 32 | u64::from(low)) >> (from + BLOCK - end)
    }
}
