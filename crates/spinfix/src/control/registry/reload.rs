//! Applying another configuration to a running gateway.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::registered::Registration;
use super::session_template::from_template;
use super::{SessionRegistry, SessionSpec, blank_store, check_sockets};
use crate::auth::accounts::Accounts;
use crate::config::{Config, SessionConfig};
use crate::engine::{Dialer, LoopHandle, SessionStore};
use crate::types::error::Error;
use crate::types::session_info::SessionId;

/// A Logout waits for the strategy and then for the peer. A reload waits this long in addition to both timeouts.
const STOP_GRACE: Duration = Duration::from_secs(3);
const STOP_POLL_INTERVAL: Duration = Duration::from_millis(2);

/// The sessions that a reload changed. See [`Control::reload`](crate::Control::reload).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reloaded {
    /// The sessions that are new, or are back after an earlier removal.
    pub added: Vec<SessionId>,
    /// The sessions that have logged out, and whose journals are closed.
    pub removed: Vec<SessionId>,
    /// The sessions that have logged out, and continue with other settings.
    pub restarted: Vec<SessionId>,
}

/// A session of the new configuration.
struct PlannedSession {
    spec: SessionSpec,
    /// The driver index that it has now.
    index: Option<usize>,
    is_unchanged: bool,
    /// The position of its template in the plan.
    template: Option<usize>,
    /// Its store, if that could be opened before any session was stopped.
    store: Option<SessionStore>,
}

impl SessionRegistry {
    pub(in crate::control) fn reload(&mut self, config: Config) -> Result<Reloaded, Error> {
        self.check_gateway_settings(&config)?;
        // Later calls have no timeout, so make sure that the loop answers.
        self.handle.call(LoopHandle::TIMEOUT, |_| ())?;
        let accounts = Accounts::open(config.accounts, Some(&self.accounts))?;
        let mut plan = self.plan(config.sessions, &accounts)?;
        if let Err(error) = self.acquire_resources(&mut plan) {
            plan.into_iter().filter_map(|session| session.store).for_each(|store| self.close_store(store));
            return self.update_listeners().and(Err(error));
        }
        self.accounts = accounts;
        let mut failures = Vec::new();
        let closed = self.remove_changed(&plan, &mut failures)?;
        let installed = self.install_planned(plan, &mut failures)?;

        let [closed_set, installed_set] = [&closed, &installed].map(HashSet::<&SessionId>::from_iter);
        let (restarted, added): (Vec<_>, Vec<_>) = installed.iter().partition(|id| closed_set.contains(id));
        let removed: Vec<_> = closed.iter().copied().filter(|id| !installed_set.contains(id)).collect();
        for &id in &removed {
            self.details.remove(id);
            self.call(move |engine| engine.cancel_restart(id))?;
        }
        self.sessions.release_indices(|_| false);
        failures.extend(self.update_listeners().err().map(|error| error.to_string()));
        tracing::info!(
            "reloaded: {} sessions added, {} removed, {} restarted",
            added.len(),
            removed.len(),
            restarted.len()
        );
        if failures.is_empty() {
            Ok(Reloaded { added, removed, restarted })
        } else {
            Err(Error::PartlyReloaded(failures.join("; ")))
        }
    }

    fn check_gateway_settings(&self, config: &Config) -> Result<(), Error> {
        let is_larger = config.gateway.limits.message_size > self.gateway.limits.message_size;
        let changed_key = self
            .gateway
            .first_difference(&config.gateway)
            .or(is_larger.then_some("a MaxMessageSize above MessageSizeLimit"));
        changed_key.map_or(Ok(()), |key| {
            Err(Error::Refused(format!("{key} takes a restart to change; nothing was reloaded")))
        })
    }

    fn plan(
        &mut self,
        sessions: Vec<SessionConfig>,
        accounts: &Accounts,
    ) -> Result<Vec<PlannedSession>, Error> {
        let from_templates = self.kept_template_sessions(&sessions, accounts);
        let plan_one = |(config, template)| {
            let index = self.sessions.index_of(&config);
            let current = index.map(|index| &self.sessions[index]).filter(|session| session.is_active());
            let is_unchanged = current.is_some_and(|session| session.config().has_same_settings(&config));
            Ok(PlannedSession {
                spec: self.make_spec(config, Some(accounts))?,
                index,
                is_unchanged,
                template,
                store: None,
            })
        };
        sessions.into_iter().map(|session| (session, None)).chain(from_templates).map(plan_one).collect()
    }

    /// The sessions that were made from templates and stay, each with the position of its template in `sessions`.
    fn kept_template_sessions(
        &self,
        sessions: &[SessionConfig],
        accounts: &Accounts,
    ) -> Vec<(SessionConfig, Option<usize>)> {
        let by_folder: HashMap<_, _> =
            sessions.iter().enumerate().map(|(at, session)| (&session.folder_name, at)).collect();
        let by_name: HashMap<_, _> = sessions.iter().map(|session| (session.info.name(), session)).collect();
        let kept = self.sessions.active().filter_map(|(_, session)| {
            let at = *by_folder.get(session.template()?)?;
            let config =
                from_template(&sessions[at], session.config().settings.identity.clone(), accounts.configs())?;
            let similar = [
                by_folder.get(&config.folder_name).map(|at| &sessions[*at]),
                by_name.get(config.info.name()).copied(),
            ];
            let is_replaced =
                similar.into_iter().flatten().any(|configured| configured.conflicts_with(&config));
            (!is_replaced).then_some((config, Some(at)))
        });
        kept.collect()
    }

