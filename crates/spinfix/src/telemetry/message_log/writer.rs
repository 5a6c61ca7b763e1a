//! The thread that writes the message log.

use std::collections::{HashMap, HashSet};
use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::entry::{EntryHeader, EntryKind};
use super::files::LogFiles;
use super::line;
use crate::sys::ring;
use crate::types::session_info::SessionId;

/// The writer polls, since waking it would cost the loop a system call.
const POLL_INTERVAL: Duration = Duration::from_millis(5);
const BATCH_LEN: usize = 1 << 20;

pub(super) struct MessageLogWriter {
    entries: ring::Receiver,
    files: Arc<LogFiles>,
    running: Receiver<()>,
    /// The files whose last write failed. Each failure is reported once.
    failing: HashSet<PathBuf>,
}

impl MessageLogWriter {
    pub(super) fn new(entries: ring::Receiver, files: Arc<LogFiles>, running: Receiver<()>) -> Self {
        Self { entries, files, running, failing: HashSet::new() }
    }

    /// Runs until the loop has ended.
    pub(super) fn run(mut self) {
        loop {
            let has_ended = self.running.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Disconnected);
            while !self.entries.is_empty() {
                for (path, lines) in self.take_batch() {
                    self.append(path, &lines);
                }
            }
            if has_ended {
                return;
            }
        }
    }

    /// Formats entries from the ring, and returns the lines for each file.
    fn take_batch(&mut self) -> impl Iterator<Item = (PathBuf, Vec<u8>)> + use<> {
        let mut batches = HashMap::new();
        let mut taken = 0;
        let mut frame = Vec::new();
        while taken < BATCH_LEN && !self.entries.is_empty() {
            self.entries.read(|entry| {
                taken += entry.len();
                let Some((header, rest)) = ring::split_head::<EntryHeader>(entry) else { return true };
                let session = SessionId(header.session);
                let is_global = header.kind == EntryKind::Unidentified;
                let (file, lines) = batches.entry((session, is_global)).or_insert_with(|| {
                    let file =
                        if is_global { self.files.global(session) } else { self.files.of_session(session) };
                    (file, Vec::new())
                });
                if let Some((file, secret_tags)) = file {
                    frame.clear();
                    frame.extend_from_slice(&rest[..header.len as usize]);
                    line::append(lines, &header, &mut frame, file.data_fields(), secret_tags);
                }
                true
            });
        }
        batches.into_values().filter_map(|(file, lines)| Some((file?.0.into_path(), lines)))
    }

    /// The file is opened for each batch, so it can be rotated by renaming, and a session holds no descriptor.
    fn append(&mut self, path: PathBuf, lines: &[u8]) {
        let opened = OpenOptions::new().append(true).create(true).mode(0o600).open(&path);
        match opened.and_then(|mut file| file.write_all(lines)) {
            Ok(()) if self.failing.remove(&path) => {
                tracing::warn!("{} is written again, but some messages are missing from it", path.display())
            }
            Err(error) if self.failing.insert(path.clone()) => {
                tracing::error!(
                    "cannot write {}: {error}; messages are left out of it until that is fixed",
                    path.display()
                );
            }
            _ => {}
        }
    }
}
