//! How a session stands, for operators.

use std::fmt;
use std::net::SocketAddr;

use spinfix_session::Notice;

use crate::{Disconnect, DisconnectReason, SeqNum, SessionId};

/// One session at one moment. See [`Control::status`](crate::Control::status).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SessionReport {
    /// Which one.
    pub session: SessionId,
    /// Where it is between down and ready.
    pub state: SessionState,
    /// The address of its peer, while it is connected.
    pub peer: Option<SocketAddr>,
    /// The MsgSeqNum expected next.
    pub next_in: SeqNum,
    /// The MsgSeqNum to send next.
    pub next_out: SeqNum,
    /// The sends that wait in its journal for a number.
    pub queued_sends: u64,
    /// Whether its strategy has yet to finish a message.
    pub awaits_strategy: bool,
    /// Why its last connection ended, or its last attempt at one failed.
    pub last_disconnect: Option<Disconnect>,
    /// What has happened on it.
    pub counts: Counts,
}

/// Where a session is between down and ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SessionState {
    /// It may not connect, for this reason.
    OutOfService(DisconnectReason),
    /// It waits for its peer, or dials.
    Disconnected,
    /// It is connected, and the Logons have not been exchanged.
    LoggingOn,
    /// It is logged on, and not ready yet.
    Synchronising,
    /// It trades.
    Ready,
    /// Its connection is on its way out.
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

/// What has happened on a session since the gateway started, or a reload restarted the session.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Messages of any type that came whole.
    pub received: u64,
    /// Messages of any type that left, resent ones included.
    pub sent: u64,
    /// Exchanges of Logons.
    pub logons: u64,
    /// Logons that named the session and were not let in.
    pub refused_logons: u64,
    /// Connections that ended, and attempts at one that failed.
    pub disconnects: u64,
    /// ResendRequests that we sent.
    pub resends_asked: u64,
    /// Resends that we began.
    pub resends_served: u64,
    /// Messages that the session layer rejected.
    pub rejected: u64,
    /// Rejects and BusinessMessageRejects from the peer.
    pub rejected_by_peer: u64,
    /// Garbled messages that were skipped.
    pub garbled: u64,
    /// Duplicates that were ignored.
    pub duplicates: u64,
    /// Sends that were refused to their strategy.
    pub refused_sends: u64,
    /// Sends that met the throttle, whether they were held or refused.
    pub throttled_sends: u64,
    /// Messages that a resend left out as stale.
    pub not_resent: u64,
}

impl Counts {
    pub(crate) fn note(&mut self, notice: &Notice) {
        *match notice {
            Notice::AskedForResend(..) => &mut self.resends_asked,
            Notice::Resending(..) => &mut self.resends_served,
            Notice::Rejected(..) | Notice::RejectedAsExcess(_) => &mut self.rejected,
            Notice::RejectedByPeer(..) => &mut self.rejected_by_peer,
            Notice::Duplicate(_) => &mut self.duplicates,
            _ => return,
        } += 1;
    }
}
