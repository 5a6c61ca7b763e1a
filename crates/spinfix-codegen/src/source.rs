//! Loading dictionaries as the gateway does.

use std::fmt;
use std::path::{Path, PathBuf};

use spinfix_codec::DataFields;
use spinfix_dictionary::{Dictionary, Problem, Spec};

use crate::error::Error;

#[derive(Clone, Debug)]
pub(crate) enum Source {
    File(PathBuf),
    #[cfg(feature = "standard-dictionaries")]
    Standard(spinfix_dictionary::ApplVerId),
    #[cfg(feature = "standard-dictionaries")]
    StandardTransport,
}

impl Source {
    pub(crate) fn path(&self) -> Option<&Path> {
        match self {
            Self::File(path) => Some(path),
            #[cfg(feature = "standard-dictionaries")]
            _ => None,
        }
    }

    /// A name that does not depend on where the build runs.
    pub(crate) fn title(&self) -> String {
        self.path()
            .and_then(Path::file_name)
            .map_or_else(|| self.to_string(), |name| name.display().to_string())
    }

    fn load(&self) -> Result<Spec, Error> {
        match self {
            Self::File(path) => Spec::load(path).map_err(Error::new),
            #[cfg(feature = "standard-dictionaries")]
            Self::Standard(version) => Spec::standard(*version).ok_or_else(|| {
                Error::new(format_args!(
                    "no dictionary is built in for {version}; use `Generator::from_file`"
                ))
            }),
            #[cfg(feature = "standard-dictionaries")]
            Self::StandardTransport => Ok(Spec::standard_transport()),
        }
    }

    fn locate(&self, problem: Problem) -> Error {
        Error::new(problem.in_file(self.to_string()))
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            #[cfg(feature = "standard-dictionaries")]
            Self::Standard(version) => write!(f, "the standard {version} dictionary"),
            #[cfg(feature = "standard-dictionaries")]
            Self::StandardTransport => f.write_str("the standard FIXT.1.1 dictionary"),
        }
    }
}

/// Dictionaries that compiled without error, so every name in use is defined and the nesting is bounded.
pub(crate) struct Dictionaries {
    pub(crate) spec: Spec,
    pub(crate) transport: Option<Spec>,
    pub(crate) data_fields: DataFields,
    pub(crate) warnings: Vec<Error>,
}

impl Dictionaries {
    pub(crate) fn new(dictionary: &Source, transport: Option<&Source>) -> Result<Self, Error> {
        let mut warnings = Vec::new();
        let mut load = |source: &Source, transport: Option<&Spec>| {
            let spec = source.load()?;
            warnings.extend(spec.warnings().iter().map(|warning| source.locate(warning.clone())));
            let compiled = Dictionary::compile(&spec, transport).map_err(|problem| source.locate(problem))?;
            Ok((spec, compiled.data_fields().clone()))
        };
        // The transport dictionary is first compiled alone, so that a fault in it is reported with its own
        // file.
        let transport = transport.map(|source| load(source, None)).transpose()?.map(|(spec, _)| spec);
        let (spec, data_fields) = load(dictionary, transport.as_ref())?;
        Ok(Self { spec, transport, data_fields, warnings })
    }

    /// The dictionary that has the header and the trailer.
    pub(crate) fn header_spec(&self) -> &Spec {
        self.transport.as_ref().unwrap_or(&self.spec)
    }
}
