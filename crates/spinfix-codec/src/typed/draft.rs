//! Writing a message, header or entry by its layout.
//!
//! Everything here is inlined, so that for a chain of setters the compiler evaluates the marks at compile
//! time and removes them. What remains is the code of [`Writer::set`].

use std::fmt;

use crate::fields::Fields;
use crate::tag::Tag;
use crate::value::ToValue;
use crate::writer::{WriteError, Writer, write_checked};

/// Set in a mark once its member is written. The other bits are the member's offset in the body.
const WRITTEN: u32 = 1 << 31;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Part {
    Header,
    Body,
    Entry,
}

/// A [`Writer`] that knows which members of a message, header or entry it has written, and keeps them in order.
///
/// A member is a field, a data field with its length field, or a group. Members are numbered from 0. The
/// caller provides one zeroed `u32` for each, its mark, which records whether and where the member was
/// written.
///
/// # Panics
/// If a member's number is not an index into the marks.
pub struct Draft<'d, 'b> {
    writer: &'d mut Writer<'b>,
    marks: &'d mut [u32],
    part: Part,
    /// Members with a number below this must appear in the order of their numbers.
    ordered: usize,
    /// A member with a number below this is being written out of order, and must be moved.
    next: usize,
    /// The length of the venue's own header fields, which go between the standard header and the body.
    venue_header_len: usize,
}

impl<'d, 'b> Draft<'d, 'b> {
    /// Starts a message's body. Its first `ordered` members are the fields that share a tag with a group,
    /// followed by those groups. If such a field came after the group, a reader would count it as part of the
    /// last entry.
    #[inline(always)]
    pub fn message(writer: &'d mut Writer<'b>, marks: &'d mut [u32], ordered: usize) -> Self {
        Self { writer, marks, part: Part::Body, ordered, next: 0, venue_header_len: 0 }
    }

    /// Starts an entry of the [`group`](Self::group) that is being written. `marks` needs one extra mark, for
    /// the fields of [`unlisted`](Self::unlisted).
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
            let start = self.writer.len();
            push(self.writer, tag, &value);
            self.place_field(member, tag, start);
        }
    }

    /// Writes a length field and its data field, if there is a value.
    #[inline(always)]
    pub fn data(&mut self, member: usize, length: Tag, tag: Tag, value: Option<impl AsRef<[u8]>>) {
        if let Some(value) = value {
            let start = self.writer.len();
            push_data(self.writer, length, tag, value.as_ref());
            self.place_field(member, tag, start);
        }
    }

    /// Writes a field of space-separated values, if there are any.
    #[inline(always)]
    pub fn words(&mut self, member: usize, tag: Tag, words: impl Iterator<Item = impl ToValue>) {
        let start = self.writer.len();
        let mut words = words.peekable();
        if words.peek().is_some() {
            self.writer.push::<false>(tag, |out| write_words(tag, words, out));
            self.place_field(member, tag, start);
        }
    }

    /// Writes a count field, and calls `fill` to write one entry for each item. A group with no items is
    /// written only if it is required.
    #[inline(always)]
    pub fn group<T>(
        &mut self,
        member: usize,
        counter: Tag,
        is_required: bool,
        items: impl Iterator<Item = T>,
        mut fill: impl FnMut(&mut Writer<'b>, T),
    ) {
        let count_to_write = |count: usize| (count > 0 || is_required).then_some(count);
        let start = self.writer.len();
        let expected = items.size_hint().0;
        if let Some(count) = count_to_write(expected) {
            push(self.writer, counter, &count);
        }
        let entries_at = self.writer.len();
        let mut count = 0;
        for item in items {
            fill(self.writer, item);
            count += 1;
        }
        if count != expected {
            recount(self.writer, start..entries_at, counter, count_to_write(count));
        }
        if count_to_write(count).is_some() {
            self.place(member, counter, start);
            self.advance_order(member);
        }
    }

    /// Writes a field that is not a member. In an entry, it goes after all members.
    #[inline(always)]
    pub fn unlisted(&mut self, tag: Tag, value: impl ToValue) {
        let start = self.writer.len();
        push(self.writer, tag, &value);
        match (self.part, self.marks.len().checked_sub(1)) {
            (Part::Entry, Some(last)) if self.marks[last] == 0 => self.place_field(last, tag, start),
            (Part::Entry, _) => {}
            (Part::Body, _) if !tag.is_header() => {}
            _ => move_ahead_of_body(self.writer, tag, start),
        }
    }

    /// Copies a received entry unchanged. That counts as setting every member, so no member may be set as
    /// well.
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
        self.writer.header_len() + self.venue_header_len
    }

    #[inline(always)]
    fn body_len(&self) -> usize {
        self.writer.len() - self.body_at()
    }

    #[inline(always)]
    fn place_field(&mut self, member: usize, tag: Tag, start: usize) {
        self.place(member, tag, start);
        // The fields of a body need no order among themselves.
        if self.part == Part::Entry {
            self.advance_order(member);
        }
    }

    #[inline(always)]
    fn advance_order(&mut self, member: usize) {
        if member < self.ordered {
            self.next = self.next.max(member + 1);
        }
    }

    /// Marks `member` as written at offset `start`, and moves it if it is out of order.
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
            let body = self.writer.written_from(body_at);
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

/// Replaces the count field at `expected`, which came from the iterator's size hint, with the actual count.
#[inline(never)]
fn recount(writer: &mut Writer<'_>, expected: std::ops::Range<usize>, counter: Tag, count: Option<usize>) {
    writer.remove(expected.clone());
    let entries_end = writer.len();
    if let Some(count) = count {
        push(writer, counter, &count);
        let counter_len = writer.len() - entries_end;
        writer.written_from(expected.start).rotate_right(counter_len);
    }
}

/// Moves the last field, which begins at `start`, into the header. A venue's own header fields go after the
/// standard ones, because the session stops looking for standard header fields at the first other tag.
#[inline(always)]
fn move_ahead_of_body(writer: &mut Writer<'_>, tag: Tag, start: usize) {
    let len = writer.len() - start;
    if tag.is_header() {
        writer.move_to_header(len);
    } else {
        writer.written_from(writer.header_len()).rotate_right(len);
    }
}

/// Moves `member`, which is at the end of `body`, ahead of every member with a higher number.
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
