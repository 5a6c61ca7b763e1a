//! Fields that hold several values.

use std::fmt;
use std::marker::PhantomData;

use crate::fields::FieldError;
use crate::tag::Tag;
use crate::text::Escaped;
use crate::value::FromValue;

/// The space-separated values of a field such as ExecInst(18). An absent field has none. A value that is not
/// a valid `T` yields [`FieldError::Unlisted`], and the other values can still be read.
#[derive(Clone)]
pub struct Words<'a, T> {
    tag: Tag,
    rest: &'a [u8],
    word: PhantomData<fn() -> T>,
}

impl<'a, T: FromValue<'a>> Words<'a, T> {
    /// Splits `value`, the value of the field `tag`.
    #[inline]
    pub fn new(tag: Tag, value: &'a [u8]) -> Self {
        Self { tag, rest: value, word: PhantomData }
    }

    /// Whether `wanted` is one of the values.
    #[inline]
    pub fn contains(&self, wanted: T) -> bool
    where
        T: PartialEq,
    {
        Self::new(self.tag, self.rest).flatten().any(|word| word == wanted)
    }
}

impl<'a, T: FromValue<'a>> Iterator for Words<'a, T> {
    type Item = Result<T, FieldError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let from_word = &self.rest[self.rest.iter().position(|byte| *byte != b' ')?..];
        let len = from_word.iter().take_while(|byte| **byte != b' ').count();
        self.rest = &from_word[len..];
        Some(T::from_value(&from_word[..len]).ok_or(FieldError::Unlisted(self.tag)))
    }
}

impl<T> fmt::Debug for Words<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Escaped(self.rest).fmt(f)
    }
}
