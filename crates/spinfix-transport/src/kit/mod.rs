//! Checks an implementation of [`Transport`] against the trait's contract.
//!
//! The kit drives two transports from the calling thread: one connects and the other accepts. They may be of
//! different types. Like the gateway's loop, the kit retries after `WouldBlock` only when an event arrives. A
//! stream may return `WouldBlock` until a handshake is complete. Meanwhile, the kit polls both sides and reads the
//! accepted stream.
//!
//! ```
//! use spinfix_transport::kit::Kit;
//! use spinfix_transport::{KernelTcp, SocketOptions};
//!
//! let (mut dialer, mut acceptor, options) = (KernelTcp::new()?, KernelTcp::new()?, SocketOptions::default());
//! Kit::new((&mut dialer, &options), (&mut acceptor, &options), "127.0.0.1:0".parse()?).check_all()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod rules;
mod side;
mod steps;

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use self::side::{Side, TransportSide};
use crate::socket_options::SocketOptions;
use crate::transport::Transport;

/// A part of the contract.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "`Display` describes each rule")]
pub enum Rule {
    Connect,
    Refusal,
    Data,
    BackPressure,
    HalfClose,
    Close,
    ManyConnections,
    ReadWithoutEvent,
    WatchAgain,
    RepeatedEvent,
    Waker,
}

impl Rule {
    /// Every rule. Each comes after the rules that it depends on.
    pub const ALL: &[Self] = &[
        Self::Connect,
        Self::Refusal,
        Self::Data,
        Self::BackPressure,
        Self::HalfClose,
        Self::Close,
        Self::ManyConnections,
        Self::ReadWithoutEvent,
        Self::WatchAgain,
        Self::RepeatedEvent,
        Self::Waker,
    ];
}

impl fmt::Display for Rule {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Connect => "a connection is made and accepted, and each side gets an event",
            Self::Refusal => "a dropped listener's address refuses connections",
            Self::Data => "bytes arrive once and in order, both ways",
            Self::BackPressure => {
                "a full stream accepts part of a write or none of it, and an event follows when it has room"
            }
            Self::HalfClose => {
                "after a shutdown the peer reads all that was written, then the end, and can still reply"
            }
            Self::Close => "after a close the peer's reads end and its writes fail",
            Self::ManyConnections => "many connections keep their bytes and their events apart",
            Self::ReadWithoutEvent => "a read needs no poll, and does not consume another stream's event",
            Self::WatchAgain => {
                "a stream that is watched again gets an event for bytes that arrived while it was unwatched"
            }
            Self::RepeatedEvent => "acting on an event again does no harm",
            Self::Waker => "the waker interrupts the current poll, or the next one",
        })
    }
}

/// A rule that was broken, and how.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violation {
    /// The rule that was being checked.
    pub rule: Rule,
    /// What happened, and on which side.
    pub detail: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "broken rule {:?} ({}): {}", self.rule, self.rule, self.detail)
    }
}

impl std::error::Error for Violation {}

/// The error becomes [`Violation::detail`].
type CheckResult<T = ()> = Result<T, String>;

/// Two transports under test.
pub struct Kit<'a> {
    /// The dialer, and then the acceptor.
    sides: [Box<dyn Side + 'a>; 2],
    address: SocketAddr,
    stall_timeout: Duration,
    connections: usize,
}

impl<'a> Kit<'a> {
    /// The acceptor will listen on `address`, which the dialer must be able to reach. Prefer port 0.
    pub fn new<D: Transport, A: Transport>(
        dialer: (&'a mut D, &SocketOptions),
        acceptor: (&'a mut A, &SocketOptions),
        address: SocketAddr,
    ) -> Self {
        let sides: [Box<dyn Side + 'a>; 2] = [
            Box::new(TransportSide::new("the dialer", dialer.0, dialer.1.clone())),
            Box::new(TransportSide::new("the acceptor", acceptor.0, acceptor.1.clone())),
        ];
        Self { sides, address, stall_timeout: Duration::from_secs(20), connections: 100 }
    }

    /// Sets how long the kit waits without progress before it reports a violation. The default is 20 seconds.
    #[must_use]
    pub fn patience(self, stall_timeout: Duration) -> Self {
        Self { stall_timeout, ..self }
    }

    /// Sets how many connections [`Rule::ManyConnections`] has open at once. The default is 100.
    #[must_use]
    pub fn connections(self, connections: usize) -> Self {
        Self { connections, ..self }
    }

    /// Checks every rule, and stops at the first that is broken.
    pub fn check_all(&mut self) -> Result<(), Violation> {
        Rule::ALL.iter().try_for_each(|rule| self.check(*rule))
    }

    /// Checks one rule, and closes the listeners and streams that the check opened.
    pub fn check(&mut self, rule: Rule) -> Result<(), Violation> {
        let outcome = match rule {
            Rule::Connect => self.connect(),
            Rule::Refusal => self.refusal(),
            Rule::Data => self.data(),
            Rule::BackPressure => self.each_way(Self::back_pressure),
            Rule::HalfClose => self.each_way(Self::half_close),
            Rule::Close => self.each_way(Self::close),
            Rule::ManyConnections => self.many_connections(),
            Rule::ReadWithoutEvent => self.each_way(Self::read_without_event),
            Rule::WatchAgain => self.each_way(Self::watch_again),
            Rule::RepeatedEvent => self.repeated_event(),
            Rule::Waker => self.each_way(Self::waker),
        };
        for side in &mut self.sides {
            side.close_all();
        }
        outcome.map_err(|detail| Violation { rule, detail })
    }
}
