//! How logs represent a message: its start, its separators and its escapes.

use super::window::LogWindow;

pub const MAX_TAG_LEN: usize = 9;
const MAX_PADDING: usize = 64;
const MAX_FIRST_VALUE_LEN: usize = 256;

/// Representations of SOH that cannot mean anything else.
const SOH_SEPARATORS: [&str; 17] = [
    "\x01",
    "^A",
    "\\x01",
    "\\u0001",
    "\\001",
    "\\\\x01",
    "\\\\u0001",
    "<SOH>",
    "[SOH]",
    "{SOH}",
    "␁",
    "\\u2401",
    "☺",
    "&#1;",
    "&#x1;",
    "&#x01;",
    "%01",
];
/// Separators that may also occur inside a value.
const AMBIGUOUS_SEPARATORS: [&str; 3] = ["|", "^", "¦"];
/// Characters that are so common in other text that they count as separators only if they appear between a
/// BeginString and a tag.
const COMMON_CHARACTERS: [&str; 8] = [";", ",", "~", "\t", " ", "\r\n", "\n", "\r"];

/// The separator between the fields of one message.
#[derive(Clone, Copy)]
pub struct Separator {
    text: &'static [u8],
    /// Whether it may also occur inside a value.
    pub is_ambiguous: bool,
    /// Whether spaces come before it.
    pub is_padded: bool,
}

