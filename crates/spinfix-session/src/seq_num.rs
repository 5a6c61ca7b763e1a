//! Sequence numbers.

use std::fmt;
use std::ops::Add;

use spinfix_codec::{FromValue, ToValue, digits};

/// A value of MsgSeqNum(34), or of a field that refers to one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SeqNum(pub u64);

impl SeqNum {
    /// The number that starts a sequence.
    pub const FIRST: Self = Self(1);

    /// The highest number that is accepted from a peer. It leaves room for further messages within the journal's 56
    /// bits.
    pub const MAX: Self = Self(9_999_999_999_999_999);

    /// The number after this one.
    #[inline]
    pub const fn next(self) -> Self {
        Self(self.0 + 1)
    }

    pub(crate) const fn previous(self) -> Self {
        Self(self.0.saturating_sub(1))
    }
}

impl Add<u64> for SeqNum {
    type Output = Self;

    fn add(self, count: u64) -> Self {
        Self(self.0.saturating_add(count))
    }
}

impl FromValue<'_> for SeqNum {
    #[inline]
    fn from_value(value: &[u8]) -> Option<Self> {
        digits::parse(value).map(Self).filter(|number| *number <= Self::MAX)
    }
}

impl ToValue for SeqNum {
    const MAY_HOLD_SOH: bool = false;

    fn write_value(&self, out: &mut [u8]) -> Option<usize> {
        digits::write(out, self.0)
    }
}

impl fmt::Display for SeqNum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
