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
//! # Promises
//!
//! They hold through a killed process, and through power loss as far as the journal is synced.
//!
//! - A message is in the journal before it is on the wire, and before a strategy sees it.
//! - Between two resets, a sequence number is never used for two messages.
//! - A message that a strategy had not finished is delivered again, with the same [`Message::id`] and a higher
//!   [`Message::deliveries`].
//! - A send that must wait is stored without a number, and survives crashes and resets.
//! - Passwords reach no journal, log or `Debug` output.
//!
//! Events for operators go to [`tracing`], from a thread away from the loop.

mod affinity;
mod arena;
mod builder;
mod bypass;
mod clock;
mod config;
mod control;
mod directory;
mod engine;
mod errands;
mod error;
mod gateway;
mod hooks;
mod latency;
mod log;
mod mailbox;
mod message_log;
mod numa;
#[doc(hidden)]
pub mod offline;
mod rate;
mod report;
mod resend;
mod resolver;
mod ring;
mod rlimit;
mod roster;
mod schedule;
mod service;
mod session_info;
#[cfg(test)]
mod simulation;
mod start;
mod stepped;
mod strategy;
pub mod testing;
pub mod transport;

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

pub use crate::builder::GatewayBuilder;
pub use crate::config::{Config, Diagnostic};
pub use crate::control::Control;
pub use crate::error::Error;
pub use crate::gateway::Gateway;
pub use crate::latency::{Latencies, LogonPhases};
pub use crate::report::{Counts, SessionReport, SessionState};
pub use crate::resend::Resend;
pub use crate::roster::Reloaded;
pub use crate::session_info::{SessionId, SessionInfo};
pub use crate::stepped::SteppedGateway;
pub use crate::strategy::{
    Event, Idle, Message, MessageId, Outbox, Placement, Refusal, Replied, Rings, SendError, SendToken,
    Strategy,
};

/// The README's examples compile.
#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
struct Readme;

/// So do those of the manual.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/embedding.md")]
#[doc = include_str!("../../../docs/reliability.md")]
struct Manual;
