//! Reading the sessions of a file, and finding every error in each.

use std::collections::HashMap;

use spinfix_codec::tag;
use spinfix_dictionary::FixVersion;
use spinfix_session::Role;

use super::auth::{self, AccountConfig, AuthConfig};
use super::diagnostic::Report;
use super::dictionaries::Library;
use super::document::{Document, Entry};
use super::folder_name::folder_name;
use super::foreign_keys::{Facts, TLS_IS_OFF};
use super::key::{self, Applied, is_same_name};
use super::session::{Draft, SessionConfig};
use super::session_entries::SessionEntries;
use super::session_keys::{IDENTITY, LOGON, TOPICS};
use super::tls::{self, TlsConfig};
use super::{logon_fields, schedule};
use crate::types::session_info::SessionInfo;

pub(super) struct SessionReader<'a> {
    document: &'a Document,
    library: Library,
    accounts: Vec<AccountConfig>,
    /// The line of the session that has each identity, and each name.
    lines: HashMap<(&'static str, String), u32>,
}

/// One session on its way from entries to a configuration. A step is left out if a key that it needs has an error.
struct Reading<'a> {
    document: &'a Document,
    entries: &'a SessionEntries<'a>,
    draft: Draft,
    applied: Applied<'a>,
    is_tls_switched_off: bool,
    report: &'a mut Report,
}

impl<'a> SessionReader<'a> {
    pub(super) fn new(document: &'a Document, accounts: Vec<AccountConfig>) -> Self {
        Self { document, library: Library::default(), accounts, lines: HashMap::new() }
    }

    /// Those that it began with, and those of the sessions that have credentials of their own.
    pub(super) fn into_accounts(self) -> Vec<AccountConfig> {
        self.accounts
    }

