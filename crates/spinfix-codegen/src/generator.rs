//! The API for build scripts.

use std::panic::Location;
use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::emit;
use crate::error::Error;
use crate::model::Model;
use crate::selection::Selection;
use crate::source::{Dictionaries, Source};

/// Generates the code for some messages of one dictionary.
#[derive(Clone, Debug)]
#[must_use = "nothing is generated until `write` or `generate` is called"]
pub struct Generator {
    dictionary: Source,
    transport: Option<Source>,
    selection: Selection,
}

impl Generator {
    /// Starts from a QuickFIX XML file. In a build script, a relative path is relative to the package's
    /// folder.
    pub fn from_file(path: impl AsRef<Path>) -> Self {
        let dictionary = Source::File(path.as_ref().to_owned());
        Self { dictionary, transport: None, selection: Selection::default() }
    }

    /// Starts from the standard dictionary that a session uses when it names no file. FIX 5.0 and later get the
    /// header of FIXT.1.1. It needs the feature `standard-dictionaries`.
    #[cfg(feature = "standard-dictionaries")]
    pub fn standard(version: spinfix_dictionary::ApplVerId) -> Self {
        let transport =
            (version >= spinfix_dictionary::ApplVerId::Fix50).then_some(Source::StandardTransport);
        Self { dictionary: Source::Standard(version), transport, selection: Selection::default() }
    }

    /// Takes the header and the trailer from this FIXT dictionary, as `TransportDataDictionary` does.
    pub fn transport(mut self, path: impl AsRef<Path>) -> Self {
        self.transport = Some(Source::File(path.as_ref().to_owned()));
        self
    }

    /// Adds messages, each by its name (`"NewOrderSingle"`) or its type (`"D"`).
    #[track_caller]
    pub fn messages(mut self, messages: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        for message in messages {
            self.selection.add(message.as_ref(), Location::caller());
        }
        self
    }

    /// Adds every message of the dictionary. With a large dictionary, the build becomes slow.
    pub fn all_messages(mut self) -> Self {
        self.selection.add_all();
        self
    }

    /// Writes the code to this file in `OUT_DIR`. It also tells Cargo when to run the script again, and shows
    /// the dictionary's warnings.
    #[track_caller]
    pub fn write(&self, file: impl AsRef<Path>) -> Result<(), Error> {
        let call = Location::caller();
        let folder = env::var_os("OUT_DIR").map(PathBuf::from).ok_or_else(|| {
            Error::in_script(call, "OUT_DIR is not set; outside a build script, call `generate` instead")
        })?;
        let files: Vec<_> =
            self.transport.iter().chain([&self.dictionary]).filter_map(Source::path).collect();
        // If no file is named, Cargo runs the script again after every edit in the package.
        for path in if files.is_empty() { vec![Path::new("Cargo.toml")] } else { files } {
            println!("cargo:rerun-if-changed={}", path.display());
        }
        let (code, warnings) = self.run(call)?;
        for warning in warnings {
            println!("cargo:warning={warning}");
        }
        let path = folder.join(file);
        fs::write(&path, code).map_err(|error| {
            Error::in_script(call, format_args!("{} cannot be written: {error}", path.display()))
        })
    }

    /// Returns the code, for a project that keeps it under version control. It prints nothing.
    #[track_caller]
    pub fn generate(&self) -> Result<String, Error> {
        Ok(self.run(Location::caller())?.0)
    }

    fn run(&self, call: &Location<'_>) -> Result<(String, Vec<Error>), Error> {
        let dictionaries = Dictionaries::new(&self.dictionary, self.transport.as_ref())?;
        let wanted = self.selection.resolve(&dictionaries.spec, &self.dictionary, call)?;
        let code = emit::module(&Model::new(&dictionaries, &wanted), &self.dictionary.title());
        Ok((code, dictionaries.warnings))
    }
}
