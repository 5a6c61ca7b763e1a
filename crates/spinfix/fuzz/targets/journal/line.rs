//! One line of the input.

/// A letter and its three numbers.
pub type Line = (u8, [u64; 3]);

pub fn parse(line: &[u8]) -> Option<Line> {
    let (letter, rest) = line.split_first()?;
    let mut numbers =
        rest.split(|byte| *byte == b' ').filter_map(|word| str::from_utf8(word).ok()?.parse().ok());
    Some((*letter, std::array::from_fn(|_| numbers.next().unwrap_or(0))))
}
