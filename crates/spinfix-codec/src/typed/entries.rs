//! Reading a repeating group by its layout.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;

use super::layout::{Layout, OuterScopes};
use crate::digits;
use crate::fields::{FieldError, Fields, Span};
use crate::tag::Tag;

/// The entries of a repeating group, in order, each as a reader of type `T`.
#[derive(Clone)]
pub struct GroupEntries<'a, T> {
    rest: Fields<'a>,
    remaining: usize,
    entry: &'static Layout,
    reader: PhantomData<fn() -> T>,
}

impl<'a, T> GroupEntries<'a, T> {
    /// The entries after the first `counter` in `fields`. `parent` is the layout of `fields`. An absent group
    /// has no entries.
    #[inline]
    pub fn new(
        fields: Fields<'a>,
        parent: &Layout,
        counter: Tag,
        entry: &'static Layout,
    ) -> Result<Self, FieldError> {
        let (spans, remaining) = match fields.spans.iter().position(|span| span.tag == counter.0) {
            Some(at) => {
                let declared = digits::parse(fields.spans[at].value(fields.bytes));
                let following = Fields { spans: &fields.spans[at + 1..], ..fields };
                delimit(following, declared.ok_or(FieldError::Malformed(counter))?, parent, entry)
                    .ok_or(FieldError::GroupCount(counter))?
            }
            None => (&[][..], 0),
        };
        Ok(Self { rest: Fields { spans, ..fields }, remaining, entry, reader: PhantomData })
    }

    /// Whether no entry is left.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.remaining == 0
    }
}

/// Returns the spans of the entries at the start of `fields`, and the number of entries. Returns `None` if
/// that number is not `declared`.
fn delimit<'a>(
    fields: Fields<'a>,
    declared: u64,
    parent: &Layout,
    entry: &Layout,
) -> Option<(&'a [Span], usize)> {
    let mut following = fields.spans;
    let mut entries = 0;
    while let [span, later @ ..] = following
        && !parent.defines(span.tag)
    {
        following = later;
        entries += u64::from(span.tag == entry.delimiter());
    }
    if entry.nests_delimiter() || following.first().is_some_and(|span| entry.may_hold(span.tag)) {
        (following, entries) = entry.skip_entries(fields, declared, &OuterScopes::new(parent, None));
    }
    let mut spans = &fields.spans[..fields.spans.len() - following.len()];
    // Only tags that the dictionary does not define may come before the first entry.
    while let [span, later @ ..] = spans
        && span.tag != entry.delimiter()
    {
        if entry.defines(span.tag) {
            let from_first = Fields {
                spans: &fields.spans[fields.spans.len() - following.len() - spans.len()..],
                ..fields
            };
            return delimit_by_first(from_first, declared, parent, entry);
        }
        spans = later;
    }
    (entries == declared).then_some((spans, entries as usize))
}

/// Like [`delimit`], for entries that do not start with the dictionary's delimiter. Validation accepts them
/// if `FirstFieldInGroupIsDelimiter` is set.
#[cold]
fn delimit_by_first<'a>(
    fields: Fields<'a>,
    declared: u64,
    parent: &Layout,
    entry: &Layout,
) -> Option<(&'a [Span], usize)> {
    let (following, entries) = entry.skip_entries(fields, declared, &OuterScopes::new(parent, None));
    let spans = &fields.spans[..fields.spans.len() - following.len()];
    (entries == declared && declared > 0).then_some((spans, entries as usize))
}

/// The number of fields in the first entry of `fields`, for a group whose nested groups may contain its
/// delimiter.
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
        self.remaining = self.remaining.checked_sub(1)?;
        let delimiter = self.entry.delimiter();
        let all = self.rest.spans;
        let len = match self.remaining {
            0 => all.len(),
            _ if self.entry.nests_delimiter() || all.first()?.tag != delimiter => {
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
        (self.remaining, Some(self.remaining))
    }
}

impl<'a, T: From<Fields<'a>>> ExactSizeIterator for GroupEntries<'a, T> {}

impl<'a, T: From<Fields<'a>>> FusedIterator for GroupEntries<'a, T> {}

impl<T> fmt::Debug for GroupEntries<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.rest.fmt(f)
    }
}
