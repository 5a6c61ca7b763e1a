//! Reading the accounts of a file.

use std::collections::HashMap;

use crate::config::diagnostic::Diagnostics;
use crate::config::keys::apply::apply;
use crate::config::keys::draft::SessionDraft;
use crate::config::keys::tables::{CREDENTIALS, POLICY, account_keys};
use crate::config::model::{AccountConfig, percent_encoded};
use crate::config::syntax::{ConfigEntry, Document, Section, is_same_name};

pub(crate) struct AccountReader<'a> {
    document: &'a Document,
    accounts: Vec<AccountConfig>,
    /// The line of the account with each name, to detect duplicates.
    lines: HashMap<String, u32>,
}

impl<'a> AccountReader<'a> {
    pub(crate) fn new(document: &'a Document) -> Self {
        Self { document, accounts: Vec::new(), lines: HashMap::new() }
    }

    /// Reads one account. Errors are recorded in `diagnostics`.
    pub(crate) fn read(&mut self, section: &Section, diagnostics: &mut Diagnostics) {
        let document = self.document;
        let mut draft = SessionDraft::new(document);
        let entries =
            document.defaults.entries.iter().filter(|entry| is_inherited(entry)).chain(&section.entries);
        let applied = apply(&mut draft, account_keys(), entries, document, diagnostics);
        let lacks_name = draft.name.is_none() && !applied.has_failed("Name");
        let lacks_password = draft.auth.password.is_none() && applied.are_valid(CREDENTIALS);
        for (key, is_missing) in [("Name", lacks_name), ("Password", lacks_password)] {
            if is_missing {
                diagnostics
                    .error(section.line, format!("this account has no {}; add it", document.spell(key)));
            }
        }
        // An account with errors is kept, so that its sessions do not also report it as missing.
        let Some(name) = draft.name else { return };
        if let Some(earlier) = self.lines.insert(name.clone(), section.line) {
            let cause = format!("this account has the same name as the one on line {earlier}; rename one");
            diagnostics.error(section.line, cause);
        }
        let password_file = draft.store.join("accounts").join(format!("{}.password", percent_encoded(&name)));
        self.accounts.push(AccountConfig {
            name: Some(name),
            settings: draft.auth.account_settings(password_file),
            is_enabled: draft.auth.rules.is_enabled,
            shown: applied.into_shown(),
        });
    }

    pub(crate) fn finish(self) -> Vec<AccountConfig> {
        self.accounts
    }
}

/// Whether an entry of the defaults also applies to accounts.
fn is_inherited(entry: &ConfigEntry) -> bool {
    is_same_name("FileStorePath", &entry.key) || POLICY.iter().any(|key| key.matches(entry))
}
