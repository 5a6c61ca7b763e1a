//! The settings about who may log on, and how we prove who we are.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use jiff::civil::{Time, Weekday};
use jiff::tz::TimeZone;
use spinfix_auth::{
    AccountSettings, Assignment, CredentialsSettings, Hours, LogonRules, PasswordDecrypter,
    PasswordEncrypter, PasswordHash, Policy, Secret, StoredPassword, Venue, VenueKey,
};
use spinfix_codec::{Tag, tag};
use spinfix_session::{Identity, Role, Settings};

use super::addresses;
use super::diagnostic::Report;
use super::document::{Document, Entry, Section};
use super::folder_name::percent_encoded;
use super::key::{self, Key, Shown, keys};
use super::session::Draft;
use super::times::{self, WEEK};
use super::value::{Parsed, Value};

const DAY: Duration = Duration::from_secs(86_400);

/// What the keys below fill in.
#[derive(Default)]
pub(super) struct AuthDraft {
    rules: LogonRules,
    account: Option<String>,
    requires_account: Option<bool>,
    window: Option<(Time, Time)>,
    days: Option<Vec<Weekday>>,
    username: Option<String>,
    password: Option<StoredPassword>,
    new_password: Option<Secret>,
    expires: Option<i64>,
    policy: Policy,
    password_method: Option<String>,
    encrypter: Option<Arc<PasswordEncrypter>>,
    decrypter: Option<Arc<PasswordDecrypter>>,
    venue: Option<Venue>,
    api_key: Option<String>,
    api_secret: Option<Secret>,
    pub(super) hooks: HookNames,
    logout_on_failure: bool,
    timeout: Option<Duration>,
    secret_tags: Vec<Tag>,
}

/// The names under which the program registers what replaces the built-in ways.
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
    /// An acceptor's place among the configuration's accounts.
    pub(crate) account: Option<usize>,
    /// A template whose peers each have the account that is named as their CompID.
    pub(crate) takes_account_by_comp_id: bool,
    pub(crate) decrypter: Option<Arc<PasswordDecrypter>>,
    pub(crate) credentials: CredentialsSettings,
    pub(crate) venue_key: Option<Arc<VenueKey>>,
    pub(crate) hooks: HookNames,
    pub(crate) logout_on_failure: bool,
    pub(crate) timeout: Duration,
    /// Fields of a peer's Logon that are masked besides the usual ones.
    pub(crate) secret_tags: Vec<Tag>,
}

