//! Controls a running initiator, and the built-in acceptor if there is one, from the main thread.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use spinfix::DisconnectReason::ConnectFailed;
use spinfix::{Config, Disconnect, Gateway, Latencies, Placement, SessionId};
use tempfile::TempDir;

use super::client::{ClientEvent, ClientStrategy, Counters};
use super::monitor::Monitor;
use super::order::Order;
use super::trader::{Load, RoundTrips, Trader};

/// Long, because this thread may have to preempt a spinning loop each time that it wakes.
const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// The built-in acceptor, and the temporary folder with both gateways' journals.
pub struct Venue {
    gateway: Gateway,
    _store: TempDir,
}

impl Venue {
    pub fn new(gateway: Gateway, store: TempDir) -> Self {
        Self { gateway, _store: store }
    }
}

/// The order of the fields matters: the initiator is dropped first, so it logs out while the acceptor still
/// answers.
pub struct Harness<'a> {
    client: Gateway,
    venue: Option<Venue>,
    events: Receiver<ClientEvent>,
    jobs: Sender<Trader>,
    counters: Arc<Counters>,
    monitor: &'a Monitor,
    names: BTreeMap<SessionId, String>,
    /// The session that sends the orders and repeats its Logon.
    first: SessionId,
    /// The sessions that are not ready, each with the cause of its last disconnect.
    down: BTreeMap<SessionId, Option<Disconnect>>,
    has_been_ready: bool,
    started: Instant,
    last_ready: Instant,
    last_failed_logon: Instant,
}

impl<'a> Harness<'a> {
    pub(super) fn start(
        config: Config,
        core: Option<usize>,
        venue: Option<Venue>,
        monitor: &'a Monitor,
    ) -> anyhow::Result<Self> {
        let names: BTreeMap<_, _> =
            config.sessions().map(|(id, info)| (id, info.name().to_owned())).collect();
        let first = *names.keys().next().context("there is no session")?;
        let strategies: Vec<_> =
            config.sessions().map(|(_, info)| info.strategy().unwrap_or("default").to_owned()).collect();
        let (event_sender, events) = mpsc::channel();
        let (jobs, job_receiver) = mpsc::channel();
        let mut job_receiver = Some(job_receiver);
        let counters = Arc::<Counters>::default();
        let mut builder = Gateway::builder(config);
        let mut seen = BTreeSet::new();
        for name in strategies.iter().filter(|name| seen.insert(*name)) {
            let client = ClientStrategy::new(
                event_sender.clone(),
                Arc::clone(&counters),
                job_receiver.take(),
                core.is_some(),
            );
            builder = builder.strategy_at(name, client, Placement::inline());
        }
        if let Some(core) = core {
            builder = builder.core(core);
        }
        let client = builder.start().context("cannot start the initiator")?;
        let now = Instant::now();
        Ok(Self {
            client,
            venue,
            events,
            jobs,
            counters,
            monitor,
            down: names.keys().map(|session| (*session, None)).collect(),
            names,
            first,
            has_been_ready: false,
            started: now,
            last_ready: now,
            last_failed_logon: now,
        })
    }

    /// The time from the initiator's start to the latest ready event.
    pub(super) fn time_to_ready(&self) -> Duration {
        self.last_ready.saturating_duration_since(self.started)
    }

    pub(super) fn last_failed_logon(&self) -> Instant {
        self.last_failed_logon
    }

    /// Waits until every session is ready.
    pub fn await_ready(&mut self) -> anyhow::Result<()> {
        let mut fewest = self.down.len();
        let mut since = Instant::now();
        while let Some((session, cause)) = self.down.first_key_value() {
            if since.elapsed() > self.monitor.timeout() {
                let cause = cause.map_or("the Logon did not finish".to_owned(), |cause| cause.to_string());
                bail!("{} was not ready within {:?}: {cause}", self.names[session], self.monitor.timeout());
            }
            self.poll_event()?;
            if self.down.len() < fewest {
                fewest = self.down.len();
                since = Instant::now();
            }
        }
        Ok(())
    }

    pub(super) fn log_out(&mut self) -> anyhow::Result<()> {
        self.client.control().log_out(self.first);
        let since = Instant::now();
        while !self.down.contains_key(&self.first) {
            if since.elapsed() > self.monitor.timeout() {
                bail!("{} did not log out within {:?}", self.names[&self.first], self.monitor.timeout());
            }
            self.poll_event()?;
        }
        Ok(())
    }

