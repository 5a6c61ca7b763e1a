//! Events on their way from the loop to `tracing`. The loop only copies them into a channel.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;
use std::{fmt, io};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use spinfix_codec::{Garbled, ShortText};
use spinfix_journal::is_out_of_descriptors;
use spinfix_session::Notice;
use tracing::{debug, error, info, warn};

use crate::directory::Directory;
use crate::strategy::DeliveryKind;
use crate::{Disconnect, DisconnectReason, Refusal, SeqNum, SessionId, SessionInfo, Timestamp};

/// The reader polls, since waking it would cost the loop a system call.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

pub(crate) const OUT_OF_DESCRIPTORS: &str = "too many open files; raise the limit (ulimit -n)";

pub(crate) enum Happened {
    Notice(Notice),
    LoggedOn(Option<SocketAddr>),
    Disconnected(Disconnect),
    /// A connection was closed before it had a session.
    TurnedAway(SocketAddr, Disconnect),
    /// A connection ended before it had sent anything, as a load balancer's health check does.
    Probed(SocketAddr),
    Garbled(Garbled),
    SendRefused(Refusal),
    ReplyFailed(ShortText<120>),
    AcceptFailed(SocketAddr, ShortText<120>),
    StrategyFailed,
    WaitsForMemory(usize),
    TooMuchUnsent(usize),
    /// The first of a run of events that found no room.
    EventDropped(DeliveryKind),
    /// Its strategy has ended.
    EventTooLate(DeliveryKind),
    InputLeftUnread(&'static str),
    NotResent(SeqNum, Duration),
    NumbersSet(SeqNum, SeqNum),
    /// The journal's numbers belong to a period that begins at this second since 1970.
    PeriodInFuture(u64),
}

impl Happened {
    /// A peer or a strategy can cause these without bound.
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

pub(crate) struct Log {
    entries: Sender<(Option<SessionId>, Happened)>,
    /// How much of the channel floods may fill. The rest is kept for each session's comings and goings.
    flood_limit: usize,
    dropped: Arc<AtomicU64>,
    /// Dropping it ends the reader's pause.
    _running: Sender<()>,
}

pub(crate) struct LogReader {
    entries: Receiver<(Option<SessionId>, Happened)>,
    dropped: Arc<AtomicU64>,
    running: Receiver<()>,
    sessions: Arc<Directory>,
}

impl Log {
    pub(crate) fn new(sessions: Arc<Directory>) -> (Self, LogReader) {
        let flood_limit = 256 + sessions.capacity();
        let ((sender, entries), (_running, running)) = (bounded(4 * flood_limit), bounded(0));
        let dropped = Arc::new(AtomicU64::new(0));
        (
            Self { entries: sender, flood_limit, dropped: Arc::clone(&dropped), _running },
            LogReader { entries, dropped, running, sessions },
        )
    }

    /// Health checks take no place from other events, and leaving one out is not worth a warning.
    pub(crate) fn write_probe(&self, peer: SocketAddr) {
        if self.entries.len() < self.flood_limit / 2 {
            let _ = self.entries.try_send((None, Happened::Probed(peer)));
        }
    }

    pub(crate) fn write(&self, session: impl Into<Option<SessionId>>, happened: Happened) {
        let is_crowded_out = happened.can_flood() && self.entries.len() >= self.flood_limit;
        if is_crowded_out || self.entries.try_send((session.into(), happened)).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }
}

impl LogReader {
    /// Runs until the loop has ended.
    pub(crate) fn run(self) {
        loop {
            let has_ended = self.running.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Disconnected);
            // Only what is there now is taken, which bounds the rate of a flood.
            for (session, happened) in self.entries.try_iter().take(self.entries.len()) {
                emit(session.and_then(|id| self.sessions.info(id)).map(SessionInfo::name), &happened);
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

fn emit(session: Option<&str>, happened: &Happened) {
    match happened {
        Happened::Notice(notice @ Notice::Duplicate(_)) => debug!(session, "{notice}"),
        Happened::Notice(
            notice @ (Notice::Ready
            | Notice::Reset
            | Notice::LogoutText(_)
            | Notice::Resending(..)
            | Notice::AskedForResend(..)),
        ) => {
            info!(session, "{notice}");
        }
        Happened::Notice(notice) => warn!(session, "{notice}"),
        Happened::LoggedOn(Some(peer)) => info!(session, "logged on with {peer}"),
        Happened::LoggedOn(None) => info!(session, "logged on"),
        Happened::Disconnected(cause) => match cause.reason() {
            // 0, 1 and 4 say that all is well.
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
        Happened::TurnedAway(peer, cause) => warn!(session, "closed the connection from {peer}: {cause}"),
        Happened::Probed(peer) => debug!("the connection from {peer} ended without a message"),
        Happened::PeriodInFuture(second) => warn!(
            session,
            "the sequence numbers were last reset for {}, which is in the future, so the clock was or is wrong; \
             they are kept until the peer has logged on, or an operator resets them",
            Timestamp::from_unix_nanos(second.saturating_mul(1_000_000_000))
        ),
        Happened::Garbled(cause) => warn!(session, "skipped a garbled message: {cause}"),
        Happened::SendRefused(refusal) => warn!(session, "refused a send: {refusal}"),
        Happened::ReplyFailed(cause) => error!(session, "the strategy's reply was not sent: {cause}"),
        Happened::WaitsForMemory(len) => {
            warn!(session, "a message of {len} bytes waits until other peers have finished their large ones")
        }
        Happened::TooMuchUnsent(limit) => {
            warn!(
                session,
                "the peer is not read while more than {limit} bytes of replies wait for it (UnsentLimit)"
            )
        }
        Happened::EventDropped(kind) => {
            error!(
                session,
                "there is no room to keep the event {kind:?} for its strategy; dropped_events counts any more"
            )
        }
        Happened::EventTooLate(kind) => {
            warn!(session, "dropped the event {kind:?}, since its strategy has ended")
        }
        Happened::InputLeftUnread(why) => warn!(session, "closed the connection with input unread: {why}"),
        Happened::NotResent(seq_num, age) => {
            warn!(session, "gap-filled message {seq_num} as stale; it is {age:.1?} old")
        }
        Happened::NumbersSet(next_in, next_out) => {
            info!(session, "the next numbers are set to {next_in} in and {next_out} out")
        }
        Happened::AcceptFailed(address, cause) => error!("cannot accept on {address}: {cause}"),
        Happened::StrategyFailed => {
            error!(session, "the session's strategy has failed; it stays down until a restart")
        }
    }
}

/// Displays an error without allocating, which `io::Error` does for those of the operating system.
pub(crate) struct Brief<'a>(pub(crate) &'a io::Error);

impl fmt::Display for Brief<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.raw_os_error() {
            _ if is_out_of_descriptors(self.0) => f.write_str(OUT_OF_DESCRIPTORS),
            Some(code) => write!(f, "{} (os error {code})", self.0.kind()),
            None => self.0.fmt(f),
        }
    }
}