impl AuthConfig {
    pub(super) fn assign_by_name(&mut self, name: &str, accounts: &[AccountConfig]) -> Option<()> {
        let index = accounts.iter().position(|account| account.name.as_deref() == Some(name))?;
        (self.account, self.takes_account_by_comp_id) = (Some(index), false);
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
    /// `None` for the credentials that a session has of its own.
    pub(crate) name: Option<String>,
    pub(crate) settings: AccountSettings,
    pub(crate) is_enabled: bool,
    pub(super) shown: Shown,
}

pub(super) const ACCOUNT: &[Key<Draft>] = keys! {
    "Name", "required", "What sessions call the account. It also takes the keys under Credentials and Password policy."
        => |d, v| d.name = Some(v.text()?);
    "Enabled", "Y", "N refuses the Logons of all its sessions."
        => |d, v| d.auth.rules.is_enabled = v.flag()?;
    "FileStorePath", "that of the defaults", "Its changed password is kept, as a hash, in the folder `accounts` there."
        => |d, v| d.store = v.path()?;
};

pub(super) const CREDENTIALS: &[Key<Draft>] = keys! {
    "Username", "none", "Username(553). An initiator sends it, and an acceptor demands it."
        => |d, v| d.auth.username = Some(v.field()?);
    "Password", "none", "Password(554), likewise. `${NAME}` takes it from the environment."
        => |d, v| match d.settings.role {
            Role::Initiator if v.is_empty() => v.ignore("it is empty, so no password is sent"),
            _ => d.auth.password = Some(plain_or_hashed(v.secret()?)?),
        };
    "PasswordFile", "none", "A file that holds the password."
        => |d, v| d.auth.password = Some(plain_or_hashed(v.secret_file()?)?);
    "PasswordHash", "none", "For an acceptor, the password's Argon2 hash, which `spinfix hash-password` makes."
        => |d, v| d.auth.password = Some(hashed(&v.secret()?)?);
    "PasswordExpires", "never", "The date, in UTC, on which that password expires."
        => |d, v| d.auth.expires = Some(times::date(v)?);
};

pub(super) const POLICY: &[Key<Draft>] = keys! {
    "AllowPasswordChange", "N", "Let the peer change its password with NewPassword(925)."
        => |d, v| d.auth.policy.allows_change = v.flag()?;
    "MinPasswordLength", "8", "The least number of characters in a new password."
        => |d, v| d.auth.policy.min_length = v.number(1..=1024)?;
    "MinPasswordClasses", "1", "How many of lower case, upper case, digits and other characters a new password must mix."
        => |d, v| d.auth.policy.min_classes = v.number(1..=4)?;
    "MaxPasswordAge", "none", "Days for which a changed password lasts."
        => |d, v| d.auth.policy.max_age = Some(DAY * v.number(1..=36_500)?);
    "PasswordExpiryWarning", "7", "Days before a password expires from which the Logon reply has SessionStatus 2."
        => |d, v| d.auth.policy.warning = DAY * v.number(0..=36_500)?;
};

pub(super) const ADMISSION: &[Key<Draft>] = keys! {
    "LogonAccount", "none", "The account whose credentials an acceptor demands, in place of its own. In a template, `*` is the account that is named as the peer's CompID."
        => |d, v| d.auth.account = Some(v.text()?);
    "RequireAccount", "Y if there are accounts", "Refuse Logons to an acceptor that has no account and no credentials of its own."
        => |d, v| d.auth.requires_account = Some(v.flag()?);
    "Enabled", "Y", "N refuses an acceptor's Logons, and keeps an initiator from dialling."
        => |d, v| d.auth.rules.is_enabled = v.flag()?;
    "DynamicSession", "N", "Y keeps an initiator from dialling until `spinfix ctl enable` or `Control::enable` starts it."
        => |d, v| if v.flag()? && d.settings.role == Role::Initiator {
            d.auth.rules.is_enabled = false;
            v.warning = Some("keeps the session from dialling until `spinfix ctl enable` or Control::enable starts it".into());
        };
    "Licensed", "Y", "N refuses an acceptor's Logons."
        => |d, v| d.auth.rules.is_licensed = v.flag()?;
    "LicensedUntil", "no end", "The date, in UTC, from which it refuses them."
        => |d, v| d.auth.rules.licensed_until = Some(times::date(v)?);
    "AllowLogon", "Y", "The rule that an acceptor may log on at all."
        => |d, v| d.auth.rules.allows_logon = v.flag()?;
    "AllowedRemoteAddresses", "any", "The addresses, networks such as `192.0.2.0/24`, and host names that may log on to an acceptor. Names are resolved at the start and at each reload."
        => |d, v| d.auth.rules.sources = addresses::allowed(v)?;
    "LogonHours", "all day", "When an acceptor takes Logons, such as `07:30-22:00`, in `TimeZone`. It may pass midnight."
        => |d, v| d.auth.window = Some(times::window(v)?);
    "LogonDays", "every day", "The days on which those hours begin, such as `Mon-Fri` or `Sat, Sun`."
        => |d, v| d.auth.days = Some(times::days(v)?);
    "LogoutOnAuthFailure", "N", "Tell a peer that is not let in so, in a Logout, which takes a sequence number."
        => |d, v| d.auth.logout_on_failure = v.flag()?;
    "Authenticator", "`default`, if there is one", "The program's authenticator that checks an acceptor's Logons."
        => |d, v| d.auth.hooks.authenticator = Some(v.text()?);
    "AuthenticationTimeout", "`LogonTimeout`", "Seconds that the check of a Logon may take."
        => |d, v| d.auth.timeout = Some(v.seconds()?);
    "SecretLogonTags", "none", "More fields of a peer's Logon to mask in the journal and for the strategy."
        => |d, v| d.auth.secret_tags = v.list("tag numbers", |text| text.parse().ok().map(Tag).filter(|tag| !tag.is_header()))?;
};

pub(super) const PROOF: &[Key<Draft>] = keys! {
    "NewPassword", "none", "The password that an initiator changes to at its next Logon. Once that is done, it is used as the password."
        => |d, v| d.auth.new_password = Some(v.secret()?);
    "EncryptedPasswordMethod", "101", "The value of tag 1400 that stands for RSA."
        => |d, v| d.auth.password_method = Some(v.field()?);
    "PasswordKeyFile", "none", "Passwords travel in tags 1402 and 1404, under RSA. A PEM file: an acceptor's private key, or its public key for an initiator."
        => |d, v| d.auth.read_password_key(d.settings.role, v)?;
    "LogonSignature", "none", "A venue's signature, which an initiator makes and an acceptor demands. [Venues](venues.md#signatures) has the names."
        => |d, v| d.auth.venue = Some(v.choice(&Venue::NAMED)?);
    "ApiKey", "none", "The key's name or id at the venue."
        => |d, v| d.auth.api_key = Some(v.field()?);
    "ApiSecret", "none", "The key's secret, as the venue issues it."
        => |d, v| d.auth.api_secret = Some(v.key()?);
    "ApiSecretFile", "none", "A file that holds it."
        => |d, v| d.auth.api_secret = Some(v.key_file()?);
    "Signer", "`default`, if there is one", "The program's signer that completes an initiator's Logons."
        => |d, v| d.auth.hooks.signer = Some(v.text()?);
    "Cipher", "`default`, if there is one", "The program's cipher that seals the session's messages."
        => |d, v| d.auth.hooks.cipher = Some(v.text()?);
};

/// Taking a hash for the password itself would let in whoever has read the configuration.
fn plain_or_hashed(secret: Secret) -> Parsed<StoredPassword> {
    if secret.expose().starts_with(b"$argon2") { hashed(&secret) } else { Ok(StoredPassword::Plain(secret)) }
}

fn hashed(text: &Secret) -> Parsed<StoredPassword> {
    let hash = PasswordHash::parse(&String::from_utf8_lossy(text.expose()));
    hash.map(StoredPassword::Hashed)
        .map_err(|cause| format!("is not an Argon2 hash ({cause}); `spinfix hash-password` makes one"))
}

impl AccountConfig {
    pub(super) fn read(section: &Section, document: &Document, report: &mut Report) -> Option<Self> {
        let mut draft = Draft::new(document);
        let is_inherited = |entry: &&Entry| {
            POLICY.iter().chain(&ACCOUNT[2..]).any(|key| key.suffix_of(&entry.key).is_some())
        };
        let entries = document.defaults.entries.iter().filter(is_inherited).chain(&section.entries);
        let applied = key::apply(
            &mut draft,
            ACCOUNT.iter().chain(CREDENTIALS).chain(POLICY),
            entries,
            document,
            report,
        );
        let lacks_name = draft.name.is_none() && !applied.has_failed("Name");
        let lacks_password = draft.auth.password.is_none() && applied.has_read(CREDENTIALS);
        for (key, _) in
            [("Name", lacks_name), ("Password", lacks_password)].iter().filter(|(_, lacks)| *lacks)
        {
            report.fail(section.line, format!("this account has no {}; add it", document.spell(key)));
        }
        // One with errors is kept, so that its sessions are not told that it is missing.
        let name = draft.name?;
        let settings = draft.auth.account_settings(
            draft.store.join("accounts").join(format!("{}.password", percent_encoded(&name))),
        );
        Some(Self {
            name: Some(name),
            settings,
            is_enabled: draft.auth.rules.is_enabled,
            shown: applied.shown,
        })
    }
}

impl AuthDraft {
    fn read_password_key(&mut self, role: Role, value: &mut Value<'_>) -> Parsed<()> {
        let (pem, method) = (value.key_file()?, self.password_method.clone().unwrap_or("101".into()));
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
    pub(super) fn credential_tags(&self) -> Vec<Tag> {
        let given = [
            (tag::USERNAME, self.username.is_some()),
            (tag::PASSWORD, self.password.is_some()),
            (tag::NEW_PASSWORD, self.new_password.is_some()),
        ];
        given.into_iter().filter_map(|(tag, is_given)| is_given.then_some(tag)).collect()
    }

    /// Programs for other engines keep their own ApiSecret in the file. An acceptor must not go without the check.
    pub(super) fn drop_unused_secret(&mut self, role: Role) -> bool {
        role == Role::Initiator && self.venue.is_none() && self.api_secret.take().is_some()
    }

    fn account_settings(&self, file: PathBuf) -> AccountSettings {
        AccountSettings {
            login: self.username.clone(),
            password: self.password.clone(),
            expires: self.expires,
            policy: self.policy,
            file,
        }
    }

    /// Adds the session's own credentials to `accounts`, if it is an acceptor that has some.
    pub(super) fn finish(
        mut self,
        settings: &mut Settings,
        folder: &Path,
        zone: &TimeZone,
        accounts: &mut Vec<AccountConfig>,
    ) -> Result<AuthConfig, String> {
        let venue_key = self.venue.map(|venue| self.venue_key(venue, settings)).transpose()?;
        if venue_key.is_none() && self.api_secret.is_some() {
            return Err(
                "this session has an ApiSecret and no LogonSignature to use it; name the venue there".into(),
            );
        }
        if self.window.is_some() || self.days.is_some() {
            let (window, days) = (self.window.unwrap_or_default(), self.days.take().unwrap_or(WEEK.to_vec()));
            self.rules.hours = Some(Hours { window, days, zone: zone.clone() });
        }
        let (mut account, mut credentials) = (None, CredentialsSettings::default());
        let takes_account_by_comp_id =
            settings.identity.is_template() && self.account.as_deref() == Some(Identity::ANY_COMP_ID);
        match settings.role {
            _ if takes_account_by_comp_id && (self.username.is_some() || self.password.is_some()) => {
                return Err(
                    "this session has a LogonAccount, so its Username and Password belong there".into()
                );
            }
            _ if takes_account_by_comp_id => {}
            Role::Acceptor => account = self.assign(folder, accounts)?,
            Role::Initiator => credentials = self.credentials(folder)?,
        }
        Ok(AuthConfig {
            rules: self.rules,
            account,
            takes_account_by_comp_id,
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
            self.api_key = self.username.take().into_iter().chain(self.api_key.take()).next_back();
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
                "this session's LogonSignature takes the place of a Password, so it cannot have both; remove the Password".into(),
            );
        }
        self.secret_tags.push(venue.signature_tag());
        settings.send_last_processed |= venue == Venue::Cme;
        settings.repeats_first_logon |= venue == Venue::Cme;
        let key = VenueKey::new(venue, self.api_key.clone(), secret, settings.role == Role::Initiator);
        key.map(Arc::new).map_err(|cause| format!("this session's ApiSecret {cause}"))
    }

    fn assign(&mut self, folder: &Path, accounts: &mut Vec<AccountConfig>) -> Result<Option<usize>, String> {
        let has_own = self.username.is_some() || self.password.is_some();
        if self.decrypter.is_some()
            && self.password.is_none()
            && self.account.is_none()
            && self.hooks.authenticator.is_none()
        {
            return Err("this session has a PasswordKeyFile and no password to compare with; set Password or LogonAccount".into());
        }
        if let Some(name) = &self.account {
            let found = accounts.iter().position(|account| account.name.as_ref() == Some(name));
            let index = found.ok_or_else(|| {
                format!("this session's LogonAccount is {name}, and there is no account of that name; add one, or correct the name")
            })?;
            if has_own || self.expires.is_some() {
                return Err(
 "this session has a LogonAccount, so its Username, Password and PasswordExpires belong there"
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
                shown: Shown::new(),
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
                return Err("an initiator must send its password, so a hash of it will not do; set Password or PasswordFile".into());
            }
            None if self.new_password.is_some() || self.encrypter.is_some() => {
                return Err("this session's NewPassword or PasswordKeyFile needs a Password".into());
            }
            None => None,
        };
        let (username, new_password, encrypter) =
            (self.username.take(), self.new_password.take(), self.encrypter.take());
        Ok(CredentialsSettings { username, password, new_password, encrypter, file: folder.join("password") })
    }
}
