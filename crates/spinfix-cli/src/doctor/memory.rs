//! Whether the arena can have huge pages and be locked.

use anyhow::{Context, bail};

use super::finding::{Finding, Outcome};
use super::host::{Capability, Host};

/// The arena asks for this size, whatever the host's default is.
const POOL: &str = "/sys/kernel/mm/hugepages/hugepages-2048kB";

pub fn huge_pages(host: &Host, arena_mib: u64) -> Outcome {
    let pages = |name| host.parse::<u64>(&format!("{POOL}/{name}_hugepages"));
    let (available, needed) = (pages("free")?.saturating_sub(pages("resv")?), arena_mib.div_ceil(2));
    let fact = format!("{available} are free, and an arena of {arena_mib} MiB takes {needed} of 2 MiB each");
    if available >= needed {
        return Ok(Finding::fine(fact));
    }
    let total = pages("nr")?.saturating_add(needed - available);
    Ok(Finding::change(fact, format!("reserve more: give perf/tune-host --huge-pages {total}")))
}

pub fn transparent_huge_pages(host: &Host) -> Outcome {
    let path = "/sys/kernel/mm/transparent_hugepage/enabled";
    match host.read(path)?.split(['[', ']']).nth(1) {
        Some("madvise") => Ok(Finding::fine("transparent huge pages go only to memory that asks for them")),
        Some("never") => {
            Ok(Finding::note("transparent huge pages are off, so the arena has only reserved ones"))
        }
        Some("always") => Ok(Finding::change(
            "transparent huge pages are always on, and collapsing them stalls a process",
            "boot with transparent_hugepage=madvise, or run perf/tune-host",
        )),
        _ => bail!("cannot understand {path}"),
    }
}

pub fn lock_limit(host: &Host, arena_mib: u64) -> Outcome {
    let limit = host.field("/proc/self/limits", "Max locked memory")?;
    if limit == "unlimited" {
        return Ok(Finding::fine("this process may lock any amount"));
    }
    let limit_kib = limit.parse::<u64>().context("cannot understand /proc/self/limits")? >> 10;
    let fact = format!("this process may lock {limit_kib} KiB, and the arena has {arena_mib} MiB");
    if limit_kib >> 10 >= arena_mib {
        return Ok(Finding::fine(fact));
    }
    if host.grants(Capability::IpcLock)? {
        return Ok(Finding::note(format!(
            "CAP_IPC_LOCK lifts this process's limit of {limit_kib} KiB; a gateway without it needs more"
        )));
    }
    Ok(Finding::change(fact, "set LimitMEMLOCK=infinity in the systemd unit, or memlock in limits.conf"))
}
