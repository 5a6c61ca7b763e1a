//! `spinfix journal`

mod dump;
mod import;
mod repair;
mod sessions;
mod set_seq;
mod verify;
mod writer;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use spinfix_journal::{Damage, session_folders};

pub use self::import::warn_of_unimported_stores;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check every record, and fail if there is damage. It only reads, so a gateway may be running.
    Verify(Arguments),
    /// Print every record on a line. It only reads, so a gateway may be running.
    Dump(Arguments),
    /// Replace each damaged journal with its whole records, and keep the original beside it.
    Repair(Arguments),
    /// Take over the file stores of QuickFIX and QuickFIX/J in FileStorePath. Their files do not change.
    Import(import::Arguments),
    /// Set a session's sequence numbers while no gateway runs.
    SetSeq(set_seq::Arguments),
}

#[derive(clap::Args)]
pub struct Arguments {
    /// A configuration, a store, or one session's folder.
    path: PathBuf,
}

pub fn main(command: &Command) -> anyhow::Result<()> {
    match command {
        Command::Verify(Arguments { path }) => verify::main(&folders(path)?),
        Command::Dump(Arguments { path }) => dump::main(&folders(path)?),
        Command::Repair(Arguments { path }) => repair::main(&folders(path)?),
        Command::Import(arguments) => import::main(arguments),
        Command::SetSeq(arguments) => set_seq::main(arguments),
    }
}

fn folders(path: &Path) -> anyhow::Result<Vec<PathBuf>> {
    if path.is_file() {
        let config = crate::check::load_quietly(path)
            .context("cannot load the configuration; fix it, or name the store")?;
        let sessions = sessions::with_journals(&config)?;
        ensure!(!sessions.is_empty(), "no session of {} has a journal yet", path.display());
        return Ok(sessions.iter().map(|session| session.folder().to_owned()).collect());
    }
    let folders = session_folders(path)?;
    ensure!(!folders.is_empty(), "{} holds no journal, and no folder in it does", path.display());
    Ok(folders)
}

fn describe(Damage { path, offset, cause, .. }: &Damage) -> String {
    format!("{} is damaged at byte {offset}: {cause}", path.display())
}

/// Prints a line. A closed pipe must neither stop the work nor turn a failure into a success.
fn say(line: impl Display) {
    let _ = writeln!(io::stdout(), "{line}");
}

fn warn(line: impl Display) {
    let _ = writeln!(io::stderr(), "warning: {line}");
}
