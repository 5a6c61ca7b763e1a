//! The scenarios. Each starts its own gateways.

mod logon;
mod trading;

use super::cores::CoreAssignment;
use super::external::ExternalAcceptor;
use super::harness::Harness;
use super::loopback::Loopback;
use super::monitor::Monitor;
use super::order::Order;
use super::outcome::ScenarioOutcome;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Scenario {
    /// The first Logon of gateways that have just started.
    LogonCold,
    /// Further Logons of a session that has logged out.
    LogonWarm,
    /// Logons after lost orders, which are then resent.
    LogonGap,
    /// Warm Logons over TLS.
    LogonTls,
    /// Many sessions that log on at once.
    LogonMany,
    /// Orders at a fixed rate, timed from when each was due.
    RoundTrip,
    /// Orders as fast as they are answered.
    Throughput,
}

impl Scenario {
    pub fn name(self) -> &'static str {
        match self {
            Self::LogonCold => "logon-cold",
            Self::LogonWarm => "logon-warm",
            Self::LogonGap => "logon-gap",
            Self::LogonTls => "logon-tls",
            Self::LogonMany => "logon-many",
            Self::RoundTrip => "round-trip",
            Self::Throughput => "throughput",
        }
    }
}

/// The counts of the scenarios.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub starts: u64,
    pub logons: u64,
    pub gap: u64,
    pub sessions: u64,
    pub rate: u64,
    pub orders: u64,
    pub burst: u64,
    pub warmup: u64,
    pub window: u64,
}

/// The settings that all scenarios share.
pub struct Bench {
    pub external: Option<ExternalAcceptor>,
    pub cores: CoreAssignment,
    pub sizes: Sizes,
    pub order: Order,
    pub file_limit: Option<u64>,
    pub monitor: Monitor,
}

impl Bench {
    pub fn run(&self, scenario: Scenario) -> anyhow::Result<ScenarioOutcome> {
        self.monitor.check_signals()?;
        self.monitor.show(scenario.name(), 1);
        match scenario {
            Scenario::LogonCold => logon::cold(self),
            Scenario::LogonWarm => logon::warm(self, false),
            Scenario::LogonGap => logon::gap(self),
            Scenario::LogonTls => logon::warm(self, true),
            Scenario::LogonMany => logon::many(self),
            Scenario::RoundTrip => trading::round_trip(self),
            Scenario::Throughput => trading::throughput(self),
        }
    }

    /// Starts the sessions of `--config`, or else `loopback`, and waits until they are ready.
    fn log_on(&self, loopback: &Loopback) -> anyhow::Result<Harness<'_>> {
        let mut harness = match &self.external {
            Some(external) => {
                Harness::start(external.config.clone(), self.cores.client, None, &self.monitor)?
            }
            None => loopback.start(self.cores, &self.monitor)?,
        };
        harness.await_ready()?;
        Ok(harness)
    }

    /// Counts from 0, and advances the progress bar.
    fn rounds(&self, count: u64) -> impl Iterator<Item = u64> {
        self.monitor.set_length(count);
        (0..count).inspect(|round| self.monitor.set_position(*round))
    }
}
