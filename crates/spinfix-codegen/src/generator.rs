//! What a build script calls.

use std::panic::Location;
use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::model::Model;
use crate::selection::Selection;
use crate::source::{Loaded, Source};
use crate::{Error, emit};

/// Generates the code for some messages of one dictionary.
#[derive(Clone, Debug)]
#[must_use = "nothing is generated until `write` or `generate` is called"]
pub struct Generator {
    dictionary: Source,
    transport: Option<Source>,
    selection: Selection,
}

impl Generator {
    /// Starts from a QuickFIX XML file. In a build script, a relative path starts at the package's folder.
    pub fn from_file(path: impl AsRef<Path>) -> Self {
        let dictionary = Source::File(path.as_ref().to_owned());
        Self { dictionary, transport: None, selection: Selection::default() }
    }

    /// Starts from the standard dictionary that a session uses when it names no file. FIX 5.0 and later get the
    /// header of FIXT.1.1. It needs the feature `standard-dictionaries`.
    #[cfg(feature = "standard-dictionaries")]
    pub fn standard(version: crate::ApplVerId) -> Self {
        let transport = (version >= crate::ApplVerId::Fix50).then_some(Source::StandardTransport);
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
        let call = Location::caller();
        self.selection.listed.extend(messages.into_iter().map(|message| (message.as_ref().to_owned(), call)));
        self
    }

    /// Adds every message of the dictionary. For a large one, that makes a slow build.
    pub fn all_messages(mut self) -> Self {
        self.selection.takes_all = true;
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
        // Told of no file, Cargo would run the script after every edit in the package.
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
        let loaded = Loaded::new(&self.dictionary, self.transport.as_ref())?;
        let wanted = self.selection.resolve(&loaded.spec, &self.dictionary, call)?;
        let code = emit::module(&Model::new(&loaded, &wanted), &self.dictionary.title());
        Ok((code, loaded.warnings))
    }
}
