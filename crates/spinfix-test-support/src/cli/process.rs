//! Child processes that never outlive their test.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Instant;
use std::{env, thread};

use rustix::process::{Pid, Signal, kill_process};

use crate::timeout::TIMEOUT;

/// The path of the `spinfix` binary.
pub fn binary() -> PathBuf {
    // An older cargo sets the variable only at compile time. It puts the test programs in `deps`, next to the binary.
    env::var_os("CARGO_BIN_EXE_spinfix").map_or_else(
        || env::current_exe().unwrap().parent().unwrap().with_file_name("spinfix"),
        PathBuf::from,
    )
}

/// The binary, with `folder` as its working directory.
pub fn spinfix(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(binary());
    command.current_dir(folder).args(arguments);
    command
}

/// A running child process. Dropping it kills the process, and prints its standard error if the test has failed.
pub struct Process {
    child: Child,
    stdout: Lines,
    stderr: Lines,
}

/// The exit code and output of a process that has ended.
#[derive(Debug)]
pub struct Ended {
    /// `None` if a signal ended the process.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Process {
    pub fn start(command: Command) -> Self {
        Self::start_with_input(command, Stdio::null())
    }

    pub fn start_with_input(mut command: Command, input: Stdio) -> Self {
        command.stdin(input).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
        let stdout = Lines::of(child.stdout.take().unwrap());
        let stderr = Lines::of(child.stderr.take().unwrap());
        Self { child, stdout, stderr }
    }

    /// Waits until the process logs its listening address.
    pub fn address(&mut self) -> SocketAddr {
        self.wait_for("listening on ").trim().parse().unwrap()
    }

    /// Waits for the next line of standard error that contains `words`, and returns the rest of that line.
    #[track_caller]
    pub fn wait_for(&mut self, words: &str) -> String {
        let deadline = Instant::now() + TIMEOUT;
        loop {
            let Some(line) = self.stderr.next(deadline) else {
                panic!("the process ended without {words:?}")
            };
            if let Some((_, rest)) = line.split_once(words) {
                return rest.to_owned();
            }
        }
    }

    /// Writes a line to the process's standard input, which must be a pipe.
    pub fn write_line(&mut self, line: &str) {
        writeln!(self.child.stdin.as_ref().expect("standard input is a pipe"), "{line}").unwrap();
    }

    /// Waits for the next line of standard output.
    #[track_caller]
    pub fn read_line(&mut self) -> String {
        self.stdout.next(Instant::now() + TIMEOUT).expect("the process has not ended")
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Kills the process, and waits until it has closed its files.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Sends SIGTERM, and asserts that the process exits with 0.
    #[track_caller]
    pub fn stop(self) -> Ended {
        self.signal(Signal::TERM);
        let ended = self.finish();
        assert_eq!(ended.code, Some(0), "{ended:?}");
        ended
    }

    /// Waits for the process to end.
    pub fn finish(mut self) -> Ended {
        let stdout = self.stdout.all();
        let stderr = self.stderr.all();
        Ended { code: self.child.wait().unwrap().code(), stdout, stderr }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() {
            self.stderr.seen.extend(self.stderr.incoming.iter());
            eprintln!("standard error of process {}:\n{}", self.child.id(), self.stderr.seen);
        }
    }
}

/// The lines of an output stream. A thread drains the pipe, so that the process never blocks on it and a wait can time out.
struct Lines {
    incoming: Receiver<String>,
    seen: String,
}

impl Lines {
    fn of(pipe: impl Read + Send + 'static) -> Self {
        let (sender, incoming) = mpsc::channel();
        let mut lines = BufReader::new(pipe).split(b'\n').map_while(Result::ok);
        thread::spawn(move || {
            lines.try_for_each(|line| sender.send(String::from_utf8_lossy(&line).into_owned() + "\n"))
        });
        Self { incoming, seen: String::new() }
    }

    #[track_caller]
    fn next(&mut self, deadline: Instant) -> Option<String> {
        let line = self.incoming.recv_timeout(deadline.saturating_duration_since(Instant::now()));
        assert_ne!(line, Err(RecvTimeoutError::Timeout), "timed out waiting for the process");
        line.ok().inspect(|line| self.seen.push_str(line))
    }

    fn all(&mut self) -> String {
        let deadline = Instant::now() + TIMEOUT;
        while self.next(deadline).is_some() {}
        self.seen.clone()
    }
}
