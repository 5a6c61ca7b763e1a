//! Runs a program under strace and with `interposer.c` preloaded, and compares what the two saw.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

/// One line of strace's output, in which each descriptor is followed by its kind or path.
#[derive(Debug)]
pub struct Call {
    thread: String,
    pub name: String,
    pub line: String,
}

impl Call {
    pub const EPOLL: &str = "<anon_inode:[eventpoll]>";

    pub fn is_about_sockets(&self) -> bool {
        self.line.contains("<socket:[") || self.line.contains(Self::EPOLL)
    }

    /// The line that the library writes for this call.
    fn as_logged(&self) -> String {
        let first = self.line.split(['(', '<']).nth(1).and_then(|word| word.parse().ok());
        // Some architectures have only epoll_pwait.
        let name = if self.name == "epoll_pwait" { "epoll_wait" } else { &self.name };
        format!("{} {name} {}", self.thread, first.unwrap_or(-1))
    }
}

pub struct Tracer(TempDir);

impl Tracer {
    pub fn new() -> Self {
        let tracer = Self(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap());
        tracer.compile("interposer", &["-shared", "-fPIC", "-ldl"]);
        tracer
    }

    pub fn folder(&self) -> &Path {
        self.0.path()
    }

    pub fn compile(&self, name: &str, flags: &[&str]) -> PathBuf {
        let source = format!("{}/tests/preload/{name}.c", env!("CARGO_MANIFEST_DIR"));
        let built = self.folder().join(name);
        let output =
            Command::new("cc").arg(source).args(flags).arg("-o").arg(&built).output().expect("cc runs");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        built
    }

    /// With `-D`, the spawned process is the program itself. Its standard error closes when strace has finished.
    pub fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new("strace");
        command.current_dir(self.folder()).args(["-D", "-ff", "-y", "-s0", "-o", "trace"]);
        command.args(["-E", "LD_PRELOAD=./interposer", "-E", "INTERPOSER_LOG=logged"]).arg(program.as_ref());
        command
    }

    /// Every call that strace saw.
    pub fn calls(&self) -> Vec<Call> {
        let mut calls = Vec::new();
        for path in fs::read_dir(self.folder()).unwrap().map(|entry| entry.unwrap().path()) {
            let Some(thread) = path.file_name().unwrap().to_str().unwrap().strip_prefix("trace.") else {
                continue;
            };
            // The kernel itself repeats a call that a signal has interrupted.
            for line in fs::read_to_string(&path).unwrap().lines().filter(|line| !line.contains("ERESTART")) {
                let call = |(name, _): (&str, _)| Call {
                    thread: thread.into(),
                    name: name.into(),
                    line: line.into(),
                };
                calls.extend(line.split_once('(').map(call));
            }
        }
        calls
    }

    /// The socket calls that strace saw and the library did not.
    pub fn missed(&self) -> Vec<Call> {
        let logged = fs::read_to_string(self.folder().join("logged")).expect("the library was loaded");
        let mut counts = HashMap::<String, isize>::new();
        logged.lines().for_each(|line| *counts.entry(line.into()).or_default() += 1);
        let is_missed = |call: &Call| {
            let left = counts.entry(call.as_logged()).or_default();
            *left -= 1;
            *left < 0
        };
        self.calls().into_iter().filter(Call::is_about_sockets).filter(is_missed).collect()
    }
}
