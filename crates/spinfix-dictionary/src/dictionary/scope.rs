//! The hash table of the fields that one message, or one entry of a group, may contain.

use spinfix_codec::Tag;

use crate::format::Format;

/// The parts of a message, in their order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Section {
    #[default]
    Header,
    Body,
    Trailer,
}

/// What to check in addition to the format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Rule {
    #[default]
    None,
    /// The value must be in the value set with this index.
    OneOf(u32),
    /// The field is the count of the group with this index.
    Counts(u32),
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Member {
    /// 0 marks an empty slot in the table.
    pub(super) tag: u32,
    pub(super) rule: Rule,
    /// The member's position in the dictionary's order.
    pub(super) position: u16,
    pub(super) format: Format,
    pub(super) required: bool,
    /// Whether it is required and is listed directly in a required group. QuickFIX checks for no other field
    /// of an entry.
    pub(super) required_by_group: bool,
    /// Whether every value satisfies its format and its rule. [`Scope::new`] sets this.
    pub(super) accepts_any_value: bool,
    /// The first and the last section in which it may appear. Venues list header fields in bodies too.
    pub(super) sections: (Section, Section),
}

#[derive(Debug)]
pub(super) struct Scope {
    /// Open addressing by the tag's low bits. A power of two in length, and never more than half full.
    table: Box<[Member]>,
    required_count: usize,
    member_count: usize,
    /// The delimiter, which starts each entry of a group.
    first_tag: u32,
}

impl Scope {
    /// `members` are in layout order and have distinct tags.
    pub(super) fn new(members: &[Member]) -> Self {
        let mut table = vec![Member::default(); (2 * members.len() + 1).next_power_of_two()];
        let mask = table.len() - 1;
        // Low tags are the common ones, so they get the slots that need no probing.
        let mut by_tag: Vec<_> = members.iter().enumerate().collect();
        by_tag.sort_by_key(|(_, member)| member.tag);
        for (position, member) in by_tag {
            let mut at = member.tag as usize & mask;
            while table[at].tag != 0 {
                at = (at + 1) & mask;
            }
            let accepts_any_value = member.rule == Rule::None
                && matches!(member.format, Format::Text | Format::Words | Format::Data);
            table[at] = Member { position: position as u16, accepts_any_value, ..*member };
        }
        Self {
            table: table.into(),
            required_count: members.iter().filter(|member| member.required).count(),
            member_count: members.len(),
            first_tag: members.first().map_or(0, |member| member.tag),
        }
    }

    #[inline(always)]
    pub(super) fn get(&self, tag: Tag) -> Option<&Member> {
        let mut at = tag.0 as usize;
        let mask = self.table.len().checked_sub(1)?;
        loop {
            let member = &self.table[at & mask];
            match member.tag {
                0 => return None,
                found if found == tag.0 => return Some(member),
                _ => at += 1,
            }
        }
    }

    #[inline(always)]
    pub(super) fn required_count(&self) -> usize {
        self.required_count
    }

    #[inline(always)]
    pub(super) fn member_count(&self) -> usize {
        self.member_count
    }

    #[inline(always)]
    pub(super) fn first_tag(&self) -> u32 {
        self.first_tag
    }

    pub(super) fn required(&self) -> impl Iterator<Item = &Member> {
        self.table.iter().filter(|member| member.required)
    }
}
