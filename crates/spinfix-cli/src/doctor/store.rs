//! Checks whether a full disk gives a store an error, or can kill the gateway with SIGBUS.

use std::path::Path;

use anyhow::Context;
use spinfix_journal::CopyOnWrite;

use super::host::HostInfo;
use super::verdict::{CheckResult, Rating};

/// How many mounts of one kind are named.
const MAX_NAMED: usize = 4;

pub fn file_system(host: &HostInfo, store: &Path) -> CheckResult {
    host.require_running()?;
    let store = std::path::absolute(store)?;
    // The store need not exist yet: the gateway creates it.
    let folder = store.ancestors().find(|folder| folder.is_dir()).context("no part of the path exists")?;
    Ok(match CopyOnWrite::of(folder) {
        None => Rating::fine(format!("{} is not on a known copy-on-write file system", store.display())),
        Some(kind) => Rating::change(
            format!("{} is {}", store.display(), kind.risk()),
            "keep the store on ext4, or on XFS made with -m reflink=0",
        ),
    })
}

/// A note for each kind of writable mount on which a store would be at risk.
pub fn risky_mounts(host: &HostInfo) -> impl Iterator<Item = Rating> {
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
        if folders.len() > MAX_NAMED {
            let others = folders.split_off(MAX_NAMED).len();
            folders.push(format!("{others} more"));
        }
        Rating::note(format!(
            "a store in {} would be {}; check yours with --store",
            folders.join(" or "),
            kind.risk()
        ))
    })
}
