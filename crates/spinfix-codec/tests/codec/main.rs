//! The codec, by example and by property.

mod messages;
mod properties;
mod values;
