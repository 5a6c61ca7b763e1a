//! `spinfix ctl`

mod client;
mod view;

use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;

use anyhow::Context;
use serde_json::{Value, json};
use spinfix::Config;

use self::client::ControlClient;

const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

#[derive(clap::Args)]
pub struct CtlArgs {
    /// The configuration file of the running gateway, or its control socket.
    #[arg(value_name = "CONFIG|SOCKET")]
    gateway: PathBuf,
    #[command(subcommand)]
    command: CtlCommand,
    /// Print each reply as one line of JSON.
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Args)]
struct SessionArg {
    /// The session's name, or its peer's CompID.
    session: String,
}

#[derive(clap::Subcommand)]
enum CtlCommand {
    /// Show each session's state and sequence numbers, and the latencies since the gateway started.
    Status {
        /// Only this session.
        session: Option<String>,
    },
    /// Show the status repeatedly, with the latencies of each interval.
    Watch {
        /// Seconds between updates.
        #[arg(long, default_value = "1", value_name = "SECONDS", value_parser = seconds_as_millis)]
        interval: u64,
        /// Exit after this many updates.
        #[arg(long, value_name = "N")]
        count: Option<usize>,
    },
    /// Log a session out. It may connect again at once.
    Logout(SessionArg),
    /// Log a session out, and keep it down until it is enabled or the gateway restarts.
    Disable(SessionArg),
    /// Let a disabled session connect.
    Enable(SessionArg),
    /// Reset both sequence numbers to 1. A connected session agrees the reset with its peer.
    Reset(SessionArg),
    /// Set the sequence numbers of a session that is not connected.
    #[command(group = clap::ArgGroup::new("numbers").required(true).multiple(true))]
    SetSeq {
        #[command(flatten)]
        session: SessionArg,
        /// The MsgSeqNum to expect next.
        #[arg(long, value_name = "N", group = "numbers")]
        next_in: Option<u64>,
        /// The MsgSeqNum to send next. If you lower it, nothing sent so far can be resent.
        #[arg(long, value_name = "N", group = "numbers")]
        next_out: Option<u64>,
    },
    /// Read the configuration again, and add, remove or restart the sessions that differ.
    Reload {
        /// Read this file instead of the one that the gateway started with.
        file: Option<PathBuf>,
    },
}

fn seconds_as_millis(seconds: &str) -> Result<u64, &'static str> {
    let seconds = seconds.parse().ok().filter(|seconds| (0.01..=3600.0).contains(seconds));
    seconds.map(|seconds: f64| (seconds * 1000.0) as u64).ok_or("it must be from 0.01 to 3600 seconds")
}

impl CtlCommand {
    fn request(&self) -> anyhow::Result<Value> {
        Ok(match self {
            Self::Status { session } => json!({ "command": "status", "session": session }),
            Self::Watch { interval, .. } => json!({ "command": "watch", "interval_ms": interval }),
            Self::Logout(SessionArg { session }) => json!({ "command": "logout", "session": session }),
            Self::Disable(SessionArg { session }) => json!({ "command": "disable", "session": session }),
            Self::Enable(SessionArg { session }) => json!({ "command": "enable", "session": session }),
            Self::Reset(SessionArg { session }) => json!({ "command": "reset", "session": session }),
            Self::SetSeq { session: SessionArg { session }, next_in, next_out } => {
                json!({ "command": "set-seq", "session": session, "next_in": next_in, "next_out": next_out })
            }
            Self::Reload { file: None } => json!({ "command": "reload" }),
            Self::Reload { file: Some(file) } => {
                // The gateway has another working directory.
                let file = std::path::absolute(file)?;
                json!({ "command": "reload", "file": file.to_str().context("the file's path is not UTF-8")? })
            }
        })
    }
}

impl CtlArgs {
    fn socket(&self) -> anyhow::Result<PathBuf> {
        let path = &self.gateway;
        let is_socket = path.metadata().is_ok_and(|file| file.file_type().is_socket());
        if is_socket || path.extension().is_some_and(|extension| extension == "sock") {
            return Ok(path.clone());
        }
        Config::find_control_socket(path)
            .context("cannot find the socket from the configuration; fix the file, or name the socket")
    }
}

pub fn main(arguments: &CtlArgs) -> anyhow::Result<()> {
    let mut client = ControlClient::open(&arguments.socket()?, &arguments.command.request()?)?;
    let (count, is_live) = match arguments.command {
        CtlCommand::Watch { count, .. } => (count.unwrap_or(usize::MAX), true),
        _ => (1, false),
    };
    let mut out = io::stdout().lock();
    for _ in 0..count {
        let result = client.read_reply()?;
        let text = match arguments.command {
            _ if arguments.json => format!("{result}\n"),
            CtlCommand::Reload { .. } => view::changes(&result)?,
            _ if is_live && out.is_terminal() => CLEAR_SCREEN.to_owned() + &view::status(&result)?,
            _ => view::status(&result)? + if is_live { "\n" } else { "" },
        };
        out.write_all(text.as_bytes())?;
    }
    Ok(())
}
