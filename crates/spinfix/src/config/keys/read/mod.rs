//! Reading each kind of section into the model.

mod account;
mod dictionaries;
mod gateway;
mod path;
mod ports;
mod session;
mod session_entries;
mod tls;

pub(crate) use self::account::AccountReader;
pub(crate) use self::gateway::{read_gateway, read_strategy};
pub(crate) use self::path::read_path;
pub(crate) use self::session::SessionReader;
