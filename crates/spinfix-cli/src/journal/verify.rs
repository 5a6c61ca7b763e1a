//! `spinfix journal verify`

use std::path::{Path, PathBuf};

use anyhow::ensure;
use spinfix_journal::{Finding, OpenError, scan};

use super::{describe, say};

pub fn main(folders: &[PathBuf]) -> anyhow::Result<()> {
    let (mut damaged, mut unreadable) = (0, 0);
    for folder in folders {
        match is_sound(folder) {
            Ok(is_sound) => damaged += usize::from(!is_sound),
            Err(error) => {
                say(error);
                unreadable += 1;
            }
        }
    }
    let all = folders.len();
    ensure!(
        damaged == 0,
        "damage in {damaged} of {all} journals; `spinfix journal repair` saves what is whole"
    );
    ensure!(unreadable == 0, "{unreadable} of {all} journals cannot be read");
    Ok(())
}

fn is_sound(folder: &Path) -> Result<bool, OpenError> {
    let (mut records, mut is_sound) = (0u64, true);
    scan(folder, |finding| {
        match finding {
            Finding::Record { .. } => records += 1,
            Finding::Damage(damage) => {
                say(describe(&damage));
                is_sound = false;
            }
            Finding::TornTail { path, offset, .. } => say(format_args!(
                "{} has a torn tail at byte {offset}: an unfinished write, which needs no repair",
                path.display()
            )),
        }
        Ok::<_, OpenError>(())
    })?;
    let verdict = if is_sound { "ok" } else { "DAMAGED" };
    say(format_args!("{}: {verdict}, {records} whole records", folder.display()));
    Ok(is_sound)
}
