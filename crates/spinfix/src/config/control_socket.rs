//! Where a gateway takes `spinfix ctl`.

use std::path::{Path, PathBuf};

use super::diagnostic::Report;
use super::document::Entry;
use super::key::is_same_name;
use super::session::Draft;
use super::value::Value;
use super::{Config, Diagnostic, document_of, folder_of, is_toml, read};

impl Config {
    /// Where a gateway that runs the file at `path` takes `spinfix ctl`: at its `ControlSocket`, or else at the file's
    /// name with `.sock` added, in the first session's store.
    ///
    /// It reads no other key, so it needs neither the gateway's secrets nor settings that are sound.
    pub fn find_control_socket(path: impl AsRef<Path>) -> Result<PathBuf, Diagnostic> {
        let path = path.as_ref();
        let mut report = Report::new(path);
        let document = document_of(&read(path, &report)?, is_toml(path), folder_of(path), &mut report)?;
        let given = |name, own: &[Entry]| {
            let entry =
                document.defaults.entries.iter().chain(own).rfind(|entry| is_same_name(name, &entry.key));
            let read = |entry: &Entry| {
                Value::new(entry, "", &document)
                    .path()
                    .map_err(|cause| report.error(entry.line, format!("{} {cause}", entry.key)))
            };
            entry.filter(|entry| !entry.text.is_empty()).map(read).transpose()
        };
        if let Some(socket) = given("ControlSocket", &document.gateway.entries)? {
            return Ok(socket);
        }
        let store =
            given("FileStorePath", document.sessions.first().map_or(&[], |session| &session.entries))?;
        Ok(in_store(&store.unwrap_or_else(|| Draft::new(&document).store), path))
    }

    /// The same for one that is loaded. `None` if it has no such key, and came from no file.
    pub(crate) fn control_socket(&self) -> Option<PathBuf> {
        let usual = || Some(in_store(&self.sessions.first()?.store, self.file.as_ref()?));
        self.gateway.control_socket.clone().or_else(usual)
    }
}

fn in_store(store: &Path, config_file: &Path) -> PathBuf {
    let mut name = config_file.file_name().unwrap_or_default().to_owned();
    name.push(".sock");
    store.join(name)
}
