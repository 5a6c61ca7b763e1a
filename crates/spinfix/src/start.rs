//! Putting a gateway together: its transport, journals, threads and loop.

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use crossbeam_channel::bounded;
use spinfix_journal::{Keeper, Options};
use spinfix_transport::{KernelTcp, Transport};

use crate::affinity::{SpareCores, pin};
use crate::builder::Registered;
use crate::clock::Clock;
use crate::config::SessionConfig;
use crate::control::Requests;
use crate::engine::{self, Engine, Lane, LatencyExchange, MainLoop, Parts, Prepared, Runner};
use crate::errands::Errands;
use crate::gateway::{LatencyReader, StrategyHandle};
use crate::hooks::Equipment;
use crate::log::Log;
use crate::resolver::Resolver;
use crate::ring::{self, footprint};
use crate::strategy::{Delivery, LaneSignals, LoopSignals, Port};
use crate::{Config, Control, Error, Gateway, GatewayBuilder, Rings, Role, SendToken, SessionInfo, numa};

/// What the first segments of all journals take together. A busy session's grow from there.
const FIRST_SEGMENTS_LEN: usize = 4 << 20;
/// The strategy of a session that names none, when there are several.
const DEFAULT_STRATEGY: &str = "default";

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
}

impl Assembly {
    pub(crate) fn spawn(self) -> Result<Gateway, Error> {
        let (Self { make_loop, mut gateway }, (report, started)) = (self, bounded(1));
        let main_loop = spawn("spinfix-loop", move || {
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
            let xdp =
                config.xdp.open(builder.config.sessions.len() + config.limits.pending_connections + 1)?;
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
        let spare = SpareCores::new(self.config.gateway.core, &cores);
        cores.extend(self.config.gateway.core);
        if self.config.gateway.realtime_priority.is_some() {
            spare.check_realtime(&cores)?;
        }
        #[cfg(feature = "tls")]
        let transport = {
            let (uses_tls, spare) =
                (self.config.sessions.iter().any(|session| session.tls.is_some()), spare.clone());
            let threads = if uses_tls { self.config.gateway.logon_threads } else { 0 };
            spinfix_transport::Tls::new(transport, threads, move || spare.confine())
                .map_err(Error::host("start a thread"))?
        };
        self.start_threads(transport, &spare, drive)
    }

    fn start_threads<T: Transport<Listener: Send> + Send + 'static>(
        self,
        mut transport: T,
        spare: &SpareCores,
        drive: Drive,
    ) -> Result<Assembly, Error> {
        let routes = self.routes()?;
        let Self { config: Config { gateway: config, accounts, mut sessions, .. }, strategies, hooks } = self;
        let infos: Arc<[SessionInfo]> = sessions.iter().map(|session| session.info.clone()).collect();
        let equipment = hooks.equip(&mut sessions, accounts)?;
        let keys: Arc<[_]> = equipment.iter().map(|equipment| Arc::clone(&equipment.keys)).collect();
        let signals =
            Arc::new(LoopSignals::new(config.core.is_none() && drive == Drive::Thread, transport.waker()));
        let (confined, woken, clock) = (spare.clone(), Arc::clone(&signals), Clock::new());
        let mut keeper = match drive {
            Drive::Simulated => Keeper::by_hand(),
            _ => Keeper::start(move || confined.confine(), move || woken.wake())
                .map_err(Error::host("start a thread"))?,
        };
        let sessions = sessions.into_iter().zip(equipment).zip(&routes);
        let sessions = sessions
            .map(|((session, equipment), lane)| prepare(session, equipment, *lane, infos.len(), &mut keeper));
        let sessions = sessions.collect::<Result<Vec<_>, _>>()?;
        engine::check_sockets(&mut transport, &sessions)?;
        let (doors, addresses) = engine::listen(&mut transport, &sessions)?;

        let control = Control {
            signals: Arc::clone(&signals),
            requests: Arc::new(Requests::new(infos.len())),
            keys: Arc::clone(&keys),
        };
        let (latencies, latency_exchange) = latency_channels();
        // From here on, dropping the gateway on an error ends the threads that have been started.
        let mut gateway = Gateway::new(control.clone(), Arc::clone(&infos), addresses, latencies);
        gateway.running.keeper = Some(keeper);
        let (log, log_reader) = Log::new(Arc::clone(&infos));
        let (resolver, resolve) = Resolver::new(infos.len(), Arc::clone(&signals));
        // An initiator may be told to change its password at any time.
        let has_errands =
            keys.iter().zip(&*infos).any(|(keys, info)| info.role() == Role::Initiator || !keys.checks_now());
        let capacity = if has_errands { 2 * infos.len() + config.limits.pending_connections } else { 0 };
        let (errands, runner) = Errands::new(capacity, keys, Arc::clone(&signals), clock);
        let helpers = &mut gateway.running.helpers;
        if drive != Drive::Simulated {
            helpers.push(spawn_helper("spinfix-log", spare, move || log_reader.run())?);
            helpers.push(spawn_helper("spinfix-resolve", spare, resolve)?);
        }
        for runner in std::iter::repeat_n(
            runner,
            if has_errands && drive != Drive::Simulated { config.logon_threads } else { 0 },
        ) {
            helpers.push(spawn_helper("spinfix-logon", spare, move || runner.run())?);
        }

        let mut lanes = Vec::new();
        for (index, registered) in strategies.into_iter().enumerate() {
            let (port, outbound) =
                Port::new(index, config.limits.message_size, Arc::clone(&infos), Arc::clone(&signals), clock);
            let largest = Delivery::max_len(
                config.limits.message_size.max(engine::MAX_LOGON_LEN),
                config.limits.fields,
            );
            let (runner, handle) = place(registered, port, largest, spare, config.realtime_priority)?;
            let session_count = routes.iter().filter(|lane| **lane == index).count();
            lanes.push((Lane::new(runner, Arc::clone(&handle.signals), session_count), outbound));
            gateway.running.strategies.push(handle);
        }
        let parts = Parts {
            config,
            transport,
            doors,
            sessions,
            lanes,
            log,
            errands,
            resolver,
            latency_exchange,
            control,
            clock,
        };
        let spare = spare.clone();
        let make_loop = Box::new(move || {
            match parts.config.core {
                Some(core) => pin("the loop", core, parts.config.realtime_priority)?,
                None if drive == Drive::Thread => spare.confine(),
                None => {}
            }
            Ok(Box::new(Engine::new(parts)?) as Box<dyn MainLoop>)
        });
        Ok(Assembly { make_loop, gateway })
    }

    /// For each session, the place of its strategy.
    fn routes(&self) -> Result<Vec<usize>, Error> {
        let names: Vec<_> = self.strategies.iter().map(|strategy| strategy.name.as_str()).collect();
        let fail = |cause: String| Err(Error::Setup(cause));
        if names.is_empty() || names.len() > SendToken::MAX_LANES {
            return fail(format!(
                "a gateway needs from 1 to {} strategies, and has {}",
                SendToken::MAX_LANES,
                names.len()
            ));
        }
        if let Some((_, twice)) = names.iter().enumerate().find(|(at, name)| names[..*at].contains(name)) {
            return fail(format!("two strategies are named {twice}"));
        }
        for unused in
            self.config.strategies.iter().filter(|configured| !names.contains(&configured.name.as_str()))
        {
            tracing::warn!(
                "the configuration places a strategy {}, and the program has none of that name",
                unused.name
            );
        }
        let unnamed = if let [only] = names[..] { only } else { DEFAULT_STRATEGY };
        let route = |(_, session): (_, &SessionInfo)| {
            let wanted = session.strategy().unwrap_or(unnamed);
            let missing = || {
                format!(
                    "{} needs a strategy named {wanted}, and the program has {}",
                    session.name(),
                    names.join(", ")
                )
            };
            names.iter().position(|name| *name == wanted).ok_or_else(|| Error::Setup(missing()))
        };
        self.config.sessions().map(route).collect()
    }
}

fn prepare(
    config: SessionConfig,
    equipment: Equipment,
    lane: usize,
    session_count: usize,
    keeper: &mut Keeper,
) -> Result<Prepared, Error> {
    let session = config.info.name();
    let options = Options {
        sync: config.sync,
        first_segment_len: FIRST_SEGMENTS_LEN / session_count,
        max_segment_len: config.segment_size,
        retention: config.retention,
    };
    let opened = keeper.open(&config.store.join(&config.folder_name), options);
    let recovered =
        opened.map_err(|cause| Error::Journal { session: session.to_owned(), cause: cause.into() })?;
    for tear in &recovered.tears {
        tracing::warn!(
            session,
            "a crash left {} bytes behind the journal's last whole record; they are now in {}",
            tear.len,
            tear.saved_as.display()
        );
    }
    Ok(Prepared { config, recovered, equipment, lane })
}

fn latency_channels() -> (LatencyReader, LatencyExchange) {
    let ((give, empty), (filled, take)) = (bounded(1), bounded(2));
    (LatencyReader::new(give, take), LatencyExchange { empty, filled })
}

fn spawn<R: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> R + Send + 'static,
) -> Result<JoinHandle<R>, Error> {
    thread::Builder::new().name(name.replace('\0', "")).spawn(work).map_err(Error::host("start a thread"))
}

