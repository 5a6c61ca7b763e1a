//! Message rates, and the throttle that enforces one.

use std::fmt;
use std::time::Duration;

use spinfix_session::Moment;

/// The largest count of a rate. A throttle uses eight bytes for each message of its count.
const MAX_COUNT: u32 = 1_000_000;
/// The names of each unit of time, and its length in milliseconds.
const UNITS: [(&[&str], u64); 4] = [
    (&["h", "hour"], 3_600_000),
    (&["min", "m", "minute"], 60_000),
    (&["s", "sec", "second"], 1000),
    (&["ms"], 1),
];

/// A session's rate limits, and the age limit of the messages that it resends.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ThrottleConfig {
    pub(crate) send_rate: Option<Rate>,
    pub(crate) refuses_excess: bool,
    pub(crate) receive_rate: Option<Rate>,
    pub(crate) over_receive_rate: OverRateAction,
    pub(crate) resend_max_age: Option<Duration>,
}

/// What happens to a message from the peer that exceeds the receive rate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum OverRateAction {
    #[default]
    Hold,
    Reject,
    Disconnect,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Rate {
    pub(crate) count: u32,
    pub(crate) window: Duration,
}

impl Rate {
    /// Parses `50`, `50/s` or `500/10s`.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let text = text.to_ascii_lowercase().replace(' ', "");
        let (count, window) = text.split_once('/').unwrap_or((&text, "s"));
        let (length, unit) = window.split_at(window.find(|letter: char| !letter.is_ascii_digit())?);
        let is_named =
            |name: &&str| unit == *name || (name.len() > 2 && unit.strip_suffix('s') == Some(name));
        let (_, millis) = UNITS.iter().find(|(names, _)| names.iter().any(is_named))?;
        let length: u16 = if length.is_empty() { 1 } else { length.parse().ok()? };
        let rate =
            Self { count: count.parse().ok()?, window: Duration::from_millis(millis * u64::from(length)) };
        ((1..=MAX_COUNT).contains(&rate.count) && length > 0).then_some(rate)
    }

    pub(crate) fn is_used_up_by_heartbeats(self, heart_bt_int: u32) -> bool {
        heart_bt_int > 0
            && Duration::from_secs(u64::from(heart_bt_int) * u64::from(self.count)) <= self.window
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let millis = self.window.as_millis() as u64;
        let (names, unit) =
            UNITS.into_iter().find(|(_, unit)| millis.is_multiple_of(*unit)).unwrap_or(UNITS[3]);
        match millis / unit {
            1 => write!(f, "{}/{}", self.count, names[0]),
            length => write!(f, "{}/{length}{}", self.count, names[0]),
        }
    }
}

/// Enforces a rate over a sliding window. A token bucket would allow up to twice the count in one window.
pub(crate) struct Throttle {
    /// A ring of the times at which the latest messages leave the window. The earliest is at the index `oldest`.
    expiries: Box<[Moment]>,
    oldest: usize,
    window: Duration,
}

impl Throttle {
    pub(crate) fn new(Rate { count, window }: Rate) -> Self {
        Self { expiries: (0..count).map(|_| Moment(0)).collect(), oldest: 0, window }
    }

    /// The earliest time at which the rate allows another message.
    #[inline]
    pub(crate) fn free_at(&self) -> Moment {
        self.expiries[self.oldest]
    }

    /// Counts a message, whether or not the rate allows it.
    #[inline]
    pub(crate) fn count(&mut self, now: Moment) {
        self.expiries[self.oldest] = now + self.window;
        self.oldest = if self.oldest + 1 == self.expiries.len() { 0 } else { self.oldest + 1 };
    }

    /// Copies the messages that `old` has counted, so that a reload does not allow a burst.
    pub(crate) fn inherit(&mut self, old: &mut Self) {
        if (self.expiries.len(), self.window) == (old.expiries.len(), old.window) {
            return std::mem::swap(self, old);
        }
        let (later, earlier) = old.expiries.split_at(old.oldest);
        for expiry in earlier.iter().chain(later).filter(|expiry| expiry.0 > 0) {
            self.count(Moment(expiry.0 - old.window.as_nanos() as u64));
        }
    }

    /// Counts a message if the rate allows it, and returns whether it does.
    pub(crate) fn admit(&mut self, now: Moment) -> bool {
        let is_allowed = self.free_at() <= now;
        if is_allowed {
            self.count(now);
        }
        is_allowed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_are_parsed_in_their_common_forms() {
        let shown = |text| Rate::parse(text).map_or("no".into(), |rate| rate.to_string());
        let given = [
            "50",
            "50 / Second",
            "500/10s",
            "9/60 seconds",
            "5/100ms",
            "7/m",
            "0/s",
            "1/0s",
            "1/",
            "1/day",
            "-1",
        ];
        assert_eq!(
            given.map(shown),
            ["50/s", "50/s", "500/10s", "9/min", "5/100ms", "7/min", "no", "no", "no", "no", "no"]
        );
    }

    #[test]
    fn no_window_holds_more_than_the_count_wherever_it_starts() {
        let mut throttle = Throttle::new(Rate { count: 3, window: Duration::from_nanos(10) });
        let admitted: Vec<_> = [0, 8, 9, 9, 10, 11, 17, 18, 19, 19, 20]
            .into_iter()
            .filter(|at| throttle.admit(Moment(*at)))
            .collect();
        assert_eq!(admitted, [0, 8, 9, 10, 18, 19, 20]);
    }
}
