//! What can be measured. Each scenario starts gateways of its own.

mod logon;
mod trading;

use super::arguments::Sizes;
use super::cores::Cores;
use super::foreign::Foreign;
use super::loopback::Loopback;
use super::order::Order;
use super::outcome::Outcome;
use super::rig::Rig;
use super::watch::Watch;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Scenario {
    /// The first Logon of gateways that have just started.
    LogonCold,
    /// Further Logons of a session that has logged out.
    LogonWarm,
    /// Logons after orders were lost, which are then resent.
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

/// What all scenarios share.
pub struct Bench {
    pub foreign: Option<Foreign>,
    pub cores: Cores,
    pub sizes: Sizes,
    pub order: Order,
    pub file_limit: Option<u64>,
    pub watch: Watch,
}

impl Bench {
    pub fn run(&self, scenario: Scenario) -> anyhow::Result<Outcome> {
        self.watch.check_signals()?;
        self.watch.show(scenario.name(), 1);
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

    /// Starts the configuration's sessions, or else `own`, and waits until they are ready.
    fn log_on(&self, own: &Loopback) -> anyhow::Result<Rig<'_>> {
        let mut rig = match &self.foreign {
            Some(foreign) => Rig::start(foreign.config.clone(), self.cores.client, None, &self.watch)?,
            None => own.start(self.cores, &self.watch)?,
        };
        rig.await_ready()?;
        Ok(rig)
    }

    /// Counts from 0, and moves the progress bar along.
    fn rounds(&self, count: u64) -> impl Iterator<Item = u64> {
        self.watch.bar.set_length(count);
        (0..count).inspect(|round| self.watch.bar.set_position(*round))
    }
}
