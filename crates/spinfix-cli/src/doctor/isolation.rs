//! Whether the kernel leaves the cores to one thread each.

use anyhow::{Context, ensure};

use super::cores::Cores;
use super::finding::{Finding, Outcome};
use super::host::{CPU, Host};

/// The cores that the scheduler keeps other tasks off, by isolcpus or by a cpuset partition.
pub fn isolated(host: &Host) -> anyhow::Result<Cores> {
    let at_boot: Cores = host.parse(&format!("{CPU}/isolated"))?;
    Ok(at_boot.with(&host.parse_optional("/sys/fs/cgroup/cpuset.cpus.isolated")?.unwrap_or_default()))
}

/// `None` if the kernel cannot stop its tick.
pub fn tickless(host: &Host) -> anyhow::Result<Option<Cores>> {
    // A missing file means something only where its neighbours are present.
    host.online_cores()?;
    host.parse_optional(&format!("{CPU}/nohz_full"))
}

pub fn spare_cores(host: &Host, cores: &Cores) -> Outcome {
    let spare = host.online_cores()?.without(cores);
    if spare.is_empty() {
        return Ok(Finding::change(
            "no core is left for the kernel and housekeeping",
            "choose fewer with --cores",
        ));
    }
    Ok(Finding::fine(format!("{} can take the rest of the host's work", spare.named())))
}

pub fn isolcpus(host: &Host, cores: &Cores) -> Outcome {
    let isolated = isolated(host)?;
    let shared = cores.without(&isolated);
    if shared.is_empty() {
        return Ok(Finding::fine(format!("the scheduler keeps other tasks off {}", cores.named())));
    }
    let problem = format!("other tasks may run on {}", shared.named());
    Ok(Finding::change(problem, boot_with(host, "isolcpus=managed_irq,domain,", &cores.with(&isolated))))
}

pub fn nohz_full(host: &Host, cores: &Cores) -> Outcome {
    let Some(tickless) = tickless(host)? else {
        let remedy = format!("use one with CONFIG_NO_HZ_FULL, and {}", boot_with(host, "nohz_full=", cores));
        return Ok(Finding::change("this kernel cannot stop the timer tick on a busy core", remedy));
    };
    let ticking = cores.without(&tickless);
    if ticking.is_empty() {
        return Ok(Finding::fine(format!("the timer tick stops on {}", cores.named())));
    }
    let problem = format!("the timer tick interrupts {}", ticking.named());
    Ok(Finding::change(problem, boot_with(host, "nohz_full=", &cores.with(&tickless))))
}

pub fn rcu_nocbs(host: &Host, cores: &Cores) -> Outcome {
    let fine = Finding::fine(format!("RCU callbacks are moved off {}", cores.named()));
    // nohz_full implies rcu_nocbs.
    let tickless = tickless(host)?.unwrap_or_default();
    if cores.without(&tickless).is_empty() {
        return Ok(fine);
    }
    let has_threads = || anyhow::Ok(host.all_processes()?.iter().any(|name| name.starts_with("rcuo")));
    let listed = match host.boot_parameter("rcu_nocbs")? {
        Some(list) => {
            let last = host.parse::<Cores>(&format!("{CPU}/possible"))?.iter().last().unwrap_or(0);
            Cores::from_parameter(&list, last).context("cannot understand rcu_nocbs in /proc/cmdline")?
        }
        // Threads that nobody asked for come from CONFIG_RCU_NOCB_CPU_DEFAULT_ALL.
        None if tickless.is_empty() && has_threads().unwrap_or(false) => return Ok(fine),
        None => Cores::default(),
    };
    let burdened = cores.without(&listed.with(&tickless));
    if !burdened.is_empty() {
        let problem = format!("RCU callbacks run on {}", burdened.named());
        return Ok(Finding::change(problem, boot_with(host, "rcu_nocbs=", &cores.with(&listed))));
    }
    if has_threads().context("rcu_nocbs is set, but whether the kernel obeys cannot be seen")? {
        return Ok(fine);
    }
    Ok(Finding::change(
        "the kernel ignores rcu_nocbs: it has no rcuo threads",
        "use one with CONFIG_RCU_NOCB_CPU",
    ))
}

pub fn siblings(host: &Host, cores: &Cores) -> Outcome {
    let mut siblings = Cores::default();
    for core in cores.iter() {
        let path = format!("{CPU}/cpu{core}/topology/thread_siblings_list");
        let (threads, own) = (host.parse::<Cores>(&path)?, Cores::from_iter([core]));
        ensure!(threads.within(&own) == own, "cannot understand {path}: it lacks core {core}");
        siblings = siblings.with(&threads.without(&own));
    }
    if siblings.is_empty() {
        return Ok(Finding::fine(format!("no other hardware thread shares {}", cores.named())));
    }
    let chosen = siblings.within(cores);
    if !chosen.is_empty() {
        let problem = format!("{} share physical cores with each other", chosen.named());
        return Ok(Finding::change(
            problem,
            "choose one thread of each physical core with --cores, or boot with nosmt",
        ));
    }
    let busy = siblings.without(&isolated(host)?);
    if busy.is_empty() {
        return Ok(Finding::fine(format!(
            "the siblings ({}) are isolated; pin nothing there",
            siblings.named()
        )));
    }
    let problem = format!("other tasks may run on the same physical cores, as {}", busy.named());
    Ok(Finding::change(
        problem,
        format!("boot with nosmt, or isolate {} too and pin nothing there", busy.named()),
    ))
}

pub fn realtime_throttle(host: &Host) -> Outcome {
    let runtime_us: i64 = host.parse("/proc/sys/kernel/sched_rt_runtime_us")?;
    let period_us: i64 = host.parse("/proc/sys/kernel/sched_rt_period_us")?;
    if runtime_us < 0 || runtime_us >= period_us {
        return Ok(Finding::fine("real-time threads are not throttled"));
    }
    Ok(Finding::note(format!(
        "if you use it, a spinning thread may be stopped for {} ms in every {}; perf/tune-host --realtime lifts that",
        (period_us - runtime_us) / 1000,
        period_us / 1000
    )))
}

fn boot_with(host: &Host, parameter: &str, cores: &Cores) -> String {
    if host.online_cores().is_ok_and(|online| online.without(cores).is_empty()) {
        return format!("boot with {parameter}LIST, for fewer than all cores");
    }
    format!("boot with {parameter}{cores}")
}
