//! FIX bytes to fields and back. An internal crate of `spinfix`: depend on that instead.
//!
//! A [`Framer`] cuts a byte stream into frames, a [`Decoder`] checks one frame and indexes its fields, and a
//! [`Writer`] fills a caller's buffer. Nothing here allocates after construction, copies a message, or
//! assumes UTF-8.

mod data_fields;
mod decimal;
mod decode;
pub mod digits;
mod fields;
mod frame;
mod group;
mod mask;
mod message;
pub mod msg_type;
mod salvage;
mod scan;
mod short;
pub mod tag;
mod text;
mod timestamp;
pub mod typed;
mod value;
mod writer;

pub use data_fields::DataFields;
pub use decimal::{Decimal, ParseDecimalError};
pub use decode::{Decoder, Garbled};
pub use fields::{Field, FieldError, Fields, Span};
pub use frame::{Frame, Framer, TRAILER_LEN, write_trailer};
pub use group::{Entries, Group};
pub use mask::mask_credentials;
pub use message::Message;
pub use msg_type::MsgType;
pub use scan::Scanner;
pub use short::copy_short;
pub use tag::Tag;
pub use text::{Escaped, ShortText};
pub use timestamp::{Precision, Timestamp, TimestampCache, is_date, is_time_of_day};
pub use value::{FromValue, ToValue};
pub use writer::{Body, WriteError, Writer, encode, header_len};

/// The byte that ends every field.
pub const SOH: u8 = 1;
