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
pub enum JournalCommand {
    /// Check every record, and fail if there is damage. It only reads, so a gateway may be running.
    Verify(PathArgs),
    /// Print every record on a line. It only reads, so a gateway may be running.
    Dump(PathArgs),
    /// Rewrite each damaged journal with its intact records, and keep the original next to it.
    Repair(PathArgs),
    /// Import the file stores of QuickFIX and QuickFIX/J from FileStorePath. Their files are only read.
    Import(import::ImportArgs),
    /// Set a session's sequence numbers while no gateway runs.
    SetSeq(set_seq::SetSeqArgs),
}

#[derive(clap::Args)]
pub struct PathArgs {
    /// A configuration, a store, or one session's folder.
    path: PathBuf,
}

pub fn main(command: &JournalCommand) -> anyhow::Result<()> {
    match command {
        JournalCommand::Verify(PathArgs { path }) => verify::main(&folders(path)?),
        JournalCommand::Dump(PathArgs { path }) => dump::main(&folders(path)?),
        JournalCommand::Repair(PathArgs { path }) => repair::main(&folders(path)?),
        JournalCommand::Import(arguments) => import::main(arguments),
        JournalCommand::SetSeq(arguments) => set_seq::main(arguments),
    }
}

fn folders(path: &Path) -> anyhow::Result<Vec<PathBuf>> {
    if path.is_file() {
        let config = crate::config_file::load(path)
            .context("cannot load the configuration; fix it, or name the store")?;
        let sessions = sessions::with_journals(&config)?;
        ensure!(!sessions.is_empty(), "no session of {} has a journal yet", path.display());
        return Ok(sessions.iter().map(|session| session.folder().to_owned()).collect());
    }
    let folders = session_folders(path)?;
    ensure!(!folders.is_empty(), "{} holds no journal, and neither does any folder in it", path.display());
    Ok(folders)
}

fn describe(Damage { path, offset, cause, .. }: &Damage) -> String {
    format!("{} is damaged at byte {offset}: {cause}", path.display())
}

/// Prints a line. A closed pipe must neither stop the work nor turn a failure into a success.
fn print_line(line: impl Display) {
    let _ = writeln!(io::stdout(), "{line}");
}

fn warn(line: impl Display) {
    let _ = writeln!(io::stderr(), "warning: {line}");
}
