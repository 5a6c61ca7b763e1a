//! Operating system calls: core affinity, resident memory and preemption counts.

use anyhow::{Context, Result, ensure};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

/// Pins this thread to one core. Dropping it restores the previous affinity, which the next gateway needs at its
/// start.
pub struct CorePin(CpuSet);

impl CorePin {
    pub fn to(core: usize) -> Result<Self> {
        let before = sched_getaffinity(None)?;
        let is_pinned =
            core < CpuSet::MAX_CPU && core_affinity::set_for_current(core_affinity::CoreId { id: core });
        ensure!(is_pinned, "cannot pin the client to core {core}");
        Ok(Self(before))
    }
}

impl Drop for CorePin {
    fn drop(&mut self) {
        if let Err(error) = sched_setaffinity(None, &self.0) {
            eprintln!("cannot unpin the client: {error}");
        }
    }
}

/// The process's resident memory.
#[derive(Clone, Copy, Default)]
pub struct ResidentMemory {
    pub total_mib: f64,
    pub anonymous_mib: f64,
    /// The highest total since [`Self::reset_peak`].
    pub peak_mib: f64,
}

impl ResidentMemory {
    pub fn now() -> Result<Self> {
        let status = std::fs::read_to_string("/proc/self/status")?;
        let mib = |key: &str| {
            let kib = status.lines().find_map(|line| line.strip_prefix(key)?.strip_suffix("kB"));
            anyhow::Ok(
                kib.with_context(|| format!("the process's status has no {key}"))?.trim().parse::<f64>()?
                    / 1024.0,
            )
        };
        Ok(Self { total_mib: mib("VmRSS:")?, anonymous_mib: mib("RssAnon:")?, peak_mib: mib("VmHWM:")? })
    }

    pub fn reset_peak() -> Result<()> {
        std::fs::write("/proc/self/clear_refs", "5").context("cannot reset the peak of resident memory")
    }
}

/// The number of times that this thread has been preempted.
pub fn preemptions() -> Result<libc::c_long> {
    let mut usage = std::mem::MaybeUninit::uninit();
    // SAFETY: the pointer is to room for one `rusage`.
    let status = unsafe { libc::getrusage(libc::RUSAGE_THREAD, usage.as_mut_ptr()) };
    ensure!(status == 0, std::io::Error::last_os_error());
    // SAFETY: the call succeeded, so it has filled the value.
    Ok(unsafe { usage.assume_init() }.ru_nivcsw)
}
