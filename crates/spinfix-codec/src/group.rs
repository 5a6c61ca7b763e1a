//! Repeating groups, read without a dictionary.

use crate::{FieldError, Fields, Tag, digits};

/// The layout of a repeating group.
#[derive(Clone, Copy, Debug)]
pub struct Group<'a> {
    count: Tag,
    members: &'a [Tag],
}

impl<'a> Group<'a> {
    /// A group counted by `count`. `members` lists every field that an entry may hold, those of nested groups
    /// too: any other tag ends the group. The member that follows the count opens each entry.
    pub const fn new(count: Tag, members: &'a [Tag]) -> Self {
        Self { count, members }
    }

    pub(crate) fn entries<'m>(&self, fields: Fields<'m>) -> Result<Entries<'m>, FieldError> {
        let Some(at) = fields.spans.iter().position(|span| span.tag == self.count.0) else {
            return Ok(Entries { rest: Fields { spans: &[], ..fields }, delimiter: 0, left: 0 });
        };
        let declared =
            digits::parse(fields.spans[at].value(fields.bytes)).ok_or(FieldError::Malformed(self.count))?;
        let behind = &fields.spans[at + 1..];
        let delimiter = behind.first().map_or(0, |span| span.tag);
        let len =
            behind.iter().take_while(|span| declared > 0 && self.members.contains(&Tag(span.tag))).count();
        let spans = &behind[..len];
        let left = spans.iter().filter(|span| span.tag == delimiter).count();
        if left as u64 != declared {
            return Err(FieldError::GroupCount(self.count));
        }
        Ok(Entries { rest: Fields { spans, ..fields }, delimiter, left })
    }
}

/// The entries of a repeating group, in order.
#[derive(Clone, Debug)]
pub struct Entries<'a> {
    rest: Fields<'a>,
    delimiter: u32,
    left: usize,
}

impl<'a> Iterator for Entries<'a> {
    type Item = Fields<'a>;

    fn next(&mut self) -> Option<Fields<'a>> {
        let (_, others) = self.rest.spans.split_first()?;
        let len = 1 + others.iter().take_while(|span| span.tag != self.delimiter).count();
        let (spans, rest) = self.rest.spans.split_at(len);
        self.rest.spans = rest;
        self.left -= 1;
        Some(Fields { spans, ..self.rest })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl ExactSizeIterator for Entries<'_> {}
