//! The codec, by example and by property.

mod messages;
mod properties;
mod values;

use spinfix_test_support::codec as laws;
