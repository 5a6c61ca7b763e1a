//! Writing a message, header or entry by its layout.
//!
//! All of it is inlined, so that for a chain of setters the compiler works out the marks and drops them. What
//! is left is the code of [`Writer::set`].

use std::fmt;

use crate::writer::write_checked;
use crate::{Fields, Tag, ToValue, WriteError, Writer};

/// The bit of a mark that says that its member was written. The other bits say where in the body.
const WRITTEN: u32 = 1 << 31;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Part {
    Header,
    Body,
    Entry,
}

/// A [`Writer`] that knows which members of a message, header or entry it has written, and keeps them in order.
///
/// A member is a field, a data field with its length, or a group. Members are numbered from 0, and the caller
/// lends one zeroed mark for each.
///
/// # Panics
/// If a member's number is beyond the marks.
pub struct Draft<'d, 'b> {
    writer: &'d mut Writer<'b>,
    marks: &'d mut [u32],
    part: Part,
    /// The members below this number stand in the order of their numbers.
    ordered: usize,
    /// A member below this number is late, and must move.
    next: usize,
    /// The length of the venue's own header fields, which stand between the standard header and the body.
    venue_header_len: usize,
}

impl<'d, 'b> Draft<'d, 'b> {
    /// A message's body. Its first `ordered` members are the fields that share a tag with a group, and then
    /// those groups: behind the group, such a field would be taken for part of the last entry.
    #[inline(always)]
    pub fn message(writer: &'d mut Writer<'b>, marks: &'d mut [u32], ordered: usize) -> Self {
        Self { writer, marks, part: Part::Body, ordered, next: 0, venue_header_len: 0 }
    }

    /// An entry of the [`group`](Self::group) that is being written. It takes one more mark than it has
    /// members, for the fields of [`unlisted`](Self::unlisted).
    #[inline(always)]
    pub fn entry(writer: &'d mut Writer<'b>, marks: &'d mut [u32]) -> Self {
        let ordered = marks.len();
        Self { part: Part::Entry, ..Self::message(writer, marks, ordered) }
    }

    /// Lets `fill` write members of the header, which move ahead of the body.
    #[inline(always)]
    pub fn header(&mut self, marks: &mut [u32], fill: impl FnOnce(Draft<'_, 'b>)) {
        let before = self.body_len();
        fill(Draft { part: Part::Header, ..Draft::message(self.writer, marks, 0) });
        self.venue_header_len += self.body_len() - before;
    }

    /// Writes a field, if there is a value.
    #[inline(always)]
    pub fn field(&mut self, member: usize, tag: Tag, value: Option<impl ToValue>) {
        if let Some(value) = value {
            let start = self.writer.len;
            push(self.writer, tag, &value);
            self.place_field(member, tag, start);
        }
    }

    /// Writes a data field behind its length, if there is a value.
    #[inline(always)]
    pub fn data(&mut self, member: usize, length: Tag, tag: Tag, value: Option<impl AsRef<[u8]>>) {
        if let Some(value) = value {
            let start = self.writer.len;
            push_data(self.writer, length, tag, value.as_ref());
            self.place_field(member, tag, start);
        }
    }

    /// Writes a field of values parted by spaces, if there are any.
    #[inline(always)]
    pub fn words(&mut self, member: usize, tag: Tag, words: impl Iterator<Item = impl ToValue>) {
        let (start, mut words) = (self.writer.len, words.peekable());
        if words.peek().is_some() {
            self.writer.push::<false>(tag, |out| write_words(tag, words, out));
            self.place_field(member, tag, start);
        }
    }

