//! The FIX session layer as a state machine. An internal crate of `spinfix`: depend on that instead.
//!
//! A [`Session`] has no socket, clock, file or thread. The caller passes in decoded messages and the time, and writes
//! [`Session::output`] to the connection. The session stores and delivers messages through a [`Host`], and does not
//! allocate after construction.
//!
//! To *consume* an inbound message is to store that its MsgSeqNum has been received, and to expect the next one. A
//! message that is not consumed leaves a gap, so the peer will be asked to resend it.

mod backoff;
mod buffer;
mod cipher;
mod compose;
mod dictionaries;
mod disconnect;
mod gap_queue;
mod header;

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
