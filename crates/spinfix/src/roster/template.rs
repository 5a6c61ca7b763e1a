//! Sessions for the peers of a template.

use std::sync::Arc;

use spinfix_codec::Escaped;

use super::{Roster, State};
use crate::control::Shared;
use crate::errands::Keys;
use crate::{Error, SessionId};

/// Escaped, it must still fit in a folder's name.
const MAX_COMP_ID_LEN: usize = 64;

impl Roster {
    /// Makes the session of a peer that has authenticated with the `keys` of `template`, unless it has one.
    pub(crate) fn enrol(
        &mut self,
        shared: &Shared,
        (template, keys): (SessionId, &Arc<Keys>),
        comp_id: &[u8],
    ) -> Result<(), Error> {
        let refused = |cause: &str| Error::Refused(format!("{} gets no session: {cause}", Escaped(comp_id)));
        let is_plain = |text: &&str| text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) && *text != "*";
        let name = str::from_utf8(comp_id)
            .ok()
            .filter(is_plain)
            .filter(|text| (1..=MAX_COMP_ID_LEN).contains(&text.len()));
        let name = name.ok_or_else(|| refused("its CompID must be 1 to 64 characters of printable ASCII"))?;
        let model = &self.members[template.index()];
        let is_current = model.state == State::Live && Arc::ptr_eq(&model.keys, keys);
        let config = model.config.for_peer(name, &self.accounts.configs).filter(|_| is_current);
        let config = config.ok_or_else(|| refused("a reload came in between"))?;
        let rival = self
            .members
            .iter()
            .find(|member| member.state != State::Vacated && member.config.clashes_with(&config));
        match rival {
            Some(member) if member.template == Some(template) && member.state == State::Live => return Ok(()),
            Some(_) => return Err(refused("it has one of its own")),
            None => {}
        }
        if self.find(&config).is_none() && self.members.len() == shared.directory.capacity() {
            return Err(refused("there is no room for another; raise SpareSessions"));
        }
        let outfit = self.outfit(config, None)?;
        let opened = self.open(&outfit.config, shared.directory.capacity())?;
        tracing::info!(session = outfit.config.info.name(), "made from a template");
        let id = self.install(shared, outfit, opened, Some(template))?;
        let plan = self.door_plans().into_iter().find(|plan| plan.links.contains(&id.index()));
        plan.map_or(Ok(()), |plan| self.open_running_door(shared, plan))
    }
}
