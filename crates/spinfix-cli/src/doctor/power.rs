//! Checks whether the cores can lower their frequency or enter deep idle states.

use std::collections::BTreeSet;

use anyhow::ensure;

use super::cores::CoreSet;
use super::host::{CPU, HostInfo};
use super::verdict::{CheckResult, Rating};

/// Allows C1, and nothing deeper. perf/tune-host uses the same limit.
const MAX_WAKE_US: u64 = 2;

pub fn governor(host: &HostInfo, cores: &CoreSet) -> CheckResult {
    let (slow, governors) = scan(cores, |core| {
        let folder = format!("{CPU}/cpu{core}/cpufreq");
        ensure!(
            host.has(&folder)?,
            "core {core} has no cpufreq driver; check what the firmware or hypervisor sets"
        );
        let governor = host.read(&format!("{folder}/scaling_governor"))?;
        Ok(Vec::from_iter((governor != "performance").then_some(governor)))
    })?;
    if slow.is_empty() {
        return Ok(Rating::fine(format!("performance on {}", cores.named())));
    }
    Ok(Rating::change(
        format!("{governors} lets the frequency of {} drop", slow.named()),
        format!("set the performance governor: perf/tune-host apply --cores {cores}"),
    ))
}

pub fn idle_states(host: &HostInfo, cores: &CoreSet) -> CheckResult {
    if host.boot_parameter("idle").is_ok_and(|idle| idle.as_deref() == Some("poll")) {
        return Ok(Rating::fine("idle=poll keeps every core awake"));
    }
    let (affected, states) = scan(cores, |core| deep_states(host, core))?;
    if affected.is_empty() {
        return Ok(Rating::fine(format!(
            "none of the enabled states takes more than {MAX_WAKE_US} µs to leave"
        )));
    }
    Ok(Rating::change(
        format!("{} may enter states that are slow to leave: {states}", affected.named()),
        format!("disable them: perf/tune-host apply --cores {cores}"),
    ))
}

fn deep_states(host: &HostInfo, core: usize) -> anyhow::Result<Vec<String>> {
    let folder = format!("{CPU}/cpu{core}/cpuidle");
    let mut states = if host.has(&folder)? { host.list(&folder)? } else { BTreeSet::new() };
    states.retain(|entry| entry.starts_with("state"));
    ensure!(
        !states.is_empty(),
        "core {core} has no cpuidle driver; check what the firmware or hypervisor sets"
    );
    // In this file, 0 means no limit and "n/a" means a limit of zero.
    let limit = host.read(&format!("{CPU}/cpu{core}/power/pm_qos_resume_latency_us")).unwrap_or_default();
    let limit_us = if limit == "n/a" { Some(0) } else { limit.parse().ok().filter(|limit| *limit > 0) };
    let mut deep = Vec::new();
    for state in states {
        let wake_us: u64 = host.parse(&format!("{folder}/{state}/latency"))?;
        let is_deep = wake_us > MAX_WAKE_US && limit_us.is_none_or(|limit_us| wake_us <= limit_us);
        if is_deep && host.parse::<u8>(&format!("{folder}/{state}/disable"))? == 0 {
            deep.push(format!(
                "{} ({wake_us} µs)",
                host.read(&format!("{folder}/{state}/name")).unwrap_or(state)
            ));
        }
    }
    Ok(deep)
}

/// Returns the cores that have faults, and the list of faults. An unreadable core does not hide another core's
/// fault.
fn scan(
    cores: &CoreSet,
    faults_of: impl Fn(usize) -> anyhow::Result<Vec<String>>,
) -> anyhow::Result<(CoreSet, String)> {
    let mut faulty = Vec::new();
    let mut faults = BTreeSet::new();
    let mut unreadable = None;
    for core in cores.iter() {
        match faults_of(core) {
            Ok(found) if found.is_empty() => {}
            Ok(found) => {
                faulty.push(core);
                faults.extend(found);
            }
            Err(error) => unreadable = unreadable.or(Some(error)),
        }
    }
    match unreadable {
        Some(error) if faulty.is_empty() => Err(error),
        _ => Ok((CoreSet::from_iter(faulty), Vec::from_iter(faults).join(", "))),
    }
}