fn spawn_helper(
    name: &str,
    spare: &SpareCores,
    work: impl FnOnce() + Send + 'static,
) -> Result<JoinHandle<()>, Error> {
    let spare = spare.clone();
    spawn(name, move || {
        spare.confine();
        work();
    })
}

/// Gives a strategy its rings and, if it needs one, its thread.
fn place(
    registered: Registered,
    port: Port,
    largest: usize,
    spare: &SpareCores,
    priority: Option<u8>,
) -> Result<(Runner, StrategyHandle), Error> {
    let Registered { name, strategy, placement } = registered;
    let signals = Arc::new(LaneSignals::default());
    let mut handle = StrategyHandle { name, signals: Arc::clone(&signals), thread: None, rings: None };
    let strategy = match strategy {
        Some(strategy) if placement.is_inline => return Ok((Runner::Inline(strategy, port), handle)),
        strategy => strategy,
    };
    let (sender, inbound) = ring::ring(footprint(largest));
    let rings = Rings::new(inbound, port, signals);
    let Some(strategy) = strategy else {
        return Ok((Runner::Ring(sender), StrategyHandle { rings: Some(rings), ..handle }));
    };

    let ((report, pinned), spare, title) =
        (bounded(1), spare.clone(), format!("the strategy {}", handle.name));
    handle.thread = Some(spawn(&handle.name, move || {
        spare.confine();
        let outcome = placement.core.map_or(Ok(()), |core| pin(&title, core, priority));
        if (outcome.is_ok(), report.send(outcome).is_ok()) == (true, true) {
            rings.run(strategy, placement.idle());
        }
    })?);
    pinned.recv().map_err(|_| Error::StrategyFailed(handle.name.clone()))??;
    Ok((Runner::Ring(sender), handle))
}