impl Separator {
    fn among(
        list: &[&'static str],
        is_ambiguous: bool,
        window: &mut LogWindow<'_>,
        at: usize,
    ) -> Option<Self> {
        let text = list.iter().map(|text| text.as_bytes()).find(|text| window.has(at, text))?;
        Some(Self { text, is_ambiguous, is_padded: false })
    }

    /// One of the usual separators at `from`, and the position after it.
    fn usual(window: &mut LogWindow<'_>, from: usize) -> Option<(Self, usize)> {
        let at = skip_spaces(window, from);
        let found = Self::among(&SOH_SEPARATORS, false, window, at)
            .or_else(|| Self::among(&AMBIGUOUS_SEPARATORS, true, window, at))?;
        Some((Self { is_padded: at > from, ..found }, at + found.text.len()))
    }

    fn after_begin_string(window: &mut LogWindow<'_>, at: usize) -> Option<(Self, usize)> {
        Self::usual(window, at).or_else(|| {
            let found = Self::among(&COMMON_CHARACTERS, true, window, at)?;
            let end = at + found.text.len();
            has_tag(window, end).then_some((found, end))
        })
    }

    /// The separator's length, if it is at `at`. A real SOH separates fields in any message.
    #[inline]
    pub fn len_at(&self, window: &mut LogWindow<'_>, at: usize, byte: u8) -> Option<usize> {
        if byte == spinfix_codec::SOH {
            return Some(1);
        }
        let is_here = byte == self.text[0]
            && window.has(at, self.text)
            && (!self.is_line_end() || has_tag(window, at + self.text.len()));
        is_here.then_some(self.text.len())
    }

    pub fn is_line_end(&self) -> bool {
        is_line_end(self.text[0])
    }

    pub fn is_escape(&self) -> bool {
        self.text[0] == b'\\'
    }

    pub fn ends(&self, text: &[u8]) -> bool {
        text.ends_with(self.text)
    }
}

/// Where a message starts and its separator, if the `=` at `equals` belongs to a message's first field.
pub fn start_of_message(window: &mut LogWindow<'_>, equals: usize) -> Option<(usize, Separator)> {
    let before = window.slice(0..equals);
    let digits = before.iter().rev().take(MAX_TAG_LEN).take_while(|byte| byte.is_ascii_digit()).count();
    let is_in_word = |at: usize| at > 0 && (before[at - 1].is_ascii_alphanumeric() || before[at - 1] == b'_');
    let start = equals - digits;
    let starts_word = !is_in_word(start);
    if digits == 0 {
        return None;
    }
    if let Some(end) = end_of_begin_string(window, equals - 1) {
        let (separator, next) = Separator::after_begin_string(window, end)?;
        // In a log without line ends, `8=` may directly follow the digits of a time or a checksum. A
        // BodyLength distinguishes that case from `1128=FIX.5.0`.
        return (digits == 1 || has_field(window, next, b"9=")).then_some((equals - 1, separator));
    }
    starts_word
        .then(|| separator_without_begin_string(window, equals + 1))
        .flatten()
        .map(|separator| (start, separator))
}

/// A message without BeginString is recognised by one of the usual separators, followed by a tag or by the
/// end of the line.
fn separator_without_begin_string(window: &mut LogWindow<'_>, value: usize) -> Option<Separator> {
    for at in value..value + MAX_FIRST_VALUE_LEN {
        let byte = window.get(at).filter(|byte| *byte != b'=' && !is_line_end(*byte))?;
        let may_begin = !byte.is_ascii_alphanumeric() && (byte != b' ' || window.get(at - 1) != Some(b' '));
        if let Some((separator, next)) = may_begin.then(|| Separator::usual(window, at)).flatten() {
            let next = skip_spaces(window, next);
            if window.get(next).is_none_or(is_line_end) || has_tag(window, next) {
                return (!window.has(next, b"8=")).then_some(separator);
            }
        }
    }
    None
}

/// Whether a BeginString and a BodyLength are at `at`, as when a message follows one that was cut short.
pub fn starts_new_message(window: &mut LogWindow<'_>, at: usize, separator: &Separator) -> bool {
    let found = end_of_begin_string(window, at).and_then(|end| Separator::after_begin_string(window, end));
    found.is_some_and(|(found, next)| found.text == separator.text && has_field(window, next, b"9="))
}

fn end_of_begin_string(window: &mut LogWindow<'_>, at: usize) -> Option<usize> {
    let dot = window.has(at, b"8=FIX").then_some(at + 5)?;
    let dot = dot + usize::from(window.has(dot, b"T"));
    window.has(dot, b".").then(|| window.skip(dot, 12, |byte| byte.is_ascii_alphanumeric() || byte == b'.'))
}

fn has_field(window: &mut LogWindow<'_>, at: usize, tag: &[u8]) -> bool {
    let at = skip_spaces(window, at);
    window.has(at, tag)
}

/// Whether a number and `=` are at `at`, after any spaces.
pub fn has_tag(window: &mut LogWindow<'_>, at: usize) -> bool {
    let start = skip_spaces(window, at);
    let end = window.skip(start, MAX_TAG_LEN, |byte| byte.is_ascii_digit());
    end > start && window.get(end) == Some(b'=')
}

pub fn skip_spaces(window: &mut LogWindow<'_>, at: usize) -> usize {
    window.skip(at, MAX_PADDING, |byte| byte == b' ')
}

pub fn is_line_end(byte: u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

/// The closing quote or bracket for `opener`.
pub fn closer_of(opener: u8) -> Option<u8> {
    match opener {
        b'"' | b'\'' | b'`' => Some(opener),
        b'(' => Some(b')'),
        b'[' => Some(b']'),
        _ => None,
    }
}

/// Decodes the JSON, C or Python escape at `at` into `out`, and returns the escape's length.
pub fn unescape(window: &mut LogWindow<'_>, at: usize, out: &mut Vec<u8>) -> Option<usize> {
    let (byte, len) = match window.get(at + 1)? {
        b'x' => (hex(window, at + 2, 2)? as u8, 4),
        b'u' => return unescape_utf16(window, at, out),
        b'n' => (b'\n', 2),
        b'r' => (b'\r', 2),
        b't' => (b'\t', 2),
        b'b' => (8, 2),
        b'f' => (12, 2),
        byte @ (b'\\' | b'"' | b'\'' | b'/') => (byte, 2),
        _ => return None,
    };
    out.push(byte);
    Some(len)
}

fn unescape_utf16(window: &mut LogWindow<'_>, at: usize, out: &mut Vec<u8>) -> Option<usize> {
    let units =
        [at, at + 6].into_iter().map_while(|at| window.has(at, b"\\u").then(|| hex(window, at + 2, 4))?);
    let character = char::decode_utf16(units).next()?.ok()?;
    out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
    Some(6 * character.len_utf16())
}

fn hex(window: &mut LogWindow<'_>, at: usize, len: usize) -> Option<u16> {
    (at..at + len)
        .try_fold(0, |number, at| Some(number << 4 | char::from(window.get(at)?).to_digit(16)? as u16))
}
