//! What `spinfix journal` needs to know of a configuration's sessions. It is no part of the API.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use spinfix_codec::{DataFields, Tag};
use spinfix_dictionary::FixVersion;
use spinfix_journal::Options;

use crate::config::{Config, SessionConfig};
use crate::strategy::SendToken;

pub use spinfix_session::Identity;

/// A session, a template, or a session that a template stands for.
#[derive(Clone)]
pub struct Session {
    config: Arc<SessionConfig>,
    name: String,
    identity: Identity,
    qualifier: Option<String>,
    folder: PathBuf,
    max_message_len: usize,
}

/// In the order of the file.
pub fn sessions(config: &Config) -> Vec<Session> {
    let session = |session: &SessionConfig| Session {
        config: Arc::new(session.clone()),
        name: session.info.name().to_owned(),
        identity: session.settings.identity.clone(),
        qualifier: parse_folder_name(&session.folder_name).and_then(|(_, qualifier)| qualifier),
        folder: session.journal_folder(),
        max_message_len: config.gateway.limits.message_size,
    };
    config.sessions.iter().map(session).collect()
}

/// A token for a message that no strategy sent. Events about it go to the session's own strategy.
pub fn foreign_token(seq_num: u64) -> u64 {
    let lanes = SendToken::MAX_STRATEGIES as u64;
    seq_num.wrapping_mul(lanes) | (lanes - 1)
}

impl Session {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    pub fn qualifier(&self) -> Option<&str> {
        self.qualifier.as_deref()
    }

    /// `FileStorePath`.
    pub fn store(&self) -> &Path {
        &self.config.store
    }

    /// Where its journal is, or would be.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The options for a command that opens the journal. They delete nothing.
    pub fn journal_options(&self, first_segment_len: usize) -> Options {
        let (sync, max_segment_len) = (self.config.sync, self.config.segment_size);
        Options { sync, first_segment_len, max_segment_len, retention: None }
    }

    /// When the schedule last reset the numbers, or 0. Both are in seconds since 1970.
    pub fn period_at(&self, time: i64) -> u64 {
        self.config.schedule.as_ref().map_or(0, |schedule| schedule.at(time).period)
    }

    /// Whether the schedule resets the numbers before the session may next connect.
    pub fn resets_before_opening(&self, time: i64) -> bool {
        self.config.schedule.as_ref().is_some_and(|schedule| schedule.resets_before_opening(time))
    }

    pub fn data_fields(&self) -> &DataFields {
        self.config.settings.dictionaries.data_fields()
    }

    pub fn secret_tags(&self) -> &[Tag] {
        &self.config.auth.secret_tags
    }

    pub fn persists_messages(&self) -> bool {
        self.config.persists_messages
    }

    pub fn resends_rejects(&self) -> bool {
        self.config.settings.resend_rejects
    }

    pub fn max_message_len(&self) -> usize {
        self.max_message_len
    }

    /// The session that this template makes for `peer`, if it stands for that.
    pub fn for_peer(&self, peer: &Identity) -> Option<Self> {
        let pattern = &self.identity;
        let required = |pattern: &String, id: &String| {
            (pattern == Identity::ANY_COMP_ID || pattern == id).then(|| id.clone())
        };
        let optional = |pattern: &Option<String>, id: &Option<String>| match pattern.as_deref() {
            None => Some(None),
            Some(Identity::ANY_COMP_ID) => Some(id.clone()),
            Some(ours) => id.as_ref().filter(|id| id.eq_ignore_ascii_case(ours)).map(|_| pattern.clone()),
        };
        let mut identity = Some(peer.clone()).filter(|peer| peer.version == pattern.version)?;
        identity.sender_comp_id = required(&pattern.sender_comp_id, &peer.sender_comp_id)?;
        identity.sender_sub_id = optional(&pattern.sender_sub_id, &peer.sender_sub_id)?;
        identity.sender_location_id = optional(&pattern.sender_location_id, &peer.sender_location_id)?;
        identity.target_comp_id = required(&pattern.target_comp_id, &peer.target_comp_id)?;
        identity.target_sub_id = optional(&pattern.target_sub_id, &peer.target_sub_id)?;
        identity.target_location_id = optional(&pattern.target_location_id, &peer.target_location_id)?;
        let folder = self.config.journal_folder_of(&identity);
        (pattern.is_template() && !identity.is_template()).then(|| Self {
            name: identity.to_string(),
            identity,
            folder,
            ..self.clone()
        })
    }

    /// The session of this template whose journal is in `folder`.
    pub fn for_folder(&self, folder: &Path) -> Option<Self> {
        let (peer, _) = parse_folder_name(folder.file_name()?.to_str()?)?;
        self.for_peer(&peer).filter(|session| session.folder == folder)
    }
}

/// The identity and the qualifier.
fn parse_folder_name(name: &str) -> Option<(Identity, Option<String>)> {
    let mut parts = name.split('-');
    let version = FixVersion::from_begin_string(parts.next()?.as_bytes())?;
    let mut party = || {
        let mut ids = parts.next()?.split('+').map(|id| percent_decoded(id).filter(|id| !id.is_empty()));
        Some((ids.next()??, ids.next().flatten(), ids.next().flatten()))
    };
    let mut identity = Identity::new(version, "", "");
    (identity.sender_comp_id, identity.sender_sub_id, identity.sender_location_id) = party()?;
    (identity.target_comp_id, identity.target_sub_id, identity.target_location_id) = party()?;
    Some((identity, parts.next().and_then(percent_decoded)))
}

fn percent_decoded(text: &str) -> Option<String> {
    let mut parts = text.split('%');
    let mut bytes = parts.next()?.as_bytes().to_vec();
    for part in parts {
        let (hex, rest) = part.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(hex, 16).ok()?);
        bytes.extend(rest.as_bytes());
    }
    String::from_utf8(bytes).ok()
}
