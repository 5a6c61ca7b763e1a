//! An acceptor that a configuration names.
//!
//! The file is used as it stands. With a scratch journal, the peer's sequence numbers would move on and leave
//! those of the real journal behind.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{bail, ensure};
use spinfix::{Config, Role};

/// That of a session that sets none.
const USUAL_RECONNECT_INTERVAL: Duration = Duration::from_secs(1);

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
            foreign.settings("session", "NewPassword").is_empty(),
            "{path}: NewPassword would change the password at the first Logon, and the next start would fail"
        );
        Ok(foreign)
    }

    pub fn core(&self) -> Option<usize> {
        self.settings("gateway", "Core").first()?.parse().ok()
    }

    /// The longest of any session.
    pub fn reconnect_interval(&self) -> Duration {
        let given = self.settings("session", "ReconnectInterval");
        given
            .iter()
            .filter_map(|seconds| Duration::try_from_secs_f64(seconds.parse().ok()?).ok())
            .max()
            .unwrap_or(USUAL_RECONNECT_INTERVAL)
    }

    /// The values of a key in one kind of section. A `Config` tells them only by displaying itself.
    fn settings(&self, section: &str, key: &str) -> Vec<String> {
        let (mut values, mut is_inside) = (Vec::new(), false);
        for line in self.config.to_string().lines() {
            match line.strip_prefix("  ").and_then(|setting| setting.split_once(" = ")) {
                Some((name, value)) if is_inside && name.replace('_', "").eq_ignore_ascii_case(key) => {
                    values.push(value.to_owned());
                }
                Some(_) => {}
                None => is_inside = line.starts_with(section),
            }
        }
        values
    }
}
