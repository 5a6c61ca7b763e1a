//! The FIX session layer as a state machine. An internal crate of `spinfix`: depend on that instead.
//!
//! A [`Session`] has no socket, clock, file or thread. Its owner hands it decoded messages and the time, and
//! writes out what collects in [`Session::output`]. It stores and delivers through a [`Host`], and does not
//! allocate after construction.

mod backoff;
mod buffer;
mod cipher;
mod compose;
mod dictionaries;
mod disconnect;
mod gap;
mod header;
mod held;
mod host;
mod identity;
mod notice;
mod reject;
mod seq_num;
mod session;
mod settings;
mod terms;
mod time;
mod transmit;
mod validation_error;

pub use backoff::Backoff;
pub use buffer::{ByteQueue, Memory};
pub use cipher::{Cipher, CipherError, KeyStep};
pub use dictionaries::{ApplicationVersion, Dictionaries, DictionaryKey};
pub use disconnect::{Disconnect, DisconnectReason};
pub use host::{Host, Outgoing, RateVerdict, Reset, ResetKind, SendOrigin, StoreFull, Stored};
pub use identity::{Identity, MatchRank};
pub use notice::Notice;
pub use reject::{BusinessRejectReason, Reject};
pub use seq_num::SeqNum;
pub use session::{SendOutcome, Session, Unsendable};
pub use settings::{LogonFields, Readiness, Recovery, Role, Settings};
pub use terms::{Direction, MsgTypeEntry, SessionStatus, Terms};
pub use time::{Moment, Now};
pub use validation_error::ValidationError;
