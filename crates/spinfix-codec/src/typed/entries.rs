//! Reading a repeating group by its layout.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;

use super::layout::{Around, Layout};
use crate::{FieldError, Fields, Span, Tag, digits};

/// The entries of a repeating group, in order, each as a reader of type `T`.
#[derive(Clone)]
pub struct GroupEntries<'a, T> {
    rest: Fields<'a>,
    left: usize,
    entry: &'static Layout,
    reader: PhantomData<fn() -> T>,
}

impl<'a, T> GroupEntries<'a, T> {
    /// The entries behind the first `counter` in `fields`, whose layout is `parent`. An absent group has none.
    #[inline]
    pub fn new(
        fields: Fields<'a>,
        parent: &Layout,
        counter: Tag,
        entry: &'static Layout,
    ) -> Result<Self, FieldError> {
        let (spans, left) = match fields.spans.iter().position(|span| span.tag == counter.0) {
            Some(at) => {
                let declared = digits::parse(fields.spans[at].value(fields.bytes));
                let behind = Fields { spans: &fields.spans[at + 1..], ..fields };
                delimit(behind, declared.ok_or(FieldError::Malformed(counter))?, parent, entry)
                    .ok_or(FieldError::GroupCount(counter))?
            }
            None => (&[][..], 0),
        };
        Ok(Self { rest: Fields { spans, ..fields }, left, entry, reader: PhantomData })
    }

    /// Whether no entry is left.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.left == 0
    }
}

/// The entries that `fields` start with and their number, if that is as declared.
fn delimit<'a>(
    fields: Fields<'a>,
    declared: u64,
    parent: &Layout,
    entry: &Layout,
) -> Option<(&'a [Span], usize)> {
    let (mut behind, mut entries) = (fields.spans, 0);
    while let [span, later @ ..] = behind
        && !parent.defines(span.tag)
    {
        (behind, entries) = (later, entries + u64::from(span.tag == entry.delimiter));
    }
    if entry.nests_delimiter || behind.first().is_some_and(|span| entry.may_hold(span.tag)) {
        (behind, entries) = entry.skip_entries(fields, declared, &Around(parent, None));
    }
    let mut spans = &fields.spans[..fields.spans.len() - behind.len()];
    // Only tags that the dictionary does not know may stand before the first entry.
    while let [span, later @ ..] = spans
        && span.tag != entry.delimiter
    {
        if entry.defines(span.tag) {
            let from_first =
                Fields { spans: &fields.spans[fields.spans.len() - behind.len() - spans.len()..], ..fields };
            return delimit_by_first(from_first, declared, parent, entry);
        }
        spans = later;
    }
    (entries == declared).then_some((spans, entries as usize))
}

/// The same for entries that open with another member than the dictionary's first, as `fields` do. Validation
/// lets those through with `FirstFieldInGroupIsDelimiter`.
#[cold]
fn delimit_by_first<'a>(
    fields: Fields<'a>,
    declared: u64,
    parent: &Layout,
    entry: &Layout,
) -> Option<(&'a [Span], usize)> {
    let (behind, entries) = entry.skip_entries(fields, declared, &Around(parent, None));
    let spans = &fields.spans[..fields.spans.len() - behind.len()];
    (entries == declared && declared > 0).then_some((spans, entries as usize))
}

/// The length of the entry that `fields` start with, where a nested group may hold its delimiter.
#[cold]
fn nested_entry_len(fields: Fields<'_>, entry: &Layout) -> usize {
    let delimiter = fields.spans.first().map(|span| span.tag);
    let mut spans = entry.skip_member(fields, None);
    while spans.first().is_some_and(|span| Some(span.tag) != delimiter) {
        spans = entry.skip_member(Fields { spans, ..fields }, None);
    }
    fields.spans.len() - spans.len()
}

impl<'a, T: From<Fields<'a>>> Iterator for GroupEntries<'a, T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        self.left = self.left.checked_sub(1)?;
        let (delimiter, all) = (self.entry.delimiter, self.rest.spans);
        let len = match self.left {
            0 => all.len(),
            _ if self.entry.nests_delimiter || all.first()?.tag != delimiter => {
                nested_entry_len(self.rest, self.entry)
            }
            _ => 1 + all.get(1..)?.iter().take_while(|span| span.tag != delimiter).count(),
        };
        let (spans, rest) = all.split_at_checked(len)?;
        self.rest.spans = rest;
        Some(T::from(Fields { spans, ..self.rest }))
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl<'a, T: From<Fields<'a>>> ExactSizeIterator for GroupEntries<'a, T> {}

impl<'a, T: From<Fields<'a>>> FusedIterator for GroupEntries<'a, T> {}

impl<T> fmt::Debug for GroupEntries<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.rest.fmt(f)
    }
}
