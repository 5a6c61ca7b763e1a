//! Logon-to-ready, as the gateways record it themselves.

use anyhow::{Context, bail};
use spinfix::{Histogram, LogonPhases};

use super::Bench;
use crate::bench::foreign::Foreign;
use crate::bench::loopback::Loopback;
use crate::bench::outcome::{Measured, Outcome, Rows, histogram, record};
use crate::bench::rig::Rig;
use crate::bench::sink::Sink;
use crate::bench::trader::Load;

/// A session's socket, and the lock on its journal.
const FILES_PER_SESSION: u64 = 2;
const OTHER_FILES: u64 = 64;

pub fn cold(bench: &Bench) -> anyhow::Result<Outcome> {
    let (starts, mut rows) = (bench.sizes.starts, Rows::default());
    for _ in bench.rounds(starts) {
        let mut rig = bench.log_on(&Loopback::default())?;
        rig.stop()?;
        add_logons(&mut rows, &rig)?;
    }
    let summary = format!("the first Logon after each of {starts} starts");
    Ok(Outcome::Measured(Measured { summary, figures: vec![("starts", starts)], rows }))
}

pub fn warm(bench: &Bench, has_tls: bool) -> anyhow::Result<Outcome> {
    let interval = bench.foreign.as_ref().map(Foreign::reconnect_interval);
    if let Some(interval) = interval.filter(|interval| *interval >= bench.watch.timeout) {
        return Ok(Outcome::Skipped(format!(
            "ReconnectInterval is {interval:?}; lower it, or raise --timeout"
        )));
    }
    let mut rig = bench.log_on(&Loopback { has_tls, ..Loopback::default() })?;
    if has_tls && rig.latencies().0.initiator_phases.tls.is_empty() {
        return Ok(Outcome::Skipped("the configuration does not use TLS".to_owned()));
    }
    let (logons, first) = (bench.sizes.logons, logons_of(&rig)?);
    for _ in bench.rounds(logons) {
        rig.log_on_again()?;
    }
    rig.stop()?;
    let summary =
        format!("{logons} Logons, each on a new connection{}", if has_tls { " with TLS" } else { "" });
    let rows = logons_of(&rig)?.since(&first)?;
    Ok(Outcome::Measured(Measured { summary, figures: vec![("logons", logons)], rows }))
}

pub fn gap(bench: &Bench) -> anyhow::Result<Outcome> {
    if bench.foreign.is_some() {
        return Ok(Outcome::Skipped("it would put lost orders in the configuration's journal".to_owned()));
    }
    let (logons, gap) = (bench.sizes.logons, bench.sizes.gap);
    let sink = Sink::open(bench.watch.timeout).context("cannot listen on loopback")?;
    let mut rig =
        Loopback { detour: Some(sink.port()?), ..Loopback::default() }.start(bench.cores, &bench.watch)?;
    let (lost, mut recovered) = (Load { orders: gap, warmup: 0, window: gap, rate: None }, histogram()?);
    for round in bench.rounds(logons) {
        if round > 0 {
            rig.log_out()?;
        }
        rig.submit(lost, &bench.order)?;
        sink.swallow(gap).context("the orders that were to be lost did not come")?;
        let traded = rig.await_answers(lost, |_| ())?;
        record(&mut recovered, traded.ended.saturating_duration_since(rig.last_failed_logon));
        rig.await_ready()?;
    }
    rig.stop()?;
    let mut rows = logons_of(&rig)?;
    rows.add("dial-to-recovered", &recovered)?;
    let summary = format!("{logons} Logons, each after {gap} lost orders");
    Ok(Outcome::Measured(Measured { summary, figures: vec![("logons", logons), ("gap", gap)], rows }))
}

pub fn many(bench: &Bench) -> anyhow::Result<Outcome> {
    let (sessions, sides) = match bench.foreign.as_ref().map(|foreign| foreign.config.sessions().len()) {
        Some(1) => return Ok(Outcome::Skipped("the configuration has only one session".to_owned())),
        Some(sessions) => (sessions as u64, 1),
        None => (bench.sizes.sessions, 2),
    };
    let needed = sessions * sides * FILES_PER_SESSION + OTHER_FILES;
    if let Some(limit) = bench.file_limit.filter(|limit| *limit < needed) {
        bail!(
            "{sessions} sessions need {needed} file descriptors, and the limit is {limit}; \
             raise the hard limit (ulimit -Hn), or use fewer sessions"
        );
    }
    let mut rig = bench.log_on(&Loopback { sessions, ..Loopback::default() })?;
    let mut all_ready = histogram()?;
    record(&mut all_ready, rig.last_ready.saturating_duration_since(rig.started));
    rig.stop()?;
    let mut rows = logons_of(&rig)?;
    rows.add("start-to-all-ready", &all_ready)?;
    let summary = format!("{sessions} sessions that dial at once");
    Ok(Outcome::Measured(Measured { summary, figures: vec![("sessions", sessions)], rows }))
}

fn logons_of(rig: &Rig<'_>) -> anyhow::Result<Rows> {
    let mut rows = Rows::default();
    add_logons(&mut rows, rig).map(|()| rows)
}

fn add_logons(rows: &mut Rows, rig: &Rig<'_>) -> anyhow::Result<()> {
    let (client, venue) = rig.latencies();
    add_role(rows, "initiator", &client.initiator_logon_to_ready, &client.initiator_phases)?;
    venue.iter().try_for_each(|venue| {
        add_role(rows, "acceptor", &venue.acceptor_logon_to_ready, &venue.acceptor_phases)
    })
}

fn add_role(rows: &mut Rows, role: &str, total: &Histogram<u64>, phases: &LogonPhases) -> anyhow::Result<()> {
    let parts = [
        ("logon-to-ready", total),
        ("connect", &phases.connect),
        ("tls", &phases.tls),
        ("authenticate", &phases.authenticate),
        ("synchronise", &phases.synchronise),
    ];
    parts.into_iter().try_for_each(|(part, samples)| rows.add(&format!("{role}.{part}"), samples))
}
