//! Where each session's messages are logged, and what is masked in them.

use std::collections::{HashMap, HashSet};
use std::fs::DirBuilder;
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use spinfix_codec::{DataFields, Tag};

use crate::sys::lock;
use crate::types::session_info::SessionId;

const SUFFIX: &str = ".messages.current.log";

#[derive(Clone)]
pub(crate) struct LogFile {
    path: PathBuf,
    data_fields: Arc<DataFields>,
}

impl LogFile {
    /// Creates the folder, and checks that it can be written.
    pub(crate) fn new(folder: &Path, name: &str, data_fields: Arc<DataFields>) -> io::Result<Self> {
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        // The process may change its working directory later.
        let path = folder.canonicalize()?.join(format!("{name}{SUFFIX}"));
        rustix::fs::access(folder, rustix::fs::Access::WRITE_OK)?;
        Ok(Self { path, data_fields })
    }

    pub(super) fn data_fields(&self) -> &DataFields {
        &self.data_fields
    }

    pub(super) fn into_path(self) -> PathBuf {
        self.path
    }
}

/// The fields that are secret in a session's Logons, besides the standard ones.
pub(super) type SecretTags = Box<[Tag]>;

/// It keeps removed sessions, since their entries may still be in the ring.
#[derive(Default)]
pub(crate) struct LogFiles(Mutex<HashMap<SessionId, (Option<LogFile>, SecretTags)>>);

impl LogFiles {
    pub(crate) fn set(&self, session: SessionId, file: Option<LogFile>, secret_tags: &[Tag]) {
        lock(&self.0).insert(session, (file, secret_tags.into()));
    }

    pub(super) fn of_session(&self, session: SessionId) -> Option<(LogFile, SecretTags)> {
        let (file, secret_tags) = lock(&self.0).get(&session)?.clone();
        Some((file?, secret_tags))
    }

    /// The global log in this session's folder.
    pub(super) fn global(&self, session: SessionId) -> Option<(LogFile, SecretTags)> {
        let (mut file, _) = self.of_session(session)?;
        file.path.set_file_name(format!("GLOBAL{SUFFIX}"));
        // The peer may have meant any session, even one that has no log or has been removed.
        let tags: HashSet<_> = lock(&self.0).values().flat_map(|(_, tags)| tags).copied().collect();
        Some((file, tags.into_iter().collect()))
    }
}
