//! Counts how often each fault, setting and rare state occurred. The seeds prove nothing about a case that never did.

use std::fmt;

macro_rules! cases {
    ($($name:ident),* $(,)?) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum Case { $($name),* }

        const ALL: &[Case] = &[$(Case::$name),*];
    };
}

cases! {
    // Faults.
    Cut, CutInsideMessage, SilentCut, SplitRead, MergedRead, ShortWrite, FullSendBuffer, ConnectionRefused,
    KillBetweenTurns, KillInsideTurn, PowerLoss, RecordsLostWithPower, Stop,
    LoopStall, StrategyStall, JournalManagerStall, NetworkStall, SmallClockJump, LargeClockJump,
    InitiatorResetWhileDown, AcceptorResetWhileDown, BothResetWhileDown, ResetRequestedWhileUp, LogoutRequested,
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
    // The exceptions to the promises.
    LostBeforeJournal, LostToReset, RejectedForSendingTime,
}

pub(super) struct Coverage([u64; ALL.len()]);

impl Coverage {
    pub(super) fn new() -> Self {
        Self([0; ALL.len()])
    }

    pub(super) fn count(&mut self, case: Case) {
        self.0[case as usize] += 1;
    }

    pub(super) fn add(&mut self, other: &Self) {
        for (total, count) in self.0.iter_mut().zip(other.0) {
            *total += count;
        }
    }

    pub(super) fn missed(&self) -> Vec<Case> {
        ALL.iter().copied().filter(|case| self.0[*case as usize] == 0).collect()
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        ALL.iter().zip(self.0).try_for_each(|(case, count)| writeln!(f, "{count:>12} {case:?}"))
    }
}
