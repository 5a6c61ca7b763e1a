//! The message log. The loop copies frames into a ring, and a thread masks and writes them.

mod entry;
mod files;
mod line;
mod sender;
mod writer;

pub(crate) use self::entry::EntryKind;
pub(crate) use self::files::{LogFile, LogFiles};
pub(crate) use self::sender::{MAX_UNSEQUENCED_LEN, MessageLogSender};
