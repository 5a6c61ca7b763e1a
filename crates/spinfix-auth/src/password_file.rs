//! A small file of `key value` lines, which is replaced atomically and durably. It holds hashes, never a password.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use crate::hash::PasswordHash;

const FIRST_LINE: &str = "spinfix-password 1";

pub(crate) struct PasswordFile(String);

impl PasswordFile {
    /// `None` if there is no such file.
    pub(crate) fn read(path: &Path) -> io::Result<Option<Self>> {
        match fs::read_to_string(path) {
            Ok(text) if text.lines().next() == Some(FIRST_LINE) => Ok(Some(Self(text))),
            Ok(_) => Err(damaged("first")),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub(crate) fn get<T>(&self, key: &str, parse: impl FnOnce(&str) -> Option<T>) -> io::Result<T> {
        self.0
            .lines()
            .find_map(|line| line.strip_prefix(key)?.strip_prefix(' '))
            .and_then(parse)
            .ok_or_else(|| damaged(key))
    }

    pub(crate) fn hash(&self, key: &str) -> io::Result<PasswordHash> {
        self.get(key, |text| PasswordHash::parse(text).ok())
    }
}

fn damaged(key: &str) -> io::Error {
    io::Error::new(
        io::ErrorKind::InvalidData,
        format!("its {key} line is damaged; delete the file to go back to the configured password"),
    )
}

/// Once this returns, the file survives a power loss. If the new file cannot be written, the old one remains.
pub(crate) fn write(path: &Path, lines: &[(&str, &str)]) -> io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let temporary = path.with_extension("tmp");
    let mut file = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&temporary)?;
    let text: String = lines.iter().map(|(key, value)| format!("{key} {value}\n")).collect();
    file.write_all(format!("{FIRST_LINE}\n{text}").as_bytes())?;
    file.sync_all()?;
    fs::rename(&temporary, path)?;
    // The folder may be new too, so its parent is also synced.
    folder
        .ancestors()
        .take(2)
        .filter(|folder| folder.is_dir())
        .try_for_each(|folder| File::open(folder)?.sync_all())
}
