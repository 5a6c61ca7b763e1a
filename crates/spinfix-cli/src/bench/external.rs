//! An external acceptor, reached through the user's configuration.
//!
//! The configuration is used unchanged, including its journal. With a temporary journal, the peer's sequence
//! numbers would advance while those in the real journal did not.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{bail, ensure};
use spinfix::{Config, Role};

pub struct ExternalAcceptor {
    pub path: PathBuf,
    pub config: Config,
}

impl ExternalAcceptor {
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        let external = Self { path: path.to_owned(), config: crate::check::load(path)? };
        let path = path.display();
        if let Some((_, session)) = external.config.sessions().find(|(_, info)| info.role() == Role::Acceptor)
        {
            bail!(
                "{path}: {} is an acceptor; give only the initiators that connect to the peer",
                session.name()
            );
        }
        ensure!(
            !external.config.sessions().any(|(id, _)| external.config.has_new_password(id)),
            "{path}: NewPassword would change the password at the first Logon, and the next start would fail"
        );
        Ok(external)
    }

    pub fn core(&self) -> Option<usize> {
        self.config.core()
    }

    /// The longest `ReconnectInterval` of any session.
    pub fn reconnect_interval(&self) -> Duration {
        self.config
            .sessions()
            .filter_map(|(id, _)| self.config.reconnect_interval(id))
            .max()
            .unwrap_or_default()
    }
}
