//! Which cores the gateway's threads run on.

use std::io;
use std::thread::{self, JoinHandle};

use rustix::process::Pid;

use crate::sys::rlimit;
use crate::types::error::Error;

/// The highest core that the C library's set of cores can name.
pub(crate) const MAX_CORE: usize = 1023;

/// Pins this thread. The core need not be in the process's affinity mask, since an isolated core never is.
pub(crate) fn pin(thread: &str, core: usize, realtime_priority: Option<u8>) -> Result<(), Error> {
    let is_pinned = core <= MAX_CORE && core_affinity::set_for_current(core_affinity::CoreId { id: core });
    is_pinned.then_some(()).ok_or_else(|| Error::Pin { thread: thread.to_owned(), core })?;
    realtime_priority.map_or(Ok(()), set_sched_fifo).map_err(Error::host(
        "use SCHED_FIFO (RealtimePriority), which needs CAP_SYS_NICE or `ulimit -r`, and real-time in the cgroup",
    ))
}

fn set_sched_fifo(priority: u8) -> io::Result<()> {
    // SAFETY: it is a plain C structure, for which all zeroes are valid.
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

/// The cores that a thread may use. `None` is this thread.
fn allowed_cores(thread: Option<Pid>) -> Vec<usize> {
    let Ok(set) = rustix::thread::sched_getaffinity(thread) else { return Vec::new() };
    (0..=MAX_CORE).filter(|core| set.is_set(*core)).collect()
}

/// The core of this thread, if it may use no other.
pub(crate) fn only_core() -> Option<usize> {
    if let [core] = allowed_cores(None)[..] { Some(core) } else { None }
}

/// The cores for threads that are not pinned: those of the starting thread, without those that a thread is pinned to.
#[derive(Clone)]
pub(crate) struct SpareCores(Vec<usize>);

impl SpareCores {
    /// If the starting thread may use only the loop's core, the cores of the process's main thread are used. With too
    /// few cores, background threads share a strategy's core rather than the loop's.
    pub(crate) fn new(loop_core: Option<usize>, strategy_cores: &[usize]) -> Self {
        let without_loop_core = |thread| {
            let mut cores = allowed_cores(thread);
            cores.retain(|core| Some(*core) != loop_core);
            cores
        };
        let mut cores = without_loop_core(None);
        if cores.is_empty() {
            cores = without_loop_core(Some(rustix::process::getpid()));
        }
        if let Some(core) = loop_core.filter(|_| cores.is_empty()) {
            tracing::warn!(
                "the journal, the log and the other background threads share core {core} with the loop, and will \
                 delay it; start the gateway from a thread that may also use another core (taskset, CPUAffinity)"
            );
        }
        let free: Vec<_> = cores.iter().copied().filter(|core| !strategy_cores.contains(core)).collect();
        Self(if free.is_empty() { cores } else { free })
    }

    /// Under `SCHED_FIFO` a spinning thread never yields, so it cannot share its core with anything.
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

    /// Starts a thread that runs only on these cores.
    pub(crate) fn spawn<R: Send + 'static>(
        &self,
        name: &str,
        work: impl FnOnce() -> R + Send + 'static,
    ) -> Result<JoinHandle<R>, Error> {
        let spare = self.clone();
        let confined = move || {
            spare.confine();
            rlimit::block_file_size_signal();
            work()
        };
        thread::Builder::new()
            .name(name.replace('\0', ""))
            .spawn(confined)
            .map_err(Error::host("start a thread"))
    }

    /// Restricts the calling thread to these cores.
    pub(crate) fn confine(&self) {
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
    fn background_threads_leave_the_core_of_a_starting_thread_that_is_pinned() {
        let all = allowed_cores(Some(rustix::process::getpid()));
        let loop_core = all[0];
        let start = move || {
            pin("the test", loop_core, None).unwrap();
            assert_eq!(only_core(), Some(loop_core));
            SpareCores::new(Some(loop_core), &[])
                .spawn("test", || allowed_cores(None))
                .unwrap()
                .join()
                .unwrap()
        };
        let expected = if all.len() > 1 { &all[1..] } else { &all };
        assert_eq!(thread::spawn(start).join().unwrap(), expected);
    }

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
