//! Finds a configuration's sessions without running a gateway.

use anyhow::{anyhow, bail};
use spinfix::Config;
use spinfix::offline::{self, OfflineSession};
use spinfix_dictionary::text::nearest;
use spinfix_journal::session_folders;

/// The sessions in the configuration, and those that its templates have created so far.
pub fn all(config: &Config) -> anyhow::Result<Vec<OfflineSession>> {
    let (templates, mut sessions) = templates_and_sessions(config);
    for template in templates.iter().filter(|template| template.store().exists()) {
        for folder in session_folders(template.store())? {
            sessions.extend(template.for_folder(&folder).filter(|made| !is_among(made, &sessions)));
        }
    }
    Ok(sessions)
}

pub fn templates_and_sessions(config: &Config) -> (Vec<OfflineSession>, Vec<OfflineSession>) {
    offline::sessions(config).into_iter().partition(|session| session.identity().is_template())
}

pub fn is_among(session: &OfflineSession, others: &[OfflineSession]) -> bool {
    others.iter().any(|other| other.folder().file_name() == session.folder().file_name())
}

pub fn with_journals(config: &Config) -> anyhow::Result<Vec<OfflineSession>> {
    Ok(all(config)?.into_iter().filter(has_journal).collect())
}

/// Also true if the folder cannot be read, so that the command that reads it reports the cause.
pub fn has_journal(session: &OfflineSession) -> bool {
    let folder = session.folder();
    folder.try_exists().unwrap_or(true) && session_folders(folder).map_or(true, |found| found == [folder])
}

/// Finds a session by its name, by its folder's name, or by its peer's CompID if only one session has that CompID.
pub fn named<'a>(
    name: &str,
    sessions: impl Iterator<Item = &'a OfflineSession> + Clone,
) -> anyhow::Result<&'a OfflineSession> {
    let has_folder =
        |session: &&OfflineSession| session.folder().file_name().is_some_and(|folder| folder == name);
    let exact = sessions.clone().find(|session| session.name() == name);
    let mut of_peer = sessions.clone().filter(|session| session.identity().target_comp_id == name);
    match (exact.or_else(|| sessions.clone().find(has_folder)), of_peer.next(), of_peer.next()) {
        (Some(session), ..) | (None, Some(session), None) => Ok(session),
        (None, Some(one), Some(other)) => {
            bail!("{name} may mean {} or {}; give the whole name", one.name(), other.name())
        }
        (None, None, _) => Err(match nearest(name, sessions.map(OfflineSession::name)) {
            Some(nearest) => anyhow!("there is no session {name}; did you mean {nearest}?"),
            None => anyhow!("there is no session {name}; `spinfix check` lists them"),
        }),
    }
}
