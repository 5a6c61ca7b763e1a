//! Loading the dictionaries that sessions name. Each file is loaded once.

use std::collections::HashMap;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use spinfix_dictionary::{Dictionary, FixVersion, LoadError, Problem, Spec};
use spinfix_session::{Dictionaries, DictionaryKey, Settings};

use crate::config::diagnostic::{Diagnostic, Diagnostics};
use crate::config::keys::draft::{
    DictionaryDraft, DictionaryOrigin, NamedDictionary, built_in_origin, names_standard,
};

/// A dictionary's origin, and the line at which a failure to load it is reported.
type DictionarySource = (DictionaryOrigin, u32);

#[derive(Default)]
pub(super) struct DictionaryLoader {
    specs: HashMap<DictionaryOrigin, Rc<Spec>>,
    /// Keyed by the origins of the application and the transport dictionary.
    compiled: HashMap<(DictionaryOrigin, Option<DictionaryOrigin>), Arc<Dictionary>>,
    /// Files that failed to load, so that they are not read again for each session.
    invalid: HashMap<DictionaryOrigin, Diagnostic>,
}

/// Where a session's dictionaries come from.
struct SessionSources {
    transport: Option<DictionarySource>,
    /// The first is for the default version.
    application: Vec<(DictionaryKey, DictionarySource)>,
}

fn sources(
    draft: &DictionaryDraft,
    settings: &Settings,
    line: u32,
    diagnostics: &mut Diagnostics,
) -> SessionSources {
    let default_key = DictionaryKey::Version(settings.default_appl_ver_id);
    let fallback = DictionaryOrigin::Standard(settings.default_appl_ver_id);
    if settings.identity.version != FixVersion::Fixt11 {
        let source = source(draft.plain.as_ref(), (fallback, line), diagnostics);
        return SessionSources { transport: None, application: vec![(default_key, source)] };
    }
    let transport =
        source(draft.transport.as_ref(), (DictionaryOrigin::StandardTransport, line), diagnostics);
    let is_default = |key: &Option<DictionaryKey>| key.as_ref().is_none_or(|key| *key == default_key);
    let own = draft.application.iter().rfind(|(key, _)| is_default(key)).map(|(_, file)| file);
    let plain = draft.plain.as_ref().filter(|file| file.built_in.is_none() && !draft.is_for_any_version);
    let mut application = vec![(default_key.clone(), source(own.or(plain), (fallback, line), diagnostics))];
    for (key, file) in &draft.application {
        let Some(key) = key.clone().filter(|key| *key != default_key) else { continue };
        let fallback = match key {
            DictionaryKey::Version(id) => DictionaryOrigin::Standard(id),
            DictionaryKey::Custom(_) => DictionaryOrigin::File(file.path.clone()),
        };
        application.push((key, source(Some(file), (fallback, file.line), diagnostics)));
    }
    SessionSources { transport: Some(transport), application }
}

/// Where one dictionary comes from. `standard` applies if the key is missing or has the value `standard`.
fn source(
    file: Option<&NamedDictionary>,
    standard: DictionarySource,
    diagnostics: &mut Diagnostics,
) -> DictionarySource {
    let Some(NamedDictionary { path, line, built_in }) = file.filter(|file| !names_standard(&file.path))
    else {
        return standard;
    };
    let Some(built_in) = built_in else { return (DictionaryOrigin::File(path.clone()), *line) };
    let is_transport = |origin: &DictionaryOrigin| *origin == DictionaryOrigin::StandardTransport;
    let origin =
        if is_transport(built_in) == is_transport(&standard.0) { built_in.clone() } else { standard.0 };
    let name = path.file_name().unwrap_or_default().display();
    diagnostics.warn(
        *line,
        format!(
            "there is no file {name}, so the built-in dictionary is used; if yours differs, give its path"
        ),
    );
    (origin, *line)
}

impl DictionaryLoader {
    /// Loads the dictionaries of one session. Errors are recorded in `diagnostics`.
    pub(super) fn for_session(
        &mut self,
        draft: &DictionaryDraft,
        settings: &Settings,
        line: u32,
        diagnostics: &mut Diagnostics,
    ) -> Dictionaries {
        let names_none = draft.plain.is_none() && draft.transport.is_none() && draft.application.is_empty();
        if draft.is_off || (draft.skips_validation && names_none) {
            return Dictionaries::default();
        }
        let mut sources = sources(draft, settings, line, diagnostics);
        let all = sources.transport.iter().chain(sources.application.iter().map(|(_, source)| source));
        let mut errors: Vec<_> = all.filter_map(|source| self.spec(source, diagnostics).err()).collect();
        if errors.is_empty() {
            self.check_version(&mut sources, draft, settings, diagnostics);
            match self.compile_all(&sources, diagnostics) {
                Ok(dictionaries) if draft.skips_validation => return dictionaries.without_validation(),
                Ok(dictionaries) => return dictionaries,
                Err(error) => errors.push(error),
            }
        }
        for error in errors {
            if draft.skips_validation {
                let cause = format!(
                    "{}. The session runs without the dictionary, since it validates nothing",
                    error.cause()
                );
                diagnostics.add_warning(Diagnostic::new(error.file(), error.line(), cause));
            } else {
                diagnostics.add_error(error);
            }
        }
        Dictionaries::default()
    }

