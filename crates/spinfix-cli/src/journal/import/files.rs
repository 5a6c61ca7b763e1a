//! The names of the files that QuickFIX and its relatives keep for a session.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use anyhow::Context;
use spinfix::Config;
use spinfix::offline::{Identity, Session};

use super::body::Body;
use crate::journal::sessions;

/// Both numbers in one file: QuickFIX, QuickFIX/n, and QuickFIX/J's older and cached stores.
pub const BOTH_NUMBERS: &str = "seqnums";
/// A file for each number: QuickFIX/J and QuickFIX/Go.
pub const SENDER_NUMBER: &str = "senderseqnums";
pub const TARGET_NUMBER: &str = "targetseqnums";
const NUMBER_FILES: [&str; 3] = [BOTH_NUMBERS, SENDER_NUMBER, TARGET_NUMBER];

/// The files of one session, which differ in their extensions.
#[derive(Clone, PartialEq, Eq)]
pub struct Store {
    folder: PathBuf,
    stem: String,
}

impl Store {
    fn new(folder: &Path, stem: String) -> Self {
        Self { folder: folder.to_owned(), stem }
    }

    pub fn file(&self, extension: &str) -> PathBuf {
        self.folder.join(format!("{}.{extension}", self.stem))
    }

    /// `None` if there is no such store.
    fn last_change(&self) -> Option<std::time::SystemTime> {
        NUMBER_FILES.iter().filter_map(|name| self.file(name).metadata().ok()?.modified().ok()).max()
    }
}

impl fmt::Display for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.file("*").display().fmt(f)
    }
}

/// Every session of the file with its store, if it has one, and then the stores that its templates stand for.
pub fn find(config: &Config) -> anyhow::Result<Vec<(Session, Option<Store>)>> {
    let (templates, mut sessions) = sessions::templates_and_sessions(config);
    let own_names: BTreeSet<_> = sessions.iter().map(expected_path).collect();
    let store_of = |session: &Session| {
        let stores =
            stems(session.identity(), session.qualifier()).map(|stem| Store::new(session.store(), stem));
        // A name that drops the SubIDs may be the full name of another session.
        let is_ours = |store: &Store| {
            let path = store.file(BOTH_NUMBERS);
            path == expected_path(session) || !own_names.contains(&path)
        };
        // After a move from one engine to another, the first one's files are still there.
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

pub fn expected_path(session: &Session) -> PathBuf {
    let [full, ..] = stems(session.identity(), session.qualifier());
    Store::new(session.store(), full).file(BOTH_NUMBERS)
}

/// The names of QuickFIX/n and QuickFIX/Go, of QuickFIX/J, and of QuickFIX, which has no SubIDs.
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

fn list(folder: &Path) -> anyhow::Result<Vec<Store>> {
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
    Ok(stems.into_iter().map(|stem| Store::new(folder, stem)).collect())
}

/// A file's name does not show where one ID ends, so the first message tells whose it is. Without a message, all
/// that follows our own IDs is the peer's CompID.
fn session_of(template: &Session, store: &Store) -> anyhow::Result<Option<Session>> {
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
        peer.target_comp_id = store.stem.strip_prefix(&start).filter(|rest| !rest.is_empty())?.to_owned();
        Some(peer)
    };
    let Some(peer) = Body::open(store, template)?.first_identity()?.or_else(by_name) else { return Ok(None) };
    let fits = |id: &Identity| stems(id, None).contains(&store.stem);
    Ok(template.for_peer(&peer).filter(|session| fits(&peer) || fits(session.identity())))
}
