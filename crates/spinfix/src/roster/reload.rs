//! Bringing a running gateway in line with another configuration.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::template::from_template;
use super::{ENDLESS, Opened, Outfit, Roster, State, blank, check_sockets};
use crate::config::SessionConfig;
use crate::control::{PATIENCE, Shared};
use crate::engine;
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
    /// The index of the link that it has.
    link: Option<usize>,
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
        let mut failures = Vec::new();
        let left = self.see_off(shared, &wanted, &mut failures)?;
        let installed = self.bring_in(shared, wanted, &mut failures)?;
        let [has_left, is_installed] = [&left, &installed].map(HashSet::<&SessionId>::from_iter);
        let (restarted, added) = installed.iter().partition(|id| has_left.contains(id));
        let removed = left.iter().copied().filter(|id| !is_installed.contains(id)).collect();
        let reloaded = Reloaded { added, removed, restarted };
        for &id in &reloaded.removed {
            shared
                .directory
                .details(id)
                .into_iter()
                .for_each(|mut details| (details.keys, details.address) = (None, None));
            shared.ask(ENDLESS, move |engine| engine.abandon(id))?;
        }
        self.members.offer_vacated(|_| false);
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
        let peers = self.peers_of_templates(&sessions, accounts);
        let plan = |(config, template)| {
            let link = self.members.index_of(&config);
            let member = link.map(|index| &self.members[index]).filter(|member| member.state == State::Live);
            let is_unchanged = member.is_some_and(|member| member.config.is_written_like(&config));
            Ok(Wanted {
                outfit: self.outfit(config, Some(accounts))?,
                link,
                is_unchanged,
                template,
                opened: None,
            })
        };
        sessions.into_iter().map(|session| (session, None)).chain(peers).map(plan).collect()
    }

    /// The sessions that templates have made and that `sessions` keep, each with the place of its template there.
    fn peers_of_templates(
        &self,
        sessions: &[SessionConfig],
        accounts: &Accounts,
    ) -> Vec<(SessionConfig, Option<usize>)> {
        let places: HashMap<_, _> =
            sessions.iter().enumerate().map(|(at, session)| (&session.folder_name, at)).collect();
        let by_name: HashMap<_, _> = sessions.iter().map(|session| (session.info.name(), session)).collect();
        let peers = self.members.live().filter_map(|(_, member)| {
            let at = *places.get(member.template.as_ref()?)?;
            let peer =
                from_template(&sessions[at], member.config.settings.identity.clone(), &accounts.configs)?;
            let rivals = [
                places.get(&peer.folder_name).map(|at| &sessions[*at]),
                by_name.get(peer.info.name()).copied(),
            ];
            (!rivals.into_iter().flatten().any(|rival| rival.clashes_with(&peer))).then_some((peer, Some(at)))
        });
        peers.collect()
    }

    /// Gets all that can be refused and does not need a session to leave first: room, journals and ports.
    fn secure(&mut self, shared: &Shared, wanted: &mut [Wanted]) -> Result<(), Error> {
        let kept = wanted.iter().filter(|session| session.link.is_some()).count();
        let (new, room) = (wanted.len() - kept, shared.directory.capacity() - kept);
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
        if wanted.iter().any(|session| session.outfit.log.is_some())
            && let Some(tap) = self.start_message_log(&shared.directory)?
        {
            shared.ask(ENDLESS, move |engine| engine.set_tap(tap))?;
        }
        let count = wanted.len();
        for session in wanted.iter_mut().filter(|session| !session.is_unchanged) {
            let config = &session.outfit.config;
            let is_open = (self.members.open_with_folder_name(&config.folder_name))
                .any(|member| member.config.shares_journal_with(config));
            if !is_open {
                session.opened = Some(self.open(config, count)?);
            }
        }
        // These come last, since a listener may have to close to make way.
        self.open_doors_for(shared, wanted.iter().map(|session| &session.outfit.config))
    }

    /// Logs out the sessions that go or change, all at once, and closes their journals. Returns those that have left.
    fn see_off(
        &mut self,
        shared: &Shared,
        wanted: &[Wanted],
        failures: &mut Vec<String>,
    ) -> Result<Vec<SessionId>, Error> {
        let wanted_links: HashMap<_, _> =
            wanted.iter().filter_map(|session| Some((session.link?, session))).collect();
        let stays = |index| wanted_links.get(&index).is_some_and(|session| session.is_unchanged);
        let leaving =
            self.members.iter().filter(|(index, member)| member.state != State::Vacated && !stays(*index));
        let leaving: Vec<_> = leaving.map(|(index, _)| index).collect();
        for &index in &leaving {
            shared.ask(ENDLESS, move |engine| engine.withdraw(index))?;
            self.members.set_state(index, State::Withdrawn);
        }
        let (began, mut left) = (Instant::now(), Vec::new());
        for index in leaving {
            let patience = 2 * self.members[index].config.settings.logout_timeout + LEAVING_GRACE;
            if self
                .vacate(shared, index, wanted_links.contains_key(&index), || began.elapsed() >= patience)?
            {
                left.push(self.members[index].id);
            } else {
                let name = self.members[index].config.info.name();
                failures.push(format!(
                    "{name} is out of service, and its strategy or its peer has not finished; reload again"
                ));
            }
        }
        shared.ask(ENDLESS, |engine| engine.forget_removed_links())?;
        self.members.offer_vacated(|index| wanted_links.contains_key(&index));
        Ok(left)
    }

    fn vacate(
        &mut self,
        shared: &Shared,
        index: usize,
        returns: bool,
        is_late: impl Fn() -> bool,
    ) -> Result<bool, Error> {
        let mut journal = blank()?.journal;
        loop {
            let is_vacated;
            (is_vacated, journal) =
                shared.ask(ENDLESS, move |engine| (engine.vacate(index, &mut journal, returns), journal))?;
            if is_vacated {
                self.keeper.close(journal);
                self.members.set_state(index, State::Vacated);
                return Ok(true);
            } else if is_late() {
                return Ok(false);
            }
            std::thread::sleep(LEAVING_POLL);
        }
    }

    /// Returns the sessions that are new, are back or have restarted.
    fn bring_in(
        &mut self,
        shared: &Shared,
        wanted: Vec<Wanted>,
        failures: &mut Vec<String>,
    ) -> Result<Vec<SessionId>, Error> {
        let (count, mut links, mut installed) = (wanted.len(), Vec::<Option<usize>>::new(), Vec::new());
        for Wanted { outfit, link, is_unchanged, template, opened } in wanted {
            let template = template.and_then(|at| links[at]);
            links.push(match link {
                Some(index) if is_unchanged => {
                    Some(self.refresh(shared, index, outfit, template).map(|()| index)?)
                }
                Some(index) if self.members[index].state == State::Withdrawn => None,
                _ => match self.find_room_and_open(shared, &outfit.config, opened, count) {
                    Ok((index, opened)) => {
                        self.install(shared, index, outfit, opened, template)?;
                        installed.push(self.members[index].id);
                        Some(index)
                    }
                    Err(error) => {
                        failures.push(error.to_string());
                        None
                    }
                },
            });
        }
        Ok(installed)
    }

    fn find_room_and_open(
        &mut self,
        shared: &Shared,
        config: &SessionConfig,
        opened: Option<Opened>,
        count: usize,
    ) -> Result<(usize, Opened), Error> {
        let Some(index) = self.members.find_room(config, shared.directory.capacity()) else {
            opened.into_iter().for_each(|(recovered, _)| self.keeper.close(recovered.journal));
            return Err(Error::Refused(format!(
                "{} waits for the room of a session that has not left",
                config.info.name()
            )));
        };
        Ok((index, opened.map_or_else(|| self.open(config, count), Ok)?))
    }

    fn refresh(
        &mut self,
        shared: &Shared,
        index: usize,
        outfit: Outfit,
        template: Option<usize>,
    ) -> Result<(), Error> {
        let (id, mut config, mut keys) =
            (self.members[index].id, Box::new(outfit.config), outfit.equipment.keys);
        self.members.set(index, self.member(id, &config, &keys, template));
        shared
            .directory
            .details(id)
            .into_iter()
            .for_each(|mut details| details.keys = Some(Arc::clone(&keys)));
        let mut hosts = engine::hosts_of(&config);
        let refresh = move |engine: &mut dyn engine::Steering| {
            engine.refresh(index, &mut config, &mut keys, &mut hosts);
            (config, keys, hosts)
        };
        shared.ask(ENDLESS, refresh).map(drop)
    }
}
