//! Reading the sessions of a file, and finding every error in each.

use std::collections::HashMap;

use spinfix_codec::tag;
use spinfix_dictionary::FixVersion;
use spinfix_session::Role;

use super::dictionaries::DictionaryLoader;
use super::ports::share_ports;
use super::session_entries::SessionEntries;
use super::tls::load_tls;
use crate::config::diagnostic::Diagnostics;
use crate::config::keys::apply::{AppliedKeys, apply_own};
use crate::config::keys::draft::{SessionDraft, mask_secret_logon_fields};
use crate::config::keys::foreign::{SessionFacts, TLS_IS_OFF};
use crate::config::keys::tables::{
    CREDENTIALS, IDENTITY, LOGON, LOGON_RULES, SCHEDULE, SIGNING, TLS, session_keys,
};
use crate::config::model::{AccountConfig, AuthConfig, SessionConfig, TlsConfig, journal_folder_name};
use crate::config::syntax::{ConfigEntry, Document, Section, is_same_name};
use crate::types::session_info::SessionInfo;

pub(crate) struct SessionReader<'a> {
    document: &'a Document,
    dictionaries: DictionaryLoader,
    accounts: Vec<AccountConfig>,
    sessions: Vec<SessionConfig>,
    /// The line of the first session with each identity and each name, to detect duplicates.
    lines: HashMap<(&'static str, String), u32>,
}

/// Builds one session's configuration. A step is skipped if a key that it needs has an error.
struct SessionBuilder<'a> {
    document: &'a Document,
    entries: &'a SessionEntries<'a>,
    draft: SessionDraft,
    applied: AppliedKeys<'a>,
    is_tls_switched_off: bool,
    diagnostics: &'a mut Diagnostics,
}

impl<'a> SessionReader<'a> {
    pub(crate) fn new(document: &'a Document, accounts: Vec<AccountConfig>) -> Self {
        Self {
            document,
            dictionaries: DictionaryLoader::default(),
            accounts,
            sessions: Vec::new(),
            lines: HashMap::new(),
        }
    }

    /// Reads the sessions that one section defines. Errors are recorded in `diagnostics`.
    pub(crate) fn read(&mut self, section: &Section, diagnostics: &mut Diagnostics) {
        for entries in SessionEntries::of(section, self.document) {
            if let Some(session) = self.read_one(&entries, diagnostics) {
                self.sessions.push(session);
            }
        }
    }

    /// Completes the settings that depend on other sessions. The returned accounts are the named ones, followed by one
    /// for each acceptor that has credentials of its own.
    pub(crate) fn finish(
        mut self,
        diagnostics: &mut Diagnostics,
    ) -> (Vec<SessionConfig>, Vec<AccountConfig>) {
        share_ports(&mut self.sessions, diagnostics);
        load_tls(&mut self.sessions, diagnostics);
        (self.sessions, self.accounts)
    }

    fn read_one(
        &mut self,
        entries: &SessionEntries<'_>,
        diagnostics: &mut Diagnostics,
    ) -> Option<SessionConfig> {
        let mut builder = SessionBuilder::new(entries, self.document, diagnostics);
        let line = entries.line();
        let has_identity = builder.check_required_keys();
        let endpoint = builder.draft.endpoint();
        builder.finish_logon();
        let folder_name =
            journal_folder_name(&builder.draft.settings.identity, builder.draft.qualifier.as_deref());
        let tls = builder.finish_tls();
        let auth = builder.finish_auth(&folder_name, &mut self.accounts);
        let schedule = builder.applied.are_valid(SCHEDULE).then(|| builder.draft.schedule.finish());
        let schedule = schedule.and_then(|schedule| builder.diagnostics.ok_or_record(line, schedule));
        builder.load_dictionaries(&mut self.dictionaries);
        builder.warn_of_differences();

        let SessionBuilder { draft, applied, diagnostics, .. } = builder;
        let settings = draft.settings;
        let qualifier = draft.qualifier.map_or(String::new(), |text| format!(":{text}"));
        let name = draft.name.unwrap_or_else(|| format!("{}{qualifier}", settings.identity));
        if has_identity {
            self.check_unique([("version and IDs", &folder_name), ("name", &name)], line, diagnostics);
        }
        let auth = auth?;
        let mut shown = applied.into_shown();
        mask_secret_logon_fields(&mut shown, &auth.secret_tags);
        Some(SessionConfig {
            info: SessionInfo::new(name, draft.strategy, &settings),
            folder_name,
            queues_while_down: draft.queues_while_down.unwrap_or(settings.role == Role::Acceptor),
            connect_timeout: draft.connect_timeout.unwrap_or(settings.logon_timeout),
            settings,
            endpoint: endpoint?,
            socket: draft.socket,
            tls: tls?,
            auth,
            schedule: schedule?,
            throttles: draft.throttles,
            log_folder: draft.log_folder,
            store: draft.store,
            persists_messages: draft.persists_messages,
            sync: draft.sync,
            segment_size: draft.segment_size,
            retention: draft.retention,
            shown,
            line,
        })
    }