    /// Does every step that can fail and needs no session to stop: checks the room, and opens journals and listeners.
    fn acquire_resources(&mut self, plan: &mut [PlannedSession]) -> Result<(), Error> {
        let kept = plan.iter().filter(|session| session.index.is_some()).count();
        let new = plan.len() - kept;
        let room = self.handle.table().capacity() - kept;
        if new > room {
            return Err(Error::Refused(format!(
                "{new} sessions are new, and there is room for {room}; raise SpareSessions and restart"
            )));
        }
        let changed = plan.iter().filter(|session| !session.is_unchanged);
        check_sockets(changed.map(|session| &session.spec.config), |options| {
            self.call(move |engine| (engine.check_socket(&options), options)).map(|(outcome, _)| outcome)
        })?;
        if plan.iter().any(|session| session.spec.log_file.is_some())
            && let Some(sender) = self.start_message_log()?
        {
            self.call(move |engine| engine.set_message_log(sender))?;
        }
        let count = plan.len();
        for session in plan.iter_mut().filter(|session| !session.is_unchanged) {
            let config = &session.spec.config;
            let is_open = self
                .sessions
                .open_with_folder_name(&config.folder_name)
                .any(|other| other.config().shares_journal_with(config));
            if !is_open {
                session.store = Some(self.open_store(config, count)?);
            }
        }
        // This comes last, since it may have to close a listener to free its port.
        self.open_listeners_for(plan.iter().map(|session| &session.spec.config))
    }

    /// Logs out all sessions that are removed or changed, and closes their journals. Returns those that it closed.
    fn remove_changed(
        &mut self,
        plan: &[PlannedSession],
        failures: &mut Vec<String>,
    ) -> Result<Vec<SessionId>, Error> {
        let planned: HashMap<_, _> =
            plan.iter().filter_map(|session| Some((session.index?, session))).collect();
        let is_unchanged = |index| planned.get(&index).is_some_and(|session| session.is_unchanged);
        let changed = self
            .sessions
            .iter()
            .filter(|(index, session)| session.has_open_journal() && !is_unchanged(*index));
        let changed: Vec<_> = changed.map(|(index, _)| index).collect();
        for &index in &changed {
            self.call(move |engine| engine.stop_session(index))?;
            self.sessions.set_registration(index, Registration::Stopped);
        }
        let began = Instant::now();
        let mut closed = Vec::new();
        for index in changed {
            let timeout = 2 * self.sessions[index].config().settings.logout_timeout + STOP_GRACE;
            if self.close_journal(index, planned.contains_key(&index), || began.elapsed() >= timeout)? {
                closed.push(self.sessions[index].id());
            } else {
                let name = self.sessions[index].config().info.name();
                failures.push(format!(
                    "{name} is out of service, and its strategy or its peer has not finished; reload again"
                ));
            }
        }
        self.call(|engine| engine.forget_removed())?;
        self.sessions.release_indices(|index| planned.contains_key(&index));
        Ok(closed)
    }

    /// Waits for a stopped session to finish, and closes its journal. Returns false if it takes too long.
    fn close_journal(
        &mut self,
        index: usize,
        will_restart: bool,
        is_late: impl Fn() -> bool,
    ) -> Result<bool, Error> {
        let mut store = blank_store(self.sessions[index].config())?;
        loop {
            let is_swapped;
            (is_swapped, store) =
                self.call(move |engine| (engine.close_journal(index, &mut store, will_restart), store))?;
            if is_swapped {
                self.close_store(store);
                self.sessions.set_registration(index, Registration::JournalClosed);
                return Ok(true);
            } else if is_late() {
                return Ok(false);
            }
            std::thread::sleep(STOP_POLL_INTERVAL);
        }
    }

    /// Returns the sessions that are new, are back or have restarted.
    fn install_planned(
        &mut self,
        plan: Vec<PlannedSession>,
        failures: &mut Vec<String>,
    ) -> Result<Vec<SessionId>, Error> {
        let count = plan.len();
        // The driver index of each planned session so far. A template comes before its sessions.
        let mut indices = Vec::<Option<usize>>::new();
        let mut installed = Vec::new();
        for PlannedSession { spec, index, is_unchanged, template, store } in plan {
            let template = template.and_then(|at| indices[at]);
            indices.push(match index {
                Some(index) if is_unchanged => {
                    self.refresh(index, spec, template)?;
                    Some(index)
                }
                Some(index) if self.sessions[index].registration() == Registration::Stopped => None,
                _ => match self.choose_index_and_open(&spec.config, store, count) {
                    Ok((index, store)) => {
                        self.install(index, spec, store, template)?;
                        installed.push(self.sessions[index].id());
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

    fn choose_index_and_open(
        &mut self,
        config: &SessionConfig,
        opened: Option<SessionStore>,
        session_count: usize,
    ) -> Result<(usize, SessionStore), Error> {
        let Some(index) = self.sessions.choose_index(config, self.handle.table().capacity()) else {
            if let Some(store) = opened {
                self.close_store(store);
            }
            let name = config.info.name();
            return Err(Error::Refused(format!("no room for {name} until a removed session has ended")));
        };
        Ok((index, opened.map_or_else(|| self.open_store(config, session_count), Ok)?))
    }

    /// Gives an unchanged session the secrets and certificates that were just read.
    fn refresh(&mut self, index: usize, spec: SessionSpec, template: Option<usize>) -> Result<(), Error> {
        let mut config = Box::new(spec.config);
        let mut credentials = spec.hooks.credentials;
        let mut dialer = Dialer::for_session(&config);
        let id = self.sessions.set(index, &config, &credentials, template);
        self.details.set(id, config.info.name(), Arc::clone(&credentials));
        let replaced = self.call(move |engine| {
            engine.refresh(index, &mut config, &mut credentials, dialer.as_mut());
            (config, credentials, dialer)
        });
        replaced.map(drop)
    }
}
