//! The ways in which the two validators are meant to differ. docs/quickfix.md gives the reason for each.

use spinfix_dictionary::Format;

use crate::mutation::{Change, Mutation};
use crate::validators::Verdict::{Accepted, Rejected};
use crate::validators::{Mode, Verdict};

#[derive(Debug)]
pub struct Disagreement<'a> {
    pub mode: Mode,
    pub mutation: Mutation,
    pub change: &'a Change,
    pub ours: Verdict,
    pub theirs: Verdict,
}

type Difference = (&'static str, fn(&Disagreement) -> bool);

/// A disagreement is counted under the first entry that matches it.
pub const DIFFERENCES: [Difference; 14] = [
    // We reject, and QuickFIX's validator accepts.
    ("a required header field is missing", |case| {
        matches!((case.ours, case.theirs), (Rejected(1, 34 | 49 | 52 | 56), Accepted))
    }),
    ("an empty or malformed value inside a group", |case| {
        matches!((case.ours, case.theirs), (Rejected(4 | 6, _), Accepted)) && case.change.field.depth > 0
    }),
    ("an impossible date, or a negative count", |case| {
        let field = &case.change.field;
        let is_unchecked = matches!(field.format, Format::Date | Format::Unsigned)
            || ["-1", "-3", "20230229-03:04:05", "20240102-03:04:05."].contains(&field.value.as_str());
        matches!((case.ours, case.theirs), (Rejected(6, _), Accepted)) && is_unchecked
    }),
    ("a wrong count of entries", |case| {
        let is_checked = case.mode == Mode::Strict && !case.change.touches_group;
        matches!((case.ours, case.theirs), (Rejected(16, _), Accepted)) && !is_checked
    }),
    ("an entry lacks its first field, or has a field twice", |case| {
        matches!((case.ours, case.theirs), (Rejected(15, _), Accepted)) && case.change.touches_group
    }),
    // We accept, and QuickFIX rejects.
    ("a message type that tag 35 does not list", |case| {
        (case.ours, case.theirs) == (Accepted, Rejected(5, 35))
    }),
    ("a listed value that is too long for CHAR", |case| {
        matches!((case.ours, case.theirs), (Accepted, Rejected(6, 139 | 532)))
    }),
    ("a header value that only the application dictionary allows", |case| {
        (case.ours, case.theirs) == (Accepted, Rejected(5, 347))
    }),
    ("a time finer than nanoseconds", |case| {
        case.ours == Accepted && case.change.field.value.ends_with(".678901234567")
    }),
    ("SOH in XML data, or in a data field of a nested group", |case| {
        let field = &case.change.field;
        let is_misread = field.depth > 1 || [1185, 1283].contains(&field.tag.0);
        case.ours == Accepted && case.mutation == Mutation::SohInData && is_misread
    }),
    ("an empty value, where those are allowed", |case| {
        (case.ours, case.mode, case.mutation) == (Accepted, Mode::Lenient, Mutation::Empty)
    }),
    ("a tag that the message lacks, where those are allowed", |case| {
        let is_foreign = case.change.touches_group || case.mutation == Mutation::InsertDefined;
        (case.ours, case.mode) == (Accepted, Mode::Lenient) && is_foreign
    }),
    // Both reject, for different reasons.
    ("a broken group", |case| {
        let is_count = matches!(case.ours, Rejected(16, _)) || matches!(case.theirs, Rejected(16, _));
        matches!((case.ours, case.theirs), (Rejected(..), Rejected(..)))
            && (case.change.touches_group || is_count)
    }),
    ("a foreign tag in the header", |case| {
        matches!((case.ours, case.theirs), (Rejected(0 | 2, _), Rejected(14, _))) && case.change.is_in_header
    }),
];
