//! The draft of a session's or an account's authentication settings.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use jiff::civil::{Time, Weekday};
use jiff::tz::TimeZone;
use spinfix_auth::{
    AccountSettings, Assignment, CredentialsSettings, LogonRules, PasswordDecrypter, PasswordEncrypter,
    PasswordPolicy, Secret, StoredPassword, TimeWindow, Venue, VenueKey,
};
use spinfix_codec::{Tag, tag};
use spinfix_session::{Identity, Role, Settings};

use crate::config::keys::value::times::WEEK;
use crate::config::keys::value::{Value, ValueResult};
use crate::config::model::{AccountConfig, AuthConfig, HookNames, ShownSettings};

/// The authentication settings, as the keys set them.
#[derive(Default)]
pub(crate) struct AuthDraft {
    pub(crate) rules: LogonRules,
    pub(crate) account: Option<String>,
    pub(crate) requires_account: Option<bool>,
    pub(crate) window: Option<(Time, Time)>,
    pub(crate) days: Option<Vec<Weekday>>,
    pub(crate) username: Option<String>,
    pub(crate) password: Option<StoredPassword>,
    pub(crate) new_password: Option<Secret>,
    pub(crate) expires: Option<i64>,
    pub(crate) policy: PasswordPolicy,
    pub(crate) password_method: Option<String>,
    pub(super) encrypter: Option<Arc<PasswordEncrypter>>,
    pub(crate) decrypter: Option<Arc<PasswordDecrypter>>,
    pub(crate) venue: Option<Venue>,
    pub(crate) api_key: Option<String>,
    pub(crate) api_secret: Option<Secret>,
    pub(crate) hooks: HookNames,
    pub(crate) logout_on_failure: bool,
    pub(crate) timeout: Option<Duration>,
    pub(crate) secret_tags: Vec<Tag>,
}

impl AuthDraft {
    pub(crate) fn read_password_key(&mut self, role: Role, value: &mut Value<'_>) -> ValueResult<()> {
        let pem = value.multiline_secret_file()?;
        let method = self.password_method.clone().unwrap_or("101".into());
        match role {
            Role::Acceptor => {
                self.decrypter = Some(Arc::new(PasswordDecrypter::from_pem(pem.expose(), method)?))
            }
            Role::Initiator => {
                self.encrypter = Some(Arc::new(PasswordEncrypter::from_pem(pem.expose(), method)?))
            }
        }
        Ok(())
    }

    /// The fields that an initiator's credentials put in its Logon.
    pub(crate) fn credential_tags(&self) -> Vec<Tag> {
        let given = [
            (tag::USERNAME, self.username.is_some()),
            (tag::PASSWORD, self.password.is_some()),
            (tag::NEW_PASSWORD, self.new_password.is_some()),
        ];
        given.into_iter().filter_map(|(tag, is_given)| is_given.then_some(tag)).collect()
    }

    /// Drops an initiator's ApiSecret that no LogonSignature uses, and returns whether it did. Applications for other
    /// engines keep a key of that name in the file. On an acceptor it stays an error, since Logons would go unchecked.
    pub(crate) fn drop_unused_secret(&mut self, role: Role) -> bool {
        role == Role::Initiator && self.venue.is_none() && self.api_secret.take().is_some()
    }

    pub(crate) fn account_settings(&self, file: PathBuf) -> AccountSettings {
        AccountSettings {
            login: self.username.clone(),
            password: self.password.clone(),
            expires: self.expires,
            policy: self.policy,
            file,
        }
    }

    /// Checks the settings together. If the session is an acceptor with credentials of its own, adds them to
    /// `accounts`.
    pub(crate) fn finish(
        mut self,
        settings: &mut Settings,
        folder: &Path,
        zone: &TimeZone,
        accounts: &mut Vec<AccountConfig>,
    ) -> Result<AuthConfig, String> {
        let venue_key = self.venue.map(|venue| self.venue_key(venue, settings)).transpose()?;
        if venue_key.is_none() && self.api_secret.is_some() {
            return Err("this session has an ApiSecret and no LogonSignature to use it; \
                        set LogonSignature to the venue"
                .into());
        }
        if self.window.is_some() || self.days.is_some() {
            let (start, end) = self.window.unwrap_or_default();
            self.rules.hours =
                Some(TimeWindow::daily(start, end, self.days.as_deref().unwrap_or(&WEEK), zone));
        }
        let mut account = None;
        let mut credentials = CredentialsSettings::default();
        let selects_account_by_comp_id =
            settings.identity.is_template() && self.account.as_deref() == Some(Identity::ANY_COMP_ID);
        match settings.role {
            _ if selects_account_by_comp_id && (self.username.is_some() || self.password.is_some()) => {
                return Err(
                    "this session has a LogonAccount, so its Username and Password belong in the account"
                        .into(),
                );
            }
            _ if selects_account_by_comp_id => {}
            Role::Acceptor => account = self.assign_account(folder, accounts)?,
            Role::Initiator => credentials = self.credentials(folder)?,
        }
        Ok(AuthConfig {
            rules: self.rules,
            account,
            selects_account_by_comp_id,
            decrypter: self.decrypter,
            credentials,
            venue_key,
            hooks: self.hooks,
            logout_on_failure: self.logout_on_failure,
            timeout: self.timeout.unwrap_or(settings.logon_timeout),
            secret_tags: self.secret_tags,
        })
    }

