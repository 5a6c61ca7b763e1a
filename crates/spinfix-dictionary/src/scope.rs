//! The flat table of the fields that one message, or one entry of a group, may hold.

use spinfix_codec::Tag;

use crate::format::Format;

/// The parts of a message, in their order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Section {
    #[default]
    Header,
    Body,
    Trailer,
}

/// What more there is to check than the format. The numbers index the dictionary's tables.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Rule {
    #[default]
    None,
    OneOf(u32),
    Counts(u32),
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Member {
    /// 0 marks an empty place in the table.
    pub(crate) tag: u32,
    pub(crate) rule: Rule,
    /// The member's place in the layout.
    pub(crate) position: u16,
    pub(crate) format: Format,
    pub(crate) required: bool,
    /// It is required, and a required group lists it directly. QuickFIX demands no other field of an entry.
    pub(crate) required_by_group: bool,
    /// Whether neither its format nor its rule can refuse a value. The scope fills this in.
    pub(crate) takes_any_value: bool,
    /// The first and the last section in which it may stand: venues list header fields in bodies too.
    pub(crate) sections: (Section, Section),
}

#[derive(Debug)]
pub(crate) struct Scope {
    /// Open addressing by the tag's low bits. A power of two in length, and never more than half full.
    table: Box<[Member]>,
    pub(crate) required_count: usize,
    pub(crate) member_count: usize,
    /// The field that opens each entry of a group.
    pub(crate) first_tag: u32,
}

impl Scope {
    /// `members` are in layout order and have distinct tags.
    pub(crate) fn new(members: &[Member]) -> Self {
        let mut table = vec![Member::default(); (2 * members.len() + 1).next_power_of_two()];
        let mask = table.len() - 1;
        // Low tags are the common ones, so they get the places that need no probing.
        let mut by_tag: Vec<_> = members.iter().enumerate().collect();
        by_tag.sort_by_key(|(_, member)| member.tag);
        for (position, member) in by_tag {
            let mut at = member.tag as usize & mask;
            while table[at].tag != 0 {
                at = (at + 1) & mask;
            }
            let takes_any_value = member.rule == Rule::None
                && matches!(member.format, Format::Text | Format::Words | Format::Data);
            table[at] = Member { position: position as u16, takes_any_value, ..*member };
        }
        Self {
            table: table.into(),
            required_count: members.iter().filter(|member| member.required).count(),
            member_count: members.len(),
            first_tag: members.first().map_or(0, |member| member.tag),
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self, tag: Tag) -> Option<&Member> {
        let (mut at, mask) = (tag.0 as usize, self.table.len().checked_sub(1)?);
        loop {
            let member = &self.table[at & mask];
            match member.tag {
                0 => return None,
                found if found == tag.0 => return Some(member),
                _ => at += 1,
            }
        }
    }

    pub(crate) fn required(&self) -> impl Iterator<Item = &Member> {
        self.table.iter().filter(|member| member.required)
    }
}
