//! Repeating groups, read without a dictionary.

use crate::digits;
use crate::fields::{FieldError, Fields};
use crate::tag::Tag;

/// The layout of a repeating group.
#[derive(Clone, Copy, Debug)]
pub struct Group<'a> {
    count: Tag,
    members: &'a [Tag],
}

impl<'a> Group<'a> {
    /// A group whose count field is `count`. `members` lists every tag that an entry may contain, including
    /// those of nested groups: any other tag ends the group. The first tag after the count field is the
    /// delimiter, which starts each entry.
    pub const fn new(count: Tag, members: &'a [Tag]) -> Self {
        Self { count, members }
    }

    fn entries<'m>(&self, fields: Fields<'m>) -> Result<Entries<'m>, FieldError> {
        let Some(at) = fields.spans.iter().position(|span| span.tag == self.count.0) else {
            return Ok(Entries { rest: Fields { spans: &[], ..fields }, delimiter: 0, remaining: 0 });
        };
        let declared =
            digits::parse(fields.spans[at].value(fields.bytes)).ok_or(FieldError::Malformed(self.count))?;
        let following = &fields.spans[at + 1..];
        let delimiter = following.first().map_or(0, |span| span.tag);
        let len =
            following.iter().take_while(|span| declared > 0 && self.members.contains(&Tag(span.tag))).count();
        let spans = &following[..len];
        let remaining = spans.iter().filter(|span| span.tag == delimiter).count();
        if remaining as u64 != declared {
            return Err(FieldError::GroupCount(self.count));
        }
        Ok(Entries { rest: Fields { spans, ..fields }, delimiter, remaining })
    }
}

impl<'a> Fields<'a> {
    /// The entries of a repeating group. An absent group has none.
    pub fn group(&self, group: &Group<'_>) -> Result<Entries<'a>, FieldError> {
        group.entries(*self)
    }
}

/// The entries of a repeating group, in order.
#[derive(Clone, Debug)]
pub struct Entries<'a> {
    rest: Fields<'a>,
    delimiter: u32,
    remaining: usize,
}

impl<'a> Iterator for Entries<'a> {
    type Item = Fields<'a>;

    fn next(&mut self) -> Option<Fields<'a>> {
        let (_, others) = self.rest.spans.split_first()?;
        let len = 1 + others.iter().take_while(|span| span.tag != self.delimiter).count();
        let (spans, rest) = self.rest.spans.split_at(len);
        self.rest.spans = rest;
        self.remaining -= 1;
        Some(Fields { spans, ..self.rest })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl ExactSizeIterator for Entries<'_> {}
