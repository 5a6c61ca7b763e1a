//! What the setters of typed writers take.

use crate::{Decimal, ToValue};

/// What may be set for a field of type `T`: a `T`, an `Option` of one, or [`Raw`]. `None` sets nothing.
///
/// A [`Decimal`] field also takes integers, a [`Timestamp`](crate::Timestamp) field what
/// [`Timestamp::with`](crate::Timestamp::with) returns, and a [`Text`] field any [`ToValue`].
#[diagnostic::on_unimplemented(
    message = "a field of type `{T}` does not take `{Self}`",
    note = "`spinfix::typed::Raw(value)` writes any value as it is"
)]
pub trait Input<T> {
    /// What is written.
    type Value: ToValue;

    /// The value, if there is one.
    fn into_value(self) -> Option<Self::Value>;
}

/// The type of a field that may hold any text.
#[derive(Debug)]
pub enum Text {}

/// A value for a field of any type, such as one that the dictionary does not list, or the bytes of a price that
/// is only passed on.
#[derive(Clone, Copy, Debug)]
pub struct Raw<V>(pub V);

macro_rules! inputs {
    ($([$($generics:tt)*] $value:ty => $field:ty;)*) => {$(
        impl<$($generics)*> Input<$field> for $value {
            type Value = $value;

            #[inline(always)]
            fn into_value(self) -> Option<$value> {
                Some(self)
            }
        }

        impl<$($generics)*> Input<$field> for Option<$value> {
            type Value = $value;

            #[inline(always)]
            fn into_value(self) -> Self {
                self
            }
        }
    )*};
}

inputs! {
    [T: ToValue] T => T;
    [V: ToValue] V => Text;
    [] i32 => Decimal;
    [] i64 => Decimal;
    [] u32 => Decimal;
    [] u64 => Decimal;
}

impl<T, V: ToValue> Input<T> for Raw<V> {
    type Value = V;

    #[inline(always)]
    fn into_value(self) -> Option<V> {
        Some(self.0)
    }
}

impl<T, V: ToValue> Input<T> for Option<Raw<V>> {
    type Value = V;

    #[inline(always)]
    fn into_value(self) -> Option<V> {
        self.map(|raw| raw.0)
    }
}
