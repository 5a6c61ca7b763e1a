//! Whether a full disk is an error for a store, or can be a SIGBUS.

use std::path::Path;

use anyhow::Context;
use spinfix_journal::CopyOnWrite;

use super::finding::{Finding, Outcome};
use super::host::Host;

/// How many mounts of one kind are named.
const MOST_NAMED: usize = 4;

pub fn file_system(host: &Host, store: &Path) -> Outcome {
    host.require_running()?;
    let store = std::path::absolute(store)?;
    // The gateway makes the store if it does not exist.
    let folder = store.ancestors().find(|folder| folder.is_dir()).context("no part of the path exists")?;
    Ok(match CopyOnWrite::of(folder) {
        None => {
            Finding::fine(format!("{} is on no file system that is known to copy on write", store.display()))
        }
        Some(kind) => Finding::change(
            format!("{} is {}", store.display(), kind.risk()),
            "keep the store on ext4, or on XFS made with -m reflink=0",
        ),
    })
}

/// A note for each kind of writable mount on which a store would be at risk.
pub fn risky_mounts(host: &Host) -> impl Iterator<Item = Finding> {
    let mounts = host.read("/proc/self/mounts").unwrap_or_default();
    let mut kinds: Vec<(CopyOnWrite, Vec<String>)> = Vec::new();
    for line in mounts.lines() {
        let [_, folder, name, options, ..] = line.split(' ').collect::<Vec<_>>()[..] else { continue };
        let Some(kind) = CopyOnWrite::named(name).filter(|_| options.starts_with("rw")) else { continue };
        match kinds.iter_mut().find(|(known, _)| *known == kind) {
            Some((_, folders)) => folders.push(folder.to_owned()),
            None => kinds.push((kind, vec![folder.to_owned()])),
        }
    }
    kinds.into_iter().map(|(kind, mut folders)| {
        if folders.len() > MOST_NAMED {
            let others = folders.split_off(MOST_NAMED).len();
            folders.push(format!("{others} more"));
        }
        Finding::note(format!(
            "a store in {} would be {}; check yours with --store",
            folders.join(" or "),
            kind.risk()
        ))
    })
}