    /// Writes a counter, and has `fill` write one entry for each item. With no items, only a required group is
    /// written.
    #[inline(always)]
    pub fn group<T>(
        &mut self,
        member: usize,
        counter: Tag,
        is_required: bool,
        items: impl Iterator<Item = T>,
        mut fill: impl FnMut(&mut Writer<'b>, T),
    ) {
        let shown = |count: usize| (count > 0 || is_required).then_some(count);
        let (start, expected) = (self.writer.len, items.size_hint().0);
        if let Some(count) = shown(expected) {
            push(self.writer, counter, &count);
        }
        let (entries_at, mut count) = (self.writer.len, 0);
        for item in items {
            fill(self.writer, item);
            count += 1;
        }
        if count != expected {
            recount(self.writer, start..entries_at, counter, shown(count));
        }
        if shown(count).is_some() {
            self.place(member, counter, start);
            self.keep_behind(member);
        }
    }

    /// Writes a field that is no member. In an entry it stays behind all members.
    #[inline(always)]
    pub fn unlisted(&mut self, tag: Tag, value: impl ToValue) {
        let start = self.writer.len;
        push(self.writer, tag, &value);
        match (self.part, self.marks.len().checked_sub(1)) {
            (Part::Entry, Some(last)) if self.marks[last] == 0 => self.place_field(last, tag, start),
            (Part::Entry, _) => {}
            (Part::Body, _) if !tag.is_header() => {}
            _ => move_ahead_of_body(self.writer, tag, start),
        }
    }

    /// Writes a received entry as it came. It stands for every member, so none may be set beside it.
    #[inline]
    pub fn copy(&mut self, entry: Fields<'_>) {
        let mark = self.body_len() as u32 | WRITTEN;
        let members = self.marks.len().saturating_sub(1);
        if let Some(first) = entry.at(0)
            && self.next > 0
        {
            self.writer.fail(WriteError::Repeated(first.tag));
        }
        for field in entry.iter() {
            self.writer.push::<false>(field.tag, |out| field.value.write_value(out).ok_or(WriteError::Full));
        }
        self.marks[..members].fill(mark);
        self.next = members;
    }

    /// Fails the message unless this member was written.
    #[inline(always)]
    pub fn require(&mut self, member: usize, tag: Tag) {
        if self.marks[member] == 0 {
            self.writer.fail(WriteError::Missing(tag));
        }
    }

    #[inline(always)]
    fn body_at(&self) -> usize {
        self.writer.header_len + self.venue_header_len
    }

    #[inline(always)]
    fn body_len(&self) -> usize {
        self.writer.len - self.body_at()
    }

    #[inline(always)]
    fn place_field(&mut self, member: usize, tag: Tag, start: usize) {
        self.place(member, tag, start);
        // The fields of a body need no order among themselves.
        if self.part == Part::Entry {
            self.keep_behind(member);
        }
    }

    #[inline(always)]
    fn keep_behind(&mut self, member: usize) {
        if member < self.ordered {
            self.next = self.next.max(member + 1);
        }
    }

    /// Marks the member that was written from `start` on, and moves it to where it belongs.
    #[inline(always)]
    fn place(&mut self, member: usize, tag: Tag, start: usize) {
        if self.marks[member] != 0 {
            self.writer.fail(WriteError::Repeated(tag));
        }
        let body_at = self.body_at();
        self.marks[member] = (start - body_at) as u32 | WRITTEN;
        if self.part == Part::Header {
            move_ahead_of_body(self.writer, tag, start);
        } else if member < self.next {
            let body = &mut self.writer.buffer[body_at..self.writer.len];
            move_into_order(body, &mut self.marks[..self.next], member);
        }
    }
}

impl fmt::Debug for Draft<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Draft({:?})", self.part)
    }
}

#[inline(always)]
fn push(writer: &mut Writer<'_>, tag: Tag, value: &impl ToValue) {
    writer.push::<false>(
        tag,
        #[inline(always)]
        |out| write_checked(tag, value, out),
    );
}

#[inline]
fn push_data(writer: &mut Writer<'_>, length: Tag, tag: Tag, value: &[u8]) {
    push(writer, length, &value.len());
    writer.push::<false>(tag, |out| match value {
        [] => Err(WriteError::Empty(tag)),
        _ => value.write_value(out).ok_or(WriteError::Full),
    });
}

#[inline]
fn write_words(
    tag: Tag,
    words: impl Iterator<Item = impl ToValue>,
    out: &mut [u8],
) -> Result<usize, WriteError> {
    let mut len = 0;
    for word in words {
        if len > 0 {
            *out.get_mut(len).ok_or(WriteError::Full)? = b' ';
            len += 1;
        }
        len += write_checked(tag, &word, &mut out[len..])?;
    }
    Ok(len)
}

/// Puts the true count in place of the one that was expected.
#[inline(never)]
fn recount(writer: &mut Writer<'_>, expected: std::ops::Range<usize>, counter: Tag, count: Option<usize>) {
    writer.buffer.copy_within(expected.end..writer.len, expected.start);
    writer.len -= expected.len();
    let entries_end = writer.len;
    if let Some(count) = count {
        push(writer, counter, &count);
        writer.buffer[expected.start..writer.len].rotate_right(writer.len - entries_end);
    }
}

/// The session looks for standard header fields only up to the first other tag, so a venue's own follow them.
#[inline(always)]
fn move_ahead_of_body(writer: &mut Writer<'_>, tag: Tag, start: usize) {
    let len = writer.len - start;
    if tag.is_header() {
        writer.move_to_header(len);
    } else {
        writer.buffer[writer.header_len..writer.len].rotate_right(len);
    }
}

/// Moves `member`, with which `body` ends, ahead of every member with a higher number.
#[inline(never)]
fn move_into_order(body: &mut [u8], marks: &mut [u32], member: usize) {
    let offset = |mark: u32| (mark & !WRITTEN) as usize;
    let Some(&first_later) = marks[member + 1..].iter().filter(|mark| **mark != 0).min() else { return };
    let len = body.len() - offset(marks[member]);
    body[offset(first_later)..].rotate_right(len);
    for mark in marks.iter_mut().filter(|mark| **mark >= first_later) {
        *mark = mark.wrapping_add(len as u32);
    }
    marks[member] = first_later;
}
