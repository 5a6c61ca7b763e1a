//! Starting a gateway: its transport, journals, threads and loop.

use std::sync::Arc;

use crossbeam_channel::bounded;
use spinfix_journal::JournalManager;
use spinfix_transport::{KernelTcp, Proxied, Transport};

use super::running::Gateway;
use super::strategies::StrategySpec;
use crate::auth::accounts::Accounts;
use crate::auth::hooks::Hooks;
use crate::auth::pool::AuthPool;
use crate::config::{Config, GatewayConfig};
use crate::control::{Control, SessionRegistry, check_sockets};
use crate::engine::{Channels, Engine, LoopHandle, MainLoop, OpenedSession, Resolver};
use crate::strategy::SendToken;
use crate::sys::affinity::{SpareCores, only_core, pin};
use crate::sys::wake::LoopSignals;
use crate::sys::{numa, rlimit};
use crate::telemetry::event_log::EventLog;
use crate::telemetry::message_log::MessageLogSender;
use crate::types::error::Error;
use crate::types::session_table::SessionTable;

const SPARE_SESSIONS: usize = 8;
const SPARE_SESSIONS_WITH_TEMPLATE: usize = 256;

/// Who runs the loop.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RunMode {
    Thread,
    /// The program calls `step`.
    Stepped,
    /// Like `Stepped`, and there are no background threads either.
    Simulated,
}

type MakeLoop = Box<dyn FnOnce() -> Result<Box<dyn MainLoop>, Error> + Send>;

/// A gateway that lacks only its loop. The loop is built on the thread that will run it.
pub(crate) struct Assembly {
    // It is dropped first, since the gateway's background threads end only after the loop's channels are closed.
    make_loop: MakeLoop,
    gateway: Gateway,
    spare: SpareCores,
}

impl Assembly {
    /// Builds and runs the loop on a new thread.
    pub(super) fn spawn(mut self) -> Result<Gateway, Error> {
        let (report, started) = bounded(1);
        let make_loop = self.make_loop;
        let thread = self.spare.spawn("spinfix-loop", move || {
            let mut main_loop = make_loop()?;
            let _ = report.send(());
            main_loop.run()
        })?;
        if started.recv().is_err() {
            thread.join().unwrap_or(Err(Error::LoopPanicked))?;
        } else {
            self.gateway.set_loop_thread(thread);
        }
        Ok(self.gateway)
    }

    /// Builds the loop on this thread.
    pub(super) fn build_here(self) -> Result<(Box<dyn MainLoop>, Gateway), Error> {
        Ok(((self.make_loop)()?, self.gateway))
    }
}

/// What the builder has collected.
pub(super) struct Startup {
    config: Config,
    strategies: Vec<StrategySpec>,
    hooks: Hooks,
    offers_control_socket: bool,
    mode: RunMode,
}

impl Startup {
    pub(super) fn new(
        config: Config,
        strategies: Vec<StrategySpec>,
        hooks: Hooks,
        offers_control_socket: bool,
        mode: RunMode,
    ) -> Self {
        Self { config, strategies, hooks, offers_control_socket, mode }
    }

    /// On the transport that the configuration names.
    pub(super) fn assemble(self) -> Result<Assembly, Error> {
        self.with_memory_policy(|startup| {
            let config = &startup.config.gateway;
            if !config.xdp.is_configured() {
                return startup.wrap_transport(KernelTcp::new().map_err(Error::host("create a poll"))?);
            }
            let xdp = config.xdp.open(config.limits.max_connections(startup.capacity()))?;
            startup.wrap_transport(xdp)
        })
    }

