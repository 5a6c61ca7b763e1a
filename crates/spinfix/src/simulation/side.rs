//! One host: a gateway that starts and ends, with its store and its clocks.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use spinfix_session::{Moment, Now};

use super::follower::Follower;
use super::ledger::Ending;
use super::plan::Plan;
use super::socket::Sockets;
use super::tally::Seen;
use super::trader::Trader;
use super::world::{Shared, Who};
use crate::config::Config;
use crate::control::Control;
use crate::gateway::RunMode;
use crate::gateway::{Gateway, SteppedGateway};
use crate::strategy::Rings;
use crate::sys::test_hooks::{CRASH_AFTER, Killed, NOW};
use crate::types::placement::Placement;
use crate::types::session_info::SessionId;

/// 2024-01-02 12:00:00 UTC.
const START: Duration = Duration::from_secs(1_704_196_800);
const STRATEGY: &str = "trader";

struct Process {
    gateway: SteppedGateway,
    /// `None` if the strategy is inline.
    polled: Option<(Rings, Trader)>,
    /// How a stop that was asked for will have gone.
    stopping: Option<Ending>,
}

/// The parts of a host that take turns, and can stall.
#[derive(Clone, Copy)]
pub(super) enum Part {
    JournalManager,
    Loop,
    Strategy,
}

pub(super) struct Side {
    who: Who,
    world: Shared,
    store: PathBuf,
    config: Config,
    session: SessionId,
    is_inline: bool,
    pub(super) syncs_first: bool,
    process: Option<Process>,
    /// By [`Part`].
    pub(super) stalled_until: [Duration; 3],
    pub(super) down_until: Duration,
    /// How far the wall clock is ahead.
    pub(super) skew_nanos: i64,
    /// It ends in this way after this many more appends and writes.
    pub(super) fuse: Option<(Ending, u64)>,
}

impl Side {
    pub(super) fn new(who: Who, plan: &Plan, world: Shared, folder: &Path) -> Self {
        let store = folder.join(format!("{who:?}"));
        let config = Config::from_toml(&plan.toml(who, &store)).unwrap();
        assert!(config.warnings().is_empty(), "{:?}", config.warnings());
        let (session, _) = config.sessions().next().unwrap();
        Self {
            who,
            world,
            store,
            config,
            session,
            is_inline: plan.sides[who].is_inline,
            syncs_first: plan.sides[who].syncs_first,
            process: None,
            stalled_until: Default::default(),
            down_until: Duration::ZERO,
            skew_nanos: 0,
            fuse: None,
        }
    }

    pub(super) fn is_running(&self) -> bool {
        self.process.as_ref().is_some_and(|process| process.stopping.is_none())
    }

    pub(super) fn command(&self, give: impl FnOnce(Control, SessionId)) {
        if let Some(process) = &self.process {
            give(process.gateway.control(), self.session);
        }
    }

    pub(super) fn stop(&mut self) {
        if let Some(process) = &mut self.process {
            process.gateway.control().stop();
            process.stopping.get_or_insert(Ending::Stop);
        }
    }

    /// Lets one part do a step of its work, unless it is stalled. Returns whether anything moved.
    pub(super) fn turn(&mut self, part: Part, time: Duration) -> bool {
        self.set_clocks(time);
        let Some(process) = &mut self.process else {
            let is_due = time >= self.down_until;
            if is_due {
                self.start();
            }
            return is_due;
        };
        if time < self.stalled_until[part as usize] {
            // A stop waits only so long, and what it then leaves behind is lost as in a kill.
            process.stopping = process.stopping.and(Some(Ending::Kill));
            if matches!(part, Part::JournalManager) {
                self.world.get().network.note_stalled_keeper(self.who);
            }
            self.world
                .get()
                .diary
                .count([Seen::KeeperStall, Seen::LoopStall, Seen::StrategyStall][part as usize]);
            return false;
        }
        match (part, &mut process.polled) {
            (Part::JournalManager, _) => process.gateway.run_journal_manager(),
            (Part::Loop, _) => return self.step(time),
            (Part::Strategy, Some((rings, trader))) => {
                let made = |world: &Shared| world.get().ledger.next_label(self.who);
                let made_before = made(&self.world);
                return rings.poll(trader) > 0 || made(&self.world) > made_before;
            }
            (Part::Strategy, None) => {}
        }
        false
    }

