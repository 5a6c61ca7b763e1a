//! A low-latency FIX gateway to embed in a trading system.
//!
//! One thread runs every session: it reads the sockets, checks and journals each message, and hands application
//! messages to a [`Strategy`], on the strategy's own thread through a pair of lock-free rings or inline.
//!
//! ```no_run
//! use spinfix::msg_type::EXECUTION_REPORT;
//! use spinfix::tag::{CL_ORD_ID, ORD_STATUS};
//! use spinfix::{Config, Gateway, Message, Outbox, Reject, Strategy};
//!
//! struct Quoter;
//!
//! impl Strategy for Quoter {
//!     fn on_message(&mut self, order: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
//!         let id = order.get(CL_ORD_ID)?;
//!         out.reply(EXECUTION_REPORT, |report| report.set(CL_ORD_ID, id).set(ORD_STATUS, '0'));
//!         Ok(())
//!     }
//! }
//!
//! let mut gateway = Gateway::builder(Config::load("gateway.toml")?).strategy("quoter", Quoter).start()?;
//! gateway.wait()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Every message is in the journal before it is sent or delivered, and a message that a strategy had not finished is
//! delivered again after a crash. `docs/reliability.md` in the repository has the promises and their limits.
//!
//! Events for operators go to [`tracing`], from a background thread.

// Each module imports only those above it. The blank lines keep rustfmt from sorting them.
mod types;

mod sys;

mod config;

mod strategy;

mod telemetry;

mod auth;

mod engine;

mod control;

mod admin;

mod gateway;

pub mod testing;

pub mod transport;

#[doc(hidden)]
pub mod offline;

#[cfg(test)]
mod simulation;

pub use hdrhistogram::Histogram;
pub use spinfix_auth::{
    Authenticator, Denial, HashError, LogonAttempt, LogonSigner, SignError, hash_password,
};
pub use spinfix_codec::{
    Decimal, Entries, Escaped, Field, FieldError, Fields, FromValue, Group, MsgType, ParseDecimalError,
    Precision, Tag, Timestamp, ToValue, WriteError, Writer, msg_type, tag, typed,
};
pub use spinfix_dictionary::{ApplVerId, FixVersion};
pub use spinfix_session::{
    ApplicationVersion, BusinessRejectReason, Cipher, CipherError, Direction, Disconnect, DisconnectReason,
    KeyStep, MsgTypeEntry, Reject, Role, SeqNum, SessionStatus, Terms, ValidationError,
};

pub use crate::config::{Config, Diagnostic};
pub use crate::control::{Control, Reloaded};
pub use crate::gateway::{Gateway, GatewayBuilder, SteppedGateway};
pub use crate::strategy::{
    Event, Message, MessageId, Outbox, Refusal, Replied, Rings, SendError, SendToken, Strategy,
};
pub use crate::telemetry::latency::{Latencies, LogonPhases};
pub use crate::types::error::Error;
pub use crate::types::placement::{Idle, Placement};
pub use crate::types::resend::Resend;
pub use crate::types::session_info::{SessionId, SessionInfo};
pub use crate::types::status::{Counts, SessionReport, SessionState};

/// Compiles the README's examples.
#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
struct Readme;

/// Compiles the manual's examples.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/embedding.md")]
#[doc = include_str!("../../../docs/reliability.md")]
struct Manual;
