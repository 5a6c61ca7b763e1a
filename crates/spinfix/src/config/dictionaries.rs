//! Loading the dictionaries that sessions name, each once.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use spinfix_dictionary::{ApplVerId, Dictionary, FixVersion, LoadError, Problem, Spec};
use spinfix_session::{Dictionaries, DictionaryKey, Settings};

use super::Diagnostic;
use super::diagnostic::Report;

/// A path, and the line of the configuration that names it.
type Named = (PathBuf, u32);

/// The dictionary settings of one session.
#[derive(Default)]
pub(super) struct Wanted {
    pub(super) is_off: bool,
    pub(super) plain: Option<Named>,
    pub(super) transport: Option<Named>,
    /// `None` stands for the session's default version.
    pub(super) application: Vec<(Option<DictionaryKey>, Named)>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Origin {
    File(PathBuf),
    Standard(ApplVerId),
    StandardTransport,
}

/// An origin, and the line to blame if it cannot be had.
type Source = (Origin, u32);

#[derive(Default)]
pub(super) struct Library {
    specs: HashMap<Origin, Rc<Spec>>,
    /// By application and transport dictionary.
    compiled: HashMap<(Origin, Option<Origin>), Arc<Dictionary>>,
}

impl Library {
    pub(super) fn for_session(
        &mut self,
        wanted: &Wanted,
        settings: &Settings,
        line: u32,
        report: &mut Report,
    ) -> Result<Dictionaries, Diagnostic> {
        if wanted.is_off {
            return Ok(Dictionaries::default());
        }
        let (version, default_id) = (settings.identity.version, settings.default_appl_ver_id);
        let source = |named: Option<&Named>, standard| {
            named
                .filter(|(path, _)| !names_standard(path))
                .map_or((standard, line), |(path, line)| (Origin::File(path.clone()), *line))
        };
        let default_key = DictionaryKey::Version(default_id);
        if version != FixVersion::Fixt11 {
            let source = source(wanted.plain.as_ref(), Origin::Standard(default_id));
            if let Some(declared) =
                self.spec(&source, report)?.begin_string().filter(|declared| *declared != version.as_str())
            {
                report.warn(
                    source.1,
                    format!("this dictionary is for {declared}, and the session is {version}; check that it is the right file"),
                );
            }
            let dictionary = self.compile(&source, None, report)?;
            return Ok(Dictionaries::new(Some(Arc::clone(&dictionary)), vec![(default_key, dictionary)]));
        }

        let transport = source(wanted.transport.as_ref(), Origin::StandardTransport);
        let is_default = |key: &Option<DictionaryKey>| key.as_ref().is_none_or(|key| *key == default_key);
        let default = wanted
            .application
            .iter()
            .rfind(|(key, _)| is_default(key))
            .map(|(_, named)| named)
            .or(wanted.plain.as_ref());
        let mut application = vec![(
            default_key.clone(),
            self.compile(&source(default, Origin::Standard(default_id)), Some(&transport), report)?,
        )];
        for (key, (path, line)) in wanted.application.iter().filter(|(key, _)| !is_default(key)) {
            let origin = match key {
                Some(DictionaryKey::Version(id)) if names_standard(path) => Origin::Standard(*id),
                _ => Origin::File(path.clone()),
            };
            let dictionary = self.compile(&(origin, *line), Some(&transport), report)?;
            application.extend(key.clone().map(|key| (key, dictionary)));
        }
        Ok(Dictionaries::new(Some(self.compile(&transport, None, report)?), application))
    }

    fn compile(
        &mut self,
        source: &Source,
        transport: Option<&Source>,
        report: &mut Report,
    ) -> Result<Arc<Dictionary>, Diagnostic> {
        let key = (source.0.clone(), transport.map(|(origin, _)| origin.clone()));
        if let Some(dictionary) = self.compiled.get(&key) {
            return Ok(Arc::clone(dictionary));
        }
        // The transport alone goes first, so that a fault in it is blamed on its own file.
        let transport = transport
            .map(|source| self.compile(source, None, report).and_then(|_| self.spec(source, report)))
            .transpose()?;
        let dictionary =
            Dictionary::compile(&*self.spec(source, report)?, transport.as_deref()).map_err(|problem| {
                match &source.0 {
                    Origin::File(path) => in_file(path, &problem),
                    _ => report.error(source.1, problem.cause),
                }
            })?;
        Ok(Arc::clone(self.compiled.entry(key).or_insert(Arc::new(dictionary))))
    }

    fn spec(&mut self, (origin, line): &Source, report: &mut Report) -> Result<Rc<Spec>, Diagnostic> {
        if let Some(spec) = self.specs.get(origin) {
            return Ok(Rc::clone(spec));
        }
        let spec = if let Origin::File(path) = origin {
            let spec = Spec::load(path).map_err(|error| match error {
                LoadError::Unreadable(_, cause) => {
                    report.error(*line, format!("the dictionary {} {cause}", path.display()))
                }
                LoadError::Invalid(_, problem) => in_file(path, &problem),
            })?;
            spec.warnings().iter().for_each(|problem| report.add(in_file(path, problem)));
            spec
        } else {
            let cause = "no dictionary is built in for this session's version; name a file, or turn UseDataDictionary off";
            standard(origin).ok_or_else(|| report.error(*line, cause))?
        };
        Ok(Rc::clone(self.specs.entry(origin.clone()).or_insert(Rc::new(spec))))
    }
}

pub(super) fn names_standard(path: &Path) -> bool {
    path.ends_with("standard") && !path.is_file()
}

fn in_file(path: &Path, problem: &Problem) -> Diagnostic {
    Diagnostic::new(path, Some(problem.line), &problem.cause)
}

#[cfg(feature = "standard-dictionaries")]
fn standard(origin: &Origin) -> Option<Spec> {
    if let Origin::Standard(version) = origin {
        Spec::standard(*version)
    } else {
        Some(Spec::standard_transport())
    }
}

#[cfg(not(feature = "standard-dictionaries"))]
fn standard(_: &Origin) -> Option<Spec> {
    None
}
