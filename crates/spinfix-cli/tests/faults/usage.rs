//! Sets a process's resource limits, and measures what it uses.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;

use rustix::process::{Pid, Resource, Rlimit, prlimit, setrlimit};
use spinfix_test_support::cli::process::Process;

pub const MIB: u64 = 1 << 20;
/// The cap covers the heap, the arena, the rings and the stacks, but not the journal's files.
const MEMORY_CAP: u64 = 96 * MIB;

/// Sets the hard limit as well as the soft one, so that the process cannot raise it.
pub fn limited(mut command: Command, resource: Resource, max: u64) -> Command {
    let limit = Rlimit { current: Some(max), maximum: Some(max) };
    // SAFETY: the closure makes one system call, and neither allocates nor locks.
    unsafe { command.pre_exec(move || Ok(setrlimit(resource, limit)?)) };
    command
}

pub fn capped(command: Command) -> Command {
    limited(command, Resource::Data, MEMORY_CAP)
}

/// Resident bytes.
#[derive(Clone, Copy, Debug)]
pub struct Memory {
    pub anonymous: u64,
    /// Includes the program's and the journals' mapped files.
    pub total: u64,
}

impl Memory {
    pub fn of(process: &Process) -> Self {
        let status = fs::read_to_string(format!("/proc/{}/status", process.id())).unwrap();
        let bytes = |name: &str| {
            let line =
                status.lines().find_map(|line| line.strip_prefix(name)).expect("the process has ended");
            1024 * line.trim_end_matches("kB").trim().parse::<u64>().unwrap()
        };
        Self { anonymous: bytes("RssAnon:"), total: bytes("VmRSS:") }
    }

    pub fn max(self, other: Self) -> Self {
        Self { anonymous: self.anonymous.max(other.anonymous), total: self.total.max(other.total) }
    }
}

/// The user and system time of the running threads whose names begin with `prefix`.
pub fn cpu_time(process: &Process, prefix: &str) -> Duration {
    let threads = fs::read_dir(format!("/proc/{}/task", process.id())).unwrap();
    let nanos = threads.map(|thread| {
        let thread = thread.unwrap().path();
        let [name, figures] =
            ["comm", "schedstat"].map(|file| fs::read_to_string(thread.join(file)).unwrap());
        if name.starts_with(prefix) { figures.split(' ').next().unwrap().parse().unwrap() } else { 0 }
    });
    Duration::from_nanos(nanos.sum())
}

/// Lowers the limit of a running process to just above its lowest free descriptor.
pub fn leave_one_descriptor(process: &Process) {
    let is_free = |number: &u64| fs::symlink_metadata(format!("/proc/{}/fd/{number}", process.id())).is_err();
    let limit = (0..u64::MAX).find(is_free).map(|free| free + 1);
    let pid = Pid::from_raw(process.id() as i32).unwrap();
    prlimit(Some(pid), Resource::Nofile, Rlimit { current: limit, maximum: limit }).unwrap();
}
