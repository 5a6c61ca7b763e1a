//! Taking sessions out of service: for a failed strategy, and for the gateway's stop.

use std::sync::atomic::Ordering;
use std::time::Duration;

use spinfix_session::Moment;
use spinfix_transport::Transport;

use super::net::Owner;
use super::{Door, Engine, Lane};
use crate::DisconnectReason::{self, Shutdown, StrategyFailed};
use crate::log::Happened;

/// How long each of the last two stages waits for a strategy that is slow or stuck.
const STRATEGY_GRACE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Running,
    /// The links before this one are down. The sessions' own timeouts bound this stage.
    LoggingOut(usize),
    /// The strategies get their last messages and events.
    Delivering(Moment),
    /// Their last sends and acknowledgements go to the journals.
    Collecting(Moment),
    Ended,
}

impl<T: Transport> Engine<T> {
    pub(super) fn notice_failed_strategies(&mut self) -> bool {
        let has_ended = |lane: &Lane| {
            lane.signals.has_failed.load(Ordering::Acquire) || lane.signals.has_ended.load(Ordering::Acquire)
        };
        let Some(failed) = self.context.lanes.iter().position(|lane| !lane.is_mourned && has_ended(lane))
        else {
            return false;
        };
        // Its last replies go out before the Logouts.
        if self.outbound[failed].as_ref().is_some_and(|ring| !ring.is_empty())
            && !self.context.lanes[failed].is_blocked
        {
            return true;
        }
        let lane = &mut self.context.lanes[failed];
        (lane.is_closed, lane.is_mourned) = (true, true);
        if lane.signals.has_failed.load(Ordering::Acquire) {
            for index in 0..self.links.len() {
                if self.links[index].books.lane == failed {
                    self.context.log.write(self.links[index].books.id, Happened::StrategyFailed);
                    self.retire(index, StrategyFailed);
                }
            }
        }
        true
    }

    pub(super) fn retire(&mut self, index: usize, reason: DisconnectReason) {
        let link = &mut self.links[index];
        link.retired = Some(reason);
        link.log_out(&mut self.context, reason.into());
        self.reschedule(index);
        self.link_agenda.mark(index);
    }

    pub(super) fn advance_stop(&mut self) -> bool {
        let (now, lanes) = (self.context.now.moment, &mut self.context.lanes);
        self.stage = match self.stage {
            // With every strategy gone there is nothing left to serve.
            Stage::Running
                if self.shared.signals.stop_requested.load(Ordering::Acquire)
                    || lanes.iter().all(|lane| lane.is_mourned) =>
            {
                self.take_earlier_sends();
                self.turn_strangers_away(|owner| matches!(owner, Owner::Stranger(_)), Shutdown);
                self.doors.iter_mut().for_each(Door::close);
                (0..self.links.len()).for_each(|index| self.retire(index, Shutdown));
                Stage::LoggingOut(0)
            }
            Stage::LoggingOut(first) => match self.links[first..].iter().position(|link| link.slot.is_some())
            {
                Some(0) => return false,
                Some(down) => Stage::LoggingOut(first + down),
                None => Stage::Delivering(now + STRATEGY_GRACE),
            },
            Stage::Delivering(deadline)
                if now >= deadline
                    || (lanes.iter().all(|lane| lane.is_drained() && !lane.has_dropped_events())
                        && self.context.strays.iter().all(|events| events.is_empty())
                        && self.links.iter().all(|link| link.books.backlog.is_none())) =>
            {
                lanes.iter_mut().for_each(Lane::finish);
                Stage::Collecting(now + STRATEGY_GRACE)
            }
            Stage::Collecting(deadline)
                if now >= deadline
                    || (lanes.iter().all(|lane| lane.is_mourned) && self.is_all_collected()) =>
            {
                Stage::Ended
            }
            _ => return false,
        };
        true
    }

    fn is_all_collected(&self) -> bool {
        self.net.is_empty()
            && self.links.iter().all(|link| link.parked.is_empty())
            && self.outbound.iter().flatten().all(|ring| ring.is_empty())
    }
}
