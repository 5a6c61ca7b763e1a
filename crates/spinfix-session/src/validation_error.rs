//! Why the session rejected an application message, as reported to the strategy.

use std::fmt;

use spinfix_codec::Tag;
use spinfix_dictionary::SessionRejectReason::{self, *};
use spinfix_dictionary::Violation;

const HAS_TAG: u64 = 1 << 8;
const REASONS: [SessionRejectReason; 15] = [
    InvalidTagNumber,
    RequiredTagMissing,
    TagNotDefinedForMessageType,
    TagWithoutValue,
    ValueIsIncorrect,
    IncorrectDataFormat,
    DecryptionProblem,
    CompIdProblem,
    SendingTimeAccuracyProblem,
    InvalidMsgType,
    TagAppearsMoreThanOnce,
    TagOutOfOrder,
    GroupFieldsOutOfOrder,
    IncorrectNumInGroup,
    UnsupportedApplicationVersion,
];

/// Why an inbound message failed validation. It displays as the Text of our Reject.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ValidationError {
    reason: u8,
    tag: Option<Tag>,
}

impl ValidationError {
    /// An error with this SessionRejectReason(373), for use in tests.
    pub fn new(reason: u8, tag: Option<Tag>) -> Self {
        Self { reason, tag }
    }

    /// The SessionRejectReason(373). It is set even if the session's FIX version does not define that reason.
    pub fn reason(&self) -> u8 {
        self.reason
    }

    /// The field that caused the error, if there is one.
    pub fn tag(&self) -> Option<Tag> {
        self.tag
    }

    /// The form in which the journal stores it.
    #[doc(hidden)]
    pub fn to_word(self) -> u64 {
        u64::from(self.reason) | self.tag.map_or(0, |tag| u64::from(tag.0) << 32 | HAS_TAG)
    }

    #[doc(hidden)]
    pub fn from_word(word: u64) -> Self {
        Self { reason: word as u8, tag: (word & HAS_TAG != 0).then_some(Tag((word >> 32) as u32)) }
    }

    pub(crate) fn of(violation: Violation) -> Self {
        Self { reason: violation.reason as u8, tag: violation.tag }
    }
}

impl fmt::Display for ValidationError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match REASONS.into_iter().find(|reason| *reason as u8 == self.reason) {
            Some(reason) => Violation { reason, tag: self.tag }.fmt(f),
            None => write!(f, "SessionRejectReason {}", self.reason),
        }
    }
}

impl std::error::Error for ValidationError {}
