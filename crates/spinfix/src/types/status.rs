//! A session's status, for operators.

use std::fmt;
use std::net::SocketAddr;

use spinfix_session::{Disconnect, DisconnectReason, Notice, SeqNum};

use crate::types::session_info::SessionId;

/// A snapshot of one session's status. See [`Control::status`](crate::Control::status).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SessionReport {
    /// The session.
    pub session: SessionId,
    /// The state of its connection.
    pub state: SessionState,
    /// The address of its peer, while it is connected.
    pub peer: Option<SocketAddr>,
    /// The MsgSeqNum expected next.
    pub next_in: SeqNum,
    /// The MsgSeqNum to send next.
    pub next_out: SeqNum,
    /// How many sends wait in its journal for a sequence number.
    pub queued_sends: u64,
    /// Whether its strategy has a message that it has not acknowledged.
    pub awaits_strategy: bool,
    /// Why its last connection ended, or why its last attempt to connect failed.
    pub last_disconnect: Option<Disconnect>,
    /// Its counters.
    pub counts: Counts,
}

/// The state of a session's connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SessionState {
    /// It may not connect: it is `Disabled`, `OutsideSchedule`, held after `ResetFailed`, or down for another reason.
    OutOfService(DisconnectReason),
    /// It waits for its peer, or is connecting to it.
    Disconnected,
    /// It is connected, and the Logons have not been exchanged.
    LoggingOn,
    /// It is logged on, and not ready yet.
    Synchronising,
    /// It sends and receives application messages.
    Ready,
    /// It is logging out, or its connection is closing.
    LoggingOut,
}

impl fmt::Display for SessionState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::OutOfService(DisconnectReason::Disabled) => "disabled",
            Self::OutOfService(DisconnectReason::OutsideSchedule) => "closed",
            Self::OutOfService(DisconnectReason::ResetFailed) => "held",
            Self::OutOfService(_) => "out-of-service",
            Self::Disconnected => "disconnected",
            Self::LoggingOn => "logging-on",
            Self::Synchronising => "synchronising",
            Self::Ready => "ready",
            Self::LoggingOut => "logging-out",
        })
    }
}

/// Declares each count once, for the struct, the control socket and the metrics.
macro_rules! counts {
    ($($name:ident: $meaning:literal,)*) => {
        /// A session's counters since the gateway started. A reload that restarts the session keeps them.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Counts {
            $(#[doc = $meaning] pub $name: u64,)*
        }

        pub(crate) const COUNTS: &[Count] = &[$((stringify!($name), $meaning, |counts| counts.$name)),*];
    };
}

/// Its name, its meaning, and how to read it.
type Count = (&'static str, &'static str, fn(&Counts) -> u64);

counts! {
    received: "Complete messages of any type that were received.",
    sent: "Messages of any type that were sent, including resent ones.",
    logons: "Exchanges of Logons.",
    refused_logons: "Logons that named the session and were refused.",
    disconnects: "Connections that ended, and attempts to connect that failed.",
    resends_asked: "ResendRequests that we sent.",
    resends_served: "Resends that we began.",
    rejects_sent: "Messages that the session layer rejected.",
    rejects_received: "Rejects and BusinessMessageRejects from the peer.",
    garbled: "Garbled messages that were skipped.",
    duplicates: "Duplicates that were ignored.",
    refused_sends: "Sends that were refused to their strategy.",
    throttled_sends: "Sends that exceeded SendRate, whether they were held or refused.",
    not_resent: "Messages that a resend left out as stale.",
    dropped_events: "Events that their strategy never got, for lack of room or because it had ended.",
}

impl Counts {
    pub(crate) fn count_notice(&mut self, notice: &Notice) {
        *match notice {
            Notice::SentResendRequest(..) => &mut self.resends_asked,
            Notice::Resending(..) => &mut self.resends_served,
            Notice::Rejected(..) | Notice::RejectedOverRate(_) => &mut self.rejects_sent,
            Notice::RejectedByPeer(..) => &mut self.rejects_received,
            Notice::Duplicate(_) => &mut self.duplicates,
            _ => return,
        } += 1;
    }
}
