//! The state of the last reset. It ensures that messages from before the reset are never requested.

use std::time::Duration;

use crate::host::{Reset, ResetKind};
use crate::seq_num::SeqNum;
use crate::settings::{Role, Settings};
use crate::time::Moment;

/// How long an initiator waits for the peer's scheduled reset before it sends ResetSeqNumFlag. If it sent the flag
/// sooner, a peer with a slow clock would reset twice, the second time without us.
const SCHEDULED_RESET_WAIT: Duration = Duration::from_secs(30);
/// How long after an acceptor has announced its reset the initiator's own scheduled reset is still expected.
const MAX_SCHEDULE_SKEW: Duration = Duration::from_secs(300);

#[derive(Default)]
pub(super) struct ResetState {
    /// Our last reset, until a Logon from the peer shows that the peer has reset too.
    unconfirmed: Option<Reset>,
    /// When the peer first answered a scheduled reset with its old numbers.
    ignored_since: Option<Moment>,
    /// When the acceptor last announced a reset in its reply.
    announced_at: Option<Moment>,
    /// Whether the schedule resets the numbers before the next connection.
    is_due: bool,
}

impl ResetState {
    pub(super) fn new(settings: &Settings, next_in: SeqNum) -> Self {
        let announces =
            settings.role == Role::Initiator && settings.reset_on_logout && next_in == SeqNum::FIRST;
        let unconfirmed = announces.then_some(Reset { kind: ResetKind::Announced, old_next_in: next_in });
        Self { unconfirmed, ..Self::default() }
    }

    pub(super) fn unconfirmed(&self) -> Option<Reset> {
        self.unconfirmed
    }

    pub(super) fn is_due(&self) -> bool {
        self.is_due
    }

    pub(super) fn set_due(&mut self, is_due: bool) {
        self.is_due = is_due;
    }

    pub(super) fn set(&mut self, reset: Reset) {
        self.is_due = false;
        self.unconfirmed = Some(reset).filter(|reset| reset.kind != ResetKind::Agreed);
    }

    pub(super) fn confirm(&mut self) {
        self.unconfirmed = None;
        self.ignored_since = None;
    }

    pub(super) fn is_scheduled(&self) -> bool {
        self.unconfirmed.is_some_and(|reset| reset.kind == ResetKind::Scheduled)
    }

    /// Describes a new reset of this kind, made while `next_in` is expected. The previous reset may be unconfirmed
    /// too.
    pub(super) fn next(&self, kind: ResetKind, next_in: SeqNum) -> Reset {
        Reset { kind, old_next_in: self.unconfirmed.map_or(next_in, |last| last.old_next_in.max(next_in)) }
    }

    /// Whether an initiator's next Logon asks the peer to reset.
    pub(super) fn must_announce(&self, now: Moment) -> bool {
        match self.unconfirmed {
            Some(_) if self.is_scheduled() => {
                self.ignored_since.is_some_and(|since| now >= since + SCHEDULED_RESET_WAIT)
            }
            unconfirmed => unconfirmed.is_some(),
        }
    }

    pub(super) fn note_ignored(&mut self, now: Moment) {
        self.ignored_since.get_or_insert(now);
    }

    /// Restarts the wait for the peer's scheduled reset.
    pub(super) fn restart_wait(&mut self) {
        self.ignored_since = None;
    }

    pub(super) fn note_announced(&mut self, now: Moment) {
        self.announced_at = Some(now);
    }

    pub(super) fn forget_announced(&mut self) {
        self.announced_at = None;
    }

    /// Whether the acceptor announced its reset so recently that the initiator's scheduled reset may still follow.
    pub(super) fn was_just_announced(&self, now: Moment) -> bool {
        self.announced_at.is_some_and(|at| now < at + MAX_SCHEDULE_SKEW)
    }
}
