//! Loading the dictionaries that sessions name, each once.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use spinfix_dictionary::{ApplVerId, Dictionary, FixVersion, LoadError, Problem, Spec};
use spinfix_session::{Dictionaries, DictionaryKey, Settings};

use super::Diagnostic;
use super::diagnostic::Report;
use super::file_search::without_scheme;
use super::value::{Parsed, Value};

/// A dictionary as a key names it.
pub(super) struct Named {
    path: PathBuf,
    line: u32,
    /// What its bare name stands for, if there is no such file.
    built_in: Option<Origin>,
}

impl Named {
    pub(super) fn read(value: &mut Value<'_>) -> Parsed<Self> {
        let path = value.input_file()?;
        Ok(Self { built_in: built_in(&value.shown, &path), path, line: value.line() })
    }
}

/// The dictionary settings of one session.
#[derive(Default)]
pub(super) struct Wanted {
    pub(super) is_off: bool,
    /// The dictionary only tells which fields are read by length.
    pub(super) skips_validation: bool,
    /// The session is one of those of `BeginString=*`, so a file may be meant for another of them.
    pub(super) is_for_any_version: bool,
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
    /// So that one is not read again for each session.
    invalid: HashMap<Origin, Diagnostic>,
}

/// Where a session's dictionaries come from.
struct Sources {
    transport: Option<Source>,
    /// The first is for the default version.
    application: Vec<(DictionaryKey, Source)>,
}

impl Wanted {
    fn sources(&self, settings: &Settings, line: u32, report: &mut Report) -> Sources {
        let default_key = DictionaryKey::Version(settings.default_appl_ver_id);
        let usual = Origin::Standard(settings.default_appl_ver_id);
        if settings.identity.version != FixVersion::Fixt11 {
            let source = source(self.plain.as_ref(), (usual, line), report);
            return Sources { transport: None, application: vec![(default_key, source)] };
        }
        let transport = source(self.transport.as_ref(), (Origin::StandardTransport, line), report);
        let is_default = |key: &Option<DictionaryKey>| key.as_ref().is_none_or(|key| *key == default_key);
        let own = self.application.iter().rfind(|(key, _)| is_default(key)).map(|(_, named)| named);
        let plain = self.plain.as_ref().filter(|named| named.built_in.is_none() && !self.is_for_any_version);
        let mut application = vec![(default_key.clone(), source(own.or(plain), (usual, line), report))];
        for (key, named) in &self.application {
            let Some(key) = key.clone().filter(|key| *key != default_key) else { continue };
            let usual = match key {
                DictionaryKey::Version(id) => Origin::Standard(id),
                DictionaryKey::Custom(_) => Origin::File(named.path.clone()),
            };
            application.push((key, source(Some(named), (usual, named.line), report)));
        }
        Sources { transport: Some(transport), application }
    }

    /// A key that other engines use where we do not, or the other way round, and what we do.
    pub(super) fn difference(&self, version: FixVersion) -> Option<(&'static str, String)> {
        let names_file = |named: &Named| named.built_in.is_none() && !names_standard(&named.path);
        let application = self.application.iter().find(|(key, _)| key.is_none()).map(|(_, named)| named);
        match (version == FixVersion::Fixt11, &self.plain, application) {
            _ if self.is_off || self.is_for_any_version => None,
            (true, Some(plain), None) if names_file(plain) && self.application.is_empty() => Some((
                "DataDictionary",
                "serves as the AppDataDictionary of a FIXT.1.1 session that has none; the QuickFIX engines ignore it there".into(),
            )),
            (false, None, Some(application)) if names_file(application) => Some((
                "AppDataDictionary",
                format!("is for FIXT.1.1 only, so {version} gets the built-in dictionary; set DataDictionary for it"),
            )),
            _ => None,
        }
    }
}

/// `usual` is for a key that is missing or says `standard`.
fn source(named: Option<&Named>, usual: Source, report: &mut Report) -> Source {
    let Some(Named { path, line, built_in }) = named.filter(|named| !names_standard(&named.path)) else {
        return usual;
    };
    let Some(built_in) = built_in else { return (Origin::File(path.clone()), *line) };
    let is_transport = |origin: &Origin| *origin == Origin::StandardTransport;
    let origin = if is_transport(built_in) == is_transport(&usual.0) { built_in.clone() } else { usual.0 };
    let name = path.file_name().unwrap_or_default().display();
    report.warn(
        *line,
        format!(
            "there is no file {name}, so the built-in dictionary is used; if yours differs, give its path"
        ),
    );
    (origin, *line)
}

