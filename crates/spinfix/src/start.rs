//! Putting a gateway together: its transport, journals, threads and loop.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use crossbeam_channel::bounded;
use spinfix_journal::Keeper;
use spinfix_transport::{KernelTcp, Proxied, Transport};

use crate::affinity::{SpareCores, only_core, pin};
use crate::clock::Clock;
use crate::control::Shared;
use crate::directory::Directory;
use crate::engine::{self, Engine, MainLoop, Parts, Requests};
use crate::errands::Errands;
use crate::hooks::Accounts;
use crate::latency::LatencyReader;
use crate::log::Log;
use crate::mailbox::Mailbox;
use crate::resolver::Resolver;
use crate::roster::{Members, Roster, check_sockets};
use crate::strategy::LoopSignals;
use crate::{Config, Control, Error, Gateway, GatewayBuilder, SendToken, numa, rlimit};

const SPARE_SESSIONS: usize = 8;
const SPARE_SESSIONS_OF_TEMPLATES: usize = 256;

/// Who turns the loop.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Drive {
    Thread,
    Stepped,
    /// Stepped, and housekeeping has no threads either.
    Simulated,
}

/// A gateway with all but its loop, which is made on the thread that will turn it.
pub(crate) struct Assembly {
    // It is dropped first: the gateway's helpers end only once the loop's parts have.
    pub(crate) make_loop: Box<dyn FnOnce() -> Result<Box<dyn MainLoop>, Error> + Send>,
    pub(crate) gateway: Gateway,
    pub(crate) spare: SpareCores,
}

impl Assembly {
    pub(crate) fn spawn(self) -> Result<Gateway, Error> {
        let (Self { make_loop, mut gateway, spare }, (report, started)) = (self, bounded(1));
        let main_loop = spare.spawn("spinfix-loop", move || {
            let mut main_loop = make_loop()?;
            let _ = report.send(());
            main_loop.run()
        })?;
        if started.recv().is_err() {
            main_loop.join().unwrap_or(Err(Error::LoopPanicked))?;
        } else {
            gateway.running.main_loop = Some(main_loop);
        }
        Ok(gateway)
    }
}

impl GatewayBuilder {
    pub(crate) fn assemble(self, drive: Drive) -> Result<Assembly, Error> {
        self.near_the_loop(|builder| {
            let config = &builder.config.gateway;
            if !config.xdp.is_asked_for() {
                return builder.add_tls(KernelTcp::new().map_err(Error::host("create a poll"))?, drive);
            }
            let xdp = config.xdp.open(engine::slot_count(builder.capacity(), &config.limits))?;
            builder.add_tls(xdp, drive)
        })
    }

