//! Which sessions a gateway has, and all that is slow about making one. It runs on whichever thread asks.

mod doors;
mod members;
mod reload;
mod template;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use spinfix_journal::{Keeper, Options, Recovered};
use spinfix_transport::SocketOptions;

pub(crate) use self::members::Members;
use self::members::{Member, State};
pub use self::reload::Reloaded;
use crate::affinity::SpareCores;
use crate::config::{GatewayConfig, SessionConfig};
use crate::control::Shared;
use crate::directory::{Details, Directory, Entry};
use crate::engine::{self, Link, Prepared};
use crate::errands::Keys;
use crate::hooks::{Accounts, Equipment, Hooks};
use crate::message_log::{Tap, Target};
use crate::{Error, SessionId, SessionInfo};

/// What the first segments of all journals take together. A busy session's grow from there.
const FIRST_SEGMENTS_LEN: usize = 4 << 20;
/// The strategy of a session that names none, when there are several.
const DEFAULT_STRATEGY: &str = "default";
/// Once a change has begun, it waits for the loop for as long as that runs.
const ENDLESS: Duration = Duration::MAX;

pub(crate) struct Roster {
    pub(crate) gateway: GatewayConfig,
    /// The names of the strategies, by lane.
    pub(crate) strategies: Vec<String>,
    pub(crate) hooks: Hooks,
    pub(crate) accounts: Accounts,
    pub(crate) keeper: Keeper,
    pub(crate) spare_cores: SpareCores,
    pub(crate) members: Members,
    /// The addresses that are listened on: as each was asked for, and as it was bound.
    pub(crate) doors: HashMap<SocketAddr, SocketAddr>,
    pub(crate) log_writer: Option<JoinHandle<()>>,
}

/// All of a session but its journal.
pub(crate) struct Outfit {
    config: SessionConfig,
    equipment: Equipment,
    lane: usize,
    log: Option<Target>,
}

/// A journal, and how many sends wait in it.
type Opened = (Recovered, usize);

impl Roster {
    /// Makes the sessions that the gateway starts with.
    pub(crate) fn found(
        &mut self,
        sessions: Vec<SessionConfig>,
        directory: &Directory,
    ) -> Result<Vec<Prepared>, Error> {
        let outfits = sessions.into_iter().map(|config| self.outfit(config, None));
        let outfits = outfits.collect::<Result<Vec<_>, _>>()?;
        self.hooks.check_all_taken()?;
        let count = outfits.len();
        let prepare = |outfit: Outfit| {
            let (index, opened) = (self.members.len(), self.open(&outfit.config, count)?);
            let (prepared, entry) = self.enlist(directory, index, outfit, opened, None);
            entry.into_iter().for_each(|entry| directory.enter(prepared.id, entry));
            Ok(prepared)
        };
        outfits.into_iter().map(prepare).collect()
    }

    /// `accounts` are those of a configuration that is not in force yet.
    fn outfit(&mut self, mut config: SessionConfig, accounts: Option<&Accounts>) -> Result<Outfit, Error> {
        let lane = self.lane_of(&config.info)?;
        let earlier = self.members.index_of(&config).map(|index| Arc::clone(&self.members[index].keys));
        let equipment =
            self.hooks.equip(&mut config, accounts.unwrap_or(&self.accounts), earlier.as_deref())?;
        let target = |folder: &std::path::PathBuf| {
            let refused = |cause| {
                format!(
                    "the message log of {} cannot be written in {}: {cause}",
                    config.info.name(),
                    folder.display()
                )
            };
            let data_fields = Arc::clone(config.settings.dictionaries.data_fields());
            Target::new(folder, &config.folder_name, data_fields)
                .map_err(|cause| Error::Setup(refused(cause)))
        };
        Ok(Outfit { log: config.log_folder.as_ref().map(target).transpose()?, config, equipment, lane })
    }

    fn lane_of(&self, session: &SessionInfo) -> Result<usize, Error> {
        let unnamed = if let [only] = &self.strategies[..] { only } else { DEFAULT_STRATEGY };
        let wanted = session.strategy().unwrap_or(unnamed);
        self.strategies.iter().position(|name| name == wanted).ok_or_else(|| {
            let names = self.strategies.join(", ");
            Error::Setup(format!(
                "{} needs a strategy named {wanted}, and the program has {names}",
                session.name()
            ))
        })
    }

