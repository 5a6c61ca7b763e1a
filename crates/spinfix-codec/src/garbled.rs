//! The faults that framing and decoding find.

use crate::tag::Tag;

/// Why bytes are not a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Garbled {
    /// The bytes do not start with `8=FIX`.
    #[error("the bytes do not start with a BeginString(8)")]
    BeginString,
    /// The first three fields are not 8, 9 and 35.
    #[error("the first three fields are not BeginString(8), BodyLength(9) and MsgType(35)")]
    FieldOrder,
    /// The trailer is not where BodyLength says.
    #[error("BodyLength(9) is wrong")]
    BodyLength,
    /// CheckSum is not three digits.
    #[error("CheckSum(10) is not three digits")]
    Trailer,
    /// CheckSum does not match the bytes.
    #[error("CheckSum(10) is {declared:03} but the bytes sum to {computed:03}")]
    CheckSum {
        /// The value of CheckSum(10).
        declared: u16,
        /// The sum of the message's bytes.
        computed: u8,
    },
    /// The field at this offset does not start with a number and `=`.
    #[error("the field at byte {0} has no tag number")]
    Field(u32),
    /// This data field does not end where its length field says.
    #[error("{0} does not have the length given before it")]
    DataLength(Tag),
    /// The message has more fields than this limit.
    #[error("the message has more than {0} fields (FieldLimit)")]
    TooManyFields(u32),
}
