//! Events on their way from the loop to `tracing`. The loop only copies them into a channel.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use spinfix_codec::{Garbled, ShortText, Timestamp};
use spinfix_session::{Disconnect, DisconnectReason, Notice, SeqNum};
use tracing::{debug, error, info, warn};

use crate::strategy::{DeliveryKind, Refusal};
use crate::types::session_info::{SessionId, SessionInfo};
use crate::types::session_table::SessionTable;

/// The reader polls, since waking it would cost the loop a system call.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

pub(crate) enum LogEvent {
    Notice(Notice),
    LoggedOn(Option<SocketAddr>),
    Disconnected(Disconnect),
    /// A connection was closed before it had a session.
    ConnectionRefused(SocketAddr, Disconnect),
    /// A connection ended before it had sent anything, as a load balancer's health check does.
    HealthCheck(SocketAddr),
    Garbled(Garbled),
    SendRefused(Refusal),
    ReplyFailed(ShortText<120>),
    AcceptFailed(SocketAddr, ShortText<120>),
    StrategyFailed,
    WaitsForMemory(usize),
    TooMuchUnsent(usize),
    /// An event for a strategy found no room. Only the first of a series is logged.
    EventDropped(DeliveryKind),
    /// An event could not be delivered, because its strategy has ended.
    EventTooLate(DeliveryKind),
    InputLeftUnread(&'static str),
    NotResent(SeqNum, Duration),
    NumbersSet(SeqNum, SeqNum),
    /// The journal's numbers belong to a period that begins at this second since 1970.
    PeriodInFuture(u64),
}

impl LogEvent {
    /// Whether a peer or a strategy can cause any number of these.
    fn can_flood(&self) -> bool {
        match self {
            Self::Notice(notice) => !matches!(
                notice,
                Notice::Ready
                    | Notice::PeerStatus(..)
                    | Notice::GapAtLogout(..)
                    | Notice::GapGivenUp(..)
                    | Notice::PeerResetAlone
            ),
            _ => !matches!(
                self,
                Self::LoggedOn(_)
                    | Self::Disconnected(_)
                    | Self::StrategyFailed
                    | Self::NumbersSet(..)
                    | Self::EventDropped(_)
                    | Self::InputLeftUnread(_)
            ),
        }
    }
}

pub(crate) struct EventLog {
    entries: Sender<(Option<SessionId>, LogEvent)>,
    /// How much of the channel such events may fill. The rest is reserved for logons, disconnects and the like.
    flood_limit: usize,
    dropped: Arc<AtomicU64>,
    /// Dropping it wakes the reader, which then ends.
    _running: Sender<()>,
}

pub(crate) struct EventLogReader {
    entries: Receiver<(Option<SessionId>, LogEvent)>,
    dropped: Arc<AtomicU64>,
    running: Receiver<()>,
    sessions: Arc<SessionTable>,
}

impl EventLog {
    pub(crate) fn new(sessions: Arc<SessionTable>) -> (Self, EventLogReader) {
        let flood_limit = 256 + sessions.capacity();
        let ((sender, entries), (_running, running)) = (bounded(4 * flood_limit), bounded(0));
        let dropped = Arc::new(AtomicU64::new(0));
        (
            Self { entries: sender, flood_limit, dropped: Arc::clone(&dropped), _running },
            EventLogReader { entries, dropped, running, sessions },
        )
    }

    /// Health checks must not displace other events, and dropping one needs no warning.
    pub(crate) fn write_health_check(&self, peer: SocketAddr) {
        if self.entries.len() < self.flood_limit / 2 {
            let _ = self.entries.try_send((None, LogEvent::HealthCheck(peer)));
        }
    }

