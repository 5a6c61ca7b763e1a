//! The rules that decide whether a session accepts a Logon, before any credentials are checked.

use std::net::IpAddr;

use ipnet::IpNet;
use spinfix_codec::Timestamp;
use spinfix_session::DisconnectReason::{AgainstRules, Disabled, Unassigned, Unlicensed};
use spinfix_session::SessionStatus;

use crate::attempt::Denial;
use crate::time_window::TimeWindow;

/// Whether a session has an account that can log on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Assignment {
    /// The session has an account, or needs none.
    #[default]
    Assigned,
    /// The session needs an account, and has none.
    Unassigned,
    /// The session's account is disabled.
    ToDisabledAccount,
}

/// The conditions under which an acceptor accepts a Logon.
#[derive(Clone, Debug)]
pub struct LogonRules {
    /// Whether the session has an account.
    pub assignment: Assignment,
    /// The key `Enabled`.
    pub is_enabled: bool,
    /// The key `Licensed`.
    pub is_licensed: bool,
    /// When the licence ends, in seconds since 1970.
    pub licensed_until: Option<i64>,
    /// The key `AllowLogon`.
    pub allows_logon: bool,
    /// The addresses from which a Logon is accepted. Empty means any address.
    pub sources: Vec<IpNet>,
    /// When a Logon is accepted. `None` means always.
    pub hours: Option<TimeWindow>,
}

impl Default for LogonRules {
    fn default() -> Self {
        Self {
            assignment: Assignment::Assigned,
            is_enabled: true,
            is_licensed: true,
            licensed_until: None,
            allows_logon: true,
            sources: Vec::new(),
            hours: None,
        }
    }
}

impl LogonRules {
    /// Checks the peer's address. This check comes first, and its failure is never answered with a Logout.
    pub fn check_source_now(&self, source: IpAddr) -> Result<(), Denial> {
        if self.sources.is_empty()
            || self.sources.iter().any(|network| network.contains(&source.to_canonical()))
        {
            return Ok(());
        }
        Err(Denial::of(
            AgainstRules,
            SessionStatus::LOGONS_NOT_ALLOWED,
            "the address is not among AllowedRemoteAddresses",
        ))
    }

    /// Checks the other rules, and returns the first that fails. `is_enabled` is the configured value, unless an
    /// operator has overridden it.
    pub fn check_now(&self, is_enabled: bool, now: Timestamp) -> Result<(), Denial> {
        let locked = SessionStatus::ACCOUNT_LOCKED;
        let not_allowed = SessionStatus::LOGONS_NOT_ALLOWED;
        let (reason, status, detail) = if self.assignment == Assignment::Unassigned {
            (Unassigned, SessionStatus::BAD_CREDENTIALS, "set its LogonAccount")
        } else if !is_enabled {
            (Disabled, locked, "the session has Enabled=N, or an operator has disabled it")
        } else if self.assignment == Assignment::ToDisabledAccount {
            (Disabled, locked, "its account has Enabled=N")
        } else if !self.is_licensed {
            (Unlicensed, not_allowed, "the session has Licensed=N")
        } else if self.licensed_until.is_some_and(|end| now.unix_seconds() >= end) {
            (Unlicensed, not_allowed, "its LicensedUntil has passed")
        } else if !self.allows_logon {
            (AgainstRules, not_allowed, "the session has AllowLogon=N")
        } else if self.hours.as_ref().is_some_and(|hours| hours.open_until(now.unix_seconds()).is_none()) {
            (AgainstRules, not_allowed, "it is outside LogonHours and LogonDays")
        } else {
            return Ok(());
        };
        Err(Denial::of(reason, status, detail))
    }
}
