//! Telling the fields of a message or entry from those of its groups.
//!
//! The rules are the validator's. A group goes on until a tag that a scope around it defines. If the group
//! defines that tag as well, it is the group's until the last entry has had it. The first member after the
//! count opens each entry; whether it may be another than the dictionary's first is for validation to say.

use std::fmt;

use crate::{Fields, Span, Tag, digits};

/// Tags below this have a bit of their own.
const LOW_TAGS: u32 = 2048;
/// The most fields that a dictionary may give one scope.
const MAX_TAGS: usize = 4096;

/// A set of numbers, of which only the low bits count.
struct Bits<const WORDS: usize>([u64; WORDS]);

type TagBits = Bits<{ LOW_TAGS as usize / 64 }>;

impl<const WORDS: usize> Bits<WORDS> {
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
    pub(super) delimiter: u32,
    low_tags: TagBits,
    /// These two may also hold a tag that is not there, which only costs time.
    counters: TagBits,
    at_any_depth: TagBits,
    /// Whether a nested group may hold the delimiter too, so that not each one opens an entry.
    pub(super) nests_delimiter: bool,
}

impl Layout {
    /// A message with these `tags`, which include those of its header, its trailer and its groups' counters.
    /// `groups` has each counter with the layout of an entry. Both are in rising order.
    pub const fn message(tags: &'static [u32], groups: &'static [(u32, &'static Layout)]) -> Self {
        Self::entry(0, tags, groups)
    }

    /// The same for an entry, which opens with `delimiter`.
    pub const fn entry(
        delimiter: u32,
        tags: &'static [u32],
        groups: &'static [(u32, &'static Layout)],
    ) -> Self {
        let (mut low_tags, mut counters, mut at_any_depth) = (Bits::EMPTY, Bits::EMPTY, Bits::EMPTY);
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

    /// `fields` from where `tag` stands outside every group, or none of them. It is for a tag that a group may
    /// hold too, where [`Fields::find`] could give the group's.
    pub fn seek<'a>(&self, fields: Fields<'a>, tag: Tag) -> Fields<'a> {
        let mut rest = fields;
        while rest.spans.first().is_some_and(|span| span.tag != tag.0) {
            rest.spans = self.skip_member(rest, None);
        }
        rest
    }

    #[inline(always)]
    pub(super) fn defines(&self, tag: u32) -> bool {
        if tag < LOW_TAGS { self.low_tags.has(tag) } else { self.tags.binary_search(&tag).is_ok() }
    }

    #[inline(always)]
    pub(super) fn may_hold(&self, tag: u32) -> bool {
        self.at_any_depth.has(tag)
    }

    /// What follows the first of `fields`, and its entries if it counts a group.
    #[inline]
    pub(super) fn skip_member<'a>(&self, fields: Fields<'a>, around: Option<&Around<'_>>) -> &'a [Span] {
        let Some((first, spans)) = fields.spans.split_first() else { return &[] };
        if self.counters.has(first.tag)
            && let Ok(at) = self.groups.binary_search_by_key(&first.tag, |group| group.0)
        {
            let declared = digits::parse(first.value(fields.bytes)).unwrap_or(u64::MAX);
            return self.groups[at]
                .1
                .skip_entries(Fields { spans, ..fields }, declared, &Around(self, around))
                .0;
        }
        spans
    }

    /// What follows the entries that `fields` start with, and how many those are.
    pub(super) fn skip_entries<'a>(
        &self,
        mut fields: Fields<'a>,
        declared: u64,
        around: &Around<'_>,
    ) -> (&'a [Span], u64) {
        let (mut entries, mut in_last_entry) = (0, Bits::<{ MAX_TAGS / 64 }>::EMPTY);
        let mut tags = fields.spans.iter().map(|span| span.tag).take_while(|_| declared > 0);
        let delimiter = tags.find(|tag| self.defines(*tag)).unwrap_or(self.delimiter);
        while let Some(&Span { tag, .. }) = fields.spans.first() {
            if around.defines(tag) {
                let Ok(position) = self.tags.binary_search(&tag) else { break };
                if entries == declared {
                    if declared == 0 || tag == delimiter || in_last_entry.has(position as u32) {
                        break;
                    }
                    in_last_entry.add(position as u32);
                }
            }
            entries += u64::from(tag == delimiter);
            fields.spans = self.skip_member(fields, Some(around));
        }
        (fields.spans, entries)
    }
}

impl fmt::Debug for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Layout({} tags, {} groups)", self.tags.len(), self.groups.len())
    }
}

/// The scopes around a group, innermost first.
pub(super) struct Around<'a>(pub(super) &'a Layout, pub(super) Option<&'a Around<'a>>);

impl Around<'_> {
    fn defines(&self, tag: u32) -> bool {
        self.0.defines(tag) || self.1.is_some_and(|outer| outer.defines(tag))
    }
}
