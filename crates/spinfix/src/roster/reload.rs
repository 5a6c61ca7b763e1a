//! Bringing a running gateway in line with another configuration.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::template::from_template;
use super::{ENDLESS, Opened, Outfit, Roster, State, blank, check_sockets};
use crate::config::SessionConfig;
use crate::control::{PATIENCE, Shared};
use crate::engine::{self, DoorPlan};
use crate::hooks::Accounts;
use crate::{Config, Error, SessionId};

/// How long a session may take to leave, beyond the two waits of its Logout.
const LEAVING_GRACE: Duration = Duration::from_secs(3);
const LEAVING_POLL: Duration = Duration::from_millis(2);

/// The sessions that a reload changed. See [`Control::reload`](crate::Control::reload).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reloaded {
    /// Those that are new, or are back.
    pub added: Vec<SessionId>,
    /// Those that have logged out, and whose journals are closed.
    pub removed: Vec<SessionId>,
    /// Those that have logged out, and go on with other settings.
    pub restarted: Vec<SessionId>,
}

/// A session of the new configuration.
struct Wanted {
    outfit: Outfit,
    /// The id that it has or had.
    known: Option<SessionId>,
    is_unchanged: bool,
    /// The place of its template among the wanted.
    template: Option<usize>,
    /// Its journal, if that could be opened before any session left.
    opened: Option<Opened>,
}

impl Roster {
    pub(crate) fn reload(&mut self, shared: &Shared, config: Config) -> Result<Reloaded, Error> {
        self.check_gateway(&config)?;
        shared.ask(PATIENCE, |_| ())?;
        let accounts = Accounts::open(config.accounts, Some(&self.accounts))?;
        let mut wanted = self.plan(config.sessions, &accounts)?;
        if let Err(error) = self.secure(shared, &mut wanted) {
            wanted
                .into_iter()
                .filter_map(|session| session.opened)
                .for_each(|(opened, _)| self.keeper.close(opened.journal));
            return self.update_doors(shared).and(Err(error));
        }
        self.accounts = accounts;
        let (mut reloaded, mut failures) = (Reloaded::default(), Vec::new());
        let left = self.see_off(shared, &wanted, &mut failures)?;
        self.bring_in(shared, wanted, &mut reloaded, &mut failures)?;
        (reloaded.restarted, reloaded.added) = reloaded.added.iter().partition(|id| left.contains(id));
        reloaded.removed = left.into_iter().filter(|id| !reloaded.restarted.contains(id)).collect();
        for &id in &reloaded.removed {
            shared
                .directory
                .details(id)
                .into_iter()
                .for_each(|mut details| (details.keys, details.address) = (None, None));
            shared.ask(ENDLESS, move |engine| engine.abandon(id))?;
        }
        failures.extend(self.update_doors(shared).err().map(|error| error.to_string()));
        let Reloaded { added, removed, restarted } = &reloaded;
        tracing::info!(
            "reloaded: {} sessions added, {} removed, {} restarted",
            added.len(),
            removed.len(),
            restarted.len()
        );
        if failures.is_empty() { Ok(reloaded) } else { Err(Error::PartlyReloaded(failures.join("; "))) }
    }

    fn check_gateway(&self, config: &Config) -> Result<(), Error> {
        let is_larger = config.gateway.limits.message_size > self.gateway.limits.message_size;
        let key = self
            .gateway
            .first_difference(&config.gateway)
            .or(is_larger.then_some("a MaxMessageSize above MessageSizeLimit"));
        key.map_or(Ok(()), |key| {
            Err(Error::Refused(format!("{key} takes a restart to change; nothing was reloaded")))
        })
    }

    fn plan(&mut self, sessions: Vec<SessionConfig>, accounts: &Accounts) -> Result<Vec<Wanted>, Error> {
        let mut peers = Vec::new();
        for (_, member) in self.live() {
            let Some(old) = member.template.map(|template| &self.members[template.index()].config) else {
                continue;
            };
            let identity = member.config.settings.identity.clone();
            let template = sessions.iter().position(|session| session.folder_name == old.folder_name);
            let peer = template
                .and_then(|at| Some((from_template(&sessions[at], identity, &accounts.configs)?, Some(at))));
            peers.extend(peer.filter(|(peer, _)| !sessions.iter().any(|session| session.clashes_with(peer))));
        }
        let plan = |(config, template)| {
            let known = self.find(&config);
            let member =
                known.map(|id| &self.members[id.index()]).filter(|member| member.state == State::Live);
            let is_unchanged = member.is_some_and(|member| member.config.is_written_like(&config));
            Ok(Wanted {
                outfit: self.outfit(config, Some(accounts))?,
                known,
                is_unchanged,
                template,
                opened: None,
            })
        };
        sessions.into_iter().map(|session| (session, None)).chain(peers).map(plan).collect()
    }

