//! Runs a gateway inside the test's process, with peers on plain sockets.

mod config;
pub mod pair;
mod peer;
mod strategy;
pub mod trader;

pub use self::config::{TestStore, acceptor, initiator, placements};
pub use self::peer::{Peer, address, report_on, value};
pub use self::strategy::{Events, Reporting, fill, filling, reporting};
pub use crate::timeout::TIMEOUT;
