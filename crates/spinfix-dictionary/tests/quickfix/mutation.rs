//! Putting one fault into a valid message.

use fastrand::Rng;
use spinfix_codec::Tag;
use spinfix_dictionary::Format;

use crate::generator::{Field, Generator};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mutation {
    None,
    Remove,
    Repeat,
    Empty,
    Unlisted,
    EdgeValue,
    /// A tag that the dictionary lacks.
    InsertUnknown,
    /// Any field of the dictionary.
    InsertDefined,
    /// Swaps a field with the next.
    Swap,
    /// Moves a field to the end of the message.
    Move,
    WrongCount,
    WrongType,
    /// No fault: a data field may hold SOH.
    SohInData,
}

/// What a mutation changed.
#[derive(Debug)]
pub struct Change {
    /// The field that it changed, moved or added.
    pub field: Field,
    /// Whether it may have moved the start or the end of a group, or of an entry.
    pub touches_group: bool,
    pub is_in_header: bool,
}

impl Mutation {
    pub const ALL: [Self; 13] = [
        Self::None,
        Self::Remove,
        Self::Repeat,
        Self::Empty,
        Self::Unlisted,
        Self::EdgeValue,
        Self::InsertUnknown,
        Self::InsertDefined,
        Self::Swap,
        Self::Move,
        Self::WrongCount,
        Self::WrongType,
        Self::SohInData,
    ];

    /// `None` if the message has no field that fits.
    pub fn apply(self, fields: &mut Vec<Field>, generator: &Generator, rng: &mut Rng) -> Option<Change> {
        let fits = |at: &usize| match (self, &fields[*at]) {
            (Self::None | Self::WrongType, _) => *at == 0,
            (Self::SohInData, field) => field.format == Format::Data && field.is_paired,
            // Separating a length field from its data is a fault of framing, not of validation.
            (_, field) if *at == 0 || field.is_paired => false,
            (Self::Unlisted, field) => field.is_listed,
            (Self::EdgeValue, field) => !edge_values(field.format).is_empty(),
            (Self::Swap, _) => fields.get(at + 1).is_some_and(|next| !next.is_paired),
            (Self::WrongCount, field) => field.is_count,
            _ => true,
        };
        let at = rng.choice((0..fields.len()).filter(fits).collect::<Vec<_>>())?;
        let mut field = fields[at].clone();
        let is_of_group = |field: &Field| field.depth > 0 || field.is_count;
        let touches_group = match self {
            Self::Remove | Self::Repeat => is_of_group(&field),
            Self::InsertUnknown | Self::InsertDefined => is_of_group(&fields[at - 1]),
            Self::Swap => fields[at - 1..=at + 1].iter().any(is_of_group),
            Self::Move => is_of_group(&field) || fields.last().is_some_and(is_of_group),
            _ => field.is_count,
        };
        let is_in_header = field.tag.is_header();
        let values: &[&str] = match self {
            Self::Empty => &[""],
            Self::Unlisted if matches!(field.format, Format::Int | Format::Unsigned) => &["77777"],
            Self::Unlisted => &["~"],
            Self::EdgeValue => edge_values(field.format),
            Self::WrongCount => &["0", "3"],
            Self::WrongType => &["~", "ZZZ"],
            Self::SohInData => &["a\x0158=b"],
            _ => &[],
        };
        if let Some(value) = rng.choice(values) {
            field.value = (*value).to_owned();
            fields[at] = field.clone();
        }
        match self {
            Self::Remove => {
                fields.remove(at);
            }
            Self::Repeat => fields.insert(at, field.clone()),
            Self::InsertUnknown | Self::InsertDefined => {
                let unknown = Field::plain(Tag(if rng.bool() { 4999 } else { 7777 }), "x");
                field = if self == Self::InsertUnknown { unknown } else { generator.any_field(rng) };
                fields.insert(at, field.clone());
            }
            Self::Swap => fields.swap(at, at + 1),
            Self::SohInData => fields[at - 1].value = field.value.len().to_string(),
            Self::Move => fields[at..].rotate_left(1),
            _ => {}
        }
        Some(Change { field, touches_group, is_in_header })
    }
}

/// Values at and beyond the edge of a format.
fn edge_values(format: Format) -> &'static [&'static str] {
    match format {
        Format::Text | Format::Words | Format::Data => &[],
        Format::Char => &["AB"],
        Format::Boolean => &["y", "1", "YES"],
        Format::Int | Format::Unsigned | Format::Length => {
            &["x", "+1", "-1", "-", "1.0", " 1", "1 ", "4294967297"]
        }
        Format::Decimal => &["x", "+1", "-", ".", "-.5", "1e3", "1,5", "1.2.3", " 1", "1 ", "NaN"],
        Format::Timestamp => &[
            "20240102",
            "20240102-03:04",
            "20240102 03:04:05",
            "20240102-03:04:05Z",
            "20240102-03:04:05.",
            "20240102-03:04:05.6",
            "20240102-03:04:05.678901234",
            "20240102-03:04:05.678901234567",
            "20241231-23:59:60",
            "20240102-24:00:00",
            "20241301-03:04:05",
            "20240100-03:04:05",
            "20230229-03:04:05",
            "00000101-00:00:00",
        ],
        Format::Date => &["x", "2024-01-02", "20241301", "20230229", "20240102-03:04:05"],
        Format::TimeOfDay => {
            &["x", "03:04", "3:04:05", "23:59:60", "24:00:00", "03:04:05.", "03:04:05.678901234"]
        }
    }
}