    pub(crate) fn write(&self, session: impl Into<Option<SessionId>>, event: LogEvent) {
        let is_over_limit = event.can_flood() && self.entries.len() >= self.flood_limit;
        if is_over_limit || self.entries.try_send((session.into(), event)).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }
}

impl EventLogReader {
    /// Runs until the loop has ended.
    pub(crate) fn run(self) {
        loop {
            let has_ended = self.running.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Disconnected);
            // Taking only what is there now limits the rate at which a flood is logged.
            for (session, event) in self.entries.try_iter().take(self.entries.len()) {
                emit(session.and_then(|id| self.sessions.info(id)).map(SessionInfo::name), &event);
            }
            if let dropped @ 1.. = self.dropped.swap(0, Ordering::Relaxed) {
                warn!("{dropped} events came too fast to be logged");
            }
            if has_ended {
                return;
            }
        }
    }
}

fn emit(session: Option<&str>, event: &LogEvent) {
    match event {
        LogEvent::Notice(notice @ Notice::Duplicate(_)) => debug!(session, "{notice}"),
        LogEvent::Notice(
            notice @ (Notice::Ready
            | Notice::Reset
            | Notice::LogoutText(_)
            | Notice::Resending(..)
            | Notice::SentResendRequest(..)),
        ) => {
            info!(session, "{notice}");
        }
        LogEvent::Notice(notice) => warn!(session, "{notice}"),
        LogEvent::LoggedOn(Some(peer)) => info!(session, "logged on with {peer}"),
        LogEvent::LoggedOn(None) => info!(session, "logged on"),
        LogEvent::Disconnected(cause) => match cause.reason() {
            // Active, password changed and logout complete are no errors.
            _ if cause.session_status().is_some_and(|status| !matches!(status.0, 0 | 1 | 4)) => {
                warn!(session, "disconnected: {cause}")
            }
            DisconnectReason::PeerLogout
            | DisconnectReason::Shutdown
            | DisconnectReason::Requested
            | DisconnectReason::OutsideSchedule
            | DisconnectReason::Removed => {
                info!(session, "disconnected: {cause}")
            }
            DisconnectReason::ConnectFailed | DisconnectReason::TlsFailed => warn!(session, "{cause}"),
            _ => warn!(session, "disconnected: {cause}"),
        },
        LogEvent::ConnectionRefused(peer, cause) => {
            warn!(session, "closed the connection from {peer}: {cause}")
        }
        LogEvent::HealthCheck(peer) => debug!("the connection from {peer} ended without a message"),
        LogEvent::PeriodInFuture(second) => warn!(
            session,
            "the sequence numbers were last reset for {}, which is in the future, so the clock was or is wrong; \
             they are kept until the peer has logged on, or an operator resets them",
            Timestamp::from_unix_nanos(second.saturating_mul(1_000_000_000))
        ),
        LogEvent::Garbled(cause) => warn!(session, "skipped a garbled message: {cause}"),
        LogEvent::SendRefused(refusal) => warn!(session, "refused a send: {refusal}"),
        LogEvent::ReplyFailed(cause) => error!(session, "the strategy's reply was not sent: {cause}"),
        LogEvent::WaitsForMemory(len) => {
            warn!(session, "a message of {len} bytes waits until other peers have finished their large ones")
        }
        LogEvent::TooMuchUnsent(limit) => {
            warn!(
                session,
                "the peer is not read while more than {limit} bytes of replies wait for it (UnsentLimit)"
            )
        }
        LogEvent::EventDropped(kind) => {
            error!(
                session,
                "there is no room to keep the event {kind:?} for its strategy; dropped_events counts any more"
            )
        }
        LogEvent::EventTooLate(kind) => {
            warn!(session, "dropped the event {kind:?}, since its strategy has ended")
        }
        LogEvent::InputLeftUnread(why) => warn!(session, "closed the connection with input unread: {why}"),
        LogEvent::NotResent(seq_num, age) => {
            warn!(session, "gap-filled message {seq_num} as stale; it is {age:.1?} old")
        }
        LogEvent::NumbersSet(next_in, next_out) => {
            info!(session, "the next numbers are set to {next_in} in and {next_out} out")
        }
        LogEvent::AcceptFailed(address, cause) => error!("cannot accept on {address}: {cause}"),
        LogEvent::StrategyFailed => {
            error!(session, "the session's strategy has failed; it stays down until a restart")
        }
    }
}
