//! The settings that decide who may log on, and how an initiator authenticates itself.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use spinfix_auth::{
    AccountSettings, Assignment, CredentialsSettings, LogonRules, PasswordDecrypter, VenueKey,
};
use spinfix_codec::Tag;

use super::ShownSettings;

/// The names under which the program registers this session's hooks.
#[derive(Clone, Default)]
pub(crate) struct HookNames {
    pub(crate) authenticator: Option<String>,
    pub(crate) signer: Option<String>,
    pub(crate) cipher: Option<String>,
    pub(crate) resend_filter: Option<String>,
}

#[derive(Clone)]
pub(crate) struct AuthConfig {
    pub(crate) rules: LogonRules,
    /// The index of an acceptor's account in the configuration's accounts.
    pub(crate) account: Option<usize>,
    /// The session is a template, and each peer uses the account whose name is its CompID.
    pub(crate) selects_account_by_comp_id: bool,
    pub(crate) decrypter: Option<Arc<PasswordDecrypter>>,
    pub(crate) credentials: CredentialsSettings,
    pub(crate) venue_key: Option<Arc<VenueKey>>,
    pub(crate) hooks: HookNames,
    pub(crate) logout_on_failure: bool,
    pub(crate) timeout: Duration,
    /// Fields of the peer's Logon that are masked in addition to the standard secrets.
    pub(crate) secret_tags: Vec<Tag>,
}

impl AuthConfig {
    /// Assigns the account with this name. `None` if there is none.
    pub(super) fn assign_by_name(&mut self, name: &str, accounts: &[AccountConfig]) -> Option<()> {
        let index = accounts.iter().position(|account| account.name.as_deref() == Some(name))?;
        self.account = Some(index);
        self.selects_account_by_comp_id = false;
        if !accounts[index].is_enabled {
            self.rules.assignment = Assignment::ToDisabledAccount;
        }
        Some(())
    }
}

impl fmt::Debug for AuthConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AuthConfig").field("rules", &self.rules).finish_non_exhaustive()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct AccountConfig {
    /// `None` for the credentials that an acceptor has in its own section.
    pub(crate) name: Option<String>,
    pub(crate) settings: AccountSettings,
    pub(crate) is_enabled: bool,
    pub(in crate::config) shown: ShownSettings,
}
