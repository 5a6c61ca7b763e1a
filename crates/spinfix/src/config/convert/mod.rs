//! Converting QuickFIX settings to TOML.

mod literal;
mod secrets;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use spinfix_dictionary::text::printable;

use self::literal::quoted;
use self::secrets::SecretFilter;
use super::diagnostic::{Diagnostic, Diagnostics};
use super::keys::{ParsedEntry, ValueKind, default_store, names_built_in, parse_entry};
use super::model::SessionConfig;
use super::syntax::{
    CfgLine, ConfigEntry, Document, Section, SectionKind, expand, is_same_name, snake_case, value_and_comment,
};

const STORE: &str = "FileStorePath";

/// Converts `text`, which was parsed into `document`. `sessions` is `None` if the settings could not be loaded.
pub(super) fn to_toml(
    text: &str,
    document: &Document,
    sessions: Option<&[SessionConfig]>,
    copies_secrets: bool,
    diagnostics: &mut Diagnostics,
) -> Result<String, Diagnostic> {
    let secrets = SecretFilter::new(copies_secrets, sessions);
    let mut converter = Converter { document, secrets, diagnostics, lines: HashMap::new() };
    for (kind, section) in document.sections() {
        converter.convert_section(kind, section)?;
    }
    converter.assemble(text)
}

/// Turns the errors of a load into warnings, if all are about unset environment variables. A file is often converted
/// on a host that does not have its variables.
pub(super) fn allow_unset_variables(
    error: Diagnostic,
    document: &Document,
    diagnostics: &mut Diagnostics,
) -> Result<(), Diagnostic> {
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
        let cause = format!("{}. Settings that depend on it are converted unchecked", error.cause());
        diagnostics.add_warning(diagnostics.at(error.line(), cause));
    }
    Ok(())
}

struct Converter<'a> {
    document: &'a Document,
    secrets: SecretFilter,
    diagnostics: &'a mut Diagnostics,
    /// The TOML line for each setting that takes effect, by its line number in the `.cfg`.
    lines: HashMap<u32, String>,
}

impl Converter<'_> {
    fn convert_section(&mut self, kind: SectionKind, section: &Section) -> Result<(), Diagnostic> {
        let document = self.document;
        let parsed_entries: Vec<_> = section
            .entries
            .iter()
            .filter_map(|entry| Some((entry, parse_entry(kind, entry, document)?)))
            .collect();
        let last_lines: HashMap<_, _> =
            parsed_entries.iter().map(|(entry, parsed)| (&*parsed.toml_key, entry.line)).collect();
        for (entry, parsed) in
            parsed_entries.iter().filter(|(entry, parsed)| last_lines[&*parsed.toml_key] == entry.line)
        {
            let Some(value) = self.value(kind, entry, parsed)? else { continue };
            let mut line =
                format!("{} = {value}", literal::key(&parsed.toml_key, |stem| last_lines.contains_key(stem)));
            if let Some(comment) =
                value_and_comment(&entry.text).1.filter(|_| *parsed.value.kind() != ValueKind::Secret)
            {
                line += &format!(" {}", self.comment(comment));
            }
            self.lines.insert(entry.line, line);
        }
        Ok(())
    }

    /// The value in TOML. `None` if leaving the key out has the same meaning.
    fn value(
        &mut self,
        kind: SectionKind,
        entry: &ConfigEntry,
        parsed: &ParsedEntry<'_>,
    ) -> Result<Option<String>, Diagnostic> {
        let document = self.document;
        let text =
            if *parsed.value.kind() == ValueKind::Secret { &entry.text } else { document.unquoted(entry) };
        Ok(Some(match (parsed.name, parsed.value.kind()) {
            (STORE, _) if text.is_empty() => self.default_store_path()?,
            // TOML refuses an empty list of addresses, which in a `.cfg` means any.
            ("AllowedRemoteAddresses", _) if text.is_empty() => {
                let overrides =
                    kind == SectionKind::Session && has_key_named(&document.defaults, parsed.name);
                return Ok(overrides.then(|| r#"["0.0.0.0/0", "::/0"]"#.into()));
            }
            _ if text.is_empty() => quoted(""),
            _ if self.secrets.must_hide(parsed, text) => {
                let variable = format!("SPINFIX_{}_{}", snake_case(parsed.name).to_uppercase(), entry.line);
                let cause = format!(
                    "{} is left out; set {variable} to its value, or convert with --show-secrets",
                    entry.key
                );
                self.diagnostics.warn_always(entry.line, cause);
                quoted(&format!("${{{variable}}}"))
            }
            (name, ValueKind::Path(start))
                if name.ends_with("Dictionary") && names_built_in(text, &start.join(text)) =>
            {
                quoted(text)
            }
            (_, ValueKind::Path(start)) => self.path(start, text, entry.line)?,
            (_, ValueKind::File(found)) => self.path(Path::new(""), &found.to_string_lossy(), entry.line)?,
            (_, value_kind) => literal::value(value_kind, text, parsed.value.shown()),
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
            None => Err(self
                .diagnostics
                .at(line, "the working directory cannot be written in TOML; give an absolute path")),
        }
    }

    /// The folder in which the `.cfg` keeps its journals if it has no FileStorePath.
    fn default_store_path(&self) -> Result<String, Diagnostic> {
        self.path(Path::new(""), &default_store(self.document).to_string_lossy(), 1)
    }

    fn comment(&self, text: &str) -> String {
        format!("#{}", printable(&self.secrets.masked(text).replace('\t', " ")))
    }

    /// Joins the lines in the order of the file. A section that the file opens twice is written once.
    fn assemble(&mut self, text: &str) -> Result<String, Diagnostic> {
        let heading =
            "# Converted from QuickFIX settings. Paths are absolute, so this file may be saved anywhere.\n\n";
        let mut blocks = vec![heading.to_owned()];
        // The index of the block of each section that does not repeat.
        let mut singles = HashMap::new();
        let mut open = 0;
        let document = self.document;
        let mut stores = document.sessions.iter().chain(&document.accounts);
        if !has_key_named(&document.defaults, STORE) && stores.any(|section| !has_key_named(section, STORE)) {
            singles.insert(SectionKind::Defaults, blocks.len());
            blocks.push(format!("[defaults]\n{} = {}\n", snake_case(STORE), self.default_store_path()?));
        }
        for (number, content) in (1..).zip(text.lines()) {
            let line = CfgLine::of(content);
            if let CfgLine::Header(header) = line
                && let Some(kind) = header.split(']').next().and_then(SectionKind::named)
            {
                open =
                    if kind.repeats() { blocks.len() } else { *singles.entry(kind).or_insert(blocks.len()) };
                if open == blocks.len() {
                    blocks.push(format!("{}\n", kind.header(true)));
                }
                continue;
            }
            let line = match line {
                CfgLine::Empty => String::new(),
                CfgLine::Comment(comment) => self.comment(comment),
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

fn has_key_named(section: &Section, name: &str) -> bool {
    section.entries.iter().any(|entry| is_same_name(name, &entry.key))
}
