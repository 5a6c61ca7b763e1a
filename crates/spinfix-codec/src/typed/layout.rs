//! Distinguishing the fields of a message or entry from the fields of its groups.
//!
//! The rules are the same as the validator's. A group ends at the first tag that an outer scope defines. If
//! the group also defines that tag, the tag belongs to the group until the last entry has used it. The first
//! member after the count field is the delimiter, which starts each entry. Only validation checks whether
//! that member is the dictionary's delimiter.

use std::fmt;

use crate::digits;
use crate::fields::{Fields, Span};
use crate::tag::Tag;

/// Tags below this have a bit of their own.
const LOW_TAGS: u32 = 2048;
/// The maximum number of fields that a dictionary may define for one scope.
const MAX_TAGS: usize = 4096;

/// A set of numbers. Numbers with the same low bits share one bit.
struct BitSet<const WORDS: usize>([u64; WORDS]);

type TagBits = BitSet<{ LOW_TAGS as usize / 64 }>;

impl<const WORDS: usize> BitSet<WORDS> {
    const EMPTY: Self = Self([0; WORDS]);

    #[inline(always)]
    const fn has(&self, number: u32) -> bool {
        self.0[number as usize / 64 % WORDS] >> (number % 64) & 1 == 1
    }

    const fn add(&mut self, number: u32) {
        self.0[number as usize / 64 % WORDS] |= 1 << (number % 64);
    }

    const fn add_all(&mut self, other: &Self) {
        let mut at = 0;
        while at < WORDS {
            self.0[at] |= other.0[at];
            at += 1;
        }
    }
}

/// The tags that a message, or an entry of a group, may hold.
pub struct Layout {
    tags: &'static [u32],
    groups: &'static [(u32, &'static Layout)],
    delimiter: u32,
    low_tags: TagBits,
    /// This set and the next may have false positives, which only cost time.
    counters: TagBits,
    at_any_depth: TagBits,
    /// Whether a nested group may contain the delimiter too. If so, not every occurrence starts an entry.
    nests_delimiter: bool,
}

impl Layout {
    /// The layout of a message. `tags` includes the tags of the header, the trailer and the groups' count
    /// fields. `groups` pairs each count field with the layout of its entries. Both are sorted in ascending
    /// order.
    pub const fn message(tags: &'static [u32], groups: &'static [(u32, &'static Layout)]) -> Self {
        Self::entry(0, tags, groups)
    }

    /// Like [`message`](Self::message), for an entry that starts with `delimiter`.
    pub const fn entry(
        delimiter: u32,
        tags: &'static [u32],
        groups: &'static [(u32, &'static Layout)],
    ) -> Self {
        let mut low_tags = BitSet::EMPTY;
        let mut counters = BitSet::EMPTY;
        let mut at_any_depth = BitSet::EMPTY;
        let mut rest = groups;
        while let [(counter, entry), later @ ..] = rest {
            counters.add(*counter);
            at_any_depth.add_all(&entry.at_any_depth);
            rest = later;
        }
        let nests_delimiter = at_any_depth.has(delimiter);
        let mut rest = tags;
        while let [tag, later @ ..] = rest {
            if *tag < LOW_TAGS {
                low_tags.add(*tag);
            }
            at_any_depth.add(*tag);
            rest = later;
        }
        Self { tags, groups, delimiter, low_tags, counters, at_any_depth, nests_delimiter }
    }

    /// Returns `fields` from the first `tag` that is outside every group, or no fields if there is none. Use
    /// it for a tag that a group may contain too, because [`Fields::find`] could return the group's field.
    pub fn seek<'a>(&self, fields: Fields<'a>, tag: Tag) -> Fields<'a> {
        let mut rest = fields;
        while rest.spans.first().is_some_and(|span| span.tag != tag.0) {
            rest.spans = self.skip_member(rest, None);
        }
        rest
    }

    #[inline(always)]
    pub(super) fn delimiter(&self) -> u32 {
        self.delimiter
    }

    #[inline(always)]
    pub(super) fn nests_delimiter(&self) -> bool {
        self.nests_delimiter
    }

    #[inline(always)]
    pub(super) fn defines(&self, tag: u32) -> bool {
        if tag < LOW_TAGS { self.low_tags.has(tag) } else { self.tags.binary_search(&tag).is_ok() }
    }

    #[inline(always)]
    pub(super) fn may_hold(&self, tag: u32) -> bool {
        self.at_any_depth.has(tag)
    }

    /// Skips the first of `fields`, and its entries if it is a group's count field. Returns the rest.
    #[inline]
    pub(super) fn skip_member<'a>(&self, fields: Fields<'a>, outer: Option<&OuterScopes<'_>>) -> &'a [Span] {
        let Some((first, spans)) = fields.spans.split_first() else { return &[] };
        if self.counters.has(first.tag)
            && let Ok(at) = self.groups.binary_search_by_key(&first.tag, |group| group.0)
        {
            let declared = digits::parse(first.value(fields.bytes)).unwrap_or(u64::MAX);
            return self.groups[at]
                .1
                .skip_entries(Fields { spans, ..fields }, declared, &OuterScopes::new(self, outer))
                .0;
        }
        spans
    }

    /// Skips the entries at the start of `fields`. Returns the rest, and the number of entries.
    pub(super) fn skip_entries<'a>(
        &self,
        mut fields: Fields<'a>,
        declared: u64,
        outer: &OuterScopes<'_>,
    ) -> (&'a [Span], u64) {
        let mut entries = 0;
        let mut in_last_entry = BitSet::<{ MAX_TAGS / 64 }>::EMPTY;
        let mut tags = fields.spans.iter().map(|span| span.tag).take_while(|_| declared > 0);
        let delimiter = tags.find(|tag| self.defines(*tag)).unwrap_or(self.delimiter);
        while let Some(&Span { tag, .. }) = fields.spans.first() {
            if outer.defines(tag) {
                let Ok(position) = self.tags.binary_search(&tag) else { break };
                if entries == declared {
                    if declared == 0 || tag == delimiter || in_last_entry.has(position as u32) {
                        break;
                    }
                    in_last_entry.add(position as u32);
                }
            }
            entries += u64::from(tag == delimiter);
            fields.spans = self.skip_member(fields, Some(outer));
        }
        (fields.spans, entries)
    }
}

impl fmt::Debug for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Layout({} tags, {} groups)", self.tags.len(), self.groups.len())
    }
}

/// The scopes that enclose a group, innermost first.
pub(super) struct OuterScopes<'a> {
    innermost: &'a Layout,
    next: Option<&'a OuterScopes<'a>>,
}

impl<'a> OuterScopes<'a> {
    #[inline(always)]
    pub(super) fn new(innermost: &'a Layout, next: Option<&'a Self>) -> Self {
        Self { innermost, next }
    }

    fn defines(&self, tag: u32) -> bool {
        self.innermost.defines(tag) || self.next.is_some_and(|next| next.defines(tag))
    }
}