impl Library {
    /// Its errors are in the report.
    pub(super) fn for_session(
        &mut self,
        wanted: &Wanted,
        settings: &Settings,
        line: u32,
        report: &mut Report,
    ) -> Dictionaries {
        let names_none =
            wanted.plain.is_none() && wanted.transport.is_none() && wanted.application.is_empty();
        if wanted.is_off || (wanted.skips_validation && names_none) {
            return Dictionaries::default();
        }
        let mut sources = wanted.sources(settings, line, report);
        let all = sources.transport.iter().chain(sources.application.iter().map(|(_, source)| source));
        let mut errors: Vec<_> = all.filter_map(|source| self.spec(source, report).err()).collect();
        if errors.is_empty() {
            self.check_version(&mut sources, wanted, settings, report);
            match self.compile_all(&sources, report) {
                Ok(dictionaries) if wanted.skips_validation => return dictionaries.without_validation(),
                Ok(dictionaries) => return dictionaries,
                Err(error) => errors.push(error),
            }
        }
        for error in errors {
            if wanted.skips_validation {
                let cause =
                    format!("{}. The session does without it, since it validates nothing", error.cause());
                report.add(Diagnostic::new(error.file(), error.line(), cause));
            } else {
                report.add_error(error);
            }
        }
        Dictionaries::default()
    }

    fn check_version(
        &mut self,
        sources: &mut Sources,
        wanted: &Wanted,
        settings: &Settings,
        report: &mut Report,
    ) {
        let (None, [(_, source)]) = (&sources.transport, &mut sources.application[..]) else { return };
        let (Ok(spec), version) = (self.spec(source, report), settings.identity.version) else { return };
        match spec.begin_string().filter(|declared| *declared != version.as_str()) {
            Some(_) if wanted.is_for_any_version => source.0 = Origin::Standard(settings.default_appl_ver_id),
            Some(declared) => report.warn(
                source.1,
                format!("this dictionary is for {declared}, and the session is {version}; check that it is the right file"),
            ),
            None => {}
        }
    }

    fn compile_all(&mut self, sources: &Sources, report: &mut Report) -> Result<Dictionaries, Diagnostic> {
        let mut application = Vec::new();
        for (key, source) in &sources.application {
            application.push((key.clone(), self.compile(source, sources.transport.as_ref(), report)?));
        }
        let transport = match &sources.transport {
            Some(source) => Some(self.compile(source, None, report)?),
            None => application.first().map(|(_, dictionary)| Arc::clone(dictionary)),
        };
        Ok(Dictionaries::new(transport, application))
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
                    Origin::File(path) => self.note_invalid(path, &problem),
                    _ => report.error(source.1, problem.cause),
                }
            })?;
        Ok(Arc::clone(self.compiled.entry(key).or_insert(Arc::new(dictionary))))
    }

    fn spec(&mut self, (origin, line): &Source, report: &mut Report) -> Result<Rc<Spec>, Diagnostic> {
        if let Some(error) = self.invalid.get(origin) {
            return Err(error.clone());
        } else if let Some(spec) = self.specs.get(origin) {
            return Ok(Rc::clone(spec));
        }
        let spec = if let Origin::File(path) = origin {
            let spec = Spec::load(path).map_err(|error| match error {
                LoadError::Unreadable(_, cause) => {
                    let name = path.file_name().unwrap_or_default().to_string_lossy();
                    let hint =
                        built_in(&name, path).map(|_| format!(". For the built-in one, write only {name}"));
                    report.error(
                        *line,
                        format!("the dictionary {} {cause}{}", path.display(), hint.unwrap_or_default()),
                    )
                }
                LoadError::Invalid(_, problem) => self.note_invalid(path, &problem),
            })?;
            spec.warnings().iter().for_each(|problem| report.add(in_file(path, problem)));
            spec
        } else {
            let cause = "no dictionary is built in for this session's version; name a file, or turn UseDataDictionary off";
            standard(origin).ok_or_else(|| report.error(*line, cause))?
        };
        Ok(Rc::clone(self.specs.entry(origin.clone()).or_insert(Rc::new(spec))))
    }

    fn note_invalid(&mut self, path: &Path, problem: &Problem) -> Diagnostic {
        self.invalid.entry(Origin::File(path.to_owned())).or_insert(in_file(path, problem)).clone()
    }
}

/// QuickFIX/J finds names such as `FIX44.xml` in its jar. `path` is where the file would be.
fn built_in(written: &str, path: &Path) -> Option<Origin> {
    let name = without_scheme(written).to_ascii_uppercase();
    let stem = name.strip_suffix(".XML").filter(|stem| stem.starts_with("FIX") && !path.exists())?;
    match stem.trim_end_matches(".MODIFIED") {
        "FIXT11" | "FIXT1.1" | "FIXT.1.1" => Some(Origin::StandardTransport),
        version => ApplVerId::from_name(version).map(Origin::Standard),
    }
}

/// Whether a key's value, which would be the file at `path`, stands for a built-in dictionary.
pub(super) fn names_built_in(written: &str, path: &Path) -> bool {
    names_standard(path) || built_in(written, path).is_some()
}

fn names_standard(path: &Path) -> bool {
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
