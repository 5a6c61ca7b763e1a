//! The latencies that the loop records.

use std::time::Duration;

use hdrhistogram::Histogram;

/// Longer latencies are recorded as this.
const LONGEST: Duration = Duration::from_secs(3600);

/// HDR histograms of nanoseconds since the gateway started, to three significant digits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Latencies {
    /// From reading the first byte of a peer's Logon until the ready event is with the strategy.
    pub acceptor_logon_to_ready: Histogram<u64>,
    /// From writing the first byte of our Logon until the ready event is with the strategy.
    pub initiator_logon_to_ready: Histogram<u64>,
    /// From the read that completed an application message until its strategy is called.
    pub wire_to_strategy: Histogram<u64>,
    /// From a strategy's send until the write of its last byte has returned. Sends that had to wait in the
    /// journal are left out.
    pub strategy_to_wire: Histogram<u64>,
}

impl Latencies {
    pub(crate) fn new() -> Box<Self> {
        let histogram =
            || Histogram::new_with_max(LONGEST.as_nanos() as u64, 3).expect("the bounds are valid");
        let mut latencies = Box::new(Self {
            acceptor_logon_to_ready: histogram(),
            initiator_logon_to_ready: histogram(),
            wire_to_strategy: histogram(),
            strategy_to_wire: histogram(),
        });
        // This writes every page, so that the loop takes no fault on its first sample.
        latencies.each().into_iter().for_each(Histogram::reset);
        latencies
    }

    /// Moves the samples of `recent` here.
    pub(crate) fn absorb(&mut self, recent: &mut Self) {
        for (total, recent) in self.each().into_iter().zip(recent.each()) {
            total.add(&*recent).expect("all histograms have the same bounds");
            recent.reset();
        }
    }

    fn each(&mut self) -> [&mut Histogram<u64>; 4] {
        [
            &mut self.acceptor_logon_to_ready,
            &mut self.initiator_logon_to_ready,
            &mut self.wire_to_strategy,
            &mut self.strategy_to_wire,
        ]
    }
}
