//! The thread that writes the message log.

use std::collections::{HashMap, HashSet};
use std::fs::{DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};
use spinfix_codec::DataFields;

use super::{Head, Kind, line};
use crate::directory::Directory;
use crate::{SessionId, Tag, ring};

/// The writer polls, since waking it would cost the loop a system call.
const POLL_INTERVAL: Duration = Duration::from_millis(5);
const BATCH_LEN: usize = 1 << 20;
const SUFFIX: &str = ".messages.current.log";

/// Where a session's messages go.
#[derive(Clone)]
pub(crate) struct Target {
    pub(crate) file: PathBuf,
    data_fields: Arc<DataFields>,
}

impl Target {
    pub(crate) fn new(folder: &Path, name: &str, data_fields: Arc<DataFields>) -> io::Result<Self> {
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        // The process may change its directory later.
        let file = folder.canonicalize()?.join(format!("{name}{SUFFIX}"));
        rustix::fs::access(folder, rustix::fs::Access::WRITE_OK)?;
        Ok(Self { file, data_fields })
    }
}

pub(crate) struct Writer {
    entries: ring::Receiver,
    running: Receiver<()>,
    /// The files whose last write failed, and was reported.
    failing: HashSet<PathBuf>,
}

impl Writer {
    pub(super) fn new(entries: ring::Receiver, running: Receiver<()>) -> Self {
        Self { entries, running, failing: HashSet::new() }
    }

    /// Runs until the loop has ended.
    pub(crate) fn run(mut self, directory: &Directory) {
        loop {
            let has_ended = self.running.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Disconnected);
            while !self.entries.is_empty() {
                self.take_batch(directory).for_each(|(file, lines)| self.store(file, &lines));
            }
            if has_ended {
                return;
            }
        }
    }

    fn take_batch(&mut self, directory: &Directory) -> impl Iterator<Item = (PathBuf, Vec<u8>)> + use<> {
        let (mut files, mut taken, mut bytes) = (HashMap::new(), 0, Vec::new());
        let mut take = |entry: &[u8]| {
            let (head, rest) = entry.split_at(size_of::<Head>());
            let head: Head = bytemuck::checked::pod_read_unaligned(head);
            let is_stranger = head.kind == Kind::Stranger;
            let (target, lines): &mut (_, Vec<u8>) = files
                .entry((head.session, is_stranger))
                .or_insert_with(|| (target_of(directory, SessionId(head.session), is_stranger), Vec::new()));
            bytes.clear();
            bytes.extend_from_slice(&rest[..head.len as usize]);
            target.iter().for_each(|(_, (data, secret_tags)): &(_, Masking)| {
                line::append(lines, &head, &mut bytes, data, secret_tags)
            });
            entry.len()
        };
        while taken < BATCH_LEN
            && self.entries.read(|entry| {
                taken += take(entry);
                true
            })
        {}
        files.into_values().filter_map(|(target, lines)| Some((target?.0, lines)))
    }

    /// The file is opened for each batch, so it can be rotated by renaming, and a session holds no descriptor.
    fn store(&mut self, path: PathBuf, lines: &[u8]) {
        let opened: io::Result<File> = OpenOptions::new().append(true).create(true).mode(0o600).open(&path);
        match opened.and_then(|mut file| file.write_all(lines)) {
            Ok(()) if self.failing.remove(&path) => {
                tracing::warn!("{} is written again, behind a gap", path.display())
            }
            Err(error) if self.failing.insert(path.clone()) => {
                tracing::error!(
                    "cannot write {}: {error}; messages are left out of it until that is mended",
                    path.display()
                );
            }
            _ => {}
        }
    }
}

/// Which fields are read by length, and which more are secret in a Logon.
type Masking = (Arc<DataFields>, Box<[Tag]>);

/// The file, and how to mask what goes into it.
fn target_of(directory: &Directory, session: SessionId, is_stranger: bool) -> Option<(PathBuf, Masking)> {
    let Target { file: own, data_fields } = directory.details(session)?.log.clone()?;
    let tags_of = |id| Some(directory.details(id)?.secret_tags.clone());
    if !is_stranger {
        return Some((own, (data_fields, tags_of(session)?)));
    }
    // It may have meant any session, also one that has no log or has been removed.
    let secret_tags: HashSet<_> = directory.all_ids().filter_map(tags_of).flatten().collect();
    Some((own.with_file_name(format!("GLOBAL{SUFFIX}")), (data_fields, secret_tags.into_iter().collect())))
}
