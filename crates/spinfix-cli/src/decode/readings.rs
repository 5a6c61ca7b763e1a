//! Choosing among the ways to read a message. Its BodyLength and CheckSum tell which is right.

use spinfix_codec::DataFields;

use super::parser::{Data, LineEnds, Parsed, Reading, parse};
use super::syntax::{Separator, closer_of, is_line_end};
use super::window::Window;

/// Reads the message at the start of the window. `closer` matches the quote or bracket before it.
pub fn best(
    window: &mut Window<'_>,
    separator: Separator,
    closer: Option<u8>,
    data_fields: &DataFields,
) -> Parsed {
    let has_escapes = separator.is_escape() || closer.and_then(closer_of).is_some();
    let reading =
        Reading { separator, has_escapes, closer: None, line_ends: LineEnds::Same, data: Data::Sized };
    let mut choice = Choice { best: parse(window, reading, data_fields), reading, window, data_fields };
    if score(&choice.best) == PERFECT {
        return choice.best;
    }
    if closer.is_some() && !choice.best.message.has_trailer() {
        choice.consider(Reading { closer, ..choice.reading }, Ties::Win);
    }
    if choice.text().iter().any(|byte| matches!(byte, b'\\' | b'"')) {
        let ties = if !has_escapes && has_only_hex_escapes(choice.text()) { Ties::Win } else { Ties::Lose };
        choice.consider(Reading { has_escapes: !has_escapes, ..choice.reading }, ties);
    }
    if choice.best.holds_trailer_in_data {
        choice.consider(Reading { data: Data::Text, ..choice.reading }, Ties::Win);
    }
    if choice.best.holds_sign_in_data {
        choice.consider(Reading { data: Data::SizedWithSigns, ..choice.reading }, Ties::Lose);
    }
    if choice.text().iter().copied().any(is_line_end) {
        for line_ends in [LineEnds::LineFeed, LineEnds::Nothing] {
            choice.consider(Reading { line_ends, ..choice.reading }, Ties::Lose);
        }
    }
    choice.best
}

#[derive(PartialEq)]
enum Ties {
    Win,
    Lose,
}

struct Choice<'a, 'w> {
    window: &'a mut Window<'w>,
    data_fields: &'a DataFields,
    reading: Reading,
    best: Parsed,
}

impl Choice<'_, '_> {
    fn text(&self) -> &[u8] {
        self.window.slice(0..self.best.len)
    }

    fn consider(&mut self, reading: Reading, ties: Ties) {
        let to_beat = score(&self.best);
        if to_beat < PERFECT && self.window.may_guess() {
            let other = parse(self.window, reading, self.data_fields);
            if score(&other) > to_beat || (score(&other) == to_beat && ties == Ties::Win) {
                (self.reading, self.best) = (reading, other);
            }
        }
    }
}

const PERFECT: [bool; 3] = [true; 3];

/// One wrong reading in 256 has the right sum, so the length counts for more.
fn score(Parsed { message, .. }: &Parsed) -> [bool; 3] {
    [message.has_trailer(), message.has_right_length(), message.has_right_sum()]
}

/// Whether every backslash starts a `\xNN`, as in what spinfix writes, and not in a Windows path.
fn has_only_hex_escapes(text: &[u8]) -> bool {
    let is_hex = |rest: &[u8]| matches!(rest, [b'x', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit());
    text.contains(&b'\\') && text.split(|byte| *byte == b'\\').skip(1).all(is_hex)
}
