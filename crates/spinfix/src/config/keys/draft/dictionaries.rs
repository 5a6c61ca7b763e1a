//! The dictionaries that a session names.

use std::path::{Path, PathBuf};

use spinfix_dictionary::{ApplVerId, FixVersion};
use spinfix_session::DictionaryKey;

use crate::config::keys::value::{Value, ValueResult, without_scheme};

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum DictionaryOrigin {
    File(PathBuf),
    Standard(ApplVerId),
    StandardTransport,
}

/// The dictionary that one key names.
pub(crate) struct NamedDictionary {
    pub(crate) path: PathBuf,
    pub(crate) line: u32,
    /// The built-in dictionary that a bare name such as `FIX44.xml` stands for, if there is no such file.
    pub(crate) built_in: Option<DictionaryOrigin>,
}

impl NamedDictionary {
    pub(crate) fn read(value: &mut Value<'_>) -> ValueResult<Self> {
        let path = value.input_file()?;
        Ok(Self { built_in: built_in_origin(value.shown(), &path), path, line: value.line() })
    }
}

/// The dictionary settings of one session.
#[derive(Default)]
pub(crate) struct DictionaryDraft {
    pub(crate) is_off: bool,
    /// The dictionary is used only to find the data fields, which are read by length.
    pub(crate) skips_validation: bool,
    /// The session comes from `BeginString=*`, so a named file may be meant for another version.
    pub(crate) is_for_any_version: bool,
    pub(crate) plain: Option<NamedDictionary>,
    pub(crate) transport: Option<NamedDictionary>,
    /// `None` stands for the session's default version.
    pub(crate) application: Vec<(Option<DictionaryKey>, NamedDictionary)>,
}

impl DictionaryDraft {
    /// A dictionary key that other engines treat differently for this version, with the text of a warning.
    pub(crate) fn difference(&self, version: FixVersion) -> Option<(&'static str, String)> {
        let names_file = |file: &NamedDictionary| file.built_in.is_none() && !names_standard(&file.path);
        let application = self.application.iter().find(|(key, _)| key.is_none()).map(|(_, file)| file);
        match (version == FixVersion::Fixt11, &self.plain, application) {
            _ if self.is_off || self.is_for_any_version => None,
            (true, Some(plain), None) if names_file(plain) && self.application.is_empty() => Some((
                "DataDictionary",
                "is used as the AppDataDictionary, since this FIXT.1.1 session has none; the QuickFIX engines \
                 ignore it in such a session".into(),
            )),
            (false, None, Some(application)) if names_file(application) => Some((
                "AppDataDictionary",
                format!("is for FIXT.1.1 only, so {version} gets the built-in dictionary; \
                         set DataDictionary for it"),
            )),
            _ => None,
        }
    }
}

/// The built-in dictionary for a name such as `FIX44.xml`, which QuickFIX/J finds in its jar. `None` if a file exists
/// at `path`.
pub(crate) fn built_in_origin(written: &str, path: &Path) -> Option<DictionaryOrigin> {
    let name = without_scheme(written).to_ascii_uppercase();
    let stem = name.strip_suffix(".XML").filter(|stem| stem.starts_with("FIX") && !path.exists())?;
    match stem.trim_end_matches(".MODIFIED") {
        "FIXT11" | "FIXT1.1" | "FIXT.1.1" => Some(DictionaryOrigin::StandardTransport),
        version => ApplVerId::from_name(version).map(DictionaryOrigin::Standard),
    }
}

/// Whether the value `written` means a built-in dictionary. `path` is the file that it would otherwise name.
pub(crate) fn names_built_in(written: &str, path: &Path) -> bool {
    names_standard(path) || built_in_origin(written, path).is_some()
}

/// Whether a value is the word `standard`, and no file has that name.
pub(crate) fn names_standard(path: &Path) -> bool {
    path.ends_with("standard") && !path.is_file()
}
