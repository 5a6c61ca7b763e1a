//! Sessions for the peers of a template.

use std::sync::Arc;

use spinfix_codec::{Escaped, Message, tag};
use spinfix_session::Identity;

use super::{Roster, State};
use crate::Error;
use crate::config::{AccountConfig, SessionConfig};
use crate::control::Shared;
use crate::errands::Keys;

/// The session that `template` has for `identity`. `None` if it needs an account that does not exist.
pub(super) fn from_template(
    template: &SessionConfig,
    identity: Identity,
    accounts: &[AccountConfig],
) -> Option<SessionConfig> {
    let mut config = template.clone();
    config.settings.identity = identity;
    config.for_peer(&config.settings.identity.target_comp_id, accounts)
}

impl Roster {
    /// Makes the session of a peer that has authenticated with the `keys` of the template at that link, unless it
    /// has one.
    pub(crate) fn enrol(
        &mut self,
        shared: &Shared,
        (template, keys): (usize, &Arc<Keys>),
        logon: &Message<'_>,
    ) -> Result<(), Error> {
        let peer = Escaped(logon.find(tag::SENDER_COMP_ID).unwrap_or_default());
        let refused = |cause: &str| Error::Refused(format!("{peer} gets no session: {cause}"));
        let model = &self.members[template];
        let identity = model.config.settings.identity.filled_from(logon).map_err(|tag| {
            refused(&format!("{tag} must be 1 to {} characters of printable ASCII", Identity::MAX_FILLED_LEN))
        })?;
        let is_current = model.state == State::Live && Arc::ptr_eq(&model.keys, keys);
        let config = from_template(&model.config, identity, &self.accounts.configs).filter(|_| is_current);
        let config = config.ok_or_else(|| refused("a reload came in between"))?;
        match self.members.open_with_folder_name(&config.folder_name).next() {
            Some(member)
                if member.template.as_ref() == Some(&model.config.folder_name)
                    && member.state == State::Live =>
            {
                return Ok(());
            }
            None if shared.directory.find(config.info.name()).is_none() => {}
            _ => return Err(refused("it has one of its own")),
        }
        let index = self.members.find_room(&config, shared.directory.capacity());
        let index = index.ok_or_else(|| refused("there is no room for another; raise SpareSessions"))?;
        let outfit = self.outfit(config, None)?;
        let opened = self.open(&outfit.config, shared.directory.capacity())?;
        tracing::info!(session = outfit.config.info.name(), "made from a template");
        self.install(shared, index, outfit, opened, Some(template))?;
        let plan = self.door_plans().into_iter().find(|plan| plan.links.contains(&index));
        plan.map_or(Ok(()), |plan| self.open_running_door(shared, plan))
    }
}
