//! Whether a session may connect.

use spinfix_session::DisconnectReason;

/// Only a session that is `InService` may connect, and then only while it is enabled and its schedule is open.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Availability {
    InService,
    /// A reset has failed. It stays down until an operator resets it or sets its numbers.
    Held,
    /// The gateway is stopping, its strategy has failed, or a reload is removing it. Its journal is still open.
    Stopped(DisconnectReason),
    /// A reload has closed its journal, and will install it again with new settings. Its sends wait in memory.
    Restarting,
    /// A reload has closed its journal for good. Its sends are refused.
    Removed,
}

impl Availability {
    pub(super) fn out_of_service(self) -> Option<DisconnectReason> {
        match self {
            Self::InService => None,
            Self::Held => Some(DisconnectReason::ResetFailed),
            Self::Stopped(reason) => Some(reason),
            Self::Restarting | Self::Removed => Some(DisconnectReason::Removed),
        }
    }

    pub(super) fn is_journal_closed(self) -> bool {
        matches!(self, Self::Restarting | Self::Removed)
    }

    pub(super) fn hold(&mut self) {
        if *self == Self::InService {
            *self = Self::Held;
        }
    }

    pub(super) fn release_hold(&mut self) {
        if *self == Self::Held {
            *self = Self::InService;
        }
    }

    pub(super) fn stop(&mut self, reason: DisconnectReason) {
        if !self.is_journal_closed() {
            *self = Self::Stopped(reason);
        }
    }
}

/// An operator's `enable` or `disable`, which overrides the `Enabled` key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OperatorSwitch {
    Unset,
    Enabled,
    Disabled,
}

impl OperatorSwitch {
    pub(super) fn is_enabled(self, configured: bool) -> bool {
        match self {
            Self::Unset => configured,
            Self::Enabled => true,
            Self::Disabled => false,
        }
    }

    /// When a reload restarts the session, a `disable` stays in force, and an `enable` yields to the new settings.
    pub(super) fn after_restart(self) -> Self {
        if self == Self::Disabled { self } else { Self::Unset }
    }
}
