//! One simulated host: a gateway process that starts and exits, its journal files and its clocks.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use spinfix_session::{Moment, Now};

use super::coverage::Case;
use super::environment::{Environment, SharedEnvironment};
use super::fault::ProcessExit;
use super::journal_reader::JournalReader;
use super::node_id::NodeId;
use super::scenario::Scenario;
use super::strategy::SimStrategy;
use super::transport::SimTransport;
use crate::config::Config;
use crate::control::Control;
use crate::gateway::{Gateway, RunMode, SteppedGateway};
use crate::strategy::Rings;
use crate::sys::test_hooks::{CRASH_AFTER, Killed, NOW};
use crate::types::placement::Placement;
use crate::types::session_info::SessionId;

/// The Unix time at which a run begins: 2024-01-02 12:00:00 UTC.
const START: Duration = Duration::from_secs(1_704_196_800);
const STRATEGY: &str = "trader";

/// The threads of a real gateway. The simulator steps each separately, and can stall it.
#[derive(Clone, Copy)]
pub(super) enum SimThread {
    JournalManager,
    Loop,
    Strategy,
}

struct SimProcess {
    gateway: SteppedGateway,
    /// `None` if the strategy is inline.
    polled: Option<(Rings, SimStrategy)>,
    /// Once a stop has been requested, the kind of exit that it will count as.
    stopping: Option<ProcessExit>,
}

#[derive(Clone, Copy)]
struct PlannedCrash {
    exit: ProcessExit,
    /// How many crash points the gateway still passes. There is one before each journal append and socket write.
    crash_points_left: u64,
}

pub(super) struct Node {
    id: NodeId,
    env: SharedEnvironment,
    store: PathBuf,
    config: Config,
    session: SessionId,
    /// Each process gets a copy.
    strategy: SimStrategy,
    is_inline: bool,
    syncs_always: bool,
    process: Option<SimProcess>,
    /// Indexed by [`SimThread`].
    stalled_until: [Duration; 3],
    down_until: Duration,
    /// How far the wall clock is ahead.
    clock_skew_nanos: i64,
    planned_crash: Option<PlannedCrash>,
}

impl Node {
    pub(super) fn new(id: NodeId, scenario: &Scenario, env: SharedEnvironment, folder: &Path) -> Self {
        let store = folder.join(format!("{id:?}"));
        let config = Config::from_toml(&scenario.toml(id, &store)).unwrap();
        assert!(config.warnings().is_empty(), "{:?}", config.warnings());
        let (session, _) = config.sessions().next().unwrap();
        Self {
            id,
            strategy: SimStrategy::new(env.clone(), id, session, scenario),
            env,
            store,
            config,
            session,
            is_inline: scenario.nodes[id].is_inline,
            syncs_always: scenario.nodes[id].syncs_always,
            process: None,
            stalled_until: Default::default(),
            down_until: Duration::ZERO,
            clock_skew_nanos: 0,
            planned_crash: None,
        }
    }

    pub(super) fn is_running(&self) -> bool {
        self.process.as_ref().is_some_and(|process| process.stopping.is_none())
    }

    /// Does nothing while the process is down.
    pub(super) fn with_control(&self, command: impl FnOnce(Control, SessionId)) {
        if let Some(process) = &self.process {
            command(process.gateway.control(), self.session);
        }
    }

    pub(super) fn request_stop(&mut self) {
        if let Some(process) = &mut self.process {
            process.gateway.control().stop();
            process.stopping.get_or_insert(ProcessExit::Stop);
        }
    }

    pub(super) fn stall(&mut self, thread: SimThread, until: Duration) {
        self.stalled_until[thread as usize] = until;
    }

    /// The process passes this many crash points, and exits at the next.
    pub(super) fn crash_after(&mut self, crash_points: u64, exit: ProcessExit) {
        self.planned_crash = Some(PlannedCrash { exit, crash_points_left: crash_points });
    }

    /// Cancels a planned crash and every stall. If the process is down, the next step starts it.
    pub(super) fn clear_faults(&mut self) {
        self.planned_crash = None;
        self.stalled_until = Default::default();
        self.down_until = Duration::ZERO;
    }

    pub(super) fn clock_skew_nanos(&self) -> i64 {
        self.clock_skew_nanos
    }

    pub(super) fn set_clock_skew_nanos(&mut self, nanos: i64) {
        self.clock_skew_nanos = nanos;
    }

    /// Lets one thread do a step of its work, or starts the process if that is due. Returns whether there was work.
    pub(super) fn step(&mut self, thread: SimThread) -> bool {
        let now = self.set_clocks();
        let Some(process) = &mut self.process else {
            let is_due = now >= self.down_until;
            if is_due {
                self.start();
            }
            return is_due;
        };
        if now < self.stalled_until[thread as usize] {
            // A stop waits a limited time for a stalled thread. Unfinished work is then lost, as in a kill.
            if let Some(exit) = &mut process.stopping {
                *exit = ProcessExit::Kill;
            }
            self.record_stall(thread);
            return false;
        }
        match (thread, &mut process.polled) {
            (SimThread::JournalManager, _) => {
                process.gateway.run_journal_manager();
                false
            }
            (SimThread::Loop, _) => self.step_loop(),
            (SimThread::Strategy, Some((rings, strategy))) => {
                let send_count = || self.env.lock().checker.deliveries().next_label(self.id);
                let sends_before = send_count();
                rings.poll(strategy) > 0 || send_count() > sends_before
            }
            (SimThread::Strategy, None) => false,
        }
    }

