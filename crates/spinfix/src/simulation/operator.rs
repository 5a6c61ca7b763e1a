//! The person who resets sessions: at whim, which is a fault, and in the cases in which the manual asks for it.

use spinfix_dictionary::FixVersion;

use super::ledger::Ending;
use super::run::Run;
use super::side::Part;
use super::tally::Seen;
use super::world::Who;

impl Run {
    /// Acts on what the strategies have been told, and knows no more than they do.
    pub(super) fn answer_alarms(&mut self) {
        for who in Who::BOTH {
            let Some(alarm) = self.world.get().minds[who].alarm.take() else { continue };
            self.world.get().diary.count(alarm);
            self.reset(&[who]);
        }
    }

    pub(super) fn reset(&mut self, sides: &[Who]) {
        // FIX.4.0 has no way to tell the peer.
        if self.plan.version == FixVersion::Fix40 {
            return self.reset_both_while_down();
        }
        for &who in sides.iter().filter(|who| self.sides[**who].is_running()) {
            let seen = match (self.world.get().network.is_connected(who), who) {
                (true, _) => Seen::ResetAskedWhileUp,
                (false, Who::Initiator) => Seen::InitiatorResetWhileDown,
                (false, Who::Acceptor) => Seen::AcceptorResetWhileDown,
            };
            self.world.get().diary.count(seen);
            self.ask_for_reset(who);
        }
    }

    /// Restarts both gateways, and resets each before they can meet.
    pub(super) fn reset_both_while_down(&mut self) {
        self.world.get().diary.count(Seen::BothResetWhileDown);
        self.reset_while_down(&Who::BOTH);
    }

    /// Resets the initiator alone. The acceptor answers its next Logon as a venue does that ignores the flag.
    pub(super) fn reset_and_be_ignored(&mut self) {
        let is_in_step = {
            let world = self.world.get();
            !world.expects_resets && world.minds.iter().all(|mind| mind.is_ready)
        };
        if is_in_step && self.plan.version > FixVersion::Fix40 {
            self.reset_while_down(&[Who::Initiator]);
            let world = &mut *self.world.get();
            world.network.ignores_reset_as = Some(world.wires[Who::Initiator].next_out());
            world.expects_mismatches = true;
        }
    }

    fn reset_while_down(&mut self, sides: &[Who]) {
        Who::BOTH.into_iter().for_each(|who| self.sides[who].end(Ending::Kill, self.time));
        for &who in sides {
            let side = &mut self.sides[who];
            (side.fuse, side.stalled_until, side.down_until) = Default::default();
            side.turn(Part::Loop, self.time);
            let sequence = self.world.get().ledger.sequence(who);
            self.ask_for_reset(who);
            // The keeper may have to make room first, and syncs afterwards.
            for part in [Part::JournalManager, Part::Loop, Part::JournalManager, Part::Loop] {
                self.sides[who].turn(part, self.time);
            }
            let world = &mut *self.world.get();
            world.minds[who].alarm = None;
            world.read_journal(who);
            if world.ledger.sequence(who) == sequence {
                world.diary.check(who, Err("a reset while down has not reached the disk".into()));
            }
        }
    }

    fn ask_for_reset(&self, who: Who) {
        self.sides[who].command(|control, session| control.reset(session));
        let world = &mut *self.world.get();
        world.expects_resets = true;
        world.diary.note(who, || "is told to reset".into());
    }
}
