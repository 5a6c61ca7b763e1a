//! The faults that the simulator injects. The network adds short reads and writes by itself.

#[derive(Clone, Copy, Debug)]
pub(super) enum Fault {
    /// The connection breaks after a random number of further bytes.
    Cut,
    /// The process is killed between two turns of its loop.
    Kill,
    /// The process is killed at a crash point: just before a journal append or a socket write.
    KillInsideTurn,
    Stop,
    StallLoop,
    StallStrategy,
    StallJournalManager,
    StallNetwork,
    SmallClockJump,
    /// A wall clock jumps beyond `MaxLatency`, or back from there.
    LargeClockJump,
    Reset,
    ResetOnBothSides,
    ResetBothWhileDown,
    /// The initiator resets, and the acceptor ignores its ResetSeqNumFlag(141).
    IgnoredReset,
    LogOut,
}

impl Fault {
    pub(super) const ALL: [Self; 15] = [
        Self::Cut,
        Self::Kill,
        Self::KillInsideTurn,
        Self::Stop,
        Self::StallLoop,
        Self::StallStrategy,
        Self::StallJournalManager,
        Self::StallNetwork,
        Self::SmallClockJump,
        Self::LargeClockJump,
        Self::Reset,
        Self::ResetOnBothSides,
        Self::ResetBothWhileDown,
        Self::IgnoredReset,
        Self::LogOut,
    ];
}

/// How a gateway's process ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ProcessExit {
    /// An orderly stop, in which the strategy and the journal manager had time to finish.
    Stop,
    Kill,
    PowerLoss,
}
