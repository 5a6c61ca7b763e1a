//! Checks whether devices interrupt the chosen cores.

use std::cmp::Reverse;

use anyhow::{Context, ensure};

use super::cores::CoreSet;
use super::host::HostInfo;
use super::isolation;
use super::verdict::{CheckResult, Rating};

/// How many interrupts a verdict names.
const MAX_NAMED: usize = 3;

struct Interrupt {
    number: u32,
    device: String,
    /// How often it has fired on the chosen cores.
    count: u64,
}

pub fn routing(host: &HostInfo, cores: &CoreSet) -> CheckResult {
    let mut routed = Vec::new();
    let mut unreadable = None;
    let mut silent_queues = 0;
    for interrupt in interrupts(host, cores)? {
        match targets(host, interrupt.number) {
            Ok((_, effective)) if effective.intersection(cores).is_empty() => {}
            // A disk has a queue for each core. Its interrupt cannot be moved, and fires only for that core's
            // own I/O.
            Ok((allowed, _)) if allowed.len() == 1 && interrupt.count == 0 => silent_queues += 1,
            Ok(_) => routed.push(interrupt),
            Err(error) => unreadable = Some(error),
        }
    }
    if routed.is_empty() {
        return match (unreadable, silent_queues) {
            (Some(error), _) => Err(error),
            (None, 0) => Ok(Rating::fine(format!("no device interrupts {}", cores.named()))),
            (None, _) => Ok(Rating::note(format!(
                "interrupts bound to {} that have never fired there: {silent_queues}",
                cores.named()
            ))),
        };
    }
    routed.sort_by_key(|interrupt| Reverse(interrupt.count));
    let describe =
        |Interrupt { number, device, count }: &Interrupt| format!("{number} ({device}, {count} so far)");
    let mut names: Vec<_> = routed.iter().take(MAX_NAMED).map(describe).collect();
    if routed.len() > MAX_NAMED {
        names.push(format!("and {} more", routed.len() - MAX_NAMED));
    }
    Ok(Rating::change(
        format!("routed to {}: IRQ {}", cores.named(), names.join(", ")),
        format!(
            "run perf/tune-host apply --cores {cores}; interrupts that cannot be moved need isolcpus=managed_irq"
        ),
    ))
}

/// Checks where interrupts will go that are set up or moved later.
pub fn future_routing(host: &HostInfo, cores: &CoreSet) -> CheckResult {
    let path = "/proc/irq/default_smp_affinity";
    let default =
        CoreSet::from_mask(&host.read(path)?).with_context(|| format!("cannot understand {path}"))?;
    let exposed = cores.intersection(&default);
    if !exposed.is_empty() {
        return Ok(Rating::change(
            format!("a new interrupt may be routed to {}", exposed.named()),
            format!(
                "run perf/tune-host apply --cores {cores}, or boot with irqaffinity= and the other cores"
            ),
        ));
    }
    // irqbalance avoids isolated and tickless cores by itself.
    let protected = isolation::isolated(host)?.union(&isolation::tickless(host)?.unwrap_or_default());
    let exposed = cores.difference(&protected);
    if !exposed.is_empty() && host.all_processes()?.contains("irqbalance") {
        return Ok(Rating::change(
            format!("irqbalance runs, and may move interrupts to {}", exposed.named()),
            format!("stop it, or make sure that it has IRQBALANCE_BANNED_CPULIST={cores}"),
        ));
    }
    Ok(Rating::fine(format!("new interrupts go to {}", default.named())))
}

fn interrupts(host: &HostInfo, cores: &CoreSet) -> anyhow::Result<Vec<Interrupt>> {
    let table = host.read("/proc/interrupts")?;
    let mut lines = table.lines();
    // Offline cores have no column.
    let columns: Option<Vec<usize>> = lines
        .next()
        .unwrap_or("")
        .split_whitespace()
        .map(|head| head.strip_prefix("CPU")?.parse().ok())
        .collect();
    let columns =
        columns.filter(|columns| !columns.is_empty()).context("cannot understand /proc/interrupts")?;
    let is_chosen: Vec<_> = columns.iter().map(|column| cores.iter().any(|core| core == *column)).collect();
    let parse = |line: &str| {
        let (number, rest) = line.split_once(':')?;
        let counts = rest.split_whitespace().zip(&is_chosen).filter(|(_, is_chosen)| **is_chosen);
        // A count that cannot be read must not be mistaken for zero.
        let count = counts.map(|(count, _)| count.parse().unwrap_or(1)).fold(0, u64::saturating_add);
        let device = rest.split_whitespace().last().unwrap_or("").to_owned();
        Some(Interrupt { number: number.trim().parse().ok()?, device, count })
    };
    let interrupts: Vec<_> = lines.filter_map(parse).collect();
    ensure!(!interrupts.is_empty(), "/proc/interrupts lists no device");
    Ok(interrupts)
}

/// An interrupt's allowed cores and its effective cores.
fn targets(host: &HostInfo, number: u32) -> anyhow::Result<(CoreSet, CoreSet)> {
    let allowed: CoreSet = host.parse(&format!("/proc/irq/{number}/smp_affinity_list"))?;
    ensure!(!allowed.is_empty(), "IRQ {number} lists no cores");
    let effective = host.parse_optional::<CoreSet>(&format!("/proc/irq/{number}/effective_affinity_list"))?;
    let effective = effective.filter(|cores| !cores.is_empty()).unwrap_or_else(|| allowed.clone());
    Ok((allowed, effective))
}
