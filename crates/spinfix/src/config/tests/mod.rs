//! Tests that need both a whole `Config` and the private parts of this module.

mod foreign_keys;
mod reference_page;
mod schedule;