    /// Its errors are in the report.
    pub(super) fn read(
        &mut self,
        entries: &SessionEntries<'_>,
        report: &mut Report,
    ) -> Option<SessionConfig> {
        let (mut reading, line) = (Reading::new(entries, self.document, report), entries.line());
        let has_identity = reading.demand_keys();
        let endpoint = reading.draft.endpoint();
        reading.finish_logon();
        let folder_name = folder_name(&reading.draft.settings.identity, reading.draft.qualifier.as_deref());
        let tls = reading.finish_tls();
        let auth = reading.finish_auth(&folder_name, &mut self.accounts);
        let schedule = reading.applied.has_read(schedule::KEYS).then(|| reading.draft.schedule.finish());
        let schedule = schedule.and_then(|schedule| reading.report.check(line, schedule));
        reading.load_dictionaries(&mut self.library);
        reading.warn_of_differences();

        let Reading { draft, applied, report, .. } = reading;
        let settings = draft.settings;
        let qualifier = draft.qualifier.map_or(String::new(), |text| format!(":{text}"));
        let name = draft.name.unwrap_or_else(|| format!("{}{qualifier}", settings.identity));
        if has_identity {
            self.claim([("version and parties", &folder_name), ("name", &name)], line, report);
        }
        let (auth, mut shown) = (auth?, applied.shown);
        logon_fields::mask(&mut shown, &auth.secret_tags);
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

    /// Checks that no earlier session has one of these.
    fn claim(&mut self, unique: [(&'static str, &str); 2], line: u32, report: &mut Report) {
        for (what, key) in unique {
            if let Some(earlier) = self.lines.insert((what, key.to_owned()), line) {
                let cause =
                    format!("this session has the {what} of the one on line {earlier}; change or remove one");
                return report.fail(line, cause);
            }
        }
    }
}

impl<'a> Reading<'a> {
    fn new(entries: &'a SessionEntries<'a>, document: &'a Document, report: &'a mut Report) -> Self {
        let (switch, tls_keys) = (&tls::KEYS[0], &tls::KEYS[1..]);
        let is_tls_switched_off = entries.flag(switch.names) == Some(false);
        let is_unused = |entry: &&Entry| {
            is_tls_switched_off && tls_keys.iter().any(|key| key.suffix_of(&entry.key).is_some())
        };
        // In TOML, that is the way to exempt one session from the defaults.
        let opts_out =
            document.is_toml && entries.find(switch.names).is_some_and(|entry| entries.is_own(entry));
        let is_odd =
            |entry: &&Entry| !document.bare(entry).is_empty() && (!opts_out || entries.is_own(entry));
        for entry in entries.iter().filter(is_unused).filter(is_odd) {
            let is_gos = ["SocketCertificateFile", "SocketPrivateKeyFile"]
                .iter()
                .any(|name| is_same_name(name, &entry.key));
            let difference = if is_gos { ". QuickFIX/Go uses TLS with this key even so" } else { "" };
            report.warn(entry.line, format!("{} is ignored: {TLS_IS_OFF}{difference}", entry.key));
        }
        let mut draft = Draft::new(document);
        draft.dictionaries.is_for_any_version = entries.is_for_any_version();
        let keys = TOPICS.iter().flat_map(|(_, keys)| *keys);
        let used = entries.iter().filter(|entry| !is_unused(entry));
        let applied = key::apply_own(&mut draft, keys, used, document, report);
        Self { document, entries, draft, applied, is_tls_switched_off, report }
    }

    fn has(&self, name: &str) -> bool {
        let name = self.document.spell(name);
        self.applied.shown.iter().any(|(given, _)| *given == name)
    }

    fn role(&self) -> Option<Role> {
        self.has("ConnectionType").then_some(self.draft.settings.role)
    }

    /// Reports each key that is missing. Returns whether the session's identity is complete.
    fn demand_keys(&mut self) -> bool {
        let mut required = vec!["BeginString", "ConnectionType", "SenderCompID", "TargetCompID"];
        let has_identity = required.iter().all(|key| self.has(key)) && self.applied.has_read(IDENTITY);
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
                let cause = format!("this session has no {key}; set it there or among the defaults");
                self.report.fail(self.entries.line(), cause);
            }
        }
        has_identity
    }

    fn finish_logon(&mut self) {
        if self.role().is_none() || !self.applied.has_read(LOGON) {
            return;
        }
        let (draft, line) = (&mut self.draft, self.entries.line());
        draft.logon_fields.drop_unsendable(&draft.settings, &draft.auth.credential_tags(), self.report);
        let fields = self.report.check(line, draft.logon_fields.write(&draft.settings));
        draft.settings.logon_fields = fields.unwrap_or_default();
        draft.conflicts().for_each(|cause| self.report.fail(line, cause));
    }

    /// Also judges other engines' keys, since the fate of many depends on TLS.
    fn finish_tls(&mut self) -> Option<Option<TlsConfig>> {
        let (role, line) = (self.role(), self.entries.line());
        let tls = role.filter(|_| self.applied.has_read(tls::KEYS)).and_then(|role| {
            let tls = std::mem::take(&mut self.draft.tls);
            tls.warnings(role, self.document.is_toml)
                .into_iter()
                .for_each(|cause| self.report.warn(line, cause));
            self.report.check(line, tls.finish(role, &self.draft.settings.identity.target_comp_id))
        });
        let has_any = |keys: &[&str]| keys.iter().any(|key| self.entries.find(key).is_some());
        let role_certificate =
            if role == Some(Role::Acceptor) { "ServerCertificateFile" } else { "ClientCertificateFile" };
        // Each of these means TLS to its own engine.
        let implies_tls =
            has_any(&["SSLCertificate", "SSLCertificatePath", "CertificationAuthoritiesDirectory"]);
        let facts = Facts {
            is_initiator: role != Some(Role::Acceptor),
            has_file_store: self.has("FileStorePath")
                && !has_any(&["JdbcStoreMessagesTableName", "JdbcStoreSessionsTableName"]),
            has_tls: !self.is_tls_switched_off
                && (implies_tls || tls.as_ref().map_or(role.is_some(), Option::is_some)),
            has_certificate: self.has("CertificateFile") || self.has(role_certificate),
            has_authorities: self.has("CertificationAuthoritiesFile"),
        };
        self.applied.judge_foreign(facts, self.document, self.report);
        tls
    }

    fn finish_auth(&mut self, folder_name: &str, accounts: &mut Vec<AccountConfig>) -> Option<AuthConfig> {
        let topics = [auth::CREDENTIALS, auth::ADMISSION, auth::PROOF];
        let role = self.role().filter(|_| topics.iter().all(|keys| self.applied.has_read(keys)))?;
        let (draft, line) = (&mut self.draft, self.entries.line());
        if draft.auth.drop_unused_secret(role) {
            self.report.warn(line, "this session has an ApiSecret and no LogonSignature, so its Logon is not signed; name the venue there");
        }
        let (folder, zone) = (draft.store.join(folder_name), draft.schedule.zone());
        let auth = std::mem::take(&mut draft.auth).finish(&mut draft.settings, &folder, &zone, accounts);
        let mut auth = self.report.check(line, auth)?;
        // Elsewhere it holds a cipher's output, which is no secret.
        auth.secret_tags.extend(Some(tag::SECURE_DATA).filter(|tag| draft.logon_fields.has(*tag)));
        if role == Role::Acceptor && auth.venue_key.is_none() && auth.hooks.authenticator.is_none() {
            self.check_password(&auth, accounts);
        }
        Some(auth)
    }

    /// For an acceptor that only a password can protect.
    fn check_password(&mut self, auth: &AuthConfig, accounts: &[AccountConfig]) {
        let (account, line) = (auth.account.map(|index| &accounts[index]), self.entries.line());
        // An account with a name has a password, or an error of its own.
        let takes_any =
            account.is_some_and(|account| account.name.is_none() && account.settings.password.is_none());
        if takes_any {
            self.report.warn(line, "this acceptor has a Username and needs a Password too; it has none, so it takes any password");
        }
        let has_no_account = account.is_none() && !auth.takes_account_by_comp_id;
        if self.draft.settings.identity.is_template() {
            if has_no_account {
                self.report.warn(line, "this template has no Password and no LogonAccount, so it starts only in a program that brings an authenticator");
            }
        } else if self.entries.is_for_any_version() && (has_no_account || takes_any) {
            self.report.fail(
                line,
                "a BeginString of * needs authentication; set a Password, a LogonAccount or an Authenticator",
            );
        }
    }

    fn load_dictionaries(&mut self, library: &mut Library) {
        let settings = &self.draft.settings;
        let has_version = self.has("BeginString")
            && (settings.identity.version != FixVersion::Fixt11 || self.has("DefaultApplVerID"));
        if has_version
            && !["UseDataDictionary", "ValidateIncomingMessage"]
                .iter()
                .any(|key| self.applied.has_failed(key))
        {
            self.draft.settings.dictionaries =
                library.for_session(&self.draft.dictionaries, settings, self.entries.line(), self.report);
        }
    }

    /// Says what we do where the file's own engine may have done something else.
    fn warn_of_differences(&mut self) {
        if self.document.is_toml {
            return;
        }
        let version = self.draft.settings.identity.version;
        let differences = [self.draft.schedule.difference(), self.draft.dictionaries.difference(version)];
        for (key, difference) in differences.into_iter().flatten() {
            let line = self.entries.find(key).map_or(self.entries.line(), |entry| entry.line);
            self.report.warn(line, format!("{key} {difference}"));
        }
    }
}
