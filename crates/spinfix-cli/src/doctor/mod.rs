//! `spinfix doctor`: reports the host settings that would delay a pinned thread. It changes nothing.

mod bypass;
mod clock;
mod cores;
mod host;
mod interrupts;
mod isolation;
mod jitter;
mod memory;
mod netlink;
mod power;
mod store;
mod verdict;
mod xdp;

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};

use self::cores::CoreSet;
use self::host::HostInfo;
use self::verdict::{Checklist, Rating};

#[derive(clap::Args)]
pub struct DoctorArgs {
    /// The cores that will spin, such as 2,4-5 [default: the isolated ones, or else the last]
    #[arg(long, value_name = "LIST")]
    cores: Option<CoreSet>,
    /// Also check whether this interface supports AF_XDP.
    #[arg(long, value_name = "NAME", value_parser = xdp::interface_name)]
    interface: Option<String>,
    /// Also check whether a store in this folder handles a full disk safely.
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
    /// How long to measure the jitter of each core. 0 measures nothing.
    #[arg(long, value_name = "MS", default_value_t = 1000, value_parser = clap::value_parser!(u64).range(..=600_000))]
    jitter_ms: u64,
    /// The size of the gateway's arena, which it logs when it starts.
    #[arg(long, value_name = "MIB", default_value_t = 64, value_parser = clap::value_parser!(u32).range(1..))]
    arena_mib: u32,
    /// Read proc, sys and etc under this folder, and skip the checks that need the running kernel.
    #[arg(long, value_name = "DIR")]
    root: Option<PathBuf>,
    /// Fail if any result is CHANGE or unknown.
    #[arg(long)]
    strict: bool,
}

pub fn main(arguments: &DoctorArgs) -> anyhow::Result<()> {
    let host = arguments.root.as_deref().map_or_else(|| Ok(HostInfo::running()), HostInfo::recorded)?;
    let (cores, why) = choose_cores(&host, arguments.cores.as_ref())?;
    writeln!(io::stdout(), "Examining {} ({why}).\n", cores.named())?;

    let mut list = Checklist::new(io::stdout());
    list.add("spare cores", isolation::spare_cores(&host, &cores))?;
    list.add("isolcpus", isolation::isolcpus(&host, &cores))?;
    list.add("nohz_full", isolation::nohz_full(&host, &cores))?;
    list.add("rcu_nocbs", isolation::rcu_nocbs(&host, &cores))?;
    list.add("SMT siblings", isolation::siblings(&host, &cores))?;
    list.add("SCHED_FIFO", isolation::realtime_throttle(&host))?;
    list.add("IRQ affinity", interrupts::routing(&host, &cores))?;
    list.add("new IRQs", interrupts::future_routing(&host, &cores))?;
    list.add("governor", power::governor(&host, &cores))?;
    list.add("idle states", power::idle_states(&host, &cores))?;
    list.add("huge pages", memory::huge_pages(&host, arguments.arena_mib.into()))?;
    list.add("THP", memory::transparent_huge_pages(&host))?;
    list.add("memlock", memory::lock_limit(&host, arguments.arena_mib.into()))?;
    list.add("clock source", clock::source(&host))?;
    list.add("time daemon", clock::daemon(&host))?;
    list.add("clock sync", clock::synchronisation(&host))?;
    list.add("OpenOnload", bypass::ONLOAD.examine(&host))?;
    list.add("XLIO", bypass::XLIO.examine(&host))?;
    match &arguments.store {
        Some(folder) => list.add("store", store::file_system(&host, folder))?,
        None => store::risky_mounts(&host).try_for_each(|verdict| list.add("store", Ok(verdict)))?,
    }
    if let Some(interface) = &arguments.interface {
        list.add("XDP kernel", xdp::kernel(&host))?;
        list.add("XDP privileges", xdp::privileges(&host))?;
        list.add("XDP interface", xdp::link(&host, interface))?;
        list.add("XDP queues", xdp::queues(&host, interface))?;
        list.add("XDP mode", xdp::mode(&host, interface))?;
    }
    match Duration::from_millis(arguments.jitter_ms) {
        Duration::ZERO => list.add("jitter", Ok(Rating::note("not measured, as asked")))?,
        // One at a time, so that the measurements do not disturb each other.
        duration => {
            cores.iter().try_for_each(|core| list.add("jitter", jitter::examine(&host, core, duration)))?
        }
    }
    let is_clean = list.finish()?;
    ensure!(is_clean || !arguments.strict, "the host is not known to be tuned");
    Ok(())
}

fn choose_cores(host: &HostInfo, asked: Option<&CoreSet>) -> anyhow::Result<(CoreSet, &'static str)> {
    let online = host.online_cores();
    if let Some(asked) = asked {
        ensure!(!asked.is_empty(), "--cores names no core");
        if let Ok(online) = online {
            let missing = asked.difference(&online);
            ensure!(
                missing.is_empty(),
                "the host has {} online, and not {}",
                online.named(),
                missing.named()
            );
        }
        return Ok((asked.clone(), "as asked"));
    }
    let online = online.context("name the cores with --cores")?;
    let isolated = isolation::isolated(host).unwrap_or_default().intersection(&online);
    if !isolated.is_empty() {
        return Ok((isolated, "isolated"));
    }
    Ok((
        CoreSet::from_iter(online.iter().last()),
        "the last, as none is known to be isolated; choose with --cores",
    ))
}