    pub(crate) fn assemble_on<T: Transport<Listener: Send> + Send + 'static>(
        self,
        transport: T,
        drive: Drive,
    ) -> Result<Assembly, Error> {
        if self.config.gateway.xdp.is_asked_for() {
            return Err(Error::Setup("AF_XDP is asked for, and the program brings its own transport".into()));
        }
        self.near_the_loop(|builder| builder.add_tls(transport, drive))
    }

    fn near_the_loop(
        self,
        start: impl FnOnce(Self) -> Result<Assembly, Error> + Send,
    ) -> Result<Assembly, Error> {
        rlimit::limit_malloc_arenas();
        match (self.config.gateway.is_numa_local, self.config.gateway.core) {
            (false, _) => start(self),
            (true, Some(core)) => numa::near(core, || start(self)),
            (true, None) => Err(Error::Setup("NumaLocal needs a pinned loop; set Core".into())),
        }
    }

    fn add_tls<T: Transport<Listener: Send> + Send + 'static>(
        self,
        transport: T,
        drive: Drive,
    ) -> Result<Assembly, Error> {
        let mut cores: Vec<_> =
            self.strategies.iter().filter_map(|strategy| strategy.placement.core).collect();
        // A program that steps the loop may have pinned its thread itself.
        let loop_core = self.config.gateway.core.or_else(|| only_core().filter(|_| drive == Drive::Stepped));
        let spare = SpareCores::new(loop_core, &cores);
        cores.extend(self.config.gateway.core);
        if self.config.gateway.realtime_priority.is_some() {
            spare.check_realtime(&cores)?;
        }
        let transport = Proxied::new(transport);
        #[cfg(feature = "tls")]
        let transport = {
            let (threads, spare) = (
                if drive == Drive::Simulated { 0 } else { self.config.gateway.logon_threads },
                spare.clone(),
            );
            spinfix_transport::Tls::new(transport, threads, move || spare.confine())
                .map_err(Error::host("start a thread"))?
        };
        self.start_threads(transport, spare, drive)
    }

    /// How many sessions the gateway can have at one time.
    fn capacity(&self) -> usize {
        let has_template = self.config.sessions.iter().any(|session| session.info.is_template());
        let usual = if has_template { SPARE_SESSIONS_OF_TEMPLATES } else { SPARE_SESSIONS };
        self.config.sessions.len() + self.config.gateway.spare_sessions.unwrap_or(usual)
    }

    fn start_threads<T: Transport<Listener: Send> + Send + 'static>(
        self,
        mut transport: T,
        spare: SpareCores,
        drive: Drive,
    ) -> Result<Assembly, Error> {
        let (names, directory) = (self.strategy_names()?, Arc::new(Directory::new(self.capacity())));
        let is_served = self.offers_control_socket || self.config.gateway.control_socket.is_some();
        let control_socket = self.config.control_socket().filter(|_| is_served);
        let Self {
            config: Config { gateway: config, accounts, sessions, file, .. }, strategies, hooks, ..
        } = self;
        let signals =
            Arc::new(LoopSignals::new(config.core.is_none() && drive == Drive::Thread, transport.waker()));
        let filters_resends = !hooks.resend_filters.is_empty();
        let mut roster = Roster {
            gateway: config.clone(),
            strategies: names,
            hooks,
            accounts: Accounts::open(accounts, None)?,
            keeper: start_keeper(drive, spare.clone(), Arc::clone(&signals))?,
            spare_cores: spare.clone(),
            members: Members::default(),
            doors: HashMap::new(),
            log_writer: None,
        };
        let sessions = roster.found(sessions, &directory)?;
        check_sockets(sessions.iter().map(|session| &session.config), |options| {
            Ok(transport.check(&options))
        })?;
        // A reload opens its doors before it closes any.
        let mut doors = Vec::with_capacity(2 * directory.capacity());
        for plan in roster.door_plans() {
            roster.open_door(plan, &directory, |mut plan| {
                Ok(engine::open_door(&mut doors, &mut transport, &mut plan).map(|(_, bound)| bound))
            })?;
        }

        let ((latencies, latency_exchange), clock) = (LatencyReader::new(), Clock::new());
        let shared = Arc::new(Shared {
            signals,
            requests: Requests::new(directory.capacity()),
            directory,
            mailbox: Mailbox::default(),
            latencies: Mutex::new(latencies),
            arena: OnceLock::new(),
            roster: Mutex::new(None),
        });
        // From here on, dropping the gateway on an error ends the threads that have been started.
        let mut gateway = Gateway::new(Control(Arc::clone(&shared)));
        let is_logged = sessions.iter().any(|session| session.config.log_folder.is_some());
        let tap = if is_logged { roster.start_message_log(&shared.directory)? } else { None };
        *shared.roster() = Some(roster);
        let (log, log_reader) = Log::new(Arc::clone(&shared.directory));
        let (resolver, resolve) = Resolver::new(shared.directory.capacity(), Arc::clone(&shared.signals));
        let errand_count = 2 * shared.directory.capacity() + config.limits.pending_connections;
        let (errands, runner) = Errands::new(errand_count, Arc::clone(&shared), clock);
        if drive != Drive::Simulated {
            let helpers = &mut gateway.running.helpers;
            helpers.push(spare.spawn("spinfix-log", move || log_reader.run())?);
            helpers.push(spare.spawn("spinfix-resolve", resolve)?);
            for runner in std::iter::repeat_n(runner, config.logon_threads) {
                helpers.push(spare.spawn("spinfix-logon", move || runner.run())?);
            }
        }
        gateway.serve(&config, control_socket, file, &spare)?;
        let lanes = gateway.place_strategies(strategies, &config, clock, &spare)?;
        let parts = Parts {
            config,
            transport,
            doors,
            sessions,
            lanes,
            log,
            tap,
            filters_resends,
            errands,
            resolver,
            latency_exchange,
            shared,
            clock,
        };
        let make_loop = Box::new(move || {
            parts.config.core.map_or(Ok(()), |core| pin("the loop", core, parts.config.realtime_priority))?;
            Ok(Box::new(Engine::new(parts)?) as Box<dyn MainLoop>)
        });
        Ok(Assembly { make_loop, gateway, spare })
    }

    fn strategy_names(&self) -> Result<Vec<String>, Error> {
        let names: Vec<_> = self.strategies.iter().map(|strategy| strategy.name.clone()).collect();
        if names.is_empty() || names.len() > SendToken::MAX_LANES {
            let (most, count) = (SendToken::MAX_LANES, names.len());
            return Err(Error::Setup(format!(
                "a gateway needs from 1 to {most} strategies, and has {count}"
            )));
        }
        if let Some((_, twice)) = names.iter().enumerate().find(|(at, name)| names[..*at].contains(name)) {
            return Err(Error::Setup(format!("two strategies are named {twice}")));
        }
        for unused in self.config.strategies.iter().filter(|configured| !names.contains(&configured.name)) {
            tracing::warn!(
                "the configuration places a strategy {}, and the program has none of that name",
                unused.name
            );
        }
        Ok(names)
    }
}

fn start_keeper(drive: Drive, spare: SpareCores, signals: Arc<LoopSignals>) -> Result<Keeper, Error> {
    match drive {
        Drive::Simulated => Ok(Keeper::by_hand()),
        _ => Keeper::start(move || spare.confine(), move || signals.wake())
            .map_err(Error::host("start a thread")),
    }
}
