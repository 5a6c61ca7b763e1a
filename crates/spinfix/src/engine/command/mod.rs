//! How other threads reach the loop. A request returns at once, and a command waits for its result.

mod commands;
mod handle;
mod mailbox;
mod requests;

pub(crate) use self::commands::{LoopCommands, NewSession};
pub(crate) use self::handle::LoopHandle;
pub(crate) use self::requests::Request;
