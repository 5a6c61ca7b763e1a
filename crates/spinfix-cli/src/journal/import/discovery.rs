//! Finds each session's store, by the file names that the QuickFIX engines use.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context;
use spinfix::Config;
use spinfix::offline::{Identity, OfflineSession};

use super::body::BodyFile;
use super::store::{BOTH_NUMBERS, FileStore, NUMBER_FILES};
use crate::journal::sessions;

/// Every configured session with its store, if it has one, followed by the stores that match a template.
pub fn find(config: &Config) -> anyhow::Result<Vec<(OfflineSession, Option<FileStore>)>> {
    let (templates, mut sessions) = sessions::templates_and_sessions(config);
    let own_names: BTreeSet<_> = sessions.iter().map(expected_path).collect();
    let store_of = |session: &OfflineSession| {
        let stores =
            stems(session.identity(), session.qualifier()).map(|stem| FileStore::new(session.store(), stem));
        // A file name without the SubIDs may be the full name of another session's store.
        let is_ours = |store: &FileStore| {
            let path = store.file(BOTH_NUMBERS);
            path == expected_path(session) || !own_names.contains(&path)
        };
        // After a move from one engine to another, the old engine's files are still there. Use the newest store.
        let dated =
            stores.into_iter().rev().filter(is_ours).filter_map(|store| Some((store.last_change()?, store)));
        dated.max_by_key(|(time, _)| *time).map(|(_, store)| store)
    };
    let mut stores: Vec<_> = sessions.iter().map(store_of).collect();
    for template in &templates {
        let mut listed = list(template.store())?;
        listed.sort_by_cached_key(|store| std::cmp::Reverse(store.last_change()));
        for store in listed {
            if !stores.iter().flatten().any(|taken| *taken == store)
                && let Some(session) = session_of(template, &store)?
                && !sessions::is_among(&session, &sessions)
            {
                sessions.push(session);
                stores.push(Some(store));
            }
        }
    }
    Ok(sessions.into_iter().zip(stores).collect())
}

pub fn expected_path(session: &OfflineSession) -> PathBuf {
    let [full, ..] = stems(session.identity(), session.qualifier());
    FileStore::new(session.store(), full).file(BOTH_NUMBERS)
}

/// The possible file names: of QuickFIX/n and QuickFIX/Go, of QuickFIX/J, and of QuickFIX, which has no SubIDs.
fn stems(id: &Identity, qualifier: Option<&str>) -> [String; 3] {
    let party = |comp_id: &str, more: [&Option<String>; 2]| {
        more.into_iter().flatten().fold(comp_id.to_owned(), |name, part| format!("{name}_{part}"))
    };
    let qualifier = qualifier.map_or(String::new(), |text| format!("-{text}"));
    let stem = |sender: &str, target: &str| format!("{}-{sender}-{target}{qualifier}", id.version);
    let full = stem(
        &party(&id.sender_comp_id, [&id.sender_sub_id, &id.sender_location_id]),
        &party(&id.target_comp_id, [&id.target_sub_id, &id.target_location_id]),
    );
    let java = full.replace(|letter: char| !letter.is_ascii_alphanumeric() && !".-".contains(letter), "_");
    [full, java, stem(&id.sender_comp_id, &id.target_comp_id)]
}

fn list(folder: &Path) -> anyhow::Result<Vec<FileStore>> {
    if !folder.exists() {
        return Ok(Vec::new());
    }
    let failed = || format!("cannot list {}", folder.display());
    let mut stems = BTreeSet::new();
    for entry in fs::read_dir(folder).with_context(failed)? {
        let name = entry.with_context(failed)?.file_name();
        let parts = name.to_str().and_then(|name| name.rsplit_once('.'));
        stems.extend(
            parts.filter(|(_, extension)| NUMBER_FILES.contains(extension)).map(|(stem, _)| stem.to_owned()),
        );
    }
    Ok(stems.into_iter().map(|stem| FileStore::new(folder, stem)).collect())
}

/// The template's session for this store. A file name does not show where one ID ends, so the IDs come from the
/// first message. If there is no message, the rest of the name after our own IDs is the peer's CompID.
fn session_of(template: &OfflineSession, store: &FileStore) -> anyhow::Result<Option<OfflineSession>> {
    let by_name = || {
        let mut peer = template.identity().clone();
        for id in [
            &mut peer.sender_sub_id,
            &mut peer.sender_location_id,
            &mut peer.target_sub_id,
            &mut peer.target_location_id,
        ] {
            id.take_if(|id| id == Identity::ANY_COMP_ID);
        }
        peer.target_comp_id.clear();
        let [start, ..] = stems(&peer, None);
        peer.target_comp_id = store.stem().strip_prefix(&start).filter(|rest| !rest.is_empty())?.to_owned();
        Some(peer)
    };
    let Some(peer) = BodyFile::open(store, template)?.first_identity()?.or_else(by_name) else {
        return Ok(None);
    };
    let fits = |id: &Identity| stems(id, None).iter().any(|stem| stem == store.stem());
    Ok(template.for_peer(&peer).filter(|session| fits(&peer) || fits(session.identity())))
}
