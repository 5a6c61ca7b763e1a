//! A server's process. It is suspended except while it is measured, and never outlives this program.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rustix::process::{
    Pid, Signal, WaitId, WaitIdOptions, kill_process, set_parent_process_death_signal, waitid,
};

use crate::deadline::Deadline;

const POLL_INTERVAL: Duration = Duration::from_millis(1);

pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    pub fn spawn(mut command: Command, log: PathBuf) -> Result<Self> {
        // In its own process group, the server is not resumed or ended by signals from the terminal.
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(File::create(&log)?).process_group(0);
        // SAFETY: the closure makes one system call, and neither allocates nor takes a lock.
        unsafe {
            // `Drop` does not run if this process is killed.
            command.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::KILL))?));
        }
        let child = command.spawn().with_context(|| format!("cannot run {:?}", command.get_program()))?;
        Ok(Self { child, log })
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    /// Waits for the server to log the address that it listens on.
    pub fn address(&mut self) -> Result<SocketAddr> {
        let deadline = Deadline::new();
        loop {
            let log = fs::read_to_string(&self.log)?;
            let line = log.split_once("listening on ").and_then(|(_, rest)| rest.split_once('\n'));
            if let Some((address, _)) = line {
                return address.parse().with_context(|| format!("{address:?} is not an address"));
            }
            self.pause(&deadline, "the server to listen")?;
        }
    }

    /// Stops the process, and returns once all its threads have stopped.
    pub fn suspend(&mut self) -> Result<()> {
        kill_process(self.pid(), Signal::STOP)?;
        let deadline = Deadline::new();
        while waitid(WaitId::Pid(self.pid()), WaitIdOptions::STOPPED | WaitIdOptions::NOHANG)?.is_none() {
            self.pause(&deadline, "the server to stop")?;
        }
        Ok(())
    }

    pub fn resume(&self) -> Result<()> {
        Ok(kill_process(self.pid(), Signal::CONT)?)
    }

    /// The end of its log, to go with an error.
    pub fn log_tail(&self) -> String {
        let log = fs::read_to_string(&self.log).unwrap_or_default();
        let lines: Vec<_> = log.lines().collect();
        lines[lines.len().saturating_sub(5)..].join("\n")
    }

    fn pause(&mut self, deadline: &Deadline, awaited: &str) -> Result<()> {
        if let Some(status) = self.child.try_wait()? {
            bail!("the server ended with {status}");
        }
        sleep(POLL_INTERVAL);
        deadline.check(awaited)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // SIGKILL ends a stopped process too, so the wait is short.
        if self.child.kill().is_ok() {
            let _ = self.child.wait();
        }
    }
}
