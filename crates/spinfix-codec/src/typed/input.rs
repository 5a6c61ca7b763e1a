//! The values that the setters of typed writers accept.

use crate::decimal::Decimal;
use crate::value::ToValue;

/// A value that can be set for a field of type `T`: a `T`, an `Option<T>`, or [`Raw`]. `None` sets nothing.
///
/// A [`Decimal`] field also accepts integers. A [`Timestamp`](crate::Timestamp) field also accepts the result
/// of [`Timestamp::with`](crate::Timestamp::with). A [`Text`] field accepts any [`ToValue`].
#[diagnostic::on_unimplemented(
    message = "a field of type `{T}` does not accept `{Self}`",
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

/// Writes any value to a field of any type. Use it for a value that the dictionary does not list, or to pass
/// on the bytes of a price without parsing them.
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
