//! The ring ends of a strategy that runs off the loop.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::{Delivery, Idle, LaneSignals, Outbox, Port, Strategy};
use crate::ring;

const DELIVERIES_PER_POLL: usize = 256;

/// A strategy's ends of its two rings, for a program that runs the strategy on a thread of its own.
///
/// Dropping them before the gateway stops logs the strategy's sessions out, as a panic does.
pub struct Rings {
    inbound: ring::Receiver,
    port: Port,
    signals: Arc<LaneSignals>,
}

impl Rings {
    pub(crate) fn new(inbound: ring::Receiver, port: Port, signals: Arc<LaneSignals>) -> Self {
        Self { inbound, port, signals }
    }

    /// Delivers what is waiting, up to a few hundred messages and events, and returns how many. With nothing
    /// waiting, it calls [`Strategy::on_idle`]. It never blocks.
    #[inline]
    pub fn poll(&mut self, strategy: &mut (impl Strategy + ?Sized)) -> usize {
        if self.signals.has_failed.load(Ordering::Relaxed) && !self.port.has_ended {
            self.end();
        }
        let is_finishing = self.signals.is_finishing.load(Ordering::Acquire);
        let mut count = 0;
        while count < DELIVERIES_PER_POLL && !self.port.is_stopped() && self.deliver(strategy) {
            count += 1;
            // For the acknowledgement, and for the room that the entry has left.
            self.port.signals.wake_if_asleep();
        }
        if count > 0 {
            self.port.fetch_ahead();
        } else if self.inbound.is_empty() && !self.port.is_stopped() {
            if is_finishing { self.end() } else { strategy.on_idle(&mut self.port.outbox()) }
        }
        count
    }

    /// For sends outside the strategy's callbacks.
    pub fn outbox(&mut self) -> Outbox<'_> {
        self.port.outbox()
    }

    /// Whether the gateway has stopped, so that there is nothing more to poll for.
    pub fn is_finished(&self) -> bool {
        self.port.is_stopped()
    }

    /// Polls until the gateway stops.
    pub(crate) fn run(mut self, mut strategy: impl Strategy, idle: Idle) {
        while !self.is_finished() {
            match (self.poll(&mut strategy), idle) {
                (1.., _) => {}
                (0, Idle::Spin) => std::hint::spin_loop(),
                (0, Idle::Yield) => std::thread::yield_now(),
                (0, Idle::Park) => {
                    let (inbound, port) = (&self.inbound, &mut self.port);
                    self.signals
                        .park_unless(|| port.is_stopped() || (!inbound.is_empty() && port.can_answer()));
                }
            }
        }
    }

    #[inline]
    fn deliver(&mut self, strategy: &mut (impl Strategy + ?Sized)) -> bool {
        let (port, signals) = (&mut self.port, &self.signals);
        self.inbound.read(|entry| {
            if !port.can_answer() {
                return false;
            }
            // A program that catches the panic and polls on must not get the same message twice as a first.
            let unwinding = FailOnDrop(signals);
            Delivery::read(entry).inspect(|delivery| port.dispatch(strategy, delivery));
            std::mem::forget(unwinding);
            true
        })
    }

    fn end(&mut self) {
        self.port.has_ended = true;
        self.signals.has_ended.store(true, Ordering::Release);
        self.port.signals.wake();
    }
}

struct FailOnDrop<'a>(&'a LaneSignals);

impl Drop for FailOnDrop<'_> {
    fn drop(&mut self) {
        self.0.has_failed.store(true, Ordering::Release);
    }
}

impl Drop for Rings {
    fn drop(&mut self) {
        let is_wanted = self.port.is_stopped() || self.port.signals.stop_requested.load(Ordering::Acquire);
        if std::thread::panicking() || !is_wanted {
            self.signals.has_failed.store(true, Ordering::Release);
        }
        self.end();
    }
}
