//! One seed from start to end: trading under faults, then calm until everything is accounted for.

use std::path::Path;
use std::time::Duration;

use super::dice::Dice;
use super::plan::Plan;
use super::side::{Part, Side};
use super::tally::Seen;
use super::world::{Shared, Who, World};

/// A gateway takes a longer pause between two turns for a stall of its own.
const LONGEST_TICK: Duration = Duration::from_millis(240);
const BUSY_TICK: Duration = Duration::from_millis(2);
/// What the gateways get once the faults have stopped. The longest chain of their timeouts is well within it.
const TIME_TO_SETTLE: Duration = Duration::from_secs(60);

pub(super) struct Run {
    pub(super) plan: Plan,
    pub(super) world: Shared,
    pub(super) sides: [Side; 2],
    pub(super) time: Duration,
    pub(super) network_stalled_until: Duration,
}

impl Run {
    /// Both stores go into `folder`.
    pub(super) fn new(plan: Plan, dice: Dice, folder: &Path, is_traced: bool) -> Self {
        let world = Shared::new(World::new(&plan, dice, is_traced));
        let sides = Who::BOTH.map(|who| {
            let side = &plan.sides[who];
            let placement = if side.is_inline { "inline" } else { "polled" };
            world.get().diary.note(who, || {
                format!(
                    "is {}, {placement}, queue_while_down = {}, {}",
                    plan.version,
                    side.queues_while_down,
                    side.keys.join(", ")
                )
            });
            Side::new(who, &plan, world.clone(), folder)
        });
        Self { plan, world, sides, time: Duration::ZERO, network_stalled_until: Duration::ZERO }
    }

    /// The world's diary has the outcome.
    pub(super) fn play(&mut self) {
        for _ in 0..self.plan.rounds {
            if self.has_failed() {
                return;
            }
            self.trade_under_faults();
        }
        self.stop_faults();
        self.settle();
    }

    fn has_failed(&self) -> bool {
        self.world.get().diary.failure.is_some()
    }

    fn one_in(&self, count: usize) -> bool {
        self.world.get().dice.one_in(count)
    }

    fn trade_under_faults(&mut self) {
        if self.one_in(self.plan.rounds_per_fault) {
            self.inject_fault();
        }
        if self.one_in(self.plan.rounds_per_burst) {
            let World { dice, minds, .. } = &mut *self.world.get();
            minds[dice.pick(&Who::BOTH)].orders_wanted += dice.within(1..=self.plan.largest_burst);
        }
        if self.one_in(8) {
            self.answer_alarms();
        }
        self.round(self.one_in(2));
    }

    /// Gives every part a turn, or only some, and lets time pass. Returns whether all had one and nothing moved.
    fn round(&mut self, is_fair: bool) -> bool {
        let first = self.world.get().dice.pick(&Who::BOTH);
        let mut moved = false;
        for who in [first, first.peer()] {
            for part in [Part::JournalManager, Part::Loop, Part::Strategy] {
                moved |= (is_fair || self.one_in(2)) && self.sides[who].turn(part, self.time);
            }
            moved |= (is_fair || self.one_in(2)) && self.carry();
        }
        // A loop that has just asked for a sync has not moved, and time must not leap before it has its answer.
        for who in Who::BOTH.into_iter().filter(|who| is_fair && self.plan.sides[*who].syncs_first) {
            moved = moved
                || [Part::JournalManager, Part::Loop]
                    .into_iter()
                    .any(|part| self.sides[who].turn(part, self.time));
        }
        let (World { dice, diary, .. }, is_idle) = (&mut *self.world.get(), is_fair && !moved);
        self.time += if is_idle { LONGEST_TICK - dice.up_to(LONGEST_TICK) } else { dice.up_to(BUSY_TICK) };
        self.time += Duration::from_micros(1);
        diary.time = self.time;
        is_idle
    }

    fn carry(&mut self) -> bool {
        let World { network, dice, diary, .. } = &mut *self.world.get();
        if self.time < self.network_stalled_until {
            diary.count(Seen::NetworkStall);
            return false;
        }
        network.carry(dice, diary)
    }

    /// Runs until both sides are ready, each has had a new order answered, and the ledger balances.
    fn settle(&mut self) {
        let deadline = self.time + TIME_TO_SETTLE;
        let first_new = Who::BOTH.map(|who| self.world.get().ledger.next_label(who));
        while !self.has_failed() {
            self.answer_alarms();
            let is_late = self.time > deadline;
            if !self.round(true) && !is_late {
                continue;
            }
            let world = &mut *self.world.get();
            let outcomes = Who::BOTH.map(|who| world.close_books(who, first_new[who]));
            if let [Ok(ours), Ok(theirs)] = &outcomes {
                return ours.iter().chain(theirs).for_each(|excuse| world.diary.count(*excuse));
            }
            for (who, outcome) in Who::BOTH.into_iter().zip(outcomes).filter(|_| is_late) {
                let late = |owed| format!("{TIME_TO_SETTLE:?} after the last fault, {owed}");
                world.diary.check(who, outcome.map(drop).map_err(late));
            }
        }
    }
}

impl World {
    fn close_books(&mut self, who: Who, first_new: usize) -> Result<Vec<Seen>, String> {
        if !self.minds[who].is_ready {
            return Err("the session is not ready".into());
        }
        self.read_journal(who);
        let excuses = self.ledger.balance(who, &self.network)?;
        if self.ledger.has_traded_since(who, first_new) {
            return Ok(excuses);
        }
        self.minds[who].orders_wanted = self.minds[who].orders_wanted.max(1);
        Err("no new order has been answered".into())
    }
}
