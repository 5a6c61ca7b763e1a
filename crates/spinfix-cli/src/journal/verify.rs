//! `spinfix journal verify`

use std::path::{Path, PathBuf};

use anyhow::ensure;
use spinfix_journal::{Finding, OpenError, scan};

use super::{describe, print_line};

pub fn main(folders: &[PathBuf]) -> anyhow::Result<()> {
    let mut damaged = 0;
    let mut unreadable = 0;
    for folder in folders {
        match verify(folder) {
            Ok(is_intact) => damaged += usize::from(!is_intact),
            Err(error) => {
                print_line(error);
                unreadable += 1;
            }
        }
    }
    let all = folders.len();
    ensure!(
        damaged == 0,
        "damage in {damaged} of {all} journals; `spinfix journal repair` saves the intact records"
    );
    ensure!(unreadable == 0, "{unreadable} of {all} journals cannot be read");
    Ok(())
}

/// Prints the result for one journal, and returns whether the journal is intact.
fn verify(folder: &Path) -> Result<bool, OpenError> {
    let mut records = 0u64;
    let mut is_intact = true;
    scan(folder, |finding| {
        match finding {
            Finding::Record { .. } => records += 1,
            Finding::Damage(damage) => {
                print_line(describe(&damage));
                is_intact = false;
            }
            Finding::TornTail { path, offset, .. } => print_line(format_args!(
                "{} has a torn tail at byte {offset}: an unfinished write, which needs no repair",
                path.display()
            )),
        }
        Ok::<_, OpenError>(())
    })?;
    let verdict = if is_intact { "ok" } else { "DAMAGED" };
    print_line(format_args!("{}: {verdict}, {records} whole records", folder.display()));
    Ok(is_intact)
}