    /// Gets all that can be refused and does not need a session to leave first: room, ports and journals.
    fn secure(&mut self, shared: &Shared, wanted: &mut [Wanted]) -> Result<(), Error> {
        let (new, room) = (
            wanted.iter().filter(|session| session.known.is_none()).count(),
            shared.directory.capacity() - self.members.len(),
        );
        if new > room {
            return Err(Error::Refused(format!(
                "{new} sessions are new, and there is room for {room}; raise SpareSessions and restart"
            )));
        }
        let changed = wanted.iter().filter(|session| !session.is_unchanged);
        check_sockets(changed.map(|session| &session.outfit.config), |options| {
            shared
                .ask(ENDLESS, move |engine| (engine.check_socket(&options), options))
                .map(|(outcome, _)| outcome)
        })?;
        let configs = wanted.iter().map(|session| (SessionId::new(0), &session.outfit.config));
        for plan in DoorPlan::for_sessions(configs) {
            if !self.doors.contains(&plan.address) {
                self.open_running_door(shared, DoorPlan { links: Vec::new(), logged: None, ..plan })?;
            }
        }
        if wanted.iter().any(|session| session.outfit.log.is_some())
            && let Some(tap) = self.start_message_log(&shared.directory)?
        {
            shared.ask(ENDLESS, move |engine| engine.set_tap(tap))?;
        }
        let count = wanted.len();
        for session in wanted.iter_mut().filter(|session| !session.is_unchanged) {
            let config = &session.outfit.config;
            if !self
                .members
                .iter()
                .any(|member| member.state != State::Vacated && member.config.shares_journal_with(config))
            {
                session.opened = Some(self.open(config, count)?);
            }
        }
        Ok(())
    }

    /// Logs out the sessions that go or change, all at once, and closes their journals. Returns those that have left.
    fn see_off(
        &mut self,
        shared: &Shared,
        wanted: &[Wanted],
        failures: &mut Vec<String>,
    ) -> Result<Vec<SessionId>, Error> {
        let staying: HashSet<_> = wanted
            .iter()
            .filter(|session| session.is_unchanged)
            .filter_map(|session| session.known)
            .collect();
        let ids = (0..self.members.len()).map(SessionId::new);
        let leaving: Vec<_> = ids
            .filter(|id| self.members[id.index()].state != State::Vacated && !staying.contains(id))
            .collect();
        for &id in &leaving {
            shared.ask(ENDLESS, move |engine| engine.withdraw(id))?;
            self.members[id.index()].state = State::Withdrawn;
        }
        let (began, mut left) = (Instant::now(), Vec::new());
        for id in leaving {
            let returns = wanted.iter().any(|session| session.known == Some(id));
            let patience = 2 * self.members[id.index()].config.settings.logout_timeout + LEAVING_GRACE;
            if self.vacate(shared, id, returns, || began.elapsed() >= patience)? {
                left.push(id);
            } else {
                let name = self.members[id.index()].config.info.name();
                failures.push(format!(
                    "{name} is out of service, and its strategy or its peer has not finished; reload again"
                ));
            }
        }
        Ok(left)
    }

    fn vacate(
        &mut self,
        shared: &Shared,
        id: SessionId,
        returns: bool,
        is_late: impl Fn() -> bool,
    ) -> Result<bool, Error> {
        let mut journal = blank()?.journal;
        loop {
            let is_vacated;
            (is_vacated, journal) =
                shared.ask(ENDLESS, move |engine| (engine.vacate(id, &mut journal, returns), journal))?;
            if is_vacated {
                self.keeper.close(journal);
                self.members[id.index()].state = State::Vacated;
                return Ok(true);
            } else if is_late() {
                return Ok(false);
            }
            std::thread::sleep(LEAVING_POLL);
        }
    }

    fn bring_in(
        &mut self,
        shared: &Shared,
        wanted: Vec<Wanted>,
        reloaded: &mut Reloaded,
        failures: &mut Vec<String>,
    ) -> Result<(), Error> {
        let (count, mut ids) = (wanted.len(), Vec::<Option<SessionId>>::new());
        for Wanted { outfit, known, is_unchanged, template, opened } in wanted {
            let template = template.and_then(|at| ids[at]);
            let id = match known {
                Some(id) if is_unchanged => Some(self.refresh(shared, id, outfit, template).map(|()| id)?),
                Some(id) if self.members[id.index()].state == State::Withdrawn => None,
                _ => match opened.map_or_else(|| self.open(&outfit.config, count), Ok) {
                    Ok(opened) => Some(self.install(shared, outfit, opened, template)?)
                        .inspect(|id| reloaded.added.push(*id)),
                    Err(error) => {
                        failures.push(error.to_string());
                        None
                    }
                },
            };
            ids.push(id);
        }
        Ok(())
    }

    fn refresh(
        &mut self,
        shared: &Shared,
        id: SessionId,
        outfit: Outfit,
        template: Option<SessionId>,
    ) -> Result<(), Error> {
        let (mut config, mut keys) = (Box::new(outfit.config), outfit.equipment.keys);
        let member = &mut self.members[id.index()];
        (member.config, member.keys, member.template) = ((*config).clone(), Arc::clone(&keys), template);
        shared
            .directory
            .details(id)
            .into_iter()
            .for_each(|mut details| details.keys = Some(Arc::clone(&keys)));
        let mut hosts = engine::hosts_of(&config);
        let refresh = move |engine: &mut dyn engine::Steering| {
            engine.refresh(id, &mut config, &mut keys, &mut hosts);
            (config, keys, hosts)
        };
        shared.ask(ENDLESS, refresh).map(drop)
    }

    /// Listens for the live sessions, and for no others.
    fn update_doors(&mut self, shared: &Shared) -> Result<(), Error> {
        let plans = self.door_plans();
        let wanted: HashSet<_> = plans.iter().map(|plan| plan.address).collect();
        for address in self.doors.extract_if(.., |address| !wanted.contains(address)) {
            shared.ask(ENDLESS, move |engine| engine.close_door(address))?;
        }
        plans.into_iter().map(|plan| self.open_running_door(shared, plan)).fold(Ok(()), Result::and)
    }
}
