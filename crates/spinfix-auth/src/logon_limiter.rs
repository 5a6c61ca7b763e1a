//! Slowing down a source whose Logons keep failing. Nothing is held against the account, so a stranger's
//! guesses cannot lock its owner out.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use spinfix_session::Moment;

const REMEMBERED_SOURCES: usize = 1024;
const FREE_FAILURES: u32 = 3;
const FIRST_DELAY: Duration = Duration::from_millis(125);
/// Well below the time that a peer waits for its Logon's answer.
const LONGEST_DELAY: Duration = Duration::from_secs(2);
const MEMORY: Duration = Duration::from_secs(300);

/// An address, and the session that it asks for. Clients behind one router do not pay for each other's failures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Caller {
    address: IpAddr,
    session: usize,
}

impl Caller {
    /// One IPv6 host usually has a whole /64 to choose from, which therefore counts as one address.
    pub fn new(address: IpAddr, session: usize) -> Self {
        let address = match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            v4 => v4,
        };
        Self { address, session }
    }
}

struct Offender {
    source: Caller,
    failures: u32,
    last_failure: Moment,
    next_turn: Moment,
}

impl Offender {
    fn delay(&self) -> Duration {
        self.failures
            .checked_sub(FREE_FAILURES)
            .map_or(Duration::ZERO, |over| (FIRST_DELAY * (1 << over.min(8))).min(LONGEST_DELAY))
    }
}

/// The sources that have failed lately. It does not allocate after construction.
pub struct Slowdown {
    offenders: Vec<Offender>,
}

impl Default for Slowdown {
    fn default() -> Self {
        Self { offenders: Vec::with_capacity(REMEMBERED_SOURCES) }
    }
}

impl Slowdown {
    /// Whether a Logon from `source` may be checked now. If so, the next one has to wait again.
    pub fn take_turn(&mut self, source: Caller, now: Moment) -> bool {
        self.offenders.retain(|offender| now < offender.last_failure + MEMORY);
        let Some(offender) = self.find(source) else { return true };
        let is_due = offender.next_turn <= now;
        if is_due {
            offender.next_turn = now + offender.delay();
        }
        is_due
    }

    /// A good Logon uses up no turn, so clients that share an address with a failing one all get in. The failures
    /// stay counted, or one good login would buy any number of guesses at others.
    pub fn succeeded(&mut self, source: Caller, now: Moment) {
        if let Some(offender) = self.find(source) {
            offender.next_turn = now.max(offender.last_failure + offender.delay());
        }
    }

    /// A Logon from `source` had the wrong credentials.
    pub fn failed(&mut self, source: Caller, now: Moment) {
        if self.find(source).is_none() {
            if self.offenders.len() == REMEMBERED_SOURCES
                && let Some(stalest) =
                    (0..REMEMBERED_SOURCES).min_by_key(|at| self.offenders[*at].last_failure)
            {
                self.offenders.swap_remove(stalest);
            }
            self.offenders.push(Offender { source, failures: 0, last_failure: now, next_turn: now });
        }
        if let Some(offender) = self.find(source) {
            (offender.failures, offender.last_failure) = (offender.failures.saturating_add(1), now);
            offender.next_turn = now + offender.delay();
        }
    }

    fn find(&mut self, source: Caller) -> Option<&mut Offender> {
        self.offenders.iter_mut().find(|offender| offender.source == source)
    }
}
