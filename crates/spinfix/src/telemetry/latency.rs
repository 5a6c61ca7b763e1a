//! The latencies that the loop records.

use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};
use hdrhistogram::Histogram;

/// Longer latencies are recorded as this value.
const MAX_LATENCY: Duration = Duration::from_secs(3600);

/// How long a reader waits for a loop that an inline strategy holds up.
const TIMEOUT: Duration = Duration::from_secs(1);

/// HDR histograms of nanoseconds since the gateway started, to three significant digits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Latencies {
    /// From reading the first byte of a peer's Logon until the ready event is with the strategy.
    pub acceptor_logon_to_ready: Histogram<u64>,
    /// From writing the first byte of our Logon until the ready event is with the strategy.
    pub initiator_logon_to_ready: Histogram<u64>,
    /// The phases of an acceptor's connections.
    pub acceptor_phases: LogonPhases,
    /// The phases of an initiator's connections.
    pub initiator_phases: LogonPhases,
    /// From the read that completed an application message until its strategy is called.
    pub wire_to_strategy: Histogram<u64>,
    /// From the kernel's receipt of the last segment of that read until the strategy is called. It has samples only from
    /// sessions with `SocketTimestamps`, and none from messages that had to wait in the journal.
    pub kernel_to_strategy: Histogram<u64>,
    /// From a strategy's send until the write of its last byte has returned. Sends that had to wait in the
    /// journal are left out.
    pub strategy_to_wire: Histogram<u64>,
}

/// The four phases of each connection that became ready, to two significant digits. The last two add up to
/// logon-to-ready, and the first two come before it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LogonPhases {
    /// From the accept, or the start of an initiator's attempt, until the Logon's first byte. It includes name
    /// look-up and signing, but not the TLS handshake.
    pub connect: Histogram<u64>,
    /// The TLS handshake, where there is one.
    pub tls: Histogram<u64>,
    /// From the Logon's first byte until an acceptor has its verdict, or an initiator the reply.
    pub authenticate: Histogram<u64>,
    /// From then until ready: the reply, any recovery, and any configured wait.
    pub synchronise: Histogram<u64>,
}

fn histogram(digits: u8) -> Histogram<u64> {
    // A simulation starts millions of gateways, and reads no latencies.
    #[cfg(test)]
    let digits = if crate::sys::test_hooks::now().is_some() { 0 } else { digits };
    let mut histogram =
        Histogram::new_with_max(MAX_LATENCY.as_nanos() as u64, digits).expect("the bounds are valid");
    // This writes every page, so that the loop takes no fault on its first sample.
    histogram.reset();
    histogram
}

impl Latencies {
    pub(crate) fn new() -> Box<Self> {
        let phases = || LogonPhases {
            connect: histogram(2),
            tls: histogram(2),
            authenticate: histogram(2),
            synchronise: histogram(2),
        };
        Box::new(Self {
            acceptor_logon_to_ready: histogram(3),
            initiator_logon_to_ready: histogram(3),
            acceptor_phases: phases(),
            initiator_phases: phases(),
            wire_to_strategy: histogram(3),
            kernel_to_strategy: histogram(3),
            strategy_to_wire: histogram(3),
        })
    }

    /// Moves the samples of `recent` here.
    pub(crate) fn absorb(&mut self, recent: &mut Self) {
        for (total, recent) in self.histograms().zip(recent.histograms()) {
            total.add(&*recent).expect("both have the same bounds");
            recent.reset();
        }
    }

    /// What has been recorded since `earlier` was read.
    pub(crate) fn since(&self, earlier: &Self) -> Self {
        let mut recent = self.clone();
        for (total, earlier) in recent.histograms().zip(earlier.clone().histograms()) {
            total.subtract(&*earlier).expect("a total only grows");
        }
        recent
    }

    /// The histograms that operators see, with their names. The phases are left out.
    pub(crate) fn named(&self) -> [(&'static str, &Histogram<u64>); 5] {
        [
            ("acceptor_logon_to_ready", &self.acceptor_logon_to_ready),
            ("initiator_logon_to_ready", &self.initiator_logon_to_ready),
            ("wire_to_strategy", &self.wire_to_strategy),
            ("kernel_to_strategy", &self.kernel_to_strategy),
            ("strategy_to_wire", &self.strategy_to_wire),
        ]
    }

    fn histograms(&mut self) -> impl Iterator<Item = &mut Histogram<u64>> {
        let phases = [&mut self.acceptor_phases, &mut self.initiator_phases].into_iter();
        [
            &mut self.acceptor_logon_to_ready,
            &mut self.initiator_logon_to_ready,
            &mut self.wire_to_strategy,
            &mut self.kernel_to_strategy,
            &mut self.strategy_to_wire,
        ]
        .into_iter()
        .chain(phases.flat_map(|phases| {
            [&mut phases.connect, &mut phases.tls, &mut phases.authenticate, &mut phases.synchronise]
        }))
    }
}

/// The loop's ends of the channels through which a reader swaps its histograms for empty ones.
pub(crate) struct LatencyExchange {
    empty: Receiver<Box<Latencies>>,
    filled: Sender<Box<Latencies>>,
}

impl LatencyExchange {
    #[inline]
    pub(crate) fn serve(&self, current: &mut Box<Latencies>) {
        if !self.empty.is_empty()
            && let Ok(empty) = self.empty.try_recv()
        {
            self.finish(std::mem::replace(current, empty));
        }
    }

    pub(crate) fn finish(&self, filled: Box<Latencies>) {
        // There are two sets, and the channel has room for both.
        let _ = self.filled.try_send(filled);
    }
}

/// Adds up the histograms that the loop hands over.
pub(crate) struct LatencyReader {
    total: Box<Latencies>,
    /// `None` while the loop has both sets.
    spare: Option<Box<Latencies>>,
    send_empty: Sender<Box<Latencies>>,
    receive_filled: Receiver<Box<Latencies>>,
}

impl LatencyReader {
    pub(crate) fn new() -> (Self, LatencyExchange) {
        let ((send_empty, empty), (filled, receive_filled)) = (bounded(1), bounded(2));
        (
            Self { total: Latencies::new(), spare: Some(Latencies::new()), send_empty, receive_filled },
            LatencyExchange { empty, filled },
        )
    }

    pub(crate) fn read(&mut self, may_wait: bool, wake: impl Fn()) -> Latencies {
        self.collect(Duration::ZERO);
        if let Some(spare) = self.spare.take() {
            self.spare = self.send_empty.try_send(spare).err().map(|error| error.into_inner());
            wake();
        }
        self.collect(if may_wait { TIMEOUT } else { Duration::ZERO });
        (*self.total).clone()
    }

    fn collect(&mut self, mut timeout: Duration) {
        while let Ok(mut recent) = self.receive_filled.recv_timeout(std::mem::take(&mut timeout)) {
            self.total.absorb(&mut recent);
            self.spare = Some(recent);
        }
    }
}
