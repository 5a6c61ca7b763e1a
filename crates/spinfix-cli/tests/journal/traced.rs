//! The binary under strace, which shows its system calls. At chosen calls, strace injects a delay, an error or a signal.

use std::io::{BufRead, BufReader, Lines};
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use spinfix_test_support::TIMEOUT;

/// Dropping this kills the binary, which also ends strace.
pub struct Traced {
    child: Child,
    /// The binary's output, and a line for each traced call that has succeeded.
    lines: Lines<BufReader<UnixStream>>,
    pub seen: Vec<String>,
}

impl Traced {
    /// `fault` is what strace injects into `calls`, or empty.
    pub fn start(folder: &Path, calls: &str, fault: &str, arguments: &[&str]) -> Self {
        let (ours, theirs) = UnixStream::pair().unwrap();
        ours.set_read_timeout(Some(TIMEOUT)).unwrap();
        let mut command = Command::new("strace");
        // With -D the child is the binary itself.
        command.args(["-D", "-f", "-qq", "-z", "-e", &format!("trace={calls}")]);
        if !fault.is_empty() {
            command.args(["-e", &format!("inject={calls}:{fault}")]);
        }
        command.arg(env!("CARGO_BIN_EXE_spinfix")).args(arguments).current_dir(folder).stdin(Stdio::null());
        command.stdout(OwnedFd::from(theirs.try_clone().unwrap())).stderr(OwnedFd::from(theirs));
        let child = command.spawn().expect("strace is installed");
        Self { child, lines: BufReader::new(ours).lines(), seen: Vec::new() }
    }

    /// `None` once the process has ended.
    pub fn next_line(&mut self) -> Option<&str> {
        let line = self.lines.next()?.unwrap_or_else(|error| panic!("{error}, after {:#?}", self.seen));
        self.seen.push(line);
        self.seen.last().map(String::as_str)
    }

    /// `None` if the process ends before it listens.
    pub fn address(&mut self) -> Option<SocketAddr> {
        loop {
            let address =
                self.next_line()?.split_once("listening on ").and_then(|(_, rest)| rest.trim().parse().ok());
            if address.is_some() {
                return address;
            }
        }
    }

    pub fn stop(&mut self) {
        kill_process(Pid::from_child(&self.child), Signal::TERM).unwrap();
        assert!(self.succeeds(), "{:#?}", self.seen);
    }

    /// Waits for the process to end, and returns whether it exited with 0.
    pub fn succeeds(&mut self) -> bool {
        while self.next_line().is_some() {}
        self.child.wait().unwrap().success()
    }
}

impl Drop for Traced {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
