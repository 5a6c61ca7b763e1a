//! The servers that are compared, and how each is configured and started.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::UNIX_EPOCH;
use std::{env, fs};

use anyhow::{Context, Result};
use spinfix_compare::affinity::pin;

use crate::options::Options;
use crate::process::Process;
use crate::programs::QuickFix;

/// The settings that spinfix and QuickFIX share. `store` is relative to each server's working folder.
const SESSION: &str = "[SESSION]
ConnectionType=acceptor
BeginString=FIX.4.4
SenderCompID=SERVER
TargetCompID=CLIENT
FileStorePath=store
PersistMessages=Y
UseDataDictionary=Y
";

pub enum Engine {
    Floor,
    SpinfixInline(PathBuf),
    SpinfixRings(PathBuf),
    Nanofix,
    QuickFix(QuickFix),
}

impl Engine {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Floor => "floor",
            Self::SpinfixInline(_) => "spinfix inline",
            Self::SpinfixRings(_) => "spinfix rings",
            Self::Nanofix => "nanofix",
            Self::QuickFix(_) => "QuickFIX",
        }
    }

    pub fn description(&self, options: &Options) -> &'static str {
        match self {
            Self::Floor => "fixed replies, no session",
            Self::SpinfixRings(_) if self.shares_client_core(options) => {
                "journal, dictionary; its strategy shares the client's core"
            }
            Self::SpinfixInline(_) | Self::SpinfixRings(_) => "journal, dictionary",
            Self::Nanofix => "no store, no dictionary",
            Self::QuickFix(_) => "file store, dictionary",
        }
    }

    pub fn shares_client_core(&self, options: &Options) -> bool {
        matches!(self, Self::SpinfixRings(_)) && options.strategy_core == options.client_core
    }

    /// Whether sequence numbers continue from one connection to the next.
    pub fn has_store(&self) -> bool {
        !matches!(self, Self::Floor | Self::Nanofix)
    }

    /// Starts the server in `folder`, and leaves it listening but suspended.
    pub fn start(&self, folder: &Path, options: &Options) -> Result<(Process, SocketAddr)> {
        fs::create_dir(folder)?;
        let mut command = self.command(folder, options)?;
        command.current_dir(folder);
        let mut process = Process::spawn(command, folder.join("log"))?;
        let address = process.address().with_context(|| format!("its log ends: {:?}", process.log_tail()))?;
        // spinfix pins its own threads, and the others have only one.
        if !matches!(self, Self::SpinfixInline(_) | Self::SpinfixRings(_)) {
            pin(Some(process.pid()), options.server_core)?;
        }
        process.suspend()?;
        Ok((process, address))
    }

    fn command(&self, folder: &Path, options: &Options) -> Result<Command> {
        let configure = |keys: &str| fs::write(folder.join("server.cfg"), format!("{SESSION}{keys}\n"));
        let spinfix = |program: &Path, placement: &[&str]| {
            configure("SocketAcceptAddress=127.0.0.1\nSocketAcceptPort=0")?;
            let mut command = Command::new(program);
            command.args(["run", "server.cfg", "--app", "executor", "--log", "info"]).args(placement);
            command.arg("--core").arg(options.server_core.to_string());
            Ok(command)
        };
        let this_program = |server: &str| {
            let mut command = Command::new(env::current_exe()?);
            command.args(["--serve", server]);
            Ok(command)
        };
        match self {
            Self::Floor => this_program("floor"),
            Self::Nanofix => this_program("nanofix"),
            Self::SpinfixInline(program) => spinfix(program, &["--inline"]),
            Self::SpinfixRings(program) => {
                let idle = if self.shares_client_core(options) { "yield" } else { "spin" };
                let core = options.strategy_core.to_string();
                spinfix(program, &["--strategy-core", &core, "--strategy-idle", idle])
            }
            Self::QuickFix(QuickFix { program, dictionary }) => {
                // QuickFIX resets its sequence numbers at EndTime, so put that 12 hours from now.
                let time = format!("{:02}:00", (UNIX_EPOCH.elapsed()?.as_secs() / 3600 + 12) % 24);
                let dictionary = dictionary.display();
                configure(&format!("StartTime={time}:01\nEndTime={time}:00\nDataDictionary={dictionary}"))?;
                let mut command = Command::new(program);
                command.arg("server.cfg");
                Ok(command)
            }
        }
    }
}