    pub fn log_on_again(&mut self) -> anyhow::Result<()> {
        self.log_out()?;
        self.await_ready()
    }

    pub fn trade(&mut self, load: Load, order: &Order) -> anyhow::Result<RoundTrips> {
        self.submit(load, order)?;
        let monitor = self.monitor;
        self.await_answers(load, |answers| monitor.set_position(answers))
    }

    pub(super) fn submit(&mut self, load: Load, order: &Order) -> anyhow::Result<()> {
        self.counters.answers.store(0, Ordering::Relaxed);
        self.jobs.send(Trader::new(self.first, load, order)?).ok().context("the initiator has stopped")
    }

    pub(super) fn await_answers(&mut self, load: Load, progress: impl Fn(u64)) -> anyhow::Result<RoundTrips> {
        // At a low rate, the pause between two orders must not count towards the timeout.
        let timeout = self.monitor.timeout()
            + load.rate.map_or(Duration::ZERO, |rate| Duration::from_nanos(1_000_000_000 / rate));
        let mut answered = 0;
        let mut since = Instant::now();
        loop {
            let event = self.poll_event()?;
            let answers = self.counters.answers.load(Ordering::Relaxed);
            let count = || format!("{answers} of {} orders were answered", load.total());
            match event {
                Some(ClientEvent::Finished(round_trips)) => return Ok(*round_trips),
                Some(ClientEvent::Down(session, cause)) if session == self.first => {
                    bail!("the session ended when {}: {cause}", count())
                }
                _ if answers > answered => {
                    answered = answers;
                    since = Instant::now();
                }
                _ if since.elapsed() > timeout => {
                    bail!("no ExecutionReport came within {:?}; {}", self.monitor.timeout(), count())
                }
                _ => {}
            }
            progress(answers);
        }
    }

    /// Waits up to `POLL_INTERVAL` for an event, and updates the sessions' state from it.
    fn poll_event(&mut self) -> anyhow::Result<Option<ClientEvent>> {
        self.monitor.check_signals()?;
        let event = match self.events.recv_timeout(POLL_INTERVAL) {
            Ok(event) => event,
            Err(RecvTimeoutError::Timeout) => return Ok(None),
            Err(RecvTimeoutError::Disconnected) => {
                self.client.stop()?;
                bail!("the initiator has stopped");
            }
        };
        match event {
            ClientEvent::Failed(error) => return Err(error),
            ClientEvent::Ready(session, at) => {
                self.down.remove(&session);
                self.last_ready = at;
                self.has_been_ready |= self.down.is_empty();
            }
            ClientEvent::Down(session, cause) => _ = self.down.insert(session, Some(cause)),
            // Retrying a refused Logon could lock the account.
            ClientEvent::LogonFailed(session, cause, _)
                if self.venue.is_none() && !self.has_been_ready && cause.reason() != ConnectFailed =>
            {
                bail!("{} could not log on: {cause}", self.names[&session]);
            }
            ClientEvent::LogonFailed(session, cause, at) => {
                self.down.insert(session, Some(cause));
                self.last_failed_logon = at;
            }
            ClientEvent::Finished(_) => {}
        }
        Ok(Some(event))
    }

    /// The latencies of the initiator, and of the built-in acceptor.
    pub fn latencies(&self) -> (Latencies, Option<Latencies>) {
        (self.client.latencies(), self.venue.as_ref().map(|venue| venue.gateway.latencies()))
    }

    pub fn stop(&mut self) -> anyhow::Result<()> {
        self.client.stop()?;
        if let Some(venue) = &mut self.venue {
            venue.gateway.stop()?;
        }
        Ok(())
    }
}

impl Drop for Harness<'_> {
    fn drop(&mut self) {
        // The initiator is still running only if the scenario failed, and then there is already an error to report.
        let _ = self.client.stop();
        let unrelated = self.counters.unrelated.load(Ordering::Relaxed);
        if unrelated > 0 {
            self.monitor.warn(&format!(
                "{unrelated} received messages were not about the benchmark's orders; they are in the journal, acknowledged"
            ));
        }
    }
}
