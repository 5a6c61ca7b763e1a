//! What a process may use, and what it has used.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;

use rustix::process::{Pid, Resource, Rlimit, prlimit, setrlimit};
use spinfix_test_support::cli::process::Process;

pub const MIB: u64 = 1 << 20;
/// It counts the heap, the arena, the rings and the stacks, and not the journal's files.
const MEMORY_CAP: u64 = 96 * MIB;

/// The hard limit falls too, so the process cannot raise it.
pub fn limited(mut command: Command, resource: Resource, most: u64) -> Command {
    let limit = Rlimit { current: Some(most), maximum: Some(most) };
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
    /// With the program's and the journals' mapped files.
    pub whole: u64,
}

impl Memory {
    pub fn of(process: &Process) -> Self {
        let status = fs::read_to_string(format!("/proc/{}/status", process.id())).unwrap();
        let bytes = |name: &str| {
            let line =
                status.lines().find_map(|line| line.strip_prefix(name)).expect("the process has ended");
            1024 * line.trim_end_matches("kB").trim().parse::<u64>().unwrap()
        };
        Self { anonymous: bytes("RssAnon:"), whole: bytes("VmRSS:") }
    }

    pub fn max(self, other: Self) -> Self {
        Self { anonymous: self.anonymous.max(other.anonymous), whole: self.whole.max(other.whole) }
    }
}

/// In the program and in the kernel, of the living threads whose names begin with `prefix`.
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
    let most = (0..u64::MAX).find(is_free).map(|free| free + 1);
    let pid = Pid::from_raw(process.id() as i32).unwrap();
    prlimit(Some(pid), Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
}