    /// Reports an error if an earlier session has the same identity or name.
    fn check_unique(&mut self, unique: [(&'static str, &str); 2], line: u32, diagnostics: &mut Diagnostics) {
        for (what, key) in unique {
            if let Some(earlier) = self.lines.insert((what, key.to_owned()), line) {
                let cause = format!(
                    "this session has the same {what} as the one on line {earlier}; change or remove one"
                );
                return diagnostics.error(line, cause);
            }
        }
    }
}

impl<'a> SessionBuilder<'a> {
    fn new(
        entries: &'a SessionEntries<'a>,
        document: &'a Document,
        diagnostics: &'a mut Diagnostics,
    ) -> Self {
        // The first key is SocketUseSSL.
        let switch = &TLS[0];
        let tls_keys = &TLS[1..];
        let is_tls_switched_off = entries.flag(switch.names) == Some(false);
        let is_unused =
            |entry: &&ConfigEntry| is_tls_switched_off && tls_keys.iter().any(|key| key.matches(entry));
        // In TOML, turning TLS off in a session is the usual way to override TLS keys in the defaults.
        let opts_out =
            document.is_toml && entries.find(switch.names).is_some_and(|entry| entries.is_own(entry));
        let needs_warning = |entry: &&ConfigEntry| {
            !document.unquoted(entry).is_empty() && (!opts_out || entries.is_own(entry))
        };
        for entry in entries.iter().filter(is_unused).filter(needs_warning) {
            let is_quickfix_go_key = ["SocketCertificateFile", "SocketPrivateKeyFile"]
                .iter()
                .any(|name| is_same_name(name, &entry.key));
            let difference =
                if is_quickfix_go_key { ". QuickFIX/Go uses TLS whenever this key is set" } else { "" };
            diagnostics.warn(entry.line, format!("{} is ignored: {TLS_IS_OFF}{difference}", entry.key));
        }
        let mut draft = SessionDraft::new(document);
        draft.dictionaries.is_for_any_version = entries.is_for_any_version();
        let keys = session_keys();
        let used = entries.iter().filter(|entry| !is_unused(entry));
        let applied = apply_own(&mut draft, keys, used, document, diagnostics);
        Self { document, entries, draft, applied, is_tls_switched_off, diagnostics }
    }

    fn has(&self, name: &str) -> bool {
        let name = self.document.spell(name);
        self.applied.has(&name)
    }

    fn role(&self) -> Option<Role> {
        self.has("ConnectionType").then_some(self.draft.settings.role)
    }

    /// Reports each key that is missing. Returns whether the session's identity is complete.
    fn check_required_keys(&mut self) -> bool {
        let mut required = vec!["BeginString", "ConnectionType", "SenderCompID", "TargetCompID"];
        let has_identity = required.iter().all(|key| self.has(key)) && self.applied.are_valid(IDENTITY);
        match self.draft.settings.identity.version.application().or(self.draft.default_version) {
            Some(version) => self.draft.settings.default_appl_ver_id = version,
            None => required.push("DefaultApplVerID"),
        }
        match self.role() {
            Some(Role::Acceptor) => required.push("SocketAcceptPort"),
            Some(Role::Initiator) => required.extend(self.draft.missing_host_keys()),
            None => {}
        }
        for key in required {
            if !self.has(key) && !self.applied.has_failed(key) {
                let key = self.document.spell(key);
                let cause = format!("this session has no {key}; set it in the session or in the defaults");
                self.diagnostics.error(self.entries.line(), cause);
            }
        }
        has_identity
    }

    fn finish_logon(&mut self) {
        if self.role().is_none() || !self.applied.are_valid(LOGON) {
            return;
        }
        let draft = &mut self.draft;
        let line = self.entries.line();
        draft.logon_fields.drop_unsendable(&draft.settings, &draft.auth.credential_tags(), self.diagnostics);
        let fields = self.diagnostics.ok_or_record(line, draft.logon_fields.write(&draft.settings));
        draft.settings.logon_fields = fields.unwrap_or_default();
        for cause in draft.conflicts() {
            self.diagnostics.error(line, cause);
        }
    }

    /// Returns `None` after an error, and `Some(None)` if TLS is off. Also checks other engines' keys, since many of
    /// them are an error only with TLS.
    fn finish_tls(&mut self) -> Option<Option<TlsConfig>> {
        let role = self.role();
        let line = self.entries.line();
        let tls = role.filter(|_| self.applied.are_valid(TLS)).and_then(|role| {
            let tls = std::mem::take(&mut self.draft.tls);
            for cause in tls.warnings(role, self.document.is_toml) {
                self.diagnostics.warn(line, cause);
            }
            self.diagnostics
                .ok_or_record(line, tls.finish(role, &self.draft.settings.identity.target_comp_id))
        });
        let has_any = |keys: &[&str]| keys.iter().any(|key| self.entries.find(key).is_some());
        let role_certificate =
            if role == Some(Role::Acceptor) { "ServerCertificateFile" } else { "ClientCertificateFile" };
        // Each of these keys turns TLS on in the engine that defines it.
        let implies_tls =
            has_any(&["SSLCertificate", "SSLCertificatePath", "CertificationAuthoritiesDirectory"]);
        let facts = SessionFacts {
            is_initiator: role != Some(Role::Acceptor),
            has_file_store: self.has("FileStorePath")
                && !has_any(&["JdbcStoreMessagesTableName", "JdbcStoreSessionsTableName"]),
            has_tls: !self.is_tls_switched_off
                && (implies_tls || tls.as_ref().map_or(role.is_some(), Option::is_some)),
            has_certificate: self.has("CertificateFile") || self.has(role_certificate),
            has_authorities: self.has("CertificationAuthoritiesFile"),
        };
        self.applied.check_foreign(facts, self.document, self.diagnostics);
        tls
    }

    fn finish_auth(&mut self, folder_name: &str, accounts: &mut Vec<AccountConfig>) -> Option<AuthConfig> {
        let topics = [CREDENTIALS, LOGON_RULES, SIGNING];
        let role = self.role().filter(|_| topics.iter().all(|keys| self.applied.are_valid(keys)))?;
        let draft = &mut self.draft;
        let line = self.entries.line();
        if draft.auth.drop_unused_secret(role) {
            self.diagnostics.warn(
                line,
                "this session has an ApiSecret and no LogonSignature, so its Logon is not signed; \
                 set LogonSignature to the venue",
            );
        }
        let folder = draft.store.join(folder_name);
        let zone = draft.schedule.zone();
        let auth = std::mem::take(&mut draft.auth).finish(&mut draft.settings, &folder, &zone, accounts);
        let mut auth = self.diagnostics.ok_or_record(line, auth)?;
        // SecureData is a secret only as a configured Logon field. Otherwise it holds a cipher's output.
        if draft.logon_fields.has(tag::SECURE_DATA) {
            auth.secret_tags.push(tag::SECURE_DATA);
        }
        if role == Role::Acceptor && auth.venue_key.is_none() && auth.hooks.authenticator.is_none() {
            self.check_password(&auth, accounts);
        }
        Some(auth)
    }

    /// Reports a missing password on an acceptor that has no other authentication.
    fn check_password(&mut self, auth: &AuthConfig, accounts: &[AccountConfig]) {
        let account = auth.account.map(|index| &accounts[index]);
        let line = self.entries.line();
        // A named account without a password has been reported already.
        let accepts_any_password =
            account.is_some_and(|account| account.name.is_none() && account.settings.password.is_none());
        if accepts_any_password {
            self.diagnostics.warn(
                line,
                "this acceptor has a Username and needs a Password too; without one, it accepts any password",
            );
        }
        let has_no_account = account.is_none() && !auth.selects_account_by_comp_id;
        if self.draft.settings.identity.is_template() {
            if has_no_account {
                self.diagnostics.warn(
                    line,
                    "this template has no Password and no LogonAccount, so it starts only in a \
                     program that registers an authenticator",
                );
            }
        } else if self.entries.is_for_any_version() && (has_no_account || accepts_any_password) {
            self.diagnostics.error(
                line,
                "a BeginString of * needs authentication; set a Password, a LogonAccount or an Authenticator",
            );
        }
    }

    fn load_dictionaries(&mut self, dictionaries: &mut DictionaryLoader) {
        let settings = &self.draft.settings;
        let has_version = self.has("BeginString")
            && (settings.identity.version != FixVersion::Fixt11 || self.has("DefaultApplVerID"));
        if has_version
            && !["UseDataDictionary", "ValidateIncomingMessage"]
                .iter()
                .any(|key| self.applied.has_failed(key))
        {
            self.draft.settings.dictionaries = dictionaries.for_session(
                &self.draft.dictionaries,
                settings,
                self.entries.line(),
                self.diagnostics,
            );
        }
    }

    /// Warns about settings that the engine for which the file was written may read differently.
    fn warn_of_differences(&mut self) {
        if self.document.is_toml {
            return;
        }
        let version = self.draft.settings.identity.version;
        let differences = [self.draft.schedule.difference(), self.draft.dictionaries.difference(version)];
        for (key, difference) in differences.into_iter().flatten() {
            let line = self.entries.find(key).map_or(self.entries.line(), |entry| entry.line);
            self.diagnostics.warn(line, format!("{key} {difference}"));
        }
    }
}
