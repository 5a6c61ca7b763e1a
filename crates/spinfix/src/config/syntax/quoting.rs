//! Quotes and comments in a `.cfg` file.

use spinfix_dictionary::text::is_blank;

/// Each opening quote, with the quotes that can close it. Word processors insert the curly ones.
const QUOTES: [(char, &[char]); 6] = [
    ('"', &['"']),
    ('\'', &['\'']),
    ('“', &['”', '"']),
    ('”', &['”']),
    ('„', &['“', '”']),
    ('‘', &['’', '\'']),
];

/// The text of a comment, if `text` is one.
pub(super) fn strip_comment_mark(text: &str) -> Option<&str> {
    text.strip_prefix(['#', ';']).or_else(|| text.strip_prefix("//"))
}

/// Splits the text after the `=` into the value, without its quotes, and the trailing comment.
pub(crate) fn value_and_comment(text: &str) -> (&str, Option<&str>) {
    for (opening, closing) in QUOTES {
        if let Some((quoted, rest)) = text.strip_prefix(opening).and_then(|inner| inner.split_once(closing))
            && let rest = rest.trim_matches(is_blank)
            && (rest.is_empty() || strip_comment_mark(rest).is_some())
        {
            return (quoted, strip_comment_mark(rest));
        }
    }
    // `#1` is a value, but `# 1` is a comment.
    let starts_comment = |at: &usize| match at {
        0 => text[1..].starts_with(is_blank),
        _ => text[..*at].ends_with(is_blank),
    };
    match text.match_indices(['#', ';']).map(|(at, _)| at).find(starts_comment) {
        Some(at) => (text[..at].trim_end_matches(is_blank), Some(&text[at + 1..])),
        None => (text, None),
    }
}