    fn venue_key(&mut self, venue: Venue, settings: &mut Settings) -> Result<Arc<VenueKey>, String> {
        if venue.key_tag() == Some(tag::USERNAME) {
            let username = self.username.take();
            self.api_key = self.api_key.take().or(username);
        }
        let has_password = self.password.is_some() || self.account.is_some();
        let secret = self
            .api_secret
            .as_ref()
            .ok_or("this session's LogonSignature needs an ApiSecret or an ApiSecretFile")?;
        if venue.key_tag().is_some() && self.api_key.is_none() {
            return Err("this session's LogonSignature needs an ApiKey".into());
        } else if venue.needs_passphrase() && !has_password {
            return Err("this session's LogonSignature needs the key's passphrase as its Password".into());
        } else if venue.signature_tag().is_password()
            && (has_password || self.encrypter.is_some() || self.decrypter.is_some())
        {
            return Err(
                "this session's LogonSignature is sent in place of a Password; remove the Password".into()
            );
        }
        self.secret_tags.push(venue.signature_tag());
        settings.send_last_processed |= venue == Venue::Cme;
        settings.repeats_first_logon |= venue == Venue::Cme;
        let key = VenueKey::new(venue, self.api_key.clone(), secret, settings.role == Role::Initiator);
        key.map(Arc::new).map_err(|cause| format!("this session's ApiSecret {cause}"))
    }

    /// Returns the index of an acceptor's account, if it has one.
    fn assign_account(
        &mut self,
        folder: &Path,
        accounts: &mut Vec<AccountConfig>,
    ) -> Result<Option<usize>, String> {
        let has_own = self.username.is_some() || self.password.is_some();
        if self.decrypter.is_some()
            && self.password.is_none()
            && self.account.is_none()
            && self.hooks.authenticator.is_none()
        {
            return Err("this session has a PasswordKeyFile and no password to compare with; \
                        set Password or LogonAccount"
                .into());
        }
        if let Some(name) = &self.account {
            let found = accounts.iter().position(|account| account.name.as_ref() == Some(name));
            let index = found.ok_or_else(|| {
                format!(
                    "this session's LogonAccount is {name}, and there is no account of that name; \
                     add one, or correct the name"
                )
            })?;
            if has_own || self.expires.is_some() {
                return Err(
 "this session has a LogonAccount, so its Username, Password and PasswordExpires belong in the account"
                        .into(),
                );
            }
            if !accounts[index].is_enabled {
                self.rules.assignment = Assignment::ToDisabledAccount;
            }
            return Ok(Some(index));
        }
        if has_own {
            accounts.push(AccountConfig {
                name: None,
                settings: self.account_settings(folder.join("password")),
                is_enabled: true,
                shown: ShownSettings::new(),
            });
            return Ok(Some(accounts.len() - 1));
        }
        if self.venue.is_none()
            && self.requires_account.unwrap_or(accounts.iter().any(|account| account.name.is_some()))
        {
            self.rules.assignment = Assignment::Unassigned;
        }
        Ok(None)
    }

    fn credentials(&mut self, folder: &Path) -> Result<CredentialsSettings, String> {
        let password = match self.password.take() {
            Some(StoredPassword::Plain(secret)) => Some(secret),
            Some(StoredPassword::Hashed(_)) => {
                return Err("an initiator must send its password, so it cannot use a hash; \
                            set Password or PasswordFile"
                    .into());
            }
            None if self.new_password.is_some() || self.encrypter.is_some() => {
                return Err("this session's NewPassword or PasswordKeyFile needs a Password".into());
            }
            None => None,
        };
        Ok(CredentialsSettings {
            username: self.username.take(),
            password,
            new_password: self.new_password.take(),
            encrypter: self.encrypter.take(),
            file: folder.join("password"),
        })
    }
}