    pub(super) fn assemble_on<T: Transport<Listener: Send> + Send + 'static>(
        self,
        transport: T,
    ) -> Result<Assembly, Error> {
        if self.config.gateway.xdp.is_configured() {
            return Err(Error::Setup("AF_XDP is asked for, and the program brings its own transport".into()));
        }
        self.with_memory_policy(|startup| startup.wrap_transport(transport))
    }

    fn with_memory_policy(
        self,
        start: impl FnOnce(Self) -> Result<Assembly, Error> + Send,
    ) -> Result<Assembly, Error> {
        rlimit::limit_malloc_arenas();
        match (self.config.gateway.is_numa_local, self.config.gateway.core) {
            (false, _) => start(self),
            (true, Some(core)) => numa::run_on_node_of(core, || start(self)),
            (true, None) => Err(Error::Setup("NumaLocal needs a pinned loop; set Core".into())),
        }
    }

    /// Adds the PROXY header and TLS to a transport, and starts on it.
    fn wrap_transport<T: Transport<Listener: Send> + Send + 'static>(
        self,
        transport: T,
    ) -> Result<Assembly, Error> {
        let spare = self.spare_cores()?;
        let transport = Proxied::new(transport);
        #[cfg(feature = "tls")]
        let transport = {
            let threads = if self.mode == RunMode::Simulated { 0 } else { self.config.gateway.logon_threads };
            let spare = spare.clone();
            spinfix_transport::Tls::new(transport, threads, move || spare.confine())
                .map_err(Error::host("start a thread"))?
        };
        self.start(transport, spare)
    }

    fn spare_cores(&self) -> Result<SpareCores, Error> {
        let config = &self.config.gateway;
        let mut pinned: Vec<_> = self.strategies.iter().filter_map(StrategySpec::core).collect();
        // A program that steps the loop may have pinned its thread itself.
        let loop_core = config.core.or_else(|| only_core().filter(|_| self.mode == RunMode::Stepped));
        let spare = SpareCores::new(loop_core, &pinned);
        pinned.extend(config.core);
        if config.realtime_priority.is_some() {
            spare.check_realtime(&pinned)?;
        }
        Ok(spare)
    }

    /// How many sessions the gateway can have at one time.
    fn capacity(&self) -> usize {
        let has_template = self.config.sessions.iter().any(|session| session.info.is_template());
        let default = if has_template { SPARE_SESSIONS_WITH_TEMPLATE } else { SPARE_SESSIONS };
        self.config.sessions.len() + self.config.gateway.spare_sessions.unwrap_or(default)
    }

    fn start<T: Transport<Listener: Send> + Send + 'static>(
        self,
        mut transport: T,
        spare: SpareCores,
    ) -> Result<Assembly, Error> {
        let names = self.strategy_names()?;
        let table = Arc::new(SessionTable::new(self.capacity()));
        let has_control_socket = self.offers_control_socket || self.config.gateway.control_socket.is_some();
        let control_socket = self.config.control_socket().filter(|_| has_control_socket);
        let Self {
            config: Config { gateway: config, accounts, sessions, file, .. },
            strategies,
            hooks,
            mode,
            ..
        } = self;
        let may_sleep = config.core.is_none() && mode == RunMode::Thread;
        let handle =
            Arc::new(LoopHandle::new(Arc::new(LoopSignals::new(may_sleep, transport.waker())), table));
        let has_resend_filters = hooks.has_resend_filters();

        let accounts = Accounts::open(accounts, None)?;
        let journals = start_journal_manager(mode, spare.clone(), Arc::clone(handle.signals()))?;
        let mut registry = SessionRegistry::new(
            Arc::clone(&handle),
            config.clone(),
            names,
            hooks,
            accounts,
            journals,
            spare.clone(),
        );
        let sessions = registry.create_initial(sessions)?;
        check_sockets(sessions.iter().map(OpenedSession::config), |options| Ok(transport.check(&options)))?;
        let listeners = registry.open_initial_listeners(&mut transport)?;
        let is_logged = sessions.iter().any(|session| session.config().log_folder.is_some());
        let message_log = if is_logged { registry.start_message_log()? } else { None };

        // After an error from here on, dropping the gateway waits for the threads that have been started. They end only
        // once their channels are closed, so each channel must be owned by something that is dropped before it.
        let mut gateway = Gateway::new(Control::new(registry));
        let channels = start_background_threads(&mut gateway, &config, &handle, message_log, mode, &spare)?;
        gateway.serve(&config, control_socket, file, &spare)?;
        let mut strategy_ends = Vec::new();
        for (index, strategy) in strategies.into_iter().enumerate() {
            let (started, ends) = strategy.start(index, &config, &handle, &spare)?;
            gateway.add_strategy(started);
            strategy_ends.push(ends);
        }
        let make_loop = Box::new(move || {
            if let Some(core) = config.core {
                pin("the loop", core, config.realtime_priority)?;
            }
            let mut engine =
                Engine::new(&config, handle, transport, listeners, sessions, strategy_ends, channels)?;
            if has_resend_filters {
                engine.enable_resend_filters();
            }
            Ok(Box::new(engine) as Box<dyn MainLoop>)
        });
        Ok(Assembly { make_loop, gateway, spare })
    }

    fn strategy_names(&self) -> Result<Vec<String>, Error> {
        let names: Vec<_> = self.strategies.iter().map(|strategy| strategy.name().to_owned()).collect();
        if names.is_empty() || names.len() > SendToken::MAX_STRATEGIES {
            let most = SendToken::MAX_STRATEGIES;
            return Err(Error::Setup(format!(
                "a gateway needs from 1 to {most} strategies, and has {}",
                names.len()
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

fn start_journal_manager(
    mode: RunMode,
    spare: SpareCores,
    signals: Arc<LoopSignals>,
) -> Result<JournalManager, Error> {
    match mode {
        RunMode::Simulated => Ok(JournalManager::manual()),
        _ => JournalManager::start(move || spare.confine(), move || signals.wake())
            .map_err(Error::host("start a thread")),
    }
}

/// Starts the event log, the resolver and the authentication pool.
fn start_background_threads(
    gateway: &mut Gateway,
    config: &GatewayConfig,
    handle: &LoopHandle,
    message_log: Option<MessageLogSender>,
    mode: RunMode,
    spare: &SpareCores,
) -> Result<Channels, Error> {
    let capacity = handle.table().capacity();
    let (event_log, log_reader) = EventLog::new(Arc::clone(handle.table()));
    let (resolver, resolve) = Resolver::new(capacity, Arc::clone(handle.signals()));
    let control = gateway.control();
    let (auth_pool, worker) = AuthPool::new(
        2 * capacity + config.limits.pending_connections,
        Arc::clone(handle.signals()),
        handle.clock(),
        Arc::new(move |template, credentials, logon| control.instantiate(template, credentials, logon)),
    );
    if mode != RunMode::Simulated {
        gateway.add_background_thread(spare.spawn("spinfix-log", move || log_reader.run())?);
        gateway.add_background_thread(spare.spawn("spinfix-resolve", resolve)?);
        for worker in std::iter::repeat_n(worker, config.logon_threads) {
            gateway.add_background_thread(spare.spawn("spinfix-logon", move || worker.run())?);
        }
    }
    Ok(Channels::new(event_log, message_log, auth_pool, resolver))
}
