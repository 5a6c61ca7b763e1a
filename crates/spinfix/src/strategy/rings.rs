//! The ring ends of a strategy that runs outside the loop.

use std::sync::Arc;

use super::callbacks::Strategy;
use super::delivery::Delivery;
use super::dispatch::dispatch;
use super::outbox::Outbox;
use super::port::Port;
use crate::sys::ring;
use crate::sys::wake::StrategySignals;
use crate::types::placement::Idle;

const DELIVERIES_PER_POLL: usize = 256;

/// A strategy's ends of its two rings, for a program that runs the strategy on a thread of its own.
///
/// Dropping them before the gateway stops logs the strategy's sessions out, as a panic does.
pub struct Rings {
    inbound: ring::Receiver,
    port: Port,
    signals: Arc<StrategySignals>,
}

impl Rings {
    pub(crate) fn new(inbound: ring::Receiver, port: Port, signals: Arc<StrategySignals>) -> Self {
        Self { inbound, port, signals }
    }

    /// Delivers what is waiting, up to a few hundred messages and events, and returns how many. With nothing
    /// waiting, it calls [`Strategy::on_idle`]. It never blocks.
    #[inline]
    pub fn poll(&mut self, strategy: &mut (impl Strategy + ?Sized)) -> usize {
        if self.signals.has_failed() && !self.port.is_closed() {
            self.end();
        }
        let is_finishing = self.signals.is_finishing();
        let mut count = 0;
        while count < DELIVERIES_PER_POLL && !self.port.is_stopped() && self.deliver(strategy) {
            count += 1;
            // The loop has an acknowledgement to store, and may be waiting for room in the ring.
            self.port.loop_signals().wake_if_asleep();
        }
        if count > 0 {
            self.port.prefetch();
        } else if self.inbound.is_empty() && !self.port.is_stopped() {
            if is_finishing { self.end() } else { strategy.on_idle(&mut Outbox::new(&mut self.port)) }
        }
        count
    }

    /// For sends outside the strategy's callbacks.
    pub fn outbox(&mut self) -> Outbox<'_> {
        Outbox::new(&mut self.port)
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
            // If the program catches a panic and polls again, it must not get this message as a first delivery.
            let unwinding = FailOnDrop(signals);
            if let Some(delivery) = Delivery::read(entry) {
                dispatch(strategy, &delivery, port);
            }
            std::mem::forget(unwinding);
            true
        })
    }

    fn end(&mut self) {
        self.port.close();
        self.signals.set_ended();
        self.port.loop_signals().wake();
    }
}

struct FailOnDrop<'a>(&'a StrategySignals);

impl Drop for FailOnDrop<'_> {
    fn drop(&mut self) {
        self.0.set_failed();
    }
}

impl Drop for Rings {
    fn drop(&mut self) {
        let is_expected = self.port.is_stopped() || self.port.loop_signals().is_stop_requested();
        if std::thread::panicking() || !is_expected {
            self.signals.set_failed();
        }
        self.end();
    }
}
