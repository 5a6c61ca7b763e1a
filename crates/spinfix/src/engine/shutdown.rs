//! Stopping the sessions of a failed strategy, and stopping the gateway.

use std::time::Duration;

use spinfix_session::DisconnectReason::{Shutdown, StrategyFailed};
use spinfix_transport::Transport;

use super::session::SessionDriver;
use super::strategy_link::StrategyLink;
use super::{Engine, ShutdownStage};
use crate::telemetry::event_log::LogEvent;

/// How long each of the last two stages waits for a strategy that is slow or stuck.
const STRATEGY_GRACE: Duration = Duration::from_secs(2);

impl<T: Transport> Engine<T> {
    /// Returns whether a strategy has ended.
    pub(super) fn handle_strategy_exit(&mut self) -> bool {
        let Some(index) = self.context.strategies().iter().position(StrategyLink::has_unhandled_exit) else {
            return false;
        };
        let strategy = self.context.strategy(index);
        // Its last replies go out before the Logouts.
        if strategy.has_unblocked_sends() {
            return true;
        }
        strategy.set_exit_handled();
        if strategy.has_failed() {
            for session in self.sessions.all_mut().iter_mut().filter(|session| session.strategy() == index) {
                self.context.log(session.id(), LogEvent::StrategyFailed);
                session.stop(&mut self.context, StrategyFailed);
            }
        }
        true
    }

    /// Returns whether the stage has changed.
    pub(super) fn advance_shutdown(&mut self) -> bool {
        let now = self.context.now().moment;
        self.stage = match self.stage {
            // Without any strategy, the gateway has nothing to do.
            ShutdownStage::Running
                if self.handle.signals().is_stop_requested() || self.have_all_strategies_exited() =>
            {
                self.take_earlier_sends();
                self.acceptor.close(None, Shutdown, &mut self.net, &mut self.context);
                for session in self.sessions.all_mut() {
                    session.stop(&mut self.context, Shutdown);
                }
                ShutdownStage::LoggingOut(0)
            }
            ShutdownStage::LoggingOut(first) => {
                match self.sessions.all()[first..].iter().position(SessionDriver::is_connected) {
                    Some(0) => return false,
                    Some(disconnected) => ShutdownStage::LoggingOut(first + disconnected),
                    None => ShutdownStage::Delivering(now + STRATEGY_GRACE),
                }
            }
            ShutdownStage::Delivering(deadline) if now >= deadline || self.is_all_delivered() => {
                (0..self.context.strategies().len()).for_each(|index| self.context.strategy(index).finish());
                ShutdownStage::Collecting(now + STRATEGY_GRACE)
            }
            ShutdownStage::Collecting(deadline) if now >= deadline || self.is_all_collected() => {
                ShutdownStage::Ended
            }
            _ => return false,
        };
        true
    }

    fn have_all_strategies_exited(&self) -> bool {
        self.context.strategies().iter().all(StrategyLink::is_exit_handled)
    }

    fn is_all_delivered(&self) -> bool {
        self.context.strategies().iter().all(StrategyLink::has_taken_all)
            && !self.sessions.all().iter().any(SessionDriver::has_backlog)
    }

    fn is_all_collected(&self) -> bool {
        self.have_all_strategies_exited()
            && self.net.open_count() == 0
            && !self.sessions.all().iter().any(SessionDriver::has_parked_entries)
            && !self.context.strategies().iter().any(StrategyLink::has_sends)
    }
}
