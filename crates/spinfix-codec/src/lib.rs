//! FIX bytes to fields and back. An internal crate of `spinfix`: depend on that instead.
//!
//! A [`Framer`] splits a byte stream into frames, a [`Decoder`] checks one frame and indexes its fields, and
//! a [`Writer`] fills a caller's buffer. Nothing here allocates after construction, copies a message, or
//! assumes UTF-8.

mod copy;
mod data_fields;
mod decimal;
mod decode;
pub mod digits;
mod fields;
mod frame;
mod garbled;
mod group;
mod mask;
mod message;
pub mod msg_type;
mod salvage;
mod scan;
pub mod tag;
mod text;
mod timestamp;
pub mod typed;
mod value;
mod wire;
mod writer;

pub use copy::copy_short;
pub use data_fields::DataFields;
pub use decimal::{Decimal, ParseDecimalError};
pub use decode::Decoder;
pub use fields::{Field, FieldError, Fields, Span};
pub use frame::{Frame, Framer, write_trailer};
pub use garbled::Garbled;
pub use group::{Entries, Group};
pub use mask::{FieldMasker, find_secret, is_secret_name, mask_credentials, mask_fragment};
pub use message::Message;
pub use msg_type::MsgType;
pub use scan::Scanner;
pub use tag::Tag;
pub use text::{Escaped, MASK, ShortText};
pub use timestamp::{Precision, Timestamp, TimestampCache, is_date, is_time_of_day};
pub use value::{FromValue, ToValue};
pub use wire::{SOH, TRAILER_LEN};
pub use writer::{Body, WriteError, Writer, encode, header_len};
