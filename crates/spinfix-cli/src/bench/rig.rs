//! A running initiator, with the own acceptor if it has one, steered from the main thread.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use spinfix::DisconnectReason::ConnectFailed;
use spinfix::{Config, Disconnect, Gateway, Latencies, Placement, SessionId};
use tempfile::TempDir;

use super::client::{Client, News, Tally};
use super::order::Order;
use super::trader::{Load, Traded, Trader};
use super::watch::Watch;

/// Seldom, since this thread may have to take a core from a spinning loop.
const LOOK_INTERVAL: Duration = Duration::from_millis(200);

pub struct Venue {
    pub gateway: Gateway,
    pub _store: TempDir,
}

/// The fields drop in order: the initiator logs out while the acceptor still answers.
pub struct Rig<'a> {
    client: Gateway,
    venue: Option<Venue>,
    news: Receiver<News>,
    jobs: Sender<Trader>,
    tally: Arc<Tally>,
    watch: &'a Watch,
    names: BTreeMap<SessionId, String>,
    /// The session that trades and logs on again.
    first: SessionId,
    /// The sessions that are not ready, with why their last attempt failed.
    down: BTreeMap<SessionId, Option<Disconnect>>,
    has_been_ready: bool,
    pub(super) started: Instant,
    pub(super) last_ready: Instant,
    pub(super) last_failed_logon: Instant,
}

impl<'a> Rig<'a> {
    pub(super) fn start(
        config: Config,
        core: Option<usize>,
        venue: Option<Venue>,
        watch: &'a Watch,
    ) -> anyhow::Result<Self> {
        let names: BTreeMap<_, _> =
            config.sessions().map(|(id, info)| (id, info.name().to_owned())).collect();
        let first = *names.keys().next().context("there is no session")?;
        let strategies: Vec<_> =
            config.sessions().map(|(_, info)| info.strategy().unwrap_or("default").to_owned()).collect();
        let ((tell, news), (jobs, inbox), tally) =
            (mpsc::channel(), mpsc::channel(), Arc::<Tally>::default());
        let (mut builder, mut inbox, mut seen) = (Gateway::builder(config), Some(inbox), BTreeSet::new());
        for name in strategies.iter().filter(|name| seen.insert(*name)) {
            let client = Client {
                news: tell.clone(),
                tally: Arc::clone(&tally),
                jobs: inbox.take(),
                trader: None,
                is_pinned: core.is_some(),
            };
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
            news,
            jobs,
            tally,
            watch,
            down: names.keys().map(|session| (*session, None)).collect(),
            names,
            first,
            has_been_ready: false,
            started: now,
            last_ready: now,
            last_failed_logon: now,
        })
    }

    /// Waits until every session is ready.
    pub fn await_ready(&mut self) -> anyhow::Result<()> {
        let (mut fewest, mut since) = (self.down.len(), Instant::now());
        while let Some((session, cause)) = self.down.first_key_value() {
            if since.elapsed() > self.watch.timeout {
                let cause = cause.map_or("the Logon did not finish".to_owned(), |cause| cause.to_string());
                bail!("{} was not ready within {:?}: {cause}", self.names[session], self.watch.timeout);
            }
            self.listen()?;
            if self.down.len() < fewest {
                (fewest, since) = (self.down.len(), Instant::now());
            }
        }
        Ok(())
    }

    pub(super) fn log_out(&mut self) -> anyhow::Result<()> {
        self.client.control().log_out(self.first);
        let since = Instant::now();
        while !self.down.contains_key(&self.first) {
            if since.elapsed() > self.watch.timeout {
                bail!("{} did not log out within {:?}", self.names[&self.first], self.watch.timeout);
            }
            self.listen()?;
        }
        Ok(())
    }

    pub fn log_on_again(&mut self) -> anyhow::Result<()> {
        self.log_out()?;
        self.await_ready()
    }

    pub fn trade(&mut self, load: Load, order: &Order) -> anyhow::Result<Traded> {
        self.submit(load, order)?;
        let watch = self.watch;
        self.await_answers(load, |answers| watch.bar.set_position(answers))
    }

    pub(super) fn submit(&mut self, load: Load, order: &Order) -> anyhow::Result<()> {
        self.tally.answers.store(0, Ordering::Relaxed);
        self.jobs.send(Trader::new(self.first, load, order)?).ok().context("the initiator has stopped")
    }

    pub(super) fn await_answers(&mut self, load: Load, progress: impl Fn(u64)) -> anyhow::Result<Traded> {
        // At a low rate, the pause between two orders is not the peer's fault.
        let patience = self.watch.timeout
            + load.rate.map_or(Duration::ZERO, |rate| Duration::from_nanos(1_000_000_000 / rate));
        let (mut answered, mut since) = (0, Instant::now());
        loop {
            let news = self.listen()?;
            let answers = self.tally.answers.load(Ordering::Relaxed);
            let count = || format!("{answers} of {} orders were answered", load.total());
            match news {
                Some(News::Traded(traded)) => return Ok(*traded),
                Some(News::Down(session, cause)) if session == self.first => {
                    bail!("the session ended when {}: {cause}", count())
                }
                _ if answers > answered => (answered, since) = (answers, Instant::now()),
                _ if since.elapsed() > patience => {
                    bail!("no ExecutionReport came within {:?}; {}", self.watch.timeout, count())
                }
                _ => {}
            }
            progress(answers);
        }
    }

    /// Waits a short while for news, and takes note of it.
    fn listen(&mut self) -> anyhow::Result<Option<News>> {
        self.watch.check_signals()?;
        let news = match self.news.recv_timeout(LOOK_INTERVAL) {
            Ok(news) => news,
            Err(RecvTimeoutError::Timeout) => return Ok(None),
            Err(RecvTimeoutError::Disconnected) => {
                self.client.stop()?;
                bail!("the initiator has stopped");
            }
        };
        match news {
            News::Failed(error) => return Err(error),
            News::Ready(session, at) => {
                self.down.remove(&session);
                self.last_ready = at;
                self.has_been_ready |= self.down.is_empty();
            }
            News::Down(session, cause) => _ = self.down.insert(session, Some(cause)),
            // Insisting on a Logon that is refused could lock the account.
            News::LogonFailed(session, cause, _)
                if self.venue.is_none() && !self.has_been_ready && cause.reason() != ConnectFailed =>
            {
                bail!("{} could not log on: {cause}", self.names[&session]);
            }
            News::LogonFailed(session, cause, at) => {
                self.down.insert(session, Some(cause));
                self.last_failed_logon = at;
            }
            News::Traded(_) => {}
        }
        Ok(Some(news))
    }

    /// The initiator's, and the own acceptor's.
    pub fn latencies(&self) -> (Latencies, Option<Latencies>) {
        (self.client.latencies(), self.venue.as_ref().map(|venue| venue.gateway.latencies()))
    }

    pub fn stop(&mut self) -> anyhow::Result<()> {
        self.client.stop()?;
        Ok(self.venue.iter_mut().try_for_each(|venue| venue.gateway.stop())?)
    }
}

impl Drop for Rig<'_> {
    fn drop(&mut self) {
        // Only a scenario that has failed gets here without having stopped it, and that has its own error.
        let _ = self.client.stop();
        let strays = self.tally.strays.load(Ordering::Relaxed);
        if strays > 0 {
            let warning = "that were not about the benchmark's orders; they are in the journal, acknowledged";
            let _ = self
                .watch
                .bar
                .suspend(|| writeln!(io::stderr(), "warning: {strays} messages came {warning}"));
        }
    }
}
