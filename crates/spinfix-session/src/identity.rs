//! Who the parties of a session are, and which Logons name them.

use std::fmt;

use spinfix_codec::{Message, Tag, tag};
use spinfix_dictionary::FixVersion;

/// The version and the parties of a session. The sender is always our side.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Identity {
    /// BeginString(8).
    pub version: FixVersion,
    /// SenderCompID(49).
    pub sender_comp_id: String,
    /// SenderSubID(50).
    pub sender_sub_id: Option<String>,
    /// SenderLocationID(142).
    pub sender_location_id: Option<String>,
    /// TargetCompID(56).
    pub target_comp_id: String,
    /// TargetSubID(57).
    pub target_sub_id: Option<String>,
    /// TargetLocationID(143).
    pub target_location_id: Option<String>,
}

impl Identity {
    /// An identity of CompIDs alone.
    pub fn new(version: FixVersion, sender_comp_id: &str, target_comp_id: &str) -> Self {
        Self {
            version,
            sender_comp_id: sender_comp_id.into(),
            sender_sub_id: None,
            sender_location_id: None,
            target_comp_id: target_comp_id.into(),
            target_sub_id: None,
            target_location_id: None,
        }
    }

    /// The optional parts that are set: the tag that we send, the tag that the peer sends, and the value.
    pub fn routing(&self) -> impl Iterator<Item = (Tag, Tag, &str)> {
        [
            (tag::SENDER_SUB_ID, tag::TARGET_SUB_ID, &self.sender_sub_id),
            (tag::SENDER_LOCATION_ID, tag::TARGET_LOCATION_ID, &self.sender_location_id),
            (tag::TARGET_SUB_ID, tag::SENDER_SUB_ID, &self.target_sub_id),
            (tag::TARGET_LOCATION_ID, tag::SENDER_LOCATION_ID, &self.target_location_id),
        ]
        .into_iter()
        .filter_map(|(ours, theirs, value)| Some((ours, theirs, value.as_deref()?)))
    }

    /// The TargetCompID of a template, which stands for any.
    pub const ANY_COMP_ID: &str = "*";

    /// Whether it stands for sessions with any peer.
    pub fn is_template(&self) -> bool {
        self.target_comp_id == Self::ANY_COMP_ID
    }

    /// Whether a peer's Logon names exactly this session, or one that this template stands for.
    pub fn is_named_by(&self, logon: &Message<'_>) -> bool {
        logon.begin_string() == self.version.as_str().as_bytes()
            && (self.is_template() || logon.find(tag::SENDER_COMP_ID) == Some(self.target_comp_id.as_bytes()))
            && logon.find(tag::TARGET_COMP_ID) == Some(self.sender_comp_id.as_bytes())
            && self
                .routing()
                .all(|(_, tag, value)| logon.find(tag).is_some_and(|found| routes_to(tag, found, value)))
    }
}

/// FIX reserves the TargetSubID `ADMIN` for messages that are meant for nobody in particular.
pub(crate) fn routes_to(tag: Tag, found: &[u8], configured: &str) -> bool {
    found == configured.as_bytes() || (tag == tag::TARGET_SUB_ID && found == b"ADMIN")
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let party = |f: &mut fmt::Formatter<'_>,
                     comp: &str,
                     sub: &Option<String>,
                     location: &Option<String>| match (sub.as_deref(), location) {
            (None, None) => write!(f, "{comp}"),
            (Some(sub), None) => write!(f, "{comp}/{sub}"),
            (sub, Some(location)) => write!(f, "{comp}/{}/{location}", sub.unwrap_or_default()),
        };
        write!(f, "{}:", self.version)?;
        party(f, &self.sender_comp_id, &self.sender_sub_id, &self.sender_location_id)?;
        f.write_str("->")?;
        party(f, &self.target_comp_id, &self.target_sub_id, &self.target_location_id)
    }
}
