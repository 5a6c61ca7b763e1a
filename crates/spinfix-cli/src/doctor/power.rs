//! Whether the cores slow down or fall asleep.

use std::collections::BTreeSet;

use anyhow::ensure;

use super::cores::Cores;
use super::finding::{Finding, Outcome};
use super::host::{CPU, Host};

/// Admits C1, and nothing deeper. perf/tune-host draws the same line.
const MAX_WAKE_US: u64 = 2;

pub fn governor(host: &Host, cores: &Cores) -> Outcome {
    let (slow, governors) = scan(cores, |core| {
        let folder = format!("{CPU}/cpu{core}/cpufreq");
        ensure!(
            host.has(&folder)?,
            "core {core} has no cpufreq driver; see what the firmware or hypervisor sets"
        );
        let governor = host.read(&format!("{folder}/scaling_governor"))?;
        Ok(Vec::from_iter((governor != "performance").then_some(governor)))
    })?;
    if slow.is_empty() {
        return Ok(Finding::fine(format!("performance on {}", cores.named())));
    }
    Ok(Finding::change(
        format!("{governors} lets the frequency of {} drop", slow.named()),
        format!("set the performance governor: perf/tune-host apply --cores {cores}"),
    ))
}

pub fn idle_states(host: &Host, cores: &Cores) -> Outcome {
    if host.boot_parameter("idle").is_ok_and(|idle| idle.as_deref() == Some("poll")) {
        return Ok(Finding::fine("idle=poll keeps every core awake"));
    }
    let (sleepy, states) = scan(cores, |core| deep_states(host, core))?;
    if sleepy.is_empty() {
        return Ok(Finding::fine(format!("none that is allowed takes more than {MAX_WAKE_US} µs to leave")));
    }
    Ok(Finding::change(
        format!("{} may enter states that are slow to leave: {states}", sleepy.named()),
        format!("disable them: perf/tune-host apply --cores {cores}"),
    ))
}

fn deep_states(host: &Host, core: usize) -> anyhow::Result<Vec<String>> {
    let folder = format!("{CPU}/cpu{core}/cpuidle");
    let mut states = if host.has(&folder)? { host.list(&folder)? } else { BTreeSet::new() };
    states.retain(|entry| entry.starts_with("state"));
    ensure!(
        !states.is_empty(),
        "core {core} has no cpuidle driver; see what the firmware or hypervisor sets"
    );
    // In this file, 0 is no limit and "n/a" allows no latency at all.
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

/// The cores with faults, and the faults. A core that cannot be read does not hide the fault of another.
fn scan(
    cores: &Cores,
    faults_of: impl Fn(usize) -> anyhow::Result<Vec<String>>,
) -> anyhow::Result<(Cores, String)> {
    let (mut faulty, mut faults, mut unreadable) = (Vec::new(), BTreeSet::new(), None);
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
        _ => Ok((Cores::from_iter(faulty), Vec::from_iter(faults).join(", "))),
    }
}
