//! Unsigned decimal numbers, read and written without `fmt`.

const PAIRS: [[u8; 2]; 100] = {
    let mut pairs = [[0; 2]; 100];
    let mut number = 0;
    while number < 100 {
        pairs[number] = [b'0' + (number / 10) as u8, b'0' + (number % 10) as u8];
        number += 1;
    }
    pairs
};

/// How many digits `number` has.
#[inline]
pub const fn count(number: u64) -> usize {
    match number.checked_ilog10() {
        Some(log) => log as usize + 1,
        None => 1,
    }
}

/// Fills `out` with the lowest digits of `number`, zero-padded.
#[inline]
pub fn fill(out: &mut [u8], mut number: u64) {
    let (odd, pairs) = out.as_rchunks_mut::<2>();
    for pair in pairs.iter_mut().rev() {
        *pair = PAIRS[(number % 100) as usize];
        number /= 100;
    }
    if let [first] = odd {
        *first = b'0' + (number % 10) as u8;
    }
}

/// Writes `number` at the start of `out` and returns its length, if it fits.
#[inline]
pub fn write(out: &mut [u8], number: u64) -> Option<usize> {
    let len = count(number);
    fill(out.get_mut(..len)?, number);
    Some(len)
}

/// Reads a run of digits and nothing else. Leading zeros are allowed.
#[inline]
pub fn parse(text: &[u8]) -> Option<u64> {
    if text.is_empty() {
        return None;
    }
    text.iter().try_fold(0u64, |number, byte| {
        let digit = byte.wrapping_sub(b'0');
        if digit > 9 { None } else { number.checked_mul(10)?.checked_add(u64::from(digit)) }
    })
}
