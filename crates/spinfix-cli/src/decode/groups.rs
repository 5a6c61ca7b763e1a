//! Nesting repeating groups, even in a message that does not follow its dictionary.

use std::collections::HashSet;
use std::iter::Peekable;
use std::vec;

use spinfix::Tag;
use spinfix_codec::digits;

use super::dictionary::Layout;
use super::field::MaskedField;
use super::problems::Problem;

/// Moves the fields of each group under its count field. Their order is kept, and no field is dropped.
pub fn nest<'a>(
    fields: Vec<MaskedField<'a>>,
    top: Vec<&Layout>,
    problems: &mut Vec<Problem>,
) -> Vec<MaskedField<'a>> {
    let mut nester = GroupNester { fields: fields.into_iter().peekable(), open: top.clone(), problems };
    let mut nested = Vec::new();
    while let Some(field) = nester.next(&top) {
        nested.push(field);
    }
    nested
}

struct GroupNester<'a, 'l, 'p> {
    fields: Peekable<vec::IntoIter<MaskedField<'a>>>,
    /// The layouts of the message, and of each group that is being read.
    open: Vec<&'l Layout>,
    problems: &'p mut Vec<Problem>,
}

impl<'a, 'l> GroupNester<'a, 'l, '_> {
    /// The next field. If it is the count field of a group in one of `layouts`, its entries are included.
    fn next(&mut self, layouts: &[&'l Layout]) -> Option<MaskedField<'a>> {
        let mut field = self.fields.next()?;
        let group =
            field.tag.and_then(|tag| Some((tag, layouts.iter().find_map(|layout| layout.groups.get(&tag))?)));
        if let Some((counter, group)) = group {
            let count = digits::parse(&field.value);
            self.open.push(group);
            let entries = self.entries(group, count.unwrap_or(0));
            self.open.pop();
            if count != Some(entries.len() as u64) {
                self.problems.push(Problem::wrong(counter, field.position, entries.len().to_string()));
            }
            field.entries = Some(entries);
        }
        Some(field)
    }

    fn entries(&mut self, group: &'l Layout, count: u64) -> Vec<Vec<MaskedField<'a>>> {
        let mut entries: Vec<Vec<MaskedField<'a>>> = Vec::new();
        let mut in_entry = HashSet::new();
        let mut undefined_tags = HashSet::new();
        while let Some(tag) = self.fields.peek().and_then(|field| field.tag) {
            let is_first = |entry: &Vec<MaskedField<'_>>| entry[0].tag == Some(tag);
            if group.members.contains(&tag) {
                if entries.first().is_none_or(is_first) || in_entry.contains(&tag) {
                    entries.push(Vec::new());
                    in_entry.clear();
                }
                in_entry.insert(tag);
            } else if entries.is_empty() || self.belongs_outside(tag) {
                break;
            // A field that the dictionary does not define belongs to the group if more entries are expected,
            // or if an earlier entry had it.
            } else if (entries.len() as u64) < count {
                undefined_tags.insert(tag);
            } else if !undefined_tags.contains(&tag) {
                break;
            }
            if let Some((entry, field)) = entries.last_mut().zip(self.next(&[group])) {
                entry.push(field);
            }
        }
        entries
    }

    fn belongs_outside(&self, tag: Tag) -> bool {
        tag.is_header() || tag.is_trailer() || self.open.iter().any(|layout| layout.members.contains(&tag))
    }
}
