//! Creating sessions for the peers of a template.

use std::sync::Arc;

use spinfix_codec::{Escaped, Message, tag};
use spinfix_session::Identity;

use super::SessionRegistry;
use crate::auth::credentials::SessionCredentials;
use crate::config::{AccountConfig, SessionConfig};
use crate::types::error::Error;

/// The settings that `template` gives the session with `identity`. `None` if it needs an account that does not exist.
pub(super) fn from_template(
    template: &SessionConfig,
    identity: Identity,
    accounts: &[AccountConfig],
) -> Option<SessionConfig> {
    let mut config = template.clone();
    config.settings.identity = identity;
    config.for_peer(&config.settings.identity.target_comp_id, accounts)
}

impl SessionRegistry {
    /// Creates the session of a peer that has authenticated with a template, unless it has one already. `credentials`
    /// are those that its Logon was checked against.
    pub(in crate::control) fn instantiate(
        &mut self,
        template_index: usize,
        credentials: &Arc<SessionCredentials>,
        logon: &Message<'_>,
    ) -> Result<(), Error> {
        let peer = Escaped(logon.find(tag::SENDER_COMP_ID).unwrap_or_default());
        let refused = |cause: &str| Error::Refused(format!("{peer} gets no session: {cause}"));
        let template = &self.sessions[template_index];
        let identity = template.config().settings.identity.instantiate_for(logon).map_err(|tag| {
            refused(&format!(
                "{tag} must be 1 to {} characters of printable ASCII",
                Identity::MAX_WILDCARD_ID_LEN
            ))
        })?;
        let is_current = template.is_active() && Arc::ptr_eq(template.credentials(), credentials);
        let config =
            from_template(template.config(), identity, self.accounts.configs()).filter(|_| is_current);
        let config = config.ok_or_else(|| refused("a reload came in between"))?;
        match self.sessions.open_with_folder_name(&config.folder_name).next() {
            Some(session)
                if session.template() == Some(&template.config().folder_name) && session.is_active() =>
            {
                return Ok(());
            }
            None if self.details.find(config.info.name()).is_none() => {}
            _ => return Err(refused("it has one of its own")),
        }
        let capacity = self.handle.table().capacity();
        let index = self.sessions.choose_index(&config, capacity);
        let index = index.ok_or_else(|| refused("there is no room for another; raise SpareSessions"))?;
        let spec = self.make_spec(config, None)?;
        let store = self.open_store(&spec.config, capacity)?;
        tracing::info!(session = spec.config.info.name(), "made from a template");
        self.install(index, spec, store, Some(template_index))?;
        let listener =
            self.listener_configs().into_iter().find(|listener| listener.driver_indices().contains(&index));
        listener.map_or(Ok(()), |listener| self.open_listener(listener))
    }
}
