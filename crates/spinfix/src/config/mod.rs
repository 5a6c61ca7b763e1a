//! Configuration: TOML and QuickFIX `.cfg` files, read into one model.
//!
//! Each module imports only those before it:
//!
//! | Module | Job |
//! |---|---|
//! | `diagnostic` | Errors and warnings, with their file and line |
//! | `syntax` | Parses a file into a `Document`: sections of keys, whose values are still text |
//! | `model` | The checked settings, which the rest of the crate uses |
//! | `keys` | Declares every key, and reads a document's sections into the model |
//! | `convert` | Writes a `.cfg` document as TOML |
//!
//! [`Config`] runs these steps in order.

mod convert;
mod diagnostic;
mod keys;
mod model;
mod syntax;
#[cfg(test)]
mod tests;

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use spinfix_dictionary::text::printable;

use self::diagnostic::Diagnostics;
use self::keys::{
    AccountReader, SessionReader, UnknownKeys, default_store, is_quickfix_key, read_gateway, read_path,
    read_strategy, starts_with_key,
};
use self::syntax::{Document, KnownKeys, SectionKind};
use crate::types::session_info::{SessionId, SessionInfo};

pub use self::diagnostic::Diagnostic;
pub(crate) use self::model::{
    AccountConfig, AuthConfig, Endpoint, GatewayConfig, Limits, RemoteHost, SessionConfig, StrategyConfig,
    parse_folder_name,
};

const KNOWN_KEYS: KnownKeys = KnownKeys { is_quickfix_key, starts_with_key };

/// A gateway's settings, checked, with every dictionary that they name loaded.
///
/// Its `Display` form lists each section with the settings that were given. It never shows a secret.
#[derive(Clone, Debug)]
pub struct Config {
    pub(crate) gateway: GatewayConfig,
    pub(crate) strategies: Vec<StrategyConfig>,
    pub(crate) accounts: Vec<AccountConfig>,
    pub(crate) sessions: Vec<SessionConfig>,
    /// The file that it was loaded from. The path is absolute, since the working directory may change.
    pub(crate) file: Option<PathBuf>,
    warnings: Vec<Diagnostic>,
}