    fn check_version(
        &mut self,
        sources: &mut SessionSources,
        draft: &DictionaryDraft,
        settings: &Settings,
        diagnostics: &mut Diagnostics,
    ) {
        let (None, [(_, source)]) = (&sources.transport, &mut sources.application[..]) else { return };
        let Ok(spec) = self.spec(source, diagnostics) else { return };
        let version = settings.identity.version;
        match spec.begin_string().filter(|declared| *declared != version.as_str()) {
            Some(_) if draft.is_for_any_version => {
                source.0 = DictionaryOrigin::Standard(settings.default_appl_ver_id)
            }
            Some(declared) => diagnostics.warn(
                source.1,
                format!(
                    "this dictionary is for {declared}, and the session is {version}; \
                     check that it is the right file"
                ),
            ),
            None => {}
        }
    }

    fn compile_all(
        &mut self,
        sources: &SessionSources,
        diagnostics: &mut Diagnostics,
    ) -> Result<Dictionaries, Diagnostic> {
        let mut application = Vec::new();
        for (key, source) in &sources.application {
            application.push((key.clone(), self.compile(source, sources.transport.as_ref(), diagnostics)?));
        }
        let transport = match &sources.transport {
            Some(source) => Some(self.compile(source, None, diagnostics)?),
            None => application.first().map(|(_, dictionary)| Arc::clone(dictionary)),
        };
        Ok(Dictionaries::new(transport, application))
    }

    fn compile(
        &mut self,
        source: &DictionarySource,
        transport: Option<&DictionarySource>,
        diagnostics: &mut Diagnostics,
    ) -> Result<Arc<Dictionary>, Diagnostic> {
        let key = (source.0.clone(), transport.map(|(origin, _)| origin.clone()));
        if let Some(dictionary) = self.compiled.get(&key) {
            return Ok(Arc::clone(dictionary));
        }
        // Compile the transport dictionary alone first, so that an error in it is reported for its own file.
        let transport = transport
            .map(|source| {
                self.compile(source, None, diagnostics).and_then(|_| self.spec(source, diagnostics))
            })
            .transpose()?;
        let dictionary = Dictionary::compile(&*self.spec(source, diagnostics)?, transport.as_deref())
            .map_err(|problem| match &source.0 {
                DictionaryOrigin::File(path) => self.record_invalid(path, &problem),
                _ => diagnostics.at(source.1, problem.cause),
            })?;
        Ok(Arc::clone(self.compiled.entry(key).or_insert(Arc::new(dictionary))))
    }

    fn spec(
        &mut self,
        (origin, line): &DictionarySource,
        diagnostics: &mut Diagnostics,
    ) -> Result<Rc<Spec>, Diagnostic> {
        if let Some(error) = self.invalid.get(origin) {
            return Err(error.clone());
        } else if let Some(spec) = self.specs.get(origin) {
            return Ok(Rc::clone(spec));
        }
        let spec = if let DictionaryOrigin::File(path) = origin {
            let spec = Spec::load(path).map_err(|error| match error {
                LoadError::Unreadable(_, cause) => {
                    let name = path.file_name().unwrap_or_default().to_string_lossy();
                    let hint = built_in_origin(&name, path)
                        .map(|_| format!(". For the built-in one, write only {name}"));
                    diagnostics.at(
                        *line,
                        format!("the dictionary {} {cause}{}", path.display(), hint.unwrap_or_default()),
                    )
                }
                LoadError::Invalid(_, problem) => self.record_invalid(path, &problem),
            })?;
            for problem in spec.warnings() {
                diagnostics.add_warning(in_file(path, problem));
            }
            spec
        } else {
            let cause = "no dictionary is built in for this session's version; \
                         name a file, or turn UseDataDictionary off";
            standard_spec(origin).ok_or_else(|| diagnostics.at(*line, cause))?
        };
        Ok(Rc::clone(self.specs.entry(origin.clone()).or_insert(Rc::new(spec))))
    }

    fn record_invalid(&mut self, path: &Path, problem: &Problem) -> Diagnostic {
        self.invalid.entry(DictionaryOrigin::File(path.to_owned())).or_insert(in_file(path, problem)).clone()
    }
}

fn in_file(path: &Path, problem: &Problem) -> Diagnostic {
    Diagnostic::new(path, Some(problem.line), &problem.cause)
}

#[cfg(feature = "standard-dictionaries")]
fn standard_spec(origin: &DictionaryOrigin) -> Option<Spec> {
    if let DictionaryOrigin::Standard(version) = origin {
        Spec::standard(*version)
    } else {
        Some(Spec::standard_transport())
    }
}

#[cfg(not(feature = "standard-dictionaries"))]
fn standard_spec(_: &DictionaryOrigin) -> Option<Spec> {
    None
}
