//! A login with its current password.

use std::io;
use std::path::PathBuf;
use std::sync::{PoisonError, RwLock};

use spinfix_codec::{Escaped, Timestamp};
use spinfix_session::DisconnectReason::{WrongPassword, WrongUsername};
use spinfix_session::SessionStatus;

use crate::password_file::{self, Contents};
use crate::{Authenticator, Denial, LogonAttempt, PasswordHash, Policy, Secret};

/// A password as a configuration gives it.
#[derive(Clone, Debug, PartialEq)]
pub enum StoredPassword {
    /// The password itself.
    Plain(Secret),
    /// Its hash.
    Hashed(PasswordHash),
}

impl StoredPassword {
    fn matches(&self, offered: &[u8]) -> bool {
        match self {
            Self::Plain(secret) => secret.matches(offered),
            Self::Hashed(hash) => hash.matches(offered),
        }
    }
}

/// An account as it is configured.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AccountSettings {
    /// The Username(553) that it demands.
    pub login: Option<String>,
    /// The password that it demands, until the peer changes it.
    pub password: Option<StoredPassword>,
    /// When that one expires, in seconds since 1970.
    pub expires: Option<i64>,
    /// The rules for its passwords.
    pub policy: Policy,
    /// Where a changed password is kept.
    pub file: PathBuf,
}

#[derive(Clone)]
struct Changed {
    hash: PasswordHash,
    /// In seconds since 1970.
    at: i64,
}

/// An account that Logons are checked against. Several sessions may share one.
pub struct Account {
    settings: AccountSettings,
    changed: RwLock<Option<Changed>>,
    /// Whether the configured password is in the clear, and is the current one for good.
    is_plain: bool,
}

impl Account {
    /// Reads the changed password, if there is one. A change counts only while the configuration still has the
    /// password that it replaced, so an operator resets an account by configuring a new one.
    pub fn open(settings: AccountSettings) -> io::Result<Self> {
        let mut changed = None;
        if let (Some(configured), Some(file)) = (&settings.password, Contents::read(&settings.file)?) {
            let replaced = file.hash("replaces")?;
            let still_configured = match configured {
                StoredPassword::Plain(secret) => replaced.matches(secret.expose()),
                StoredPassword::Hashed(hash) => replaced.as_str() == hash.as_str(),
            };
            if still_configured {
                changed = Some(Changed {
                    hash: file.hash("password")?,
                    at: file.get("changed", |text| text.parse().ok())?,
                });
            } else {
                // Left in place, it would come back to life with the password that it replaced.
                let retired = settings.file.with_extension("retired");
                std::fs::rename(&settings.file, &retired)?;
                tracing::warn!(
                    "the configured password is another, so it holds, and the one that the peer chose is now in {}",
                    retired.display()
                );
            }
        }
        let is_plain = changed.is_none()
            && !settings.policy.allows_change
            && !matches!(settings.password, Some(StoredPassword::Hashed(_)));
        Ok(Self { settings, changed: RwLock::new(changed), is_plain })
    }

    /// What it was opened with.
    pub fn settings(&self) -> &AccountSettings {
        &self.settings
    }

    /// The verdict, if it takes no more than a comparison.
    pub fn authenticate_now(&self, attempt: &LogonAttempt<'_>) -> Option<Result<SessionStatus, Denial>> {
        self.is_plain.then(|| {
            self.identify(attempt, None)?;
            match attempt.new_password() {
                Some(_) => Err(refused("this account does not allow changes")),
                None => self.standing(None, attempt.now()),
            }
        })
    }

    /// Whether [`authenticate_now`](Self::authenticate_now) always has a verdict.
    pub fn is_plain(&self) -> bool {
        self.is_plain
    }

