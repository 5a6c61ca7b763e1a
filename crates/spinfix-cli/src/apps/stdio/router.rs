//! Chooses the session for an input line.

use std::collections::BTreeMap;

use spinfix::tag::{BEGIN_STRING, SENDER_COMP_ID, TARGET_COMP_ID};
use spinfix::{Config, SessionId, SessionInfo};

use super::line::ParsedLine;

const NAMES_IN_AN_ERROR: usize = 4;

pub struct Router {
    sessions: BTreeMap<SessionId, SessionInfo>,
    has_template: bool,
}

impl Router {
    pub fn new(config: &Config) -> Self {
        let sessions = config.sessions().filter(|(_, session)| !session.is_template());
        let sessions: BTreeMap<_, _> = sessions.map(|(id, session)| (id, session.clone())).collect();
        Self { has_template: sessions.len() < config.sessions().len(), sessions }
    }

    /// Adds a session, which may be a new one from a template or a reload.
    pub fn add(&mut self, id: SessionId, session: &SessionInfo) {
        self.sessions.insert(id, session.clone());
    }

    fn has_several(&self) -> bool {
        self.has_template || self.sessions.len() > 1
    }

    /// The session that the line names. Without a name: the only session, or the only one that matches the
    /// line's header.
    pub fn route(&self, line: &ParsedLine) -> Result<SessionId, String> {
        let fits = |session: &SessionInfo| match &line.session {
            Some(name) => session.name() == name,
            None if !self.has_several() => true,
            // With a template, the set of sessions depends on who has logged on. That must not decide where an
            // order goes.
            None if self.has_template && line.find(TARGET_COMP_ID).is_none() => false,
            None => [
                (BEGIN_STRING, session.version().as_str()),
                (SENDER_COMP_ID, session.sender_comp_id()),
                (TARGET_COMP_ID, session.target_comp_id()),
            ]
            .iter()
            .all(|(tag, ours)| line.find(*tag).is_none_or(|value| value == ours.as_bytes())),
        };
        let mut fitting = self.sessions.iter().filter(|(_, session)| fits(session));
        let fault = match (fitting.next(), fitting.next(), &line.session) {
            (Some((id, _)), None, _) => return Ok(*id),
            (.., Some(_)) => "the text before its first field is not the name of a session",
            _ => "it must start with the name of a session, or pick one by TargetCompID(56)",
        };
        let names: Vec<_> = self.sessions.values().take(NAMES_IN_AN_ERROR).map(SessionInfo::name).collect();
        let more = if self.has_template || self.sessions.len() > names.len() { &["..."][..] } else { &[] };
        Err(format!("{fault} ({})", [&names, more].concat().join(", ")))
    }
}