    fn record_stall(&self, thread: SimThread) {
        let Environment { network, trace, .. } = &mut *self.env.lock();
        match thread {
            SimThread::JournalManager => {
                network.note_journal_stall(self.id);
                trace.count(Case::JournalManagerStall);
            }
            SimThread::Loop => trace.count(Case::LoopStall),
            SimThread::Strategy => trace.count(Case::StrategyStall),
        }
    }

    /// Makes the gateway's code read this node's clocks. Returns the virtual time.
    fn set_clocks(&self) -> Duration {
        let now = self.env.lock().trace.now();
        let unix_nanos = ((START + now).as_nanos() as u64).saturating_add_signed(self.clock_skew_nanos);
        NOW.set(Some(Now { moment: Moment(now.as_nanos() as u64), unix_nanos }));
        now
    }

    fn start(&mut self) {
        self.env.lock().trace.log(self.id, || "starts".into());
        let builder = Gateway::builder(self.config.clone());
        let builder = if self.is_inline {
            builder.strategy_at(STRATEGY, self.strategy.clone(), Placement::inline())
        } else {
            builder.polled_strategy(STRATEGY)
        };
        let transport = SimTransport::new(self.env.clone(), self.id);
        match builder.assemble_on(transport, RunMode::Simulated).and_then(SteppedGateway::new) {
            Ok(mut gateway) => {
                self.env.lock().checker.open_journal(self.id, &self.store, self.syncs_always);
                let polled = gateway.take_rings(STRATEGY).map(|rings| (rings, self.strategy.clone()));
                self.process = Some(SimProcess { gateway, polled, stopping: None });
            }
            Err(error) => self.env.lock().trace.fail(self.id, format!("the start fails: {error}")),
        }
    }

    fn step_loop(&mut self) -> bool {
        let Some(SimProcess { gateway, stopping, .. }) = &mut self.process else { return false };
        let planned_crash = self.planned_crash.take();
        CRASH_AFTER.set(planned_crash.map(|crash| crash.crash_points_left));
        let result = catch_unwind(AssertUnwindSafe(|| gateway.step()));
        if let Some(crash_points_left) = CRASH_AFTER.take() {
            self.planned_crash = planned_crash.map(|crash| PlannedCrash { crash_points_left, ..crash });
        }
        match (result, planned_crash, *stopping) {
            (Err(payload), Some(crash), _) if payload.is::<Killed>() => {
                self.env.lock().trace.count(Case::KillInsideTurn);
                self.exit(crash.exit);
            }
            (Err(payload), ..) => resume_unwind(payload),
            (Ok(Err(error)), ..) => self.env.lock().trace.fail(self.id, format!("the loop fails: {error}")),
            (Ok(Ok(_)), _, Some(exit)) if gateway.is_finished() => {
                self.env.lock().trace.count(Case::Stop);
                self.exit(exit);
            }
            (Ok(Ok(false)), ..) => return false,
            (Ok(Ok(true)), ..) => {
                // The checks of the peer's journal need to know what this node has stored.
                let Environment { checker, trace, .. } = &mut *self.env.lock();
                checker.read_journal(self.id, trace);
            }
        }
        true
    }

    /// Ends the process without another turn. It restarts within a second.
    pub(super) fn exit(&mut self, exit: ProcessExit) {
        let Some(process) = self.process.take() else { return };
        let now = self.set_clocks();
        let sync_marks = {
            let Environment { checker, network, trace, .. } = &mut *self.env.lock();
            checker.read_journal(self.id, trace);
            trace.log(self.id, || format!("exits by {exit:?}"));
            if exit == ProcessExit::PowerLoss {
                network.cut_silently();
            }
            checker.journal(self.id).filter(|_| self.syncs_always).map(JournalReader::sync_marks)
        };
        // This closes the gateway's sockets, which lock the environment.
        process.gateway.crash();
        if let Some(sync_marks) = sync_marks {
            sync_marks.restore();
        }

        let Environment { checker, network, rng, strategies, trace } = &mut *self.env.lock();
        if exit == ProcessExit::PowerLoss {
            trace.count(Case::PowerLoss);
            if let Some(journal) = checker.journal(self.id)
                && journal.erase_unread()
            {
                trace.count(Case::RecordsLostWithPower);
            }
        }
        checker.deliveries().on_exit(self.id, exit);
        network.discard_events(self.id);
        strategies[self.id].set_logged_out();
        self.down_until = now + rng.duration_up_to(Duration::from_secs(1));
        self.planned_crash = None;
        self.stalled_until = Default::default();
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        // Dropping a gateway steps it until it has stopped, which never happens while virtual time is paused.
        if let Some(process) = self.process.take() {
            process.gateway.crash();
        }
        NOW.set(None);
    }
}
