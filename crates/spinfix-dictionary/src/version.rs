//! Versions of the session layer and of the application messages.

use std::fmt;

/// The session layer's version: the value of BeginString(8).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum FixVersion {
    /// `FIX.4.0`
    Fix40,
    /// `FIX.4.1`
    Fix41,
    /// `FIX.4.2`
    Fix42,
    /// `FIX.4.3`
    Fix43,
    /// `FIX.4.4`
    Fix44,
    /// `FIXT.1.1`, which carries FIX 5.0 and later.
    Fixt11,
}

impl FixVersion {
    /// The version with this BeginString.
    pub fn from_begin_string(text: &[u8]) -> Option<Self> {
        [Self::Fix40, Self::Fix41, Self::Fix42, Self::Fix43, Self::Fix44, Self::Fixt11]
            .into_iter()
            .find(|version| version.as_str().as_bytes() == text)
    }

    /// The BeginString.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Fix40 => "FIX.4.0",
            Self::Fix41 => "FIX.4.1",
            Self::Fix42 => "FIX.4.2",
            Self::Fix43 => "FIX.4.3",
            Self::Fix44 => "FIX.4.4",
            Self::Fixt11 => "FIXT.1.1",
        }
    }

    /// The application version that this BeginString implies. FIXT.1.1 implies none.
    pub const fn application(self) -> Option<ApplVerId> {
        match self {
            Self::Fix40 => Some(ApplVerId::Fix40),
            Self::Fix41 => Some(ApplVerId::Fix41),
            Self::Fix42 => Some(ApplVerId::Fix42),
            Self::Fix43 => Some(ApplVerId::Fix43),
            Self::Fix44 => Some(ApplVerId::Fix44),
            Self::Fixt11 => None,
        }
    }
}

impl fmt::Display for FixVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// The version of the application messages: the value of ApplVerID(1128).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum ApplVerId {
    /// FIX 4.0
    Fix40 = 2,
    /// FIX 4.1
    Fix41 = 3,
    /// FIX 4.2
    Fix42 = 4,
    /// FIX 4.3
    Fix43 = 5,
    /// FIX 4.4
    Fix44 = 6,
    /// FIX 5.0
    Fix50 = 7,
    /// FIX 5.0 SP1
    Fix50Sp1 = 8,
    /// FIX 5.0 SP2
    Fix50Sp2 = 9,
    /// FIX Latest
    Latest = 10,
}

impl ApplVerId {
    const NAMES: [(Self, &str); 9] = [
        (Self::Fix40, "FIX.4.0"),
        (Self::Fix41, "FIX.4.1"),
        (Self::Fix42, "FIX.4.2"),
        (Self::Fix43, "FIX.4.3"),
        (Self::Fix44, "FIX.4.4"),
        (Self::Fix50, "FIX.5.0"),
        (Self::Fix50Sp1, "FIX.5.0SP1"),
        (Self::Fix50Sp2, "FIX.5.0SP2"),
        (Self::Latest, "FIX.Latest"),
    ];

    /// The version with this number on the wire.
    pub fn from_code(code: u32) -> Option<Self> {
        Self::NAMES.get(code.checked_sub(2)? as usize).map(|(version, _)| *version)
    }

    /// Parses the value of a setting, such as `FIX.5.0SP2`, `FIX50SP2` or `9`.
    pub fn from_name(name: &str) -> Option<Self> {
        let plain = |text: &str| text.replace(['.', '_', '-', ' '], "").to_ascii_uppercase();
        let named = Self::NAMES.iter().find(|(_, known)| plain(known) == plain(name));
        named.map(|(version, _)| *version).or_else(|| Self::from_code(name.parse().ok()?))
    }

    /// The number on the wire.
    pub const fn code(self) -> u32 {
        self as u32
    }
}

impl fmt::Display for ApplVerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::NAMES[self.code() as usize - 2].1)
    }
}
