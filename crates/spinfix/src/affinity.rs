//! Which cores the gateway's threads run on.

use std::io;
use std::thread::{self, JoinHandle};

use crate::Error;

/// The highest core that the C library's set of cores can name.
pub(crate) const MAX_CORE: usize = 1023;

/// Pins this thread. The core need not be in the process's mask, which an isolated core is not.
pub(crate) fn pin(thread: &str, core: usize, realtime_priority: Option<u8>) -> Result<(), Error> {
    let is_pinned = core <= MAX_CORE && core_affinity::set_for_current(core_affinity::CoreId { id: core });
    is_pinned.then_some(()).ok_or_else(|| Error::Pin { thread: thread.to_owned(), core })?;
    realtime_priority.map_or(Ok(()), run_first_in_first_out).map_err(Error::host(
        "use SCHED_FIFO (RealtimePriority), which needs CAP_SYS_NICE or `ulimit -r`, and real-time in the cgroup",
    ))
}

fn run_first_in_first_out(priority: u8) -> io::Result<()> {
    // SAFETY: it is a plain C structure, for which zeroes are a value.
    let mut parameters: libc::sched_param = unsafe { std::mem::zeroed() };
    parameters.sched_priority = priority.into();
    // SAFETY: the thread is this one, and the parameters outlive the call.
    match unsafe {
        libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &raw const parameters)
    } {
        0 => Ok(()),
        error => Err(io::Error::from_raw_os_error(error)),
    }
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

    /// Under `SCHED_FIFO` a spinning thread never gives way, so it cannot share its core with anything.
    pub(crate) fn check_realtime(&self, pinned: &[usize]) -> Result<(), Error> {
        let fault = if pinned.is_empty() {
            "a pinned thread; set Core"
        } else if pinned.iter().enumerate().any(|(at, core)| pinned[..at].contains(core)) {
            "a core for each pinned thread, and two share one"
        } else if self.0.iter().all(|core| pinned.contains(core)) {
            "a core that no thread is pinned to, for the journal and the log"
        } else {
            return Ok(());
        };
        Err(Error::Setup(format!("RealtimePriority needs {fault}")))
    }

    /// Starts a thread that keeps to them.
    pub(crate) fn spawn<R: Send + 'static>(
        &self,
        name: &str,
        work: impl FnOnce() -> R + Send + 'static,
    ) -> Result<JoinHandle<R>, Error> {
        let spare = self.clone();
        let confined = move || {
            spare.confine();
            work()
        };
        thread::Builder::new()
            .name(name.replace('\0', ""))
            .spawn(confined)
            .map_err(Error::host("start a thread"))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn realtime_needs_a_core_for_each_spinning_thread_and_one_to_spare() {
        let fault = |spare: &[usize], pinned: &[usize]| {
            SpareCores(spare.to_vec())
                .check_realtime(pinned)
                .map_or_else(|error| error.to_string(), |()| String::new())
        };
        assert_eq!(fault(&[0], &[1, 2]), "");
        assert!(fault(&[0], &[]).contains("set Core"));
        assert!(fault(&[0], &[1, 1]).contains("two share one"));
        assert!(fault(&[0], &[1, 0]).contains("for the journal"));
        assert!(fault(&[], &[0]).contains("for the journal"));
    }
}