    fn set_clocks(&self, time: Duration) {
        let unix_nanos = ((START + time).as_nanos() as u64).saturating_add_signed(self.skew_nanos);
        NOW.set(Some(Now { moment: Moment(time.as_nanos() as u64), unix_nanos }));
    }

    fn start(&mut self) {
        let (world, who) = (&self.world, self.who);
        world.get().diary.note(who, || "starts".into());
        let (builder, trader) = (
            Gateway::builder(self.config.clone()),
            Trader { world: world.clone(), who, session: self.session },
        );
        let (builder, trader) = match self.is_inline {
            true => (builder.strategy_at(STRATEGY, trader, Placement::inline()), None),
            false => (builder.polled_strategy(STRATEGY), Some(trader)),
        };
        match builder
            .assemble_on(Sockets { world: world.clone(), who }, RunMode::Simulated)
            .and_then(SteppedGateway::new)
        {
            Ok(mut gateway) => {
                world.get().followers[who]
                    .get_or_insert_with(|| Follower::new(&self.store, self.syncs_first));
                self.process = Some(Process {
                    polled: gateway.take_rings(STRATEGY).zip(trader),
                    gateway,
                    stopping: None,
                });
            }
            Err(error) => world.get().diary.check(who, Err(format!("the start fails: {error}"))),
        }
    }

    fn step(&mut self, time: Duration) -> bool {
        let Some(Process { gateway, stopping, .. }) = &mut self.process else { return false };
        CRASH_AFTER.set(self.fuse.map(|(_, steps)| steps));
        let outcome = catch_unwind(AssertUnwindSafe(|| gateway.step()));
        let (fuse, steps_left) = (self.fuse.take(), CRASH_AFTER.take());
        self.fuse = fuse.zip(steps_left).map(|((ending, _), steps)| (ending, steps));
        match (outcome, fuse, *stopping) {
            (Err(payload), Some((ending, _)), _) if payload.is::<Killed>() => {
                self.world.get().diary.count(Seen::KillInsideTurn);
                self.end(ending, time);
            }
            (Err(payload), ..) => resume_unwind(payload),
            (Ok(Err(error)), ..) => {
                self.world.get().diary.check(self.who, Err(format!("the loop fails: {error}")))
            }
            (Ok(Ok(_)), _, Some(ending)) if gateway.is_finished() => {
                self.world.get().diary.count(Seen::Stop);
                self.end(ending, time);
            }
            (Ok(Ok(false)), ..) => return false,
            // The checks on one side's journal count on knowing what the other has stored.
            (Ok(Ok(true)), ..) => self.world.get().read_journal(self.who),
        }
        true
    }

    /// Ends the process where it stands.
    pub(super) fn end(&mut self, ending: Ending, time: Duration) {
        let (Some(process), who) = (self.process.take(), self.who) else { return };
        self.set_clocks(time);
        let marks = {
            let world = &mut *self.world.get();
            world.read_journal(who);
            world.diary.note(who, || format!("ends by {ending:?}"));
            if ending == Ending::PowerLoss {
                world.network.go_silent();
            }
            world.followers[who].as_ref().filter(|_| self.syncs_first).map(Follower::sync_marks)
        };
        process.gateway.crash();
        marks.into_iter().for_each(|marks| marks.restore());

        let world = &mut *self.world.get();
        if ending == Ending::PowerLoss {
            world.diary.count(Seen::PowerLoss);
            if world.followers[who].as_ref().is_some_and(Follower::erase_the_rest) {
                world.diary.count(Seen::RecordsLostWithPower);
            }
        }
        world.ledger.ended(who, ending);
        world.network.events[who].clear();
        (world.minds[who].is_logged_on, world.minds[who].is_ready) = (false, false);
        self.down_until = time + world.dice.up_to(Duration::from_secs(1));
        (self.fuse, self.stalled_until) = Default::default();
    }
}

impl Drop for Side {
    // A gateway that is dropped steps until it has stopped, which takes for ever if no time passes.
    fn drop(&mut self) {
        self.process.take().into_iter().for_each(|process| process.gateway.crash());
        NOW.set(None);
    }
}
