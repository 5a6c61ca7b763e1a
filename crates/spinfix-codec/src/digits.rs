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

const POWERS: [u64; 20] = {
    let mut powers = [1; 20];
    let mut exponent = 1;
    while exponent < 20 {
        powers[exponent] = 10 * powers[exponent - 1];
        exponent += 1;
    }
    powers
};

/// How many digits `number` has.
#[inline]
pub const fn count(number: u64) -> usize {
    // 1233 / 4096 is just below log10(2), so this estimate is exact or one too low.
    let at_least = (((number | 1).ilog2() + 1) * 1233) as usize >> 12;
    at_least + ((number | 1) >= POWERS[at_least]) as usize
}

/// Fills `out` with the lowest digits of `number`, zero-padded.
#[inline]
pub fn fill(out: &mut [u8], mut number: u64) {
    let (out, eights) = out.as_rchunks_mut::<8>();
    for eight in eights.iter_mut().rev() {
        *eight = eight_digits(number % 100_000_000);
        number /= 100_000_000;
    }
    let (odd, pairs) = out.as_rchunks_mut::<2>();
    for pair in pairs.iter_mut().rev() {
        *pair = PAIRS[(number % 100) as usize];
        number /= 100;
    }
    if let [first] = odd {
        *first = b'0' + (number % 10) as u8;
    }
}

/// Splits eight digits into fours, twos and ones. Each step works on all its parts at once, in one `u64`.
#[inline(always)]
fn eight_digits(number: u64) -> [u8; 8] {
    let fours = (number / 10_000) | (number % 10_000) << 32;
    let hundreds = ((fours * 10_486) >> 20) & 0x0000_007f_0000_007f;
    let twos = hundreds | (fours - hundreds * 100) << 16;
    let tens = ((twos * 103) >> 10) & 0x000f_000f_000f_000f;
    (tens | (twos - tens * 10) << 8 | 0x3030_3030_3030_3030).to_le_bytes()
}

/// Writes `number` at the start of `out` and returns its length, if it fits.
#[inline]
pub fn write(out: &mut [u8], number: u64) -> Option<usize> {
    let len = count(number);
    fill(out.get_mut(..len)?, number);
    Some(len)
}

/// Parses text that consists only of digits. Leading zeros are allowed.
#[inline]
pub fn parse(text: &[u8]) -> Option<u64> {
    if text.is_empty() {
        return None;
    }
    if text.len() < 20 {
        // Fewer than 20 digits cannot overflow.
        let add =
            |number: u64, byte: &u8| byte.is_ascii_digit().then(|| number * 10 + u64::from(byte - b'0'));
        return text.iter().try_fold(0, add);
    }
    text.iter().try_fold(0u64, |number, byte| {
        let digit = byte.wrapping_sub(b'0');
        if digit > 9 { None } else { number.checked_mul(10)?.checked_add(u64::from(digit)) }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_written_as_the_standard_library_writes_them() {
        let edges =
            (0..64).map(|bit| 1 << bit).chain(POWERS).flat_map(|edge: u64| [edge - 1, edge, edge + 1]);
        // Gives each half of an eight-digit block every possible value.
        let halves = (0..10_000).map(|half| 100_000_000 + half * 10_000 + (9_999 - half));
        for number in edges.chain(halves).chain([u64::MAX]) {
            let mut text = [0; 20];
            let len = write(&mut text, number).unwrap();
            assert_eq!((&text[..len], parse(&text[..len])), (number.to_string().as_bytes(), Some(number)));
        }
    }
}
