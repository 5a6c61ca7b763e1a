//! What `spinfix journal` needs to know about a configuration's sessions. It is not part of the API.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use spinfix_codec::{DataFields, Tag};
use spinfix_journal::{Options, State};

use crate::config::{Config, SessionConfig, parse_folder_name};
use crate::strategy::SendToken;
use crate::types::schedule::{has_new_period_begun, is_period_far_ahead, is_sequence_unused};

pub use spinfix_session::Identity;

/// A configured session, a template, or a session of a template.
#[derive(Clone)]
pub struct OfflineSession {
    config: Arc<SessionConfig>,
    name: String,
    identity: Identity,
    qualifier: Option<String>,
    folder: PathBuf,
    max_message_len: usize,
}

/// The result of [`OfflineSession::check_period`].
pub struct PeriodCheck {
    /// Whether a gateway would reset the stored sequence numbers.
    pub is_reset_due: bool,
    /// Whether the stored period is far in the future, as after a start with a wrong clock.
    pub is_stored_far_ahead: bool,
    /// The period to store with a new sequence.
    pub period: u64,
}

/// The configured sessions and templates, in the order of the file.
pub fn sessions(config: &Config) -> Vec<OfflineSession> {
    let session = |session: &SessionConfig| OfflineSession {
        config: Arc::new(session.clone()),
        name: session.info.name().to_owned(),
        identity: session.settings.identity.clone(),
        qualifier: parse_folder_name(&session.folder_name).and_then(|(_, qualifier)| qualifier),
        folder: session.journal_folder(),
        max_message_len: config.gateway.limits.message_size,
    };
    config.sessions.iter().map(session).collect()
}

/// A send token for an imported message, which no strategy sent. Events about it go to the session's own strategy.
pub fn imported_token(seq_num: u64) -> u64 {
    let strategies = SendToken::MAX_STRATEGIES as u64;
    seq_num.wrapping_mul(strategies) | (strategies - 1)
}

impl OfflineSession {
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

    /// The journal folder, which may not exist yet.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The options for a command that opens the journal. Retention is off, so nothing is deleted.
    pub fn journal_options(&self, first_segment_len: usize) -> Options {
        Options {
            sync: self.config.sync,
            first_segment_len,
            max_segment_len: self.config.segment_size,
            retention: None,
        }
    }

    /// The time of the latest scheduled reset at or before `time`, or 0. Both are in seconds since 1970.
    pub fn period_at(&self, time: i64) -> u64 {
        self.config.schedule.as_ref().map_or(0, |schedule| schedule.at(time).period)
    }

    /// Compares a journal's period with the schedule, as a gateway that starts at `now` does. `last_uses` has the times
    /// of the journal's last record and of its last inbound record.
    pub fn check_period(&self, state: &State, last_uses: [Option<i64>; 2], now: i64) -> PeriodCheck {
        let [last, confirmed] = last_uses.map(|time| Some(self.period_at(time?)));
        // Numbers that were stored without a schedule belong to the period of their last record.
        let stored = if state.period == 0 { last.unwrap_or(0) } else { state.period };
        let current = self.period_at(now);
        let confirmed = confirmed.unwrap_or(u64::MAX);
        let is_stored_far_ahead =
            self.config.schedule.is_some() && is_period_far_ahead(stored, now.max(0) as u64);
        let is_reset_due = has_new_period_begun(current, stored, confirmed)
            || (is_stored_far_ahead && is_sequence_unused(state.next_in, state.next_out, stored, confirmed));
        let period = if is_reset_due || is_stored_far_ahead { current } else { current.max(stored) };
        PeriodCheck { is_reset_due, is_stored_far_ahead, period }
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

    /// The session that this template creates for `peer`. `None` if the template does not match `peer`.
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
