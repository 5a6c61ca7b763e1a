//! Copying short values inline, where a call to `memcpy` would cost more than the copy.

use crate::wire::SOH;

/// Copies `bytes` to `out`, and returns whether one of them is SOH.
///
/// # Panics
/// If the two differ in length.
#[inline(always)]
pub fn copy_short(out: &mut [u8], bytes: &[u8]) -> bool {
    assert_eq!(out.len(), bytes.len());
    match *bytes {
        [] => false,
        [first] | [first, _] | [first, _, _] => {
            let middle = bytes.len() / 2;
            let last = bytes.len() - 1;
            out[0] = first;
            out[middle] = bytes[middle];
            out[last] = bytes[last];
            (first == SOH) | (bytes[middle] == SOH) | (bytes[last] == SOH)
        }
        _ if bytes.len() <= 8 => {
            let [first, last] = copy_ends::<4>(out, bytes).map(|end| u64::from(u32::from_ne_bytes(end)));
            has_soh(first << 32 | last)
        }
        _ if bytes.len() <= 16 => {
            let [first, last] = copy_ends::<8>(out, bytes).map(u64::from_ne_bytes);
            has_soh(first) | has_soh(last)
        }
        _ => {
            out.copy_from_slice(bytes);
            bytes.iter().fold(false, |found, byte| found | (*byte == SOH))
        }
    }
}

/// Copies the first and the last `N` bytes, and returns them. Together they cover any length from `N` to `2 *
/// N`.
#[inline(always)]
fn copy_ends<const N: usize>(out: &mut [u8], bytes: &[u8]) -> [[u8; N]; 2] {
    let tail = bytes.len() - N;
    out[..N].copy_from_slice(&bytes[..N]);
    out[tail..].copy_from_slice(&bytes[tail..]);
    [&bytes[..N], &bytes[tail..]].map(|end| end.try_into().expect("it has N bytes"))
}

#[inline(always)]
fn has_soh(word: u64) -> bool {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    let zero_if_soh = word ^ (ONES * u64::from(SOH));
    zero_if_soh.wrapping_sub(ONES) & !zero_if_soh & (ONES << 7) != 0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_length_is_copied_and_soh_is_found_in_every_place() {
        for len in 0..40 {
            for soh_at in 0..=len {
                let byte = |at: usize| if at == soh_at { SOH } else { [0, 2, 0x81, 0xff, b'a'][at % 5] };
                let bytes: Vec<_> = (0..len).map(byte).collect();
                let mut out = vec![7; len];
                assert_eq!((copy_short(&mut out, &bytes), out), (soh_at < len, bytes));
            }
        }
    }
}
