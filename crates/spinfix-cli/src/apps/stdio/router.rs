//! Which session a line is for.

use spinfix::tag::{BEGIN_STRING, SENDER_COMP_ID, TARGET_COMP_ID};
use spinfix::{Config, SessionId, SessionInfo};

use super::line::Line;

const NAMES_IN_AN_ERROR: usize = 4;

pub struct Router(Vec<(SessionId, SessionInfo)>);

impl Router {
    pub fn new(config: &Config) -> Self {
        Self(config.sessions().map(|(id, session)| (id, session.clone())).collect())
    }

    /// The session that the line names; or else the only one, or the only one that fits its header.
    pub fn route(&self, line: &Line) -> Result<SessionId, String> {
        let fits = |session: &SessionInfo| match &line.session {
            Some(name) => session.name() == name,
            None if self.0.len() == 1 => true,
            None => [
                (BEGIN_STRING, session.version().as_str()),
                (SENDER_COMP_ID, session.sender_comp_id()),
                (TARGET_COMP_ID, session.target_comp_id()),
            ]
            .iter()
            .all(|(tag, ours)| line.find(*tag).is_none_or(|value| value == ours.as_bytes())),
        };
        let mut fitting = self.0.iter().filter(|(_, session)| fits(session));
        let fault = match (fitting.next(), fitting.next(), &line.session) {
            (Some((id, _)), None, _) => return Ok(*id),
            (.., Some(_)) => "the text before its first field is not the name of a session",
            _ => "it must start with the name of a session, or pick one by TargetCompID(56)",
        };
        let names: Vec<_> =
            self.0.iter().take(NAMES_IN_AN_ERROR).map(|(_, session)| session.name()).collect();
        let more = if self.0.len() > names.len() { ", ..." } else { "" };
        Err(format!("{fault} ({}{more})", names.join(", ")))
    }
}
