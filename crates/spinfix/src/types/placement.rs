//! Where a strategy runs.

/// What a strategy's thread does while its ring is empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Idle {
    /// Busy-polls. This has the lowest latency.
    Spin,
    /// Yields its core to other threads between polls.
    Yield,
    /// Sleeps until the loop wakes it, which costs the loop a system call.
    Park,
}

/// Where a strategy runs. The default is a thread of its own that is not pinned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Placement {
    pub(crate) is_inline: bool,
    pub(crate) core: Option<usize>,
    idle: Option<Idle>,
}

impl Placement {
    /// On a thread of its own, connected to the loop by a pair of rings.
    pub fn thread() -> Self {
        Self::default()
    }

    /// On the loop. This saves the cost of the rings, but every session waits while the strategy runs.
    pub fn inline() -> Self {
        Self { is_inline: true, ..Self::default() }
    }

    /// On a thread that is pinned to `core`, where it spins unless `with_idle` says otherwise.
    #[must_use]
    pub fn on_core(self, core: usize) -> Self {
        Self { is_inline: false, core: Some(core), ..self }
    }

    /// On a thread that idles in this way.
    #[must_use]
    pub fn with_idle(self, idle: Idle) -> Self {
        Self { is_inline: false, idle: Some(idle), ..self }
    }

    pub(crate) fn idle(self) -> Idle {
        self.idle.unwrap_or(if self.core.is_some() { Idle::Spin } else { Idle::Park })
    }
}
