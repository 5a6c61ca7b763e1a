//! Building a Reject or a BusinessMessageReject.

use std::fmt;

use spinfix_codec::{Escaped, FieldError, Message, MsgType, ShortText, Tag, Writer, msg_type, tag};
use spinfix_dictionary::{FixVersion, SessionRejectReason, Violation};

/// A longer value from the peer is not echoed, which keeps every reject small.
const MAX_ECHOED_LEN: usize = 128;

/// Pairs of routing fields that swap places in a reject, and the FIX version that introduced each pair.
const ROUTING: [(Tag, Tag, FixVersion); 5] = [
    (tag::ON_BEHALF_OF_COMP_ID, tag::DELIVER_TO_COMP_ID, FixVersion::Fix40),
    (tag::ON_BEHALF_OF_SUB_ID, tag::DELIVER_TO_SUB_ID, FixVersion::Fix40),
    (tag::ON_BEHALF_OF_LOCATION_ID, tag::DELIVER_TO_LOCATION_ID, FixVersion::Fix41),
    (tag::SENDER_SUB_ID, tag::TARGET_SUB_ID, FixVersion::Fix40),
    (tag::SENDER_LOCATION_ID, tag::TARGET_LOCATION_ID, FixVersion::Fix41),
];

/// The value of BusinessRejectReason(380).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BusinessRejectReason {
    /// Any other reason.
    #[error("Other")]
    Other = 0,
    /// An identifier is not known.
    #[error("Unknown ID")]
    UnknownId = 1,
    /// The instrument is not known.
    #[error("Unknown Security")]
    UnknownSecurity = 2,
    /// The application does not handle this message type.
    #[error("Unsupported Message Type")]
    UnsupportedMessageType = 3,
    /// The application is not available at this time.
    #[error("Application not available")]
    ApplicationNotAvailable = 4,
    /// A conditionally required field is missing.
    #[error("Conditionally required field missing")]
    ConditionallyRequiredFieldMissing = 5,
    /// The sender is not authorized. FIX.4.2 does not have this value, so `Other` is sent there.
    #[error("Not authorized")]
    NotAuthorized = 6,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Session(Violation),
    Business(BusinessRejectReason, Option<Tag>),
}

/// A strategy's rejection of a message.
///
/// The peer gets a BusinessMessageReject. It gets a session-level Reject instead if a value is incorrect or malformed,
/// or if the version is older than FIX.4.2. A [`FieldError`] converts to the matching rejection, so a strategy can
/// read fields with `?`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reject {
    kind: Kind,
    text: ShortText<96>,
}

impl Reject {
    /// A business-level rejection with this reason.
    pub fn business(reason: BusinessRejectReason) -> Self {
        Self { kind: Kind::Business(reason, None), text: ShortText::new(b"") }
    }

    /// The application does not handle messages of this type.
    pub fn unsupported_message_type() -> Self {
        Self::business(BusinessRejectReason::UnsupportedMessageType)
    }

    /// The value of `tag` is well formed but not acceptable.
    pub fn incorrect_value(tag: Tag) -> Self {
        Self::of(Violation::at(tag, SessionRejectReason::ValueIsIncorrect))
    }

    /// Sets the Text(58), which is truncated to 96 bytes.
    #[must_use]
    pub fn with_text(self, text: impl fmt::Display) -> Self {
        Self { text: ShortText::of(text), ..self }
    }

    pub(crate) fn of(violation: Violation) -> Self {
        Self { kind: Kind::Session(violation), text: ShortText::new(b"") }
    }

    /// The type of the message that carries this rejection.
    #[doc(hidden)]
    pub fn msg_type(&self, version: FixVersion) -> MsgType {
        match self.kind {
            Kind::Business(..) if version >= FixVersion::Fix42 => msg_type::BUSINESS_MESSAGE_REJECT,
            _ => msg_type::REJECT,
        }
    }

    /// Writes the fields that reject `message`. They need at most 2 KiB.
    #[doc(hidden)]
    pub fn write(&self, version: FixVersion, message: &Message<'_>, writer: &mut Writer<'_>) {
        self.write_referring(version, message, message.parse(tag::MSG_SEQ_NUM).unwrap_or(0), writer);
    }

    pub(crate) fn write_referring(
        &self,
        version: FixVersion,
        message: &Message<'_>,
        ref_seq_num: u64,
        writer: &mut Writer<'_>,
    ) {
        let echoed = |tag| message.find(tag).filter(|value| (1..=MAX_ECHOED_LEN).contains(&value.len()));
        for (one, other, _) in ROUTING.into_iter().filter(|(_, _, since)| version >= *since) {
            // The TargetSubID `ADMIN` is not a user, so it is not returned as the sender.
            let sender = echoed(other).filter(|value| *value != b"ADMIN");
            writer.set_optional(other, echoed(one)).set_optional(one, sender);
        }
        writer.set(tag::REF_SEQ_NUM, ref_seq_num);
        if version >= FixVersion::Fix42 {
            match self.kind {
                Kind::Session(violation) => {
                    write_ref_tag(violation.tag, message, writer);
                    let is_defined = violation.reason as u32 <= last_session_reason(version);
                    writer.set_optional(tag::REF_MSG_TYPE, echoed(tag::MSG_TYPE));
                    writer.set_optional(
                        tag::SESSION_REJECT_REASON,
                        is_defined.then_some(violation.reason as u32),
                    );
                }
                Kind::Business(reason, _) => {
                    let is_defined =
                        reason != BusinessRejectReason::NotAuthorized || version > FixVersion::Fix42;
                    writer.set_optional(tag::REF_MSG_TYPE, echoed(tag::MSG_TYPE));
                    writer.set_optional(tag::BUSINESS_REJECT_REF_ID, echoed(tag::CL_ORD_ID));
                    writer.set(tag::BUSINESS_REJECT_REASON, if is_defined { reason as u32 } else { 0 });
                }
            }
        }
        writer.set(tag::TEXT, ShortText::<160>::of(self).as_bytes());
    }
}

fn last_session_reason(version: FixVersion) -> u32 {
    match version {
        FixVersion::Fix42 => 11,
        FixVersion::Fixt11 => 18,
        _ => 17,
    }
}

fn write_ref_tag(tag: Option<Tag>, message: &Message<'_>, writer: &mut Writer<'_>) {
    match tag {
        // The peer sent a number that is not a valid tag. It is echoed as written, if it is short enough for the peer
        // to parse.
        Some(Tag(0)) => {
            let text =
                message.iter().position(|field| field.tag() == Tag(0)).and_then(|at| message.tag_text(at));
            writer.set_optional(tag::REF_TAG_ID, text.filter(|text| text.len() <= 9))
        }
        _ => writer.set_optional(tag::REF_TAG_ID, tag.map(|tag| tag.0)),
    };
}

impl From<FieldError> for Reject {
    fn from(error: FieldError) -> Self {
        match error {
            FieldError::Missing(tag) => Self {
                kind: Kind::Business(BusinessRejectReason::ConditionallyRequiredFieldMissing, Some(tag)),
                text: ShortText::new(b""),
            },
            _ => Self::of(error.into()),
        }
    }
}

impl fmt::Display for Reject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind {
            _ if !self.text.as_bytes().is_empty() => Escaped(self.text.as_bytes()).fmt(f),
            Kind::Session(violation) => violation.fmt(f),
            Kind::Business(reason, Some(tag)) => write!(f, "{reason}: {tag}"),
            Kind::Business(reason, None) => reason.fmt(f),
        }
    }
}

impl std::error::Error for Reject {}
