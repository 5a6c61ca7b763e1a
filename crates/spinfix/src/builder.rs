//! Starting a gateway.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use crossbeam_channel::bounded;
use ipnet::Ipv4Net;
use spinfix_journal::{Keeper, KeeperBuilder, Options};
use spinfix_transport::{KernelTcp, Transport};

use crate::affinity::{SpareCores, pin};
use crate::clock::Clock;
use crate::config::SessionConfig;
use crate::control::Requests;
use crate::engine::{self, Engine, Lane, LatencyExchange, Parts, Prepared, Runner};
use crate::errands::Errands;
use crate::gateway::{LatencyReader, Running, StrategyHandle};
use crate::hooks::{Equipment, Hooks};
use crate::log::Log;
use crate::resolver::Resolver;
use crate::ring::{self, footprint};
use crate::strategy::{Delivery, LaneSignals, LoopSignals, Port};
use crate::{
    Authenticator, Cipher, Config, Control, Error, Gateway, LogonSigner, Placement, Rings, Role, SendToken,
    SessionInfo, Strategy, numa,
};

/// What the first segments of all journals take together. A busy session's grow from there.
const FIRST_SEGMENTS_LEN: usize = 4 << 20;
/// The strategy of a session that names none, when there are several.
const DEFAULT_STRATEGY: &str = "default";

struct Registered {
    name: String,
    /// `None` if the program polls the rings itself.
    strategy: Option<Box<dyn Strategy + Send>>,
    placement: Placement,
}

/// A gateway that has not started. See [`Gateway::builder`].
#[must_use]
pub struct GatewayBuilder {
    config: Config,
    strategies: Vec<Registered>,
    hooks: Hooks,
}

impl GatewayBuilder {
    pub(crate) fn new(config: Config) -> Self {
        Self { config, strategies: Vec::new(), hooks: Hooks::new() }
    }

    /// Adds a strategy, which runs where the configuration says, or else on a thread of its own.
    ///
    /// A session gets the strategy that its `Strategy` key names. Without that key it gets the only one, or the
    /// one named `default`.
    pub fn strategy(self, name: &str, strategy: impl Strategy + Send + 'static) -> Self {
        let configured = self.config.strategies.iter().find(|configured| configured.name == name);
        let placement = configured.map(|configured| configured.placement).unwrap_or_default();
        self.strategy_at(name, strategy, placement)
    }

    /// Adds a strategy that runs at `placement`, whatever the configuration says.
    pub fn strategy_at(
        mut self,
        name: &str,
        strategy: impl Strategy + Send + 'static,
        placement: Placement,
    ) -> Self {
        self.strategies.push(Registered {
            name: name.to_owned(),
            strategy: Some(Box::new(strategy)),
            placement,
        });
        self
    }

    /// Adds a strategy that the program runs on a thread of its own, with [`Gateway::take_rings`].
    pub fn polled_strategy(mut self, name: &str) -> Self {
        self.strategies.push(Registered {
            name: name.to_owned(),
            strategy: None,
            placement: Placement::thread(),
        });
        self
    }

    /// Adds an authenticator for the acceptors whose `Authenticator` key names it. One named `default` is for all
    /// that name none.
    pub fn authenticator(mut self, name: &str, authenticator: impl Authenticator + 'static) -> Self {
        self.hooks.authenticators.add(name, Arc::new(authenticator));
        self
    }

    /// Adds a signer for the initiators whose `Signer` key names it. One named `default` is for all that name none.
    pub fn signer(mut self, name: &str, signer: impl LogonSigner + 'static) -> Self {
        self.hooks.signers.add(name, Arc::new(signer));
        self
    }

