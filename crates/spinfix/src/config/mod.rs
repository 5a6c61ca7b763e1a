//! Configuration: TOML and QuickFIX `.cfg` files, read into one model.

mod addresses;
mod auth;
mod cfg_syntax;
mod control_socket;
mod convert;
mod diagnostic;
mod dictionaries;
mod document;
mod file_limits;
mod file_search;
mod folder_name;
mod foreign_keys;
mod gateway;
mod key;
mod logon_fields;
mod queries;
mod schedule;
mod session;
mod session_entries;
mod session_keys;
mod session_reader;
mod socket_keys;
mod tables;
mod times;
mod tls;
mod toml_syntax;
mod unknown_key;
mod value;
mod variables;
mod xdp;
mod zones;

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};

use spinfix_dictionary::text::{Text, TextError, printable};

use self::diagnostic::Report;
use self::document::{Document, SectionKind};
use self::file_limits::MAX_FILE_LEN;
use self::session_entries::SessionEntries;
use self::session_reader::SessionReader;
use crate::types::session_info::{SessionId, SessionInfo};

pub(crate) use self::auth::{AccountConfig, AuthConfig};
pub use self::diagnostic::Diagnostic;
pub(crate) use self::gateway::{GatewayConfig, Limits, StrategyConfig};
pub(crate) use self::session::{Endpoint, RemoteHost, SessionConfig};

/// A gateway's settings, checked, with every dictionary that they name loaded.
///
/// It displays as its sessions with the settings that were given, and never shows a secret.
#[derive(Clone, Debug)]
pub struct Config {
    pub(crate) gateway: GatewayConfig,
    pub(crate) strategies: Vec<StrategyConfig>,
    pub(crate) accounts: Vec<AccountConfig>,
    pub(crate) sessions: Vec<SessionConfig>,
    /// Where it was loaded from, whatever the working directory becomes.
    pub(crate) file: Option<PathBuf>,
    warnings: Vec<Diagnostic>,
}

impl Config {
    /// Reads TOML if the name ends in `.toml`, and QuickFIX settings otherwise.
    ///
    /// Relative paths in TOML start at the file's folder. In QuickFIX settings they start at the working
    /// directory, as they do for QuickFIX.
    ///
    /// The error is the first that the file has, and [`Diagnostic::others`] has the rest. Host names that stand for
    /// local or allowed addresses are resolved here.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Diagnostic> {
        let path = path.as_ref();
        let report = Report::new(path);
        let config = Self::parse(&read(path, &report)?, is_toml(path), folder_of(path), report)?;
        Ok(Self { file: std::path::absolute(path).ok(), ..config })
    }

    /// Reads TOML text. Relative paths start at the working directory.
    pub fn from_toml(text: &str) -> Result<Self, Diagnostic> {
        let report = Report::new(Path::new("<toml>"));
        Self::parse(&decode(text, &report)?, true, Path::new(""), report)
    }

    /// Reads the text of QuickFIX settings. Relative paths start at the working directory.
    pub fn from_cfg(text: &str) -> Result<Self, Diagnostic> {
        let report = Report::new(Path::new("<cfg>"));
        Self::parse(&decode(text, &report)?, false, Path::new(""), report)
    }

    fn parse(text: &Text, is_toml: bool, folder: &Path, mut report: Report) -> Result<Self, Diagnostic> {
        let document = document_of(text, is_toml, folder, &mut report)?;
        Self::from_document(&document, &mut report)
    }

    fn from_document(document: &Document, report: &mut Report) -> Result<Self, Diagnostic> {
        file_limits::check(document, report)?;
        if document.sessions.is_empty() {
            let header = SectionKind::Session.header(document.is_toml);
            report.fail(None, format!("no session is defined; add a {header} section"));
        }
        document.warn_of_repeated_keys(report);
        let mut gateway = GatewayConfig::read(document, report);
        let strategies = document
            .strategies
            .iter()
            .map(|section| StrategyConfig::read(section, document, report))
            .collect();
        let mut reader = SessionReader::new(document, read_accounts(document, report));
        let mut sessions = Vec::new();
        for entries in document.sessions.iter().flat_map(|section| SessionEntries::of(section, document)) {
            if report.is_full() {
                break;
            }
            sessions.extend(reader.read(&entries, report));
        }
        socket_keys::share_ports(&mut sessions, report);
        load_tls(&mut sessions, report);
        report.take_errors()?;
        let announced = sessions.iter().filter_map(|session| session.settings.max_message_size).max();
        gateway.limits.message_size = gateway.limits.message_size.max(announced.unwrap_or(0) as usize);
        let (accounts, warnings) = (reader.into_accounts(), report.warnings().to_vec());
        Ok(Self { gateway, strategies, accounts, sessions, file: None, warnings })
    }

    /// What was odd, and was accepted.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The sessions, in the order of the file.
    pub fn sessions(&self) -> impl ExactSizeIterator<Item = (SessionId, &SessionInfo)> {
        self.sessions.iter().enumerate().map(|(index, session)| (SessionId::new(index), &session.info))
    }

    /// The session with this name.
    pub fn session(&self, name: &str) -> Option<SessionId> {
        self.sessions().find(|(_, info)| info.name() == name).map(|(id, _)| id)
    }
}