    fn identify(&self, attempt: &LogonAttempt<'_>, changed: Option<&Changed>) -> Result<(), Denial> {
        // The password is checked for any name, so that the time taken does not tell which names exist.
        let offered = attempt.password().unwrap_or_default();
        let is_password = match changed {
            Some(changed) => changed.hash.matches(offered),
            None => self.settings.password.as_ref().is_none_or(|configured| configured.matches(offered)),
        };
        let wrong = |reason, given: Option<&[u8]>, detail: &dyn std::fmt::Display| match given {
            Some(_) => Denial::of(reason, SessionStatus::BAD_CREDENTIALS, detail),
            None => Denial::of(reason, SessionStatus::BAD_CREDENTIALS, "the Logon has none"),
        };
        match &self.settings.login {
            // The name that was sent is not logged: people type passwords there.
            Some(login) if attempt.username() != Some(login.as_bytes()) => Err(wrong(
                WrongUsername,
                attempt.username(),
                &format_args!("the login is {}", Escaped(login.as_bytes())),
            )),
            _ if !is_password => Err(wrong(WrongPassword, attempt.password(), &"it is not the current one")),
            _ => Ok(()),
        }
    }

    fn standing(&self, changed: Option<&Changed>, now: Timestamp) -> Result<SessionStatus, Denial> {
        let policy = &self.settings.policy;
        let expires = changed.map_or(self.settings.expires, |changed| {
            Some(changed.at.saturating_add(policy.max_age?.as_secs() as i64))
        });
        match expires.map(|expires| expires.saturating_sub(now.unix_seconds())) {
            Some(..=0) if policy.allows_change => {
                Err(Denial::new(SessionStatus::PASSWORD_EXPIRED, "send a NewPassword(925) with it"))
            }
            Some(..=0) => Err(Denial::new(SessionStatus::PASSWORD_EXPIRED, "ask the operator for a new one")),
            Some(left) if left as u64 <= policy.warning.as_secs() => {
                Ok(SessionStatus::PASSWORD_DUE_TO_EXPIRE)
            }
            _ => Ok(SessionStatus::ACTIVE),
        }
    }

    /// The lock is held throughout, so that of two changes at once the second meets the first one's password.
    fn change(&self, attempt: &LogonAttempt<'_>, new: &[u8]) -> Result<SessionStatus, Denial> {
        let mut changed = self.changed.write().unwrap_or_else(PoisonError::into_inner);
        self.identify(attempt, changed.as_ref())?;
        let configured =
            self.settings.password.as_ref().ok_or_else(|| refused("this account has no password"))?;
        self.settings
            .policy
            .check(new, attempt.password().unwrap_or_default(), attempt.username())
            .map_err(refused)?;
        let store = || -> Result<_, Box<dyn std::error::Error>> {
            let replaces = match configured {
                StoredPassword::Plain(secret) => PasswordHash::of(secret.expose())?,
                StoredPassword::Hashed(hash) => hash.clone(),
            };
            let new = Changed { hash: PasswordHash::of(new)?, at: attempt.now().unix_seconds() };
            let lines = [
                ("password", new.hash.as_str()),
                ("changed", &new.at.to_string()),
                ("replaces", replaces.as_str()),
            ];
            password_file::write(&self.settings.file, &lines)?;
            Ok(new)
        };
        let unstored =
            |error| format!("the new password cannot be stored in {}: {error}", self.settings.file.display());
        *changed =
            Some(store().map_err(|error| Denial::new(SessionStatus::LOGONS_NOT_ALLOWED, unstored(error)))?);
        tracing::info!("a peer has changed its password; the hash is in {}", self.settings.file.display());
        Ok(SessionStatus::PASSWORD_CHANGED)
    }
}

fn refused(rule: impl std::fmt::Display) -> Denial {
    Denial::new(SessionStatus::NEW_PASSWORD_AGAINST_POLICY, rule)
}

impl Authenticator for Account {
    fn authenticate(&self, attempt: &LogonAttempt<'_>) -> Result<SessionStatus, Denial> {
        let changed = self.changed.read().unwrap_or_else(PoisonError::into_inner).clone();
        // A stranger's guesses never get as far as the lock.
        self.identify(attempt, changed.as_ref())?;
        match attempt.new_password() {
            Some(new) => self.change(attempt, new),
            None => self.standing(changed.as_ref(), attempt.now()),
        }
    }
}
