//! Which cores the gateway's threads run on.

use crate::Error;

/// The highest core that the C library's set of cores can name.
pub(crate) const MAX_CORE: usize = 1023;

/// Pins this thread. The core need not be in the process's mask, which an isolated core is not.
pub(crate) fn pin(thread: &str, core: usize) -> Result<(), Error> {
    let is_pinned = core <= MAX_CORE && core_affinity::set_for_current(core_affinity::CoreId { id: core });
    is_pinned.then_some(()).ok_or_else(|| Error::Pin { thread: thread.to_owned(), core })
}

/// The cores for threads that are not pinned: all that the process may use, less those that are taken.
#[derive(Clone)]
pub(crate) struct SpareCores(Vec<usize>);

impl SpareCores {
    /// With too few cores, sharing a strategy's is preferred to sharing the loop's.
    pub(crate) fn new(loop_core: Option<usize>, strategy_cores: &[usize]) -> Self {
        let allowed = core_affinity::get_core_ids().unwrap_or_default();
        let beside_loop: Vec<_> =
            allowed.iter().map(|core| core.id).filter(|core| Some(*core) != loop_core).collect();
        let free: Vec<_> =
            beside_loop.iter().copied().filter(|core| !strategy_cores.contains(core)).collect();
        Self(if free.is_empty() { beside_loop } else { free })
    }

    /// Keeps this thread on them.
    pub(crate) fn confine(&self) {
        #[cfg(target_os = "linux")]
        if !self.0.is_empty() {
            let mut set = rustix::thread::CpuSet::new();
            self.0.iter().for_each(|core| set.set(*core));
            if let Err(error) = rustix::thread::sched_setaffinity(None, &set) {
                tracing::warn!("cannot keep a background thread off the pinned cores: {error}");
            }
        }
    }
}