fn read_accounts(document: &Document, report: &mut Report) -> Vec<AccountConfig> {
    let (mut accounts, mut lines) = (Vec::new(), HashMap::new());
    for section in &document.accounts {
        let Some(account) = AccountConfig::read(section, document, report) else { continue };
        if let Some(line) = lines.insert(account.name.clone(), section.line) {
            report.fail(
                section.line,
                format!("this account has the name of the one on line {line}; rename one"),
            );
        }
        accounts.push(account);
    }
    accounts
}

/// Leaves out each session that fails, and tries the rest again.
fn load_tls(sessions: &mut Vec<SessionConfig>, report: &mut Report) {
    while let Err(error) = tls::load(sessions, report) {
        let count = sessions.len();
        sessions.retain(|session| Some(session.line) != error.line());
        report.add_error(error);
        if sessions.len() == count || report.is_full() {
            return;
        }
    }
}

fn document_of(
    text: &Text,
    is_toml: bool,
    folder: &Path,
    report: &mut Report,
) -> Result<Document, Diagnostic> {
    if is_toml { toml_syntax::parse(text, folder, report) } else { cfg_syntax::parse(text, folder, report) }
}

fn is_toml(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new(""))
}

fn read(path: &Path, report: &Report) -> Result<Text, Diagnostic> {
    Text::read(path, MAX_FILE_LEN).map_err(|cause| report.error(None, cause.to_string()))
}

fn decode(text: &str, report: &Report) -> Result<Text, Diagnostic> {
    let fits = text.len() as u64 <= MAX_FILE_LEN;
    let decoded = if fits { Text::decode(text.as_bytes()) } else { Err(TextError::TooLarge(MAX_FILE_LEN)) };
    decoded.map_err(|cause| report.error(None, cause.to_string()))
}

impl fmt::Display for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let gateway =
            Some(("gateway".to_owned(), &self.gateway.shown)).filter(|(_, shown)| !shown.is_empty());
        let strategies =
            self.strategies.iter().map(|strategy| (format!("strategy {}", strategy.name), &strategy.shown));
        let sessions =
            self.sessions.iter().map(|session| (format!("session {}", session.info.name()), &session.shown));
        let accounts = self
            .accounts
            .iter()
            .filter_map(|account| Some((format!("account {}", account.name.as_ref()?), &account.shown)));
        for (title, shown) in gateway.into_iter().chain(strategies).chain(accounts).chain(sessions) {
            writeln!(f, "{}", printable(&title))?;
            shown
                .iter()
                .try_for_each(|(key, value)| writeln!(f, "  {} = {}", printable(key), printable(value)))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `UPDATE_DOCS=1 cargo test -p spinfix reference` rewrites the tables.
    #[test]
    fn the_reference_page_lists_every_key_as_it_is_declared() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/configuration.md");
        let page = std::fs::read_to_string(&path).unwrap();
        let mut tables =
            vec![("Gateway", key::table(gateway::KEYS)), ("Strategy", key::table(gateway::STRATEGY_KEYS))];
        tables.push(("Account", key::table(auth::ACCOUNT)));
        tables.extend(session_keys::TOPICS.iter().map(|(title, keys)| (*title, key::table(keys))));
        let (prose, _) = page.split_once("## Keys\n").unwrap();
        let tables: String =
            tables.iter().map(|(title, table)| format!("\n### {title}\n\n{table}")).collect();
        let expected = format!("{prose}## Keys\n{tables}");
        if std::env::var_os("UPDATE_DOCS").is_some() {
            std::fs::write(&path, &expected).unwrap();
        } else {
            assert!(
                page == expected,
                "docs/configuration.md is out of date; run this test with UPDATE_DOCS=1"
            );
        }
    }
}
