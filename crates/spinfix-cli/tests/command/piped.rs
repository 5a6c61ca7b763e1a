//! The binary with its three standard streams controlled by the test, which can stall or close each one.

use std::io::{self, BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Child;

use rustix::process::{Pid, Signal, kill_process};
use spinfix_test_support::TIMEOUT;
use spinfix_test_support::cli::process::{Ended, spinfix};

/// The streams are sockets, since a wait on a pipe cannot time out. Dropping this kills the process.
pub struct Piped {
    pub child: Child,
    pub stdin: UnixStream,
    stdout: BufReader<UnixStream>,
    stderr: BufReader<UnixStream>,
}

impl Piped {
    pub fn start(folder: &Path, arguments: &[&str]) -> Self {
        let [(stdin, input), (stdout, output), (stderr, errors)] = [(); 3].map(|()| {
            let (ours, theirs) = UnixStream::pair().unwrap();
            ours.set_read_timeout(Some(TIMEOUT)).unwrap();
            ours.set_write_timeout(Some(TIMEOUT)).unwrap();
            (ours, OwnedFd::from(theirs))
        });
        let child = spinfix(folder, arguments).stdin(input).stdout(output).stderr(errors).spawn().unwrap();
        Self { child, stdin, stdout: BufReader::new(stdout), stderr: BufReader::new(stderr) }
    }

    pub fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.stdin.write_all(bytes.as_ref()).unwrap();
    }

    pub fn end_input(&self) {
        self.stdin.shutdown(Shutdown::Write).unwrap();
    }

    pub fn close_output(&self) {
        self.stdout.get_ref().shutdown(Shutdown::Both).unwrap();
    }

    pub fn line(&mut self) -> String {
        (&mut self.stdout).lines().next().expect("the output has ended").unwrap()
    }

    /// The next line of standard error that contains `words`.
    pub fn event(&mut self, words: &str) -> String {
        let found = (&mut self.stderr).lines().map(Result::unwrap).find(|line| line.contains(words));
        found.unwrap_or_else(|| panic!("the process ended without logging `{words}`"))
    }

    pub fn terminate(&self) {
        kill_process(Pid::from_child(&self.child), Signal::TERM).unwrap();
    }

    /// Waits for the process to end, and returns the output that has not been read.
    pub fn finish(mut self) -> Ended {
        let stdout = io::read_to_string(&mut self.stdout).unwrap();
        let stderr = io::read_to_string(&mut self.stderr).unwrap();
        Ended { code: self.child.wait().unwrap().code(), stdout, stderr }
    }
}

impl Drop for Piped {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
