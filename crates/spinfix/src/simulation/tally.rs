//! How often each fault and each rare state really came about. A run that misses one proves nothing about it.

use std::fmt;

macro_rules! sights {
    ($($name:ident),* $(,)?) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum Seen { $($name),* }

        const ALL: &[Seen] = &[$(Seen::$name),*];
    };
}

sights! {
    // Faults.
    Cut, CutInsideMessage, SilentCut, SplitRead, MergedRead, ShortWrite, FullSendBuffer, RefusedDial,
    KillBetweenTurns, KillInsideTurn, PowerLoss, RecordsLostWithPower, Stop,
    LoopStall, StrategyStall, KeeperStall, NetworkStall, SmallClockJump, LargeClockJump,
    InitiatorResetWhileDown, AcceptorResetWhileDown, BothResetWhileDown, ResetAskedWhileUp, LogoutAsked,
    ResetFlagIgnored, WriteFailedWithInputPending,
    // Settings.
    Fix40, Fix41, Fix42, Fix43, Fix44, Fixt11, Inline, Polled, SyncNever, SyncByInterval, SyncAlways,
    ResetOnLogon, ResetOnLogout, ResetOnDisconnect, ResetAtStartTime, ResetAtResetTime,
    InitiatorResetsAlone, AcceptorResetsAlone, BothReset,
    // On the wire.
    OpenResendRequest, ChunkedResendRequest, CrossingResendRequests, ResendBy789, ResentMessage, GapFill,
    TestRequest,
    // In a journal.
    QueuedSend, QueuedSendSurvivedRestart, QueuedSendSurvivedReset, EventWaitedForStrategy, NewSegment,
    // At a strategy.
    Delivery, Redelivery, ThirdDelivery, RepeatedAnswer, BusinessReject, RefusedSend, FullRing,
    LiveReset, HeartbeatTimeout, PeerLogout, HeldAfterFailedReset, GapWithoutRecovery, PeerNotReset,
    InvalidDelivery, InvalidRedelivery,
    // Where FIX keeps no promise.
    UnstoredAtTheEnd, LostToReset, RejectedForItsTime,
}

pub(super) struct Tally([u64; ALL.len()]);

impl Tally {
    pub(super) fn new() -> Self {
        Self([0; ALL.len()])
    }

    pub(super) fn count(&mut self, seen: Seen) {
        self.0[seen as usize] += 1;
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(total, count)| *total += count);
    }

    pub(super) fn never_seen(&self) -> Vec<Seen> {
        ALL.iter().copied().filter(|seen| self.0[*seen as usize] == 0).collect()
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        ALL.iter().zip(self.0).try_for_each(|(seen, count)| writeln!(f, "{count:>12} {seen:?}"))
    }
}
