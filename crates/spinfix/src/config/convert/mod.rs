//! QuickFIX settings, written again as TOML.

mod literal;
mod secrets;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use spinfix_dictionary::text::printable;

use self::literal::quoted;
use self::secrets::Secrets;
use super::cfg_syntax::{self, Line, value_and_comment};
use super::diagnostic::Report;
use super::dictionaries::names_built_in;
use super::document::{Document, Entry, Section, SectionKind, snake_case};
use super::key::is_same_name;
use super::session::Draft;
use super::tables::{self, Trial};
use super::value::Reading;
use super::variables::expand;
use super::{Config, Diagnostic};

const STORE: &str = "FileStorePath";

impl Config {
    /// Checks a QuickFIX settings file, and returns the TOML that means the same, with the warnings.
    ///
    /// Comments and `${NAME}` are kept, and unknown keys become comments. Relative paths are made absolute, so
    /// that the result finds the same journals wherever it is saved. Unless `copies_secrets` is set, each secret
    /// is replaced by a `${NAME}` that a warning names, and the result does not load until that is set.
    pub fn cfg_to_toml(
        path: impl AsRef<Path>,
        copies_secrets: bool,
    ) -> Result<(String, Vec<Diagnostic>), Diagnostic> {
        let path = path.as_ref();
        let mut report = Report::new(path);
        if super::is_toml(path) {
            return Err(report.error(None, "is TOML already; name a QuickFIX settings file"));
        }
        let text = super::read(path, &report)?;
        let document = cfg_syntax::parse(&text, super::folder_of(path), &mut report)?;
        let config = load_unless_a_variable_is_unset(&document, &mut report)?;
        let secrets = Secrets::new(copies_secrets, config.as_ref());
        let mut converter = Converter { document: &document, secrets, report, lines: HashMap::new() };
        for (kind, section) in document.sections() {
            converter.convert_section(kind, section)?;
        }
        Ok((converter.assemble(text.as_str())?, converter.report.warnings().to_vec()))
    }
}

/// A file is often converted on a host that does not have its variables.
fn load_unless_a_variable_is_unset(
    document: &Document,
    report: &mut Report,
) -> Result<Option<Config>, Diagnostic> {
    let error = match Config::from_document(document, report) {
        Ok(config) => return Ok(Some(config)),
        Err(error) => error,
    };
    let is_about_variable = |error: &Diagnostic| {
        let mut entries = document.sections().flat_map(|(_, section)| &section.entries);
        let entry = entries.find(|entry| Some(entry.line) == error.line());
        entry.is_some_and(|entry| expand(&entry.text).is_err_and(|unset| error.cause().ends_with(&unset)))
    };
    let errors = || std::iter::once(&error).chain(error.others());
    if !errors().all(is_about_variable) {
        return Err(error);
    }
    for error in errors() {
        let cause = format!("{}. What depends on it is converted unchecked", error.cause());
        report.add(report.error(error.line(), cause));
    }
    Ok(None)
}

struct Converter<'a> {
    document: &'a Document,
    secrets: Secrets,
    report: Report,
    /// What stands for each setting that counts, by its line.
    lines: HashMap<u32, String>,
}

