//! The rules that a message can break.

use std::fmt;

use spinfix_codec::{FieldError, Tag};

/// The value of SessionRejectReason(373).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SessionRejectReason {
    /// The tag is not in the dictionary.
    #[error("Invalid tag number")]
    InvalidTagNumber = 0,
    /// A required field is absent.
    #[error("Required tag missing")]
    RequiredTagMissing = 1,
    /// The dictionary has the tag, but not in this place.
    #[error("Tag not defined for this message type")]
    TagNotDefinedForMessageType = 2,
    /// The value is empty.
    #[error("Tag specified without a value")]
    TagWithoutValue = 4,
    /// The value is well formed but not allowed.
    #[error("Value is incorrect (out of range) for this tag")]
    ValueIsIncorrect = 5,
    /// The value is not of the field's type.
    #[error("Incorrect data format for value")]
    IncorrectDataFormat = 6,
    /// SecureData could not be decrypted.
    #[error("Decryption problem")]
    DecryptionProblem = 7,
    /// The CompIDs are not the session's.
    #[error("CompID problem")]
    CompIdProblem = 9,
    /// SendingTime is too far from our clock, or before OrigSendingTime.
    #[error("SendingTime accuracy problem")]
    SendingTimeAccuracyProblem = 10,
    /// The type is not in the dictionary.
    #[error("Invalid MsgType")]
    InvalidMsgType = 11,
    /// A field outside any group appears twice.
    #[error("Tag appears more than once")]
    TagAppearsMoreThanOnce = 13,
    /// The header, body and trailer are not in that order.
    #[error("Tag specified out of required order")]
    TagOutOfOrder = 14,
    /// A group's entry does not follow its layout.
    #[error("Repeating group fields out of order")]
    GroupFieldsOutOfOrder = 15,
    /// A group has more or fewer entries than its count says.
    #[error("Incorrect NumInGroup count for repeating group")]
    IncorrectNumInGroup = 16,
    /// The session has no dictionary for the message's application version.
    #[error("Invalid or unsupported application version")]
    UnsupportedApplicationVersion = 18,
}

/// A rule that a message breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Violation {
    /// The rule.
    pub reason: SessionRejectReason,
    /// The field at fault, where there is one.
    pub tag: Option<Tag>,
}

impl Violation {
    /// A rule broken by one field.
    pub const fn at(tag: Tag, reason: SessionRejectReason) -> Self {
        Self { reason, tag: Some(tag) }
    }
}

impl From<FieldError> for Violation {
    fn from(error: FieldError) -> Self {
        match error {
            FieldError::Missing(tag) => Self::at(tag, SessionRejectReason::RequiredTagMissing),
            FieldError::GroupCount(tag) => Self::at(tag, SessionRejectReason::IncorrectNumInGroup),
            FieldError::Malformed(tag) => Self::at(tag, SessionRejectReason::IncorrectDataFormat),
            FieldError::Unlisted(tag) => Self::at(tag, SessionRejectReason::ValueIsIncorrect),
            _ => Self { reason: SessionRejectReason::IncorrectDataFormat, tag: None },
        }
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.tag {
            Some(tag) => write!(f, "{}: {tag}", self.reason),
            None => self.reason.fmt(f),
        }
    }
}
