//! Checks that the kernel runs nothing else on the chosen cores.

use anyhow::{Context, ensure};

use super::cores::CoreSet;
use super::host::{CPU, HostInfo};
use super::verdict::{CheckResult, Rating};

/// The cores that are isolated from the scheduler, by isolcpus or by a cpuset partition.
pub fn isolated(host: &HostInfo) -> anyhow::Result<CoreSet> {
    let at_boot: CoreSet = host.parse(&format!("{CPU}/isolated"))?;
    Ok(at_boot.union(&host.parse_optional("/sys/fs/cgroup/cpuset.cpus.isolated")?.unwrap_or_default()))
}

/// `None` if the kernel cannot stop its tick.
pub fn tickless(host: &HostInfo) -> anyhow::Result<Option<CoreSet>> {
    // The absence of `nohz_full` is meaningful only if the other files in its folder can be read.
    host.online_cores()?;
    host.parse_optional(&format!("{CPU}/nohz_full"))
}

pub fn spare_cores(host: &HostInfo, cores: &CoreSet) -> CheckResult {
    let spare = host.online_cores()?.difference(cores);
    if spare.is_empty() {
        return Ok(Rating::change(
            "no core is left for the kernel and housekeeping",
            "choose fewer with --cores",
        ));
    }
    Ok(Rating::fine(format!("{} can do the rest of the host's work", spare.named())))
}

pub fn isolcpus(host: &HostInfo, cores: &CoreSet) -> CheckResult {
    let isolated = isolated(host)?;
    let shared = cores.difference(&isolated);
    if shared.is_empty() {
        return Ok(Rating::fine(format!("the scheduler keeps other tasks off {}", cores.named())));
    }
    let problem = format!("other tasks may run on {}", shared.named());
    Ok(Rating::change(problem, boot_with(host, "isolcpus=managed_irq,domain,", &cores.union(&isolated))))
}

pub fn nohz_full(host: &HostInfo, cores: &CoreSet) -> CheckResult {
    let Some(tickless) = tickless(host)? else {
        let remedy =
            format!("use a kernel with CONFIG_NO_HZ_FULL, and {}", boot_with(host, "nohz_full=", cores));
        return Ok(Rating::change("this kernel cannot stop the timer tick on a busy core", remedy));
    };
    let ticking = cores.difference(&tickless);
    if ticking.is_empty() {
        return Ok(Rating::fine(format!("the timer tick stops on {}", cores.named())));
    }
    let problem = format!("the timer tick interrupts {}", ticking.named());
    Ok(Rating::change(problem, boot_with(host, "nohz_full=", &cores.union(&tickless))))
}

pub fn rcu_nocbs(host: &HostInfo, cores: &CoreSet) -> CheckResult {
    let fine = Rating::fine(format!("RCU callbacks are moved off {}", cores.named()));
    // nohz_full implies rcu_nocbs.
    let tickless = tickless(host)?.unwrap_or_default();
    if cores.difference(&tickless).is_empty() {
        return Ok(fine);
    }
    let has_threads = || anyhow::Ok(host.all_processes()?.iter().any(|name| name.starts_with("rcuo")));
    let listed = match host.boot_parameter("rcu_nocbs")? {
        Some(list) => {
            let last = host.parse::<CoreSet>(&format!("{CPU}/possible"))?.iter().last().unwrap_or(0);
            CoreSet::from_parameter(&list, last).context("cannot understand rcu_nocbs in /proc/cmdline")?
        }
        // Offload threads without a boot parameter come from CONFIG_RCU_NOCB_CPU_DEFAULT_ALL.
        None if tickless.is_empty() && has_threads().unwrap_or(false) => return Ok(fine),
        None => CoreSet::default(),
    };
    let affected = cores.difference(&listed.union(&tickless));
    if !affected.is_empty() {
        let problem = format!("RCU callbacks run on {}", affected.named());
        return Ok(Rating::change(problem, boot_with(host, "rcu_nocbs=", &cores.union(&listed))));
    }
    if has_threads().context("rcu_nocbs is set, but its effect cannot be checked")? {
        return Ok(fine);
    }
    Ok(Rating::change(
        "the kernel ignores rcu_nocbs: it has no rcuo threads",
        "use a kernel with CONFIG_RCU_NOCB_CPU",
    ))
}

pub fn siblings(host: &HostInfo, cores: &CoreSet) -> CheckResult {
    let mut siblings = CoreSet::default();
    for core in cores.iter() {
        let path = format!("{CPU}/cpu{core}/topology/thread_siblings_list");
        let threads = host.parse::<CoreSet>(&path)?;
        let own = CoreSet::from_iter([core]);
        ensure!(threads.intersection(&own) == own, "cannot understand {path}: it lacks core {core}");
        siblings = siblings.union(&threads.difference(&own));
    }
    if siblings.is_empty() {
        return Ok(Rating::fine(format!("no other hardware thread shares {}", cores.named())));
    }
    let chosen = siblings.intersection(cores);
    if !chosen.is_empty() {
        let problem = format!("{} share physical cores with each other", chosen.named());
        return Ok(Rating::change(
            problem,
            "choose one thread of each physical core with --cores, or boot with nosmt",
        ));
    }
    let busy = siblings.difference(&isolated(host)?);
    if busy.is_empty() {
        return Ok(Rating::fine(format!(
            "the siblings ({}) are isolated; pin nothing there",
            siblings.named()
        )));
    }
    let problem = format!("other tasks may run on the same physical cores, as {}", busy.named());
    Ok(Rating::change(
        problem,
        format!("boot with nosmt, or isolate {} too and pin nothing there", busy.named()),
    ))
}

pub fn realtime_throttle(host: &HostInfo) -> CheckResult {
    let runtime_us: i64 = host.parse("/proc/sys/kernel/sched_rt_runtime_us")?;
    let period_us: i64 = host.parse("/proc/sys/kernel/sched_rt_period_us")?;
    if runtime_us < 0 || runtime_us >= period_us {
        return Ok(Rating::fine("real-time threads are not throttled"));
    }
    Ok(Rating::note(format!(
        "with SCHED_FIFO, a spinning thread may be stopped for {} ms in every {}; perf/tune-host --realtime removes that limit",
        (period_us - runtime_us) / 1000,
        period_us / 1000
    )))
}

fn boot_with(host: &HostInfo, parameter: &str, cores: &CoreSet) -> String {
    if host.online_cores().is_ok_and(|online| online.difference(cores).is_empty()) {
        return format!("boot with {parameter}LIST, for fewer than all cores");
    }
    format!("boot with {parameter}{cores}")
}
