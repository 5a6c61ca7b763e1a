//! `spinfix ctl`

mod connection;
mod view;

use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;

use anyhow::Context;
use spinfix::Config;

use self::connection::Connection;

const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration that the gateway runs, or its control socket.
    #[arg(value_name = "CONFIG|SOCKET")]
    gateway: PathBuf,
    #[command(subcommand)]
    command: Command,
    /// Print each answer as one line of JSON.
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Args)]
struct Session {
    /// The session's name, or its peer's CompID.
    session: String,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Show each session's state and numbers, and the latencies since the start.
    Status {
        /// Only this session.
        session: Option<String>,
    },
    /// Show that again and again, with the latencies of each interval.
    Watch {
        /// Seconds between two views.
        #[arg(long, default_value = "1", value_name = "SECONDS", value_parser = millis)]
        interval: u64,
        /// End after this many views.
        #[arg(long, value_name = "N")]
        count: Option<usize>,
    },
    /// Log a session out. It may connect again at once.
    Logout(Session),
    /// Log a session out, and keep it down until it is enabled or the gateway restarts.
    Disable(Session),
    /// Let a disabled session connect.
    Enable(Session),
    /// Start both sequences again at 1. A connected session does that with its peer.
    Reset(Session),
    /// Set the sequence numbers of a session that is not connected.
    #[command(group = clap::ArgGroup::new("numbers").required(true).multiple(true))]
    SetSeq {
        #[command(flatten)]
        session: Session,
        /// The MsgSeqNum to expect next.
        #[arg(long, value_name = "N", group = "numbers")]
        next_in: Option<u64>,
        /// The MsgSeqNum to send next. After a lower one, nothing sent so far can be resent.
        #[arg(long, value_name = "N", group = "numbers")]
        next_out: Option<u64>,
    },
    /// Read the configuration again, and add, remove or restart the sessions that differ.
    Reload {
        /// Read this file, and not the one that the gateway started with.
        file: Option<PathBuf>,
    },
}

fn millis(seconds: &str) -> Result<u64, &'static str> {
    let seconds = seconds.parse().ok().filter(|seconds| (0.01..=3600.0).contains(seconds));
    seconds.map(|seconds: f64| (seconds * 1000.0) as u64).ok_or("it must be from 0.01 to 3600 seconds")
}

impl Command {
    fn words(&self) -> anyhow::Result<Vec<String>> {
        let number = |number: &Option<u64>| number.map_or(String::new(), |number| number.to_string());
        let (command, rest) = match self {
            Self::Status { session } => ("status", session.iter().cloned().collect()),
            Self::Watch { interval, .. } => ("watch", vec![interval.to_string()]),
            Self::Logout(Session { session }) => ("logout", vec![session.clone()]),
            Self::Disable(Session { session }) => ("disable", vec![session.clone()]),
            Self::Enable(Session { session }) => ("enable", vec![session.clone()]),
            Self::Reset(Session { session }) => ("reset", vec![session.clone()]),
            Self::SetSeq { session, next_in, next_out } => {
                ("set-seq", vec![session.session.clone(), number(next_in), number(next_out)])
            }
            Self::Reload { file: None } => ("reload", Vec::new()),
            Self::Reload { file: Some(file) } => (
                "reload",
                vec![std::path::absolute(file)?.to_str().context("the file's path is not UTF-8")?.to_owned()],
            ),
        };
        Ok([vec![command.to_owned()], rest].concat())
    }
}

impl Arguments {
    fn socket(&self) -> anyhow::Result<PathBuf> {
        let path = &self.gateway;
        let is_socket = path.metadata().is_ok_and(|file| file.file_type().is_socket());
        if is_socket || path.extension().is_some_and(|extension| extension == "sock") {
            return Ok(path.clone());
        }
        Config::find_control_socket(path)
            .context("cannot find the socket from the configuration; mend that, or name the socket")
    }
}

pub fn main(arguments: &Arguments) -> anyhow::Result<()> {
    let mut connection = Connection::open(&arguments.socket()?, &arguments.command.words()?)?;
    let (count, is_live) = match arguments.command {
        Command::Watch { count, .. } => (count.unwrap_or(usize::MAX), true),
        _ => (1, false),
    };
    let mut out = io::stdout().lock();
    for _ in 0..count {
        let answer = connection.answer()?;
        let text = match arguments.command {
            _ if arguments.json => {
                format!("{}\n", view::json(&answer, matches!(arguments.command, Command::Reload { .. })))
            }
            Command::Reload { .. } => view::changes(&answer),
            _ if is_live && out.is_terminal() => CLEAR_SCREEN.to_owned() + &view::status(&answer),
            _ => view::status(&answer) + if is_live { "\n" } else { "" },
        };
        out.write_all(text.as_bytes())?;
    }
    Ok(())
}
