//! The codec, by example and by property.

mod laws;
mod messages;
mod properties;
mod values;
