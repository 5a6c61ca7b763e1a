//! What goes wrong. Partial reads and writes are the [`Network`](super::network::Network)'s own doing.

use std::time::Duration;

use super::ledger::Ending;
use super::plan::MAX_LATENCY;
use super::run::Run;
use super::side::Part;
use super::tally::Seen;
use super::world::Who;

/// Long enough for every timeout of a plan.
const LONGEST_STALL: Duration = Duration::from_secs(4);

#[derive(Clone, Copy, Debug)]
pub(super) enum Fault {
    Cut,
    Kill,
    KillInsideTurn,
    Stop,
    StallLoop,
    StallStrategy,
    StallKeeper,
    StallNetwork,
    SmallClockJump,
    LargeClockJump,
    Reset,
    ResetOnBothSides,
    ResetBothWhileDown,
    IgnoredReset,
    LogOut,
}

impl Fault {
    pub(super) const ALL: [Self; 15] = [
        Self::Cut,
        Self::Kill,
        Self::KillInsideTurn,
        Self::Stop,
        Self::StallLoop,
        Self::StallStrategy,
        Self::StallKeeper,
        Self::StallNetwork,
        Self::SmallClockJump,
        Self::LargeClockJump,
        Self::Reset,
        Self::ResetOnBothSides,
        Self::ResetBothWhileDown,
        Self::IgnoredReset,
        Self::LogOut,
    ];
}

impl Run {
    pub(super) fn inject_fault(&mut self) {
        let (fault, who, until, is_rare, small) = {
            let world = &mut *self.world.get();
            let (fault, who) = (world.dice.pick(&self.plan.faults), world.dice.pick(&Who::BOTH));
            world.diary.note(who, || format!("FAULT {fault:?}"));
            let dice = &mut world.dice;
            (fault, who, self.time + dice.up_to(LONGEST_STALL), dice.one_in(3), dice.below(1000))
        };
        let side = &mut self.sides[who];
        // Only a journal that is synced first keeps the promises through a loss of power.
        let ending = if side.syncs_first && is_rare { Ending::PowerLoss } else { Ending::Kill };
        match fault {
            Fault::Cut => {
                let len = small * (1 + self.plan.largest_padding / 100) / if is_rare { 1 } else { 5 };
                self.world.get().network.cut_after = Some((who, len));
            }
            Fault::Kill if side.is_running() => {
                self.world.get().diary.count(Seen::KillBetweenTurns);
                side.end(ending, self.time);
            }
            Fault::Kill => side.end(ending, self.time),
            Fault::KillInsideTurn => side.fuse = Some((ending, small as u64 % 12)),
            Fault::Stop => side.stop(),
            Fault::StallLoop => side.stalled_until[Part::Loop as usize] = until,
            Fault::StallStrategy if self.plan.sides[who].is_inline => {}
            Fault::StallStrategy => side.stalled_until[Part::Strategy as usize] = until,
            Fault::StallKeeper => side.stalled_until[Part::JournalManager as usize] = until,
            Fault::StallNetwork => self.network_stalled_until = until,
            Fault::SmallClockJump => {
                self.world.get().diary.count(Seen::SmallClockJump);
                self.set_skew(who, (small as i64 - 500) * 10_000_000);
            }
            Fault::LargeClockJump if is_wrong(side.skew_nanos) => self.set_skew(who, 0),
            Fault::LargeClockJump => {
                self.world.get().diary.count(Seen::LargeClockJump);
                self.set_skew(who, 2 * MAX_LATENCY.as_nanos() as i64 * if small % 2 == 0 { 1 } else { -1 });
            }
            Fault::Reset => self.reset(&[who]),
            Fault::ResetOnBothSides => self.reset(&Who::BOTH),
            Fault::ResetBothWhileDown if is_rare => self.reset_both_while_down(),
            Fault::IgnoredReset if is_rare => self.reset_and_be_ignored(),
            Fault::ResetBothWhileDown | Fault::IgnoredReset => {}
            Fault::LogOut => side.command(|control, session| {
                self.world.get().diary.count(Seen::LogoutAsked);
                control.log_out(session);
            }),
        }
    }

    /// Ends every fault, sets the clocks right, and starts what is down. Broken connections stay broken.
    pub(super) fn stop_faults(&mut self) {
        for who in Who::BOTH {
            let side = &mut self.sides[who];
            (side.fuse, side.stalled_until, side.down_until) = Default::default();
            self.set_skew(who, 0);
            self.world.get().diary.note(who, || "has no more faults".into());
        }
        let network = &mut self.world.get().network;
        (network.cut_after, network.first_sound) = (None, Some(network.connections.len()));
        self.network_stalled_until = Duration::ZERO;
    }

    fn set_skew(&mut self, who: Who, nanos: i64) {
        self.sides[who].skew_nanos = nanos;
        self.world.get().network.set_clock_wrong(self.sides.iter().any(|side| is_wrong(side.skew_nanos)));
    }
}

fn is_wrong(skew_nanos: i64) -> bool {
    u128::from(skew_nanos.unsigned_abs()) > MAX_LATENCY.as_nanos()
}
