//! Checks that the arena can use huge pages and can be locked in memory.

use anyhow::{Context, bail};

use super::host::{Capability, HostInfo};
use super::verdict::{CheckResult, Rating};

/// The arena asks for 2 MiB pages, whatever the host's default size is.
const POOL: &str = "/sys/kernel/mm/hugepages/hugepages-2048kB";

pub fn huge_pages(host: &HostInfo, arena_mib: u64) -> CheckResult {
    let pages = |name| host.parse::<u64>(&format!("{POOL}/{name}_hugepages"));
    let available = pages("free")?.saturating_sub(pages("resv")?);
    let needed = arena_mib.div_ceil(2);
    let fact = format!("{available} are free, and an arena of {arena_mib} MiB needs {needed} of 2 MiB each");
    if available >= needed {
        return Ok(Rating::fine(fact));
    }
    let total = pages("nr")?.saturating_add(needed - available);
    Ok(Rating::change(fact, format!("reserve more: give perf/tune-host --huge-pages {total}")))
}

pub fn transparent_huge_pages(host: &HostInfo) -> CheckResult {
    let path = "/sys/kernel/mm/transparent_hugepage/enabled";
    match host.read(path)?.split(['[', ']']).nth(1) {
        Some("madvise") => Ok(Rating::fine("transparent huge pages go only to memory that asks for them")),
        Some("never") => {
            Ok(Rating::note("transparent huge pages are off, so the arena can use only reserved huge pages"))
        }
        Some("always") => Ok(Rating::change(
            "transparent huge pages are always on, and collapsing them stalls a process",
            "boot with transparent_hugepage=madvise, or run perf/tune-host",
        )),
        _ => bail!("cannot understand {path}"),
    }
}

pub fn lock_limit(host: &HostInfo, arena_mib: u64) -> CheckResult {
    let limit = host.field("/proc/self/limits", "Max locked memory")?;
    if limit == "unlimited" {
        return Ok(Rating::fine("this process may lock any amount"));
    }
    let limit_kib = limit.parse::<u64>().context("cannot understand /proc/self/limits")? >> 10;
    let fact = format!("this process may lock {limit_kib} KiB, and the arena has {arena_mib} MiB");
    if limit_kib >> 10 >= arena_mib {
        return Ok(Rating::fine(fact));
    }
    if host.has_capability(Capability::IpcLock)? {
        return Ok(Rating::note(format!(
            "CAP_IPC_LOCK lifts this process's limit of {limit_kib} KiB; a gateway without it needs more"
        )));
    }
    Ok(Rating::change(fact, "set LimitMEMLOCK=infinity in the systemd unit, or memlock in limits.conf"))
}
