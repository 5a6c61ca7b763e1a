//! The Logon scenarios. They report logon-to-ready as the gateways record it.

use anyhow::{Context, bail};
use spinfix::{Histogram, LogonPhases};

use super::{Bench, Sizes};
use crate::bench::external::ExternalAcceptor;
use crate::bench::harness::Harness;
use crate::bench::loopback::Loopback;
use crate::bench::outcome::{Measured, Rows, ScenarioOutcome, histogram, record};
use crate::bench::sink::Sink;
use crate::bench::trader::Load;

/// A session's socket, and the lock on its journal.
const FILES_PER_SESSION: u64 = 2;
const OTHER_FILES: u64 = 64;

pub fn cold(bench: &Bench) -> anyhow::Result<ScenarioOutcome> {
    let starts = bench.sizes.starts;
    let mut rows = Rows::default();
    for _ in bench.rounds(starts) {
        let mut harness = bench.log_on(&Loopback::default())?;
        harness.stop()?;
        add_logons(&mut rows, &harness)?;
    }
    let summary = format!("the first Logon after each of {starts} starts");
    Ok(ScenarioOutcome::Measured(Measured { summary, figures: vec![("starts", starts)], rows }))
}

pub fn warm(bench: &Bench, has_tls: bool) -> anyhow::Result<ScenarioOutcome> {
    let interval = bench.external.as_ref().map(ExternalAcceptor::reconnect_interval);
    if let Some(interval) = interval.filter(|interval| *interval >= bench.monitor.timeout()) {
        return Ok(ScenarioOutcome::Skipped(format!(
            "ReconnectInterval is {interval:?}; lower it, or raise --timeout"
        )));
    }
    let mut harness = bench.log_on(&Loopback { has_tls, ..Loopback::default() })?;
    if has_tls && harness.latencies().0.initiator_phases.tls.is_empty() {
        return Ok(ScenarioOutcome::Skipped("the configuration does not use TLS".to_owned()));
    }
    let logons = bench.sizes.logons;
    let first = logons_of(&harness)?;
    for _ in bench.rounds(logons) {
        harness.log_on_again()?;
    }
    harness.stop()?;
    let summary =
        format!("{logons} Logons, each on a new connection{}", if has_tls { " with TLS" } else { "" });
    let rows = logons_of(&harness)?.since(&first)?;
    Ok(ScenarioOutcome::Measured(Measured { summary, figures: vec![("logons", logons)], rows }))
}

pub fn gap(bench: &Bench) -> anyhow::Result<ScenarioOutcome> {
    if bench.external.is_some() {
        return Ok(ScenarioOutcome::Skipped(
            "it would put lost orders in the configuration's journal".to_owned(),
        ));
    }
    let Sizes { logons, gap, .. } = bench.sizes;
    let sink = Sink::open(bench.monitor.timeout()).context("cannot listen on loopback")?;
    let mut harness = Loopback { sink_port: Some(sink.port()?), ..Loopback::default() }
        .start(bench.cores, &bench.monitor)?;
    let lost = Load { orders: gap, warmup: 0, window: gap, rate: None };
    let mut recovered = histogram()?;
    for round in bench.rounds(logons) {
        if round > 0 {
            harness.log_out()?;
        }
        harness.submit(lost, &bench.order)?;
        sink.discard_orders(gap)
            .context("the orders for the gap did not reach the listener that drops them")?;
        let round_trips = harness.await_answers(lost, |_| ())?;
        record(&mut recovered, round_trips.ended.saturating_duration_since(harness.last_failed_logon()));
        harness.await_ready()?;
    }
    harness.stop()?;
    let mut rows = logons_of(&harness)?;
    rows.add("dial-to-recovered", &recovered)?;
    let summary = format!("{logons} Logons, each after {gap} lost orders");
    Ok(ScenarioOutcome::Measured(Measured { summary, figures: vec![("logons", logons), ("gap", gap)], rows }))
}

pub fn many(bench: &Bench) -> anyhow::Result<ScenarioOutcome> {
    let (sessions, sides) = match bench.external.as_ref().map(|external| external.config.sessions().len()) {
        Some(1) => return Ok(ScenarioOutcome::Skipped("the configuration has only one session".to_owned())),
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
    let mut harness = bench.log_on(&Loopback { sessions, ..Loopback::default() })?;
    let mut all_ready = histogram()?;
    record(&mut all_ready, harness.time_to_ready());
    harness.stop()?;
    let mut rows = logons_of(&harness)?;
    rows.add("start-to-all-ready", &all_ready)?;
    let summary = format!("{sessions} sessions that connect at once");
    Ok(ScenarioOutcome::Measured(Measured { summary, figures: vec![("sessions", sessions)], rows }))
}

fn logons_of(harness: &Harness<'_>) -> anyhow::Result<Rows> {
    let mut rows = Rows::default();
    add_logons(&mut rows, harness)?;
    Ok(rows)
}

fn add_logons(rows: &mut Rows, harness: &Harness<'_>) -> anyhow::Result<()> {
    let (client, venue) = harness.latencies();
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
