//! The IDs of a session, and how a Logon is matched against them.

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
    /// The IDs that were `*` in this session's template, as their tags in the peer's messages.
    wildcard_tags: Vec<Tag>,
}

impl Identity {
    /// An identity without SubIDs or LocationIDs.
    pub fn new(version: FixVersion, sender_comp_id: &str, target_comp_id: &str) -> Self {
        Self {
            version,
            sender_comp_id: sender_comp_id.into(),
            sender_sub_id: None,
            sender_location_id: None,
            target_comp_id: target_comp_id.into(),
            target_sub_id: None,
            target_location_id: None,
            wildcard_tags: Vec::new(),
        }
    }

    /// The SubIDs and LocationIDs that are set: the tag that we send, the tag that the peer sends, and the value.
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

    /// In a template, the wildcard for a CompID, SubID or LocationID.
    pub const ANY_COMP_ID: &str = "*";

    /// Whether this is a template for many sessions, because one of its IDs is [`Self::ANY_COMP_ID`].
    pub fn is_template(&self) -> bool {
        self.ids().iter().any(|(_, id)| *id == Some(Self::ANY_COMP_ID))
    }

    /// Whether a peer's Logon matches this session or template.
    pub fn matches_logon(&self, logon: &Message<'_>) -> bool {
        self.rank(logon).is_some()
    }

    /// How closely a peer's Logon matches this identity. `None` if it does not match.
    pub fn rank(&self, logon: &Message<'_>) -> Option<MatchRank> {
        if logon.begin_string() != self.version.as_str().as_bytes() {
            return None;
        }
        let mut rank = MatchRank { is_session: true, ..MatchRank::default() };
        for (tag, ours) in self.ids() {
            let found = logon.find(tag).filter(|found| !found.is_empty());
            let is_exact = found == ours.map(str::as_bytes);
            match ours {
                Some(Self::ANY_COMP_ID) => rank.is_session = false,
                // An ID that came from a wildcard must match exactly. Otherwise the session that a Logon gets would
                // depend on which peer had logged on first.
                _ if self.wildcard_tags.contains(&tag) && !is_exact => return None,
                None => {}
                Some(ours) => {
                    let found = found.filter(|found| id_matches(tag, found, ours))?;
                    rank.configured += 1;
                    rank.exact += u8::from(is_exact);
                    rank.case_insensitive += u8::from(found.eq_ignore_ascii_case(ours.as_bytes()));
                }
            }
        }
        Some(rank)
    }

    /// The identity that this template gives to a Logon. Each `*` is replaced by the Logon's value, or removed if the
    /// Logon has no such SubID or LocationID. Fails with the tag of an ID that is too long or is not printable ASCII.
    pub fn instantiate_for(&self, logon: &Message<'_>) -> Result<Self, Tag> {
        let mut wildcard_tags = Vec::new();
        let mut fill = |(tag, ours): (Tag, Option<&str>)| {
            if ours != Some(Self::ANY_COMP_ID) {
                return Ok(ours.map(str::to_owned));
            }
            wildcard_tags.push(tag);
            let is_usable = |text: &&str| {
                text.len() <= Self::MAX_WILDCARD_ID_LEN
                    && *text != Self::ANY_COMP_ID
                    && text.bytes().all(|byte| (b' '..=b'~').contains(&byte))
            };
            match logon.find(tag).filter(|found| !found.is_empty()) {
                Some(found) => Ok(Some(str::from_utf8(found).ok().filter(is_usable).ok_or(tag)?.to_owned())),
                None => Ok(None),
            }
        };
        let [sender, sender_sub, sender_location, target, target_sub, target_location] = self.ids();
        Ok(Self {
            version: self.version,
            sender_comp_id: fill(sender)?.ok_or(tag::TARGET_COMP_ID)?,
            sender_sub_id: fill(sender_sub)?,
            sender_location_id: fill(sender_location)?,
            target_comp_id: fill(target)?.ok_or(tag::SENDER_COMP_ID)?,
            target_sub_id: fill(target_sub)?,
            target_location_id: fill(target_location)?,
            wildcard_tags,
        })
    }

    /// The longest ID that a template accepts from a Logon. The escaped ID must fit in a folder name.
    pub const MAX_WILDCARD_ID_LEN: usize = 64;

    /// Each ID, with the tag that it has in the peer's messages.
    fn ids(&self) -> [(Tag, Option<&str>); 6] {
        [
            (tag::TARGET_COMP_ID, Some(&self.sender_comp_id)),
            (tag::TARGET_SUB_ID, self.sender_sub_id.as_deref()),
            (tag::TARGET_LOCATION_ID, self.sender_location_id.as_deref()),
            (tag::SENDER_COMP_ID, Some(&self.target_comp_id)),
            (tag::SENDER_SUB_ID, self.target_sub_id.as_deref()),
            (tag::SENDER_LOCATION_ID, self.target_location_id.as_deref()),
        ]
    }
}

/// If a Logon matches several identities, the highest rank wins. The fields are compared in order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct MatchRank {
    is_session: bool,
    /// The number of IDs that are set and are not `*`.
    configured: u8,
    /// The number of configured IDs that match exactly.
    exact: u8,
    /// The number that match if letter case is ignored. This leaves out a match by `ADMIN` alone.
    case_insensitive: u8,
}

/// CompIDs must match exactly, while SubIDs and LocationIDs match in any letter case. The TargetSubID `ADMIN` always
/// matches: FIX reserves it for messages that are not addressed to a specific user.
#[inline]
fn id_matches(tag: Tag, found: &[u8], configured: &str) -> bool {
    if tag == tag::SENDER_COMP_ID || tag == tag::TARGET_COMP_ID {
        return found == configured.as_bytes();
    }
    found.eq_ignore_ascii_case(configured.as_bytes())
        || (tag == tag::TARGET_SUB_ID && found.eq_ignore_ascii_case(b"ADMIN"))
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
