//! `spinfix journal`

mod dump;
mod repair;
mod verify;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::ensure;
use spinfix_journal::{Damage, session_folders};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check every record, and fail if there is damage. It only reads, so a gateway may be running.
    Verify(Arguments),
    /// Print every record on a line. It only reads, so a gateway may be running.
    Dump(Arguments),
    /// Replace each damaged journal with its whole records, and keep the original beside it.
    Repair(Arguments),
}

#[derive(clap::Args)]
pub struct Arguments {
    /// One session's folder, or a store that holds several.
    path: PathBuf,
}

pub fn main(command: &Command) -> anyhow::Result<()> {
    match command {
        Command::Verify(Arguments { path }) => verify::main(&folders(path)?),
        Command::Dump(Arguments { path }) => dump::main(&folders(path)?),
        Command::Repair(Arguments { path }) => repair::main(&folders(path)?),
    }
}

fn folders(path: &Path) -> anyhow::Result<Vec<PathBuf>> {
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