impl Converter<'_> {
    fn convert_section(&mut self, kind: SectionKind, section: &Section) -> Result<(), Diagnostic> {
        let document = self.document;
        let trials: Vec<_> = section
            .entries
            .iter()
            .filter_map(|entry| Some((entry, tables::try_out(kind, entry, document)?)))
            .collect();
        let last_lines: HashMap<_, _> =
            trials.iter().map(|(entry, trial)| (&*trial.toml_key, entry.line)).collect();
        for (entry, trial) in
            trials.iter().filter(|(entry, trial)| last_lines[&*trial.toml_key] == entry.line)
        {
            let Some(value) = self.value(kind, entry, trial)? else { continue };
            let mut line =
                format!("{} = {value}", literal::key(&trial.toml_key, |stem| last_lines.contains_key(stem)));
            if let Some(comment) =
                value_and_comment(&entry.text).1.filter(|_| trial.value.reading != Reading::Secret)
            {
                line += &format!(" {}", self.comment(comment));
            }
            self.lines.insert(entry.line, line);
        }
        Ok(())
    }

    /// `None` if TOML says the same by leaving the key out.
    fn value(
        &mut self,
        kind: SectionKind,
        entry: &Entry,
        trial: &Trial<'_>,
    ) -> Result<Option<String>, Diagnostic> {
        let document = self.document;
        let text = if trial.value.reading == Reading::Secret { &entry.text } else { document.bare(entry) };
        Ok(Some(match (trial.name, &trial.value.reading) {
            (STORE, _) if text.is_empty() => self.usual_store()?,
            // TOML refuses an empty list of addresses, which in a `.cfg` means any.
            ("AllowedRemoteAddresses", _) if text.is_empty() => {
                let overrides = kind == SectionKind::Session && sets(&document.defaults, trial.name);
                return Ok(overrides.then(|| r#"["0.0.0.0/0", "::/0"]"#.into()));
            }
            _ if text.is_empty() => quoted(""),
            _ if self.secrets.must_hide(trial, text) => {
                let variable = format!("SPINFIX_{}_{}", snake_case(trial.name).to_uppercase(), entry.line);
                let cause = format!(
                    "{} is left out; set {variable} to its value, or convert with --show-secrets",
                    entry.key
                );
                self.report.demand(entry.line, cause);
                quoted(&format!("${{{variable}}}"))
            }
            (name, Reading::Path(start))
                if name.ends_with("Dictionary") && names_built_in(text, &start.join(text)) =>
            {
                quoted(text)
            }
            (_, Reading::Path(start)) => self.path(start, text, entry.line)?,
            (_, Reading::File(found)) => self.path(Path::new(""), &found.to_string_lossy(), entry.line)?,
            (_, reading) => literal::value(reading, text, &trial.value.shown),
        }))
    }

    fn path(&self, start: &Path, text: &str, line: u32) -> Result<String, Diagnostic> {
        let text = text.replace('\\', "/");
        let is_absolute = expand(&text).map_or(text.starts_with(['/', '$']), |path| path.starts_with('/'));
        if is_absolute {
            return Ok(quoted(&text));
        }
        let absolute = std::path::absolute(start.join(&text)).map(PathBuf::into_os_string);
        match absolute.ok().and_then(|path| path.into_string().ok()).filter(|path| !path.contains('\\')) {
            Some(path) => Ok(quoted(&path)),
            None => {
                Err(self.report.error(line, "TOML cannot name the working directory; give an absolute path"))
            }
        }
    }

    /// Where the journals of the `.cfg` are if it does not say.
    fn usual_store(&self) -> Result<String, Diagnostic> {
        self.path(Path::new(""), &Draft::new(self.document).store.to_string_lossy(), 1)
    }

    fn comment(&self, text: &str) -> String {
        format!("#{}", printable(&self.secrets.masked(text).replace('\t', " ")))
    }

    /// The lines in the file's order, except that a section which the file opens twice is written once.
    fn assemble(&mut self, text: &str) -> Result<String, Diagnostic> {
        let heading =
            "# Converted from QuickFIX settings. Paths are absolute, so this file may be saved anywhere.\n\n";
        let (mut blocks, mut singles, mut open) = (vec![heading.to_owned()], HashMap::new(), 0);
        let document = self.document;
        let mut stores = document.sessions.iter().chain(&document.accounts);
        if !sets(&document.defaults, STORE) && stores.any(|section| !sets(section, STORE)) {
            singles.insert(SectionKind::Defaults, blocks.len());
            blocks.push(format!("[defaults]\n{} = {}\n", snake_case(STORE), self.usual_store()?));
        }
        for (number, content) in (1..).zip(text.lines()) {
            let line = Line::of(content);
            if let Line::Header(header) = line
                && let Some(kind) = header.split(']').next().and_then(SectionKind::named)
            {
                open =
                    if kind.repeats() { blocks.len() } else { *singles.entry(kind).or_insert(blocks.len()) };
                blocks.extend((open == blocks.len()).then(|| format!("{}\n", kind.header(true))));
                continue;
            }
            let line = match line {
                Line::Empty => String::new(),
                Line::Comment(comment) => self.comment(comment),
                _ => self
                    .lines
                    .remove(&number)
                    .unwrap_or_else(|| self.comment(&format!(" {}", content.trim()))),
            };
            blocks[open] += &(line + "\n");
        }
        Ok(blocks.iter().map(|block| format!("{}\n", block.trim_end())).collect::<Vec<_>>().join("\n"))
    }
}

fn sets(section: &Section, name: &str) -> bool {
    section.entries.iter().any(|entry| is_same_name(name, &entry.key))
}
