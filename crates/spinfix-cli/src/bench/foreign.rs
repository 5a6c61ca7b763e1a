//! An acceptor that a configuration names.
//!
//! The file is used as it stands. With a scratch journal, the peer's sequence numbers would move on and leave
//! those of the real journal behind.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{bail, ensure};
use spinfix::{Config, Role};

pub struct Foreign {
    pub path: PathBuf,
    pub config: Config,
}

impl Foreign {
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        let foreign = Self { path: path.to_owned(), config: crate::check::load(path)? };
        let path = path.display();
        if let Some((_, session)) = foreign.config.sessions().find(|(_, info)| info.role() == Role::Acceptor)
        {
            bail!("{path}: {} is an acceptor; give only the initiators that dial the peer", session.name());
        }
        ensure!(
            !foreign.config.sessions().any(|(id, _)| foreign.config.has_new_password(id)),
            "{path}: NewPassword would change the password at the first Logon, and the next start would fail"
        );
        Ok(foreign)
    }

    pub fn core(&self) -> Option<usize> {
        self.config.core()
    }

    /// The longest of any session.
    pub fn reconnect_interval(&self) -> Duration {
        self.config
            .sessions()
            .filter_map(|(id, _)| self.config.reconnect_interval(id))
            .max()
            .unwrap_or_default()
    }
}
