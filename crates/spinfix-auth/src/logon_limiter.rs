//! Rate-limits the Logons of a source that keeps failing to authenticate. Failures are not counted against the
//! account, so an attacker's guesses cannot lock out the account's owner.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use spinfix_session::Moment;

const MAX_SOURCES: usize = 1024;
const FREE_FAILURES: u32 = 3;
const FIRST_DELAY: Duration = Duration::from_millis(125);
/// Well below the time for which a peer waits for the reply to its Logon.
const LONGEST_DELAY: Duration = Duration::from_secs(2);
const FORGET_AFTER: Duration = Duration::from_secs(300);

/// The source of a Logon: an address, and the session that it names. So clients that share a NAT router are not
/// delayed by each other's failures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogonSource {
    address: IpAddr,
    session: usize,
}

impl LogonSource {
    /// An IPv6 /64 counts as one address, since one host usually has a whole /64.
    pub fn new(address: IpAddr, session: usize) -> Self {
        let address = match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            v4 => v4,
        };
        Self { address, session }
    }
}

struct FailureRecord {
    source: LogonSource,
    failures: u32,
    last_failure: Moment,
    next_allowed: Moment,
}

impl FailureRecord {
    fn delay(&self) -> Duration {
        self.failures
            .checked_sub(FREE_FAILURES)
            .map_or(Duration::ZERO, |over| (FIRST_DELAY * (1 << over.min(8))).min(LONGEST_DELAY))
    }
}

/// The sources that have failed recently. It does not allocate after construction.
pub struct LogonLimiter {
    records: Vec<FailureRecord>,
}

impl Default for LogonLimiter {
    fn default() -> Self {
        Self { records: Vec::with_capacity(MAX_SOURCES) }
    }
}

impl LogonLimiter {
    /// Whether a Logon from `source` may be checked now. If so, the delay starts again for its next Logon.
    pub fn try_acquire(&mut self, source: LogonSource, now: Moment) -> bool {
        self.records.retain(|record| now < record.last_failure + FORGET_AFTER);
        let Some(record) = self.find(source) else { return true };
        let is_due = record.next_allowed <= now;
        if is_due {
            record.next_allowed = now + record.delay();
        }
        is_due
    }

    /// Records a successful Logon. It adds no delay, so clients that share a source with a failing one can all log on.
    /// Earlier failures stay counted, or one valid login would allow unlimited guesses at other logins.
    pub fn succeeded(&mut self, source: LogonSource, now: Moment) {
        if let Some(record) = self.find(source) {
            record.next_allowed = now.max(record.last_failure + record.delay());
        }
    }

    /// Records that a Logon from `source` had wrong credentials.
    pub fn failed(&mut self, source: LogonSource, now: Moment) {
        if self.find(source).is_none() {
            if self.records.len() == MAX_SOURCES
                && let Some(oldest) = (0..MAX_SOURCES).min_by_key(|at| self.records[*at].last_failure)
            {
                self.records.swap_remove(oldest);
            }
            self.records.push(FailureRecord { source, failures: 0, last_failure: now, next_allowed: now });
        }
        if let Some(record) = self.find(source) {
            record.failures = record.failures.saturating_add(1);
            record.last_failure = now;
            record.next_allowed = now + record.delay();
        }
    }

    fn find(&mut self, source: LogonSource) -> Option<&mut FailureRecord> {
        self.records.iter_mut().find(|record| record.source == source)
    }
}
