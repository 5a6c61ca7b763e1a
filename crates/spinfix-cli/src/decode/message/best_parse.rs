//! Choosing among the ways to parse a message. Its BodyLength and CheckSum show which is right.

use spinfix_codec::DataFields;

use super::parser::{Assumptions, DataMode, LineEnds, ParsedMessage, parse};
use crate::decode::syntax::{Separator, closer_of, is_line_end};
use crate::decode::window::LogWindow;

/// Parses the message at the start of the window. If a quote or bracket comes before the message, `closer` is
/// its closing counterpart.
pub fn best_parse(
    window: &mut LogWindow<'_>,
    separator: Separator,
    closer: Option<u8>,
    data_fields: &DataFields,
) -> ParsedMessage {
    let has_escapes = separator.is_escape() || closer.and_then(closer_of).is_some();
    let assumptions = Assumptions {
        separator,
        has_escapes,
        closer: None,
        line_ends: LineEnds::Unchanged,
        data: DataMode::Sized,
    };
    let mut search =
        ParseSearch { best: parse(window, assumptions, data_fields), assumptions, window, data_fields };
    if score(&search.best) == PERFECT {
        return search.best;
    }
    if closer.is_some() && !search.best.message.has_trailer() {
        search.consider(Assumptions { closer, ..search.assumptions }, OnTie::Replace);
    }
    if search.text().iter().any(|byte| matches!(byte, b'\\' | b'"')) {
        let on_tie =
            if !has_escapes && has_only_hex_escapes(search.text()) { OnTie::Replace } else { OnTie::Discard };
        search.consider(Assumptions { has_escapes: !has_escapes, ..search.assumptions }, on_tie);
    }
    if search.best.has_trailer_in_data {
        search.consider(Assumptions { data: DataMode::Text, ..search.assumptions }, OnTie::Replace);
    }
    if search.best.has_ambiguous_separator_in_data {
        search.consider(
            Assumptions { data: DataMode::SizedWithLiteralSeparators, ..search.assumptions },
            OnTie::Discard,
        );
    }
    if search.text().iter().copied().any(is_line_end) {
        for line_ends in [LineEnds::LineFeed, LineEnds::Removed] {
            search.consider(Assumptions { line_ends, ..search.assumptions }, OnTie::Discard);
        }
    }
    search.best
}

/// What happens to a new parse that scores the same as the best so far.
#[derive(PartialEq)]
enum OnTie {
    Replace,
    Discard,
}

struct ParseSearch<'a, 'w> {
    window: &'a mut LogWindow<'w>,
    data_fields: &'a DataFields,
    assumptions: Assumptions,
    best: ParsedMessage,
}

impl ParseSearch<'_, '_> {
    fn text(&self) -> &[u8] {
        self.window.slice(0..self.best.len)
    }

    fn consider(&mut self, assumptions: Assumptions, on_tie: OnTie) {
        let to_beat = score(&self.best);
        if to_beat < PERFECT && self.window.may_look_ahead() {
            let other = parse(self.window, assumptions, self.data_fields);
            if score(&other) > to_beat || (score(&other) == to_beat && on_tie == OnTie::Replace) {
                self.assumptions = assumptions;
                self.best = other;
            }
        }
    }
}

const PERFECT: [bool; 3] = [true; 3];

/// One wrong parse in 256 has the right checksum, so the length ranks higher.
fn score(ParsedMessage { message, .. }: &ParsedMessage) -> [bool; 3] {
    [message.has_trailer(), message.has_right_length(), message.has_right_checksum()]
}

/// Whether every backslash starts a `\xNN` escape, as in spinfix's own output and unlike in a Windows path.
fn has_only_hex_escapes(text: &[u8]) -> bool {
    let is_hex = |rest: &[u8]| matches!(rest, [b'x', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit());
    text.contains(&b'\\') && text.split(|byte| *byte == b'\\').skip(1).all(is_hex)
}