    /// Opens the journal of one session among `count`.
    fn open(&mut self, config: &SessionConfig, count: usize) -> Result<Opened, Error> {
        let session = config.info.name();
        if config.info.is_template() {
            return Ok((blank()?, 0));
        }
        let options = Options {
            sync: config.sync,
            first_segment_len: FIRST_SEGMENTS_LEN / count,
            max_segment_len: config.segment_size,
            retention: config.retention,
        };
        let unusable = |cause| Error::Journal { session: session.to_owned(), cause };
        let recovered =
            self.keeper.open(&config.journal_folder(), options).map_err(|cause| unusable(cause.into()))?;
        for tear in &recovered.tears {
            tracing::warn!(
                session,
                "a crash left {} bytes behind the journal's last whole record; they are now in {}",
                tear.len,
                tear.saved_as.display()
            );
        }
        match engine::check_unfinished(&recovered, config, &self.gateway.limits) {
            Ok(queued_sends) => Ok((recovered, queued_sends)),
            Err(cause) => {
                self.keeper.close(recovered.journal);
                Err(unusable(cause.into()))
            }
        }
    }

    /// Records a session at the link with this index. One that is new comes with its entry for the directory.
    /// `template` is the index of a link too.
    fn enlist(
        &mut self,
        directory: &Directory,
        index: usize,
        outfit: Outfit,
        (recovered, queued_sends): Opened,
        template: Option<usize>,
    ) -> (Prepared, Option<Entry>) {
        let Outfit { config, equipment, lane, log } = outfit;
        let (id, keys) = (self.members.id_for(&config), Arc::clone(&equipment.keys));
        self.members.set(index, self.member(id, &config, &keys, template));
        let secret_tags = config.auth.secret_tags.clone().into();
        let details = Details { keys: Some(keys), address: None, log, secret_tags };
        let entry = match directory.details(id) {
            Some(mut known) => {
                *known = Details { address: known.address, ..details };
                None
            }
            None => {
                directory.reserve(id, config.info.name());
                Some(Entry::new(config.info.clone(), details))
            }
        };
        let template = template.map(|index| self.members[index].id);
        (Prepared { id, index, config, recovered, queued_sends, equipment, lane, template }, entry)
    }

    fn member(
        &self,
        id: SessionId,
        config: &SessionConfig,
        keys: &Arc<Keys>,
        template: Option<usize>,
    ) -> Member {
        let template = template.map(|index| self.members[index].config.folder_name.clone());
        Member { id, config: config.clone(), keys: Arc::clone(keys), template, state: State::Live }
    }

    /// Gives a running loop a session, at the link with this index.
    fn install(
        &mut self,
        shared: &Shared,
        index: usize,
        outfit: Outfit,
        opened: Opened,
        template: Option<usize>,
    ) -> Result<(), Error> {
        let arena = shared.arena.get().and_then(std::sync::Weak::upgrade).ok_or(Error::Stopped)?;
        let (prepared, entry) = self.enlist(&shared.directory, index, outfit, opened, template);
        let link = Link::new(prepared, &self.gateway.limits, &arena);
        shared.ask(ENDLESS, move |engine| engine.install(link, entry)).map(drop)
    }

    /// Starts the message log's thread, unless it runs, and returns the loop's end.
    pub(crate) fn start_message_log(&mut self, directory: &Arc<Directory>) -> Result<Option<Tap>, Error> {
        if self.log_writer.is_some() {
            return Ok(None);
        }
        let (tap, writer) = Tap::new(Arc::clone(directory), engine::largest_frame(&self.gateway.limits));
        let directory = Arc::clone(directory);
        self.log_writer = Some(self.spare_cores.spawn("spinfix-filelog", move || writer.run(&directory))?);
        Ok(Some(tap))
    }
}

/// Has the transport try each distinct set of socket options, so that they fail now, and not at a dial or once a
/// port has been closed to take them.
pub(crate) fn check_sockets<'a>(
    sessions: impl Iterator<Item = &'a SessionConfig>,
    mut check: impl FnMut(SocketOptions) -> Result<std::io::Result<Vec<String>>, Error>,
) -> Result<(), Error> {
    let mut tried = Vec::new();
    for config in sessions {
        let (session, mut options) = (config.info.name(), config.socket.clone());
        options.tls = None;
        if !tried.contains(&options) {
            let refused = |cause| Error::Transport(format!("{session}: {cause}").into());
            let warnings = check(options.clone())?.map_err(refused)?;
            warnings.iter().for_each(|text| tracing::warn!(session, "{text}"));
            tried.push(options);
        }
    }
    Ok(())
}

fn blank() -> Result<Recovered, Error> {
    Recovered::blank().map_err(Error::host("map a page"))
}