impl Config {
    /// Reads TOML if the name ends in `.toml`, and QuickFIX settings otherwise.
    ///
    /// Relative paths in TOML start at the file's folder. In QuickFIX settings they start at the working
    /// directory, as they do for QuickFIX. Host names of local and allowed addresses are resolved here.
    ///
    /// If the file has several errors, the first is returned, and [`Diagnostic::others`] has the rest.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Diagnostic> {
        let path = path.as_ref();
        let mut diagnostics = Diagnostics::new(path);
        let document = syntax::parse_file(path, KNOWN_KEYS, &mut diagnostics)?;
        let config = Self::from_document(&document, &mut diagnostics)?;
        Ok(Self { file: std::path::absolute(path).ok(), ..config })
    }

    /// Reads TOML text. Relative paths start at the working directory.
    pub fn from_toml(text: &str) -> Result<Self, Diagnostic> {
        let mut diagnostics = Diagnostics::new(Path::new("<toml>"));
        let document =
            syntax::parse_toml(&syntax::decode(text, &diagnostics)?, Path::new(""), &mut diagnostics)?;
        Self::from_document(&document, &mut diagnostics)
    }

    /// Reads the text of QuickFIX settings. Relative paths start at the working directory.
    pub fn from_cfg(text: &str) -> Result<Self, Diagnostic> {
        let mut diagnostics = Diagnostics::new(Path::new("<cfg>"));
        let document = syntax::parse_cfg(
            &syntax::decode(text, &diagnostics)?,
            Path::new(""),
            KNOWN_KEYS,
            &mut diagnostics,
        )?;
        Self::from_document(&document, &mut diagnostics)
    }

    /// Checks a QuickFIX settings file, and returns the equivalent TOML, with the warnings.
    ///
    /// Comments and `${NAME}` are kept, and unknown keys become comments. Relative paths are made absolute, so
    /// that the result finds the same journals wherever it is saved. Unless `copies_secrets` is set, each secret
    /// is replaced by a `${NAME}`, which a warning names. The result does not load until that variable is set.
    pub fn cfg_to_toml(
        path: impl AsRef<Path>,
        copies_secrets: bool,
    ) -> Result<(String, Vec<Diagnostic>), Diagnostic> {
        let path = path.as_ref();
        let mut diagnostics = Diagnostics::new(path);
        if syntax::is_toml(path) {
            return Err(diagnostics.at(None, "is TOML already; name a QuickFIX settings file"));
        }
        let text = syntax::read_file(path, &diagnostics)?;
        let document = syntax::parse_cfg(&text, syntax::folder_of(path), KNOWN_KEYS, &mut diagnostics)?;
        let sessions = match Self::from_document(&document, &mut diagnostics) {
            Ok(config) => Some(config.sessions),
            Err(error) => {
                convert::allow_unset_variables(error, &document, &mut diagnostics)?;
                None
            }
        };
        let toml = convert::to_toml(
            text.as_str(),
            &document,
            sessions.as_deref(),
            copies_secrets,
            &mut diagnostics,
        )?;
        Ok((toml, diagnostics.warnings().to_vec()))
    }

    fn from_document(document: &Document, diagnostics: &mut Diagnostics) -> Result<Self, Diagnostic> {
        syntax::check_size(document, diagnostics)?;
        if document.sessions.is_empty() {
            let header = SectionKind::Session.header(document.is_toml);
            diagnostics.error(None, format!("no session is defined; add a {header} section"));
        }
        document.warn_of_repeated_keys(diagnostics);
        let mut unknown_keys = UnknownKeys::new(document);

        unknown_keys.report_in(SectionKind::Gateway, &document.gateway, diagnostics);
        let mut gateway = read_gateway(document, diagnostics);

        let mut strategies = Vec::new();
        for section in &document.strategies {
            unknown_keys.report_in(SectionKind::Strategy, section, diagnostics);
            strategies.push(read_strategy(section, document, diagnostics));
        }

        let mut accounts = AccountReader::new(document);
        for section in &document.accounts {
            unknown_keys.report_in(SectionKind::Account, section, diagnostics);
            accounts.read(section, diagnostics);
        }

        unknown_keys.report_in(SectionKind::Defaults, &document.defaults, diagnostics);
        let mut sessions = SessionReader::new(document, accounts.finish());
        for section in &document.sessions {
            if diagnostics.is_full() {
                break;
            }
            unknown_keys.report_in(SectionKind::Session, section, diagnostics);
            sessions.read(section, diagnostics);
        }
        let (sessions, accounts) = sessions.finish(diagnostics);
        diagnostics.take_errors()?;

        let announced = sessions.iter().filter_map(|session| session.settings.max_message_size).max();
        gateway.limits.message_size = gateway.limits.message_size.max(announced.unwrap_or(0) as usize);
        Ok(Self {
            gateway,
            strategies,
            accounts,
            sessions,
            file: None,
            warnings: diagnostics.warnings().to_vec(),
        })
    }

    /// Warnings about settings that were ignored, or that may not do what the user intends.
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

    /// The control socket of a gateway that runs the file at `path`. It is the `ControlSocket` if the file has one.
    /// Otherwise it is in the first session's store, and has the file's name with `.sock` added.
    ///
    /// No other key is read, so this works without the gateway's secrets, and even if other settings are invalid.
    pub fn find_control_socket(path: impl AsRef<Path>) -> Result<PathBuf, Diagnostic> {
        let path = path.as_ref();
        let mut diagnostics = Diagnostics::new(path);
        let document = syntax::parse_file(path, KNOWN_KEYS, &mut diagnostics)?;
        if let Some(socket) = read_path("ControlSocket", Some(&document.gateway), &document, &diagnostics)? {
            return Ok(socket);
        }
        let store = read_path("FileStorePath", document.sessions.first(), &document, &diagnostics)?;
        Ok(default_control_socket(&store.unwrap_or_else(|| default_store(&document)), path))
    }

    /// The control socket of this configuration. `None` if it has no `ControlSocket` and did not come from a file.
    pub(crate) fn control_socket(&self) -> Option<PathBuf> {
        let default = || Some(default_control_socket(&self.sessions.first()?.store, self.file.as_ref()?));
        self.gateway.control_socket.clone().or_else(default)
    }
}

// Queries for the `spinfix` command. They are not part of the API.
impl Config {
    /// The core to which the loop is pinned, if the configuration names one.
    #[doc(hidden)]
    pub fn core(&self) -> Option<usize> {
        self.gateway.core
    }

    /// How long an initiator waits before its first reconnection attempt. `None` for an acceptor.
    #[doc(hidden)]
    pub fn reconnect_interval(&self, session: SessionId) -> Option<Duration> {
        match &self.sessions.get(session.index())?.endpoint {
            Endpoint::Dial { backoff, .. } => Some(backoff.clone().next_delay()),
            Endpoint::Listen(_) => None,
        }
    }

    /// Whether a session is an initiator that has a `NewPassword` to send in its Logon.
    #[doc(hidden)]
    pub fn has_new_password(&self, session: SessionId) -> bool {
        self.sessions
            .get(session.index())
            .is_some_and(|session| session.auth.credentials.new_password.is_some())
    }
}

fn default_control_socket(store: &Path, config_file: &Path) -> PathBuf {
    let mut name = config_file.file_name().unwrap_or_default().to_owned();
    name.push(".sock");
    store.join(name)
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
            for (key, value) in shown {
                writeln!(f, "  {} = {}", printable(key), printable(value))?;
            }
        }
        Ok(())
    }
}