    /// Adds a way to make a cipher for each session whose `Cipher` key names it. One named `default` is for all
    /// that name none.
    pub fn cipher<C: Cipher + 'static>(
        mut self,
        name: &str,
        make: impl Fn(&SessionInfo) -> C + Send + 'static,
    ) -> Self {
        self.hooks.ciphers.add(name, Box::new(move |session| Box::new(make(session))));
        self
    }

    /// Pins the loop to `core`, where it spins, whatever the configuration says.
    pub fn core(mut self, core: usize) -> Self {
        self.config.gateway.core = Some(core);
        self
    }

    /// Runs every session over AF_XDP on `interface`, as `address` in a subnet of `prefix_len` bits, whatever the
    /// configuration says. Without the feature `xdp`, the start fails.
    pub fn xdp(mut self, interface: &str, address: Ipv4Addr, prefix_len: u8) -> Self {
        let xdp = &mut self.config.gateway.xdp;
        (xdp.interface, xdp.address) = (Some(interface.to_owned()), Ipv4Net::new(address, prefix_len).ok());
        self
    }

    /// Opens the journals, listens, and starts the threads. Acceptors take connections once this returns.
    pub fn start(self) -> Result<Gateway, Error> {
        self.near_the_loop(|builder| {
            let config = &builder.config.gateway;
            if !config.xdp.is_asked_for() {
                return builder.start_with_tls(KernelTcp::new().map_err(Error::host("create a poll"))?);
            }
            let xdp =
                config.xdp.open(builder.config.sessions.len() + config.limits.pending_connections + 1)?;
            builder.start_with_tls(xdp)
        })
    }

    /// Like [`start`](Self::start), on a [transport](crate::transport) of the program's own.
    pub fn start_on<T: Transport<Listener: Send> + Send + 'static>(
        self,
        transport: T,
    ) -> Result<Gateway, Error> {
        if self.config.gateway.xdp.is_asked_for() {
            return Err(Error::Setup("AF_XDP is asked for, and the program brings its own transport".into()));
        }
        self.near_the_loop(|builder| builder.start_with_tls(transport))
    }

    fn near_the_loop(
        self,
        start: impl FnOnce(Self) -> Result<Gateway, Error> + Send,
    ) -> Result<Gateway, Error> {
        match (self.config.gateway.is_numa_local, self.config.gateway.core) {
            (false, _) => start(self),
            (true, Some(core)) => numa::near(core, || start(self)),
            (true, None) => Err(Error::Setup("NumaLocal needs a pinned loop; set Core".into())),
        }
    }

    fn start_with_tls<T: Transport<Listener: Send> + Send + 'static>(
        self,
        transport: T,
    ) -> Result<Gateway, Error> {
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
        self.start_threads(transport, &spare)
    }

    fn start_threads<T: Transport<Listener: Send> + Send + 'static>(
        self,
        mut transport: T,
        spare: &SpareCores,
    ) -> Result<Gateway, Error> {
        let routes = self.routes()?;
        let Self { config: Config { gateway: config, accounts, mut sessions, .. }, strategies, hooks } = self;
        let infos: Arc<[SessionInfo]> = sessions.iter().map(|session| session.info.clone()).collect();
        let equipment = hooks.equip(&mut sessions, accounts)?;
        let keys: Arc<[_]> = equipment.iter().map(|equipment| Arc::clone(&equipment.keys)).collect();
        let mut keeper = Keeper::builder();
        let sessions = sessions.into_iter().zip(equipment).zip(&routes);
        let sessions = sessions
            .map(|((session, equipment), lane)| prepare(session, equipment, *lane, infos.len(), &mut keeper));
        let sessions = sessions.collect::<Result<Vec<_>, _>>()?;
        engine::check_sockets(&mut transport, &sessions)?;
        let (doors, addresses) = engine::listen(&mut transport, &sessions)?;

        let (signals, clock) =
            (Arc::new(LoopSignals::new(config.core.is_none(), transport.waker())), Clock::new());
        let control = Control {
            signals: Arc::clone(&signals),
            requests: Arc::new(Requests::new(infos.len())),
            keys: Arc::clone(&keys),
        };
        let (latencies, latency_exchange) = latency_channels();
        // From here on, dropping the gateway on an error ends the threads that have been started.
        let mut gateway = Gateway::new(control.clone(), Arc::clone(&infos), addresses, latencies);
        let (confined, woken) = (spare.clone(), Arc::clone(&signals));
        gateway.running.keeper = Some(
            keeper
                .start(move || confined.confine(), move || woken.wake())
                .map_err(Error::host("start a thread"))?,
        );
        let (log, log_reader) = Log::new(Arc::clone(&infos));
        let (resolver, resolve) = Resolver::new(infos.len(), Arc::clone(&signals));
        // An initiator may be told to change its password at any time.
        let has_errands =
            keys.iter().zip(&*infos).any(|(keys, info)| info.role() == Role::Initiator || !keys.checks_now());
        let capacity = if has_errands { 2 * infos.len() + config.limits.pending_connections } else { 0 };
        let (errands, runner) = Errands::new(capacity, keys, Arc::clone(&signals), clock);
        let helpers = &mut gateway.running.helpers;
        helpers.push(spawn_helper("spinfix-log", spare, move || log_reader.run())?);
        helpers.push(spawn_helper("spinfix-resolve", spare, resolve)?);
        for runner in std::iter::repeat_n(runner, if has_errands { config.logon_threads } else { 0 }) {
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
        start_loop(parts, spare.clone(), &mut gateway.running)?;
        Ok(gateway)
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
    keeper: &mut KeeperBuilder,
) -> Result<Prepared, Error> {
    let session = config.info.name();
    let options = Options {
        sync: config.sync,
        first_segment_len: FIRST_SEGMENTS_LEN / session_count,
        max_segment_len: config.segment_size,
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

fn start_loop<T: Transport<Listener: Send> + Send + 'static>(
    parts: Parts<T>,
    spare: SpareCores,
    running: &mut Running,
) -> Result<(), Error> {
    let (report, started) = bounded(1);
    let main_loop = spawn("spinfix-loop", move || {
        match parts.config.core {
            Some(core) => pin("the loop", core, parts.config.realtime_priority)?,
            None => spare.confine(),
        }
        let mut engine = Engine::new(parts)?;
        let _ = report.send(());
        let outcome = engine.run();
        engine.finish();
        outcome
    })?;
    if started.recv().is_err() {
        return main_loop.join().unwrap_or(Err(Error::LoopPanicked));
    }
    running.main_loop = Some(main_loop);
    Ok(())
}
