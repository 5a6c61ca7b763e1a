//! Whether a session is open to Logons at all.

use std::net::IpAddr;

use ipnet::IpNet;
use jiff::civil::{Time, Weekday};
use jiff::tz::TimeZone;
use spinfix_codec::Timestamp;
use spinfix_session::DisconnectReason::{AgainstRules, Disabled, Unassigned, Unlicensed};
use spinfix_session::SessionStatus;

use crate::Denial;

/// Whom a session belongs to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Assignment {
    /// It has an account, or needs none.
    #[default]
    Assigned,
    /// It needs an account, and has none.
    Unassigned,
    /// Its account is disabled.
    ToDisabledAccount,
}

/// The times at which Logons are taken.
#[derive(Clone, Debug)]
pub struct Hours {
    /// From the first time until before the second. If the second is not later, it is on the next day.
    pub window: (Time, Time),
    /// The days on which the window opens.
    pub days: Vec<Weekday>,
    /// The zone of those times and days.
    pub zone: TimeZone,
}

impl Hours {
    fn include(&self, now: Timestamp) -> bool {
        let Ok(now) = jiff::Timestamp::from_second(now.unix_seconds()) else { return false };
        let (local, (opens, closes)) = (self.zone.to_datetime(now), self.window);
        let opened_today = local.time() >= opens && (local.time() < closes || closes <= opens);
        let opened_yesterday = closes <= opens && local.time() < closes;
        (opened_today && self.days.contains(&local.weekday()))
            || (opened_yesterday && self.days.contains(&local.weekday().previous()))
    }
}

/// A session as a broker runs it.
#[derive(Clone, Debug)]
pub struct LogonRules {
    /// Whom it belongs to.
    pub assignment: Assignment,
    /// Whether it is switched on.
    pub is_enabled: bool,
    /// Whether it has a licence.
    pub is_licensed: bool,
    /// When the licence ends, in seconds since 1970.
    pub licensed_until: Option<i64>,
    /// Whether its rules let it log on.
    pub allows_logon: bool,
    /// Where a Logon may come from. Empty means anywhere.
    pub sources: Vec<IpNet>,
    /// When a Logon may come.
    pub hours: Option<Hours>,
}

impl Default for LogonRules {
    fn default() -> Self {
        let assignment = Assignment::Assigned;
        Self {
            assignment,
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
    /// The rule about addresses, which is checked first and never answered with a Logout.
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

    /// The first of assignment, switch, licence and rules that stands against a Logon. `is_enabled` is the
    /// configured value, unless an operator has overridden it.
    pub fn check_now(&self, is_enabled: bool, now: Timestamp) -> Result<(), Denial> {
        let (locked, not_now) = (SessionStatus::ACCOUNT_LOCKED, SessionStatus::LOGONS_NOT_ALLOWED);
        let (reason, status, detail) = if self.assignment == Assignment::Unassigned {
            (Unassigned, SessionStatus::BAD_CREDENTIALS, "set its LogonAccount")
        } else if !is_enabled {
            (Disabled, locked, "the session has Enabled=N, or an operator has disabled it")
        } else if self.assignment == Assignment::ToDisabledAccount {
            (Disabled, locked, "its account has Enabled=N")
        } else if !self.is_licensed {
            (Unlicensed, not_now, "the session has Licensed=N")
        } else if self.licensed_until.is_some_and(|end| now.unix_seconds() >= end) {
            (Unlicensed, not_now, "its LicensedUntil has passed")
        } else if !self.allows_logon {
            (AgainstRules, not_now, "the session has AllowLogon=N")
        } else if self.hours.as_ref().is_some_and(|hours| !hours.include(now)) {
            (AgainstRules, not_now, "it is outside LogonHours and LogonDays")
        } else {
            return Ok(());
        };
        Err(Denial::of(reason, status, detail))
    }
}
