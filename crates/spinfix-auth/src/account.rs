//! An acceptor's account: a user name and its current password.

use std::io;
use std::path::PathBuf;
use std::sync::{PoisonError, RwLock};

use spinfix_codec::{Escaped, Timestamp};
use spinfix_session::DisconnectReason::{WrongPassword, WrongUsername};
use spinfix_session::SessionStatus;

use crate::attempt::{Authenticator, Denial, LogonAttempt};
use crate::hash::PasswordHash;
use crate::password_file::{self, PasswordFile};
use crate::policy::PasswordPolicy;
use crate::secret::Secret;

/// A password as it appears in the configuration.
#[derive(Clone, Debug, PartialEq)]
pub enum StoredPassword {
    /// The password itself.
    Plain(Secret),
    /// The password's hash.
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

/// The configuration of an account.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AccountSettings {
    /// The required Username(553).
    pub login: Option<String>,
    /// The required password, until the peer changes it.
    pub password: Option<StoredPassword>,
    /// When the configured password expires, in seconds since 1970.
    pub expires: Option<i64>,
    /// The password policy.
    pub policy: PasswordPolicy,
    /// The file that stores the hash of a changed password.
    pub file: PathBuf,
}

#[derive(Clone)]
struct ChangedPassword {
    hash: PasswordHash,
    /// In seconds since 1970.
    at: i64,
}

/// An account that Logons are checked against. Several sessions may share one.
pub struct Account {
    settings: AccountSettings,
    changed: RwLock<Option<ChangedPassword>>,
    /// Whether the configured password is plain text, and the peer has not changed it and cannot change it.
    is_plain: bool,
}

impl Account {
    /// Opens the account, and reads the changed password if there is one. A change is valid only while the
    /// configuration still has the password that it replaced. So an operator resets an account by configuring a new
    /// password.
    pub fn open(settings: AccountSettings) -> io::Result<Self> {
        let mut changed = None;
        if let (Some(configured), Some(file)) = (&settings.password, PasswordFile::read(&settings.file)?) {
            let replaced = file.hash("replaces")?;
            let still_configured = match configured {
                StoredPassword::Plain(secret) => replaced.matches(secret.expose()),
                StoredPassword::Hashed(hash) => replaced.as_str() == hash.as_str(),
            };
            if still_configured {
                changed = Some(ChangedPassword {
                    hash: file.hash("password")?,
                    at: file.get("changed", |text| text.parse().ok())?,
                });
            } else {
                // If the file stayed, it would apply again whenever the old password was configured again.
                let retired = settings.file.with_extension("retired");
                std::fs::rename(&settings.file, &retired)?;
                tracing::warn!(
                    "the configured password has changed, so it replaces the one that the peer chose, whose hash is \
                     now in {}",
                    retired.display()
                );
            }
        }
        let is_plain = changed.is_none()
            && !settings.policy.allows_change
            && !matches!(settings.password, Some(StoredPassword::Hashed(_)));
        Ok(Self { settings, changed: RwLock::new(changed), is_plain })
    }

    /// The settings that the account was opened with.
    pub fn settings(&self) -> &AccountSettings {
        &self.settings
    }

    /// Authenticates by a plain comparison. `None` if this account needs [`Authenticator::authenticate`] instead.
    pub fn authenticate_now(&self, attempt: &LogonAttempt<'_>) -> Option<Result<SessionStatus, Denial>> {
        self.is_plain.then(|| {
            self.check_credentials(attempt, None)?;
            match attempt.new_password() {
                Some(_) => Err(policy_denial("this account does not allow changes")),
                None => self.expiry_status(None, attempt.now()),
            }
        })
    }

    /// Whether [`authenticate_now`](Self::authenticate_now) always returns a result.
    pub fn is_plain(&self) -> bool {
        self.is_plain
    }

    fn check_credentials(
        &self,
        attempt: &LogonAttempt<'_>,
        changed: Option<&ChangedPassword>,
    ) -> Result<(), Denial> {
        // The password is checked even for a wrong user name, so that the timing does not reveal which names exist.
        let offered = attempt.password().unwrap_or_default();
        let password_matches = match changed {
            Some(changed) => changed.hash.matches(offered),
            None => self.settings.password.as_ref().is_none_or(|configured| configured.matches(offered)),
        };
        let wrong = |reason, given: Option<&[u8]>, detail: &dyn std::fmt::Display| match given {
            Some(_) => Denial::of(reason, SessionStatus::BAD_CREDENTIALS, detail),
            None => Denial::of(reason, SessionStatus::BAD_CREDENTIALS, "the Logon has none"),
        };
        match &self.settings.login {
            // The user name that was sent is not logged, since people type passwords there by mistake.
            Some(login) if attempt.username() != Some(login.as_bytes()) => Err(wrong(
                WrongUsername,
                attempt.username(),
                &format_args!("the login is {}", Escaped(login.as_bytes())),
            )),
            _ if !password_matches => {
                Err(wrong(WrongPassword, attempt.password(), &"it is not the current one"))
            }
            _ => Ok(()),
        }
    }

    fn expiry_status(
        &self,
        changed: Option<&ChangedPassword>,
        now: Timestamp,
    ) -> Result<SessionStatus, Denial> {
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

    /// The lock is held throughout, so that the second of two concurrent changes is checked against the first one's
    /// new password.
    fn change(&self, attempt: &LogonAttempt<'_>, new: &[u8]) -> Result<SessionStatus, Denial> {
        let mut changed = self.changed.write().unwrap_or_else(PoisonError::into_inner);
        self.check_credentials(attempt, changed.as_ref())?;
        let configured =
            self.settings.password.as_ref().ok_or_else(|| policy_denial("this account has no password"))?;
        self.settings
            .policy
            .check(new, attempt.password().unwrap_or_default(), attempt.username())
            .map_err(policy_denial)?;
        let store = || -> Result<_, Box<dyn std::error::Error>> {
            let replaces = match configured {
                StoredPassword::Plain(secret) => PasswordHash::of(secret.expose())?,
                StoredPassword::Hashed(hash) => hash.clone(),
            };
            let new = ChangedPassword { hash: PasswordHash::of(new)?, at: attempt.now().unix_seconds() };
            let lines = [
                ("password", new.hash.as_str()),
                ("changed", &new.at.to_string()),
                ("replaces", replaces.as_str()),
            ];
            password_file::write(&self.settings.file, &lines)?;
            Ok(new)
        };
        let store_error =
            |error| format!("the new password cannot be stored in {}: {error}", self.settings.file.display());
        *changed = Some(
            store().map_err(|error| Denial::new(SessionStatus::LOGONS_NOT_ALLOWED, store_error(error)))?,
        );
        tracing::info!("a peer has changed its password; the hash is in {}", self.settings.file.display());
        Ok(SessionStatus::PASSWORD_CHANGED)
    }
}

fn policy_denial(rule: impl std::fmt::Display) -> Denial {
    Denial::new(SessionStatus::NEW_PASSWORD_AGAINST_POLICY, rule)
}

impl Authenticator for Account {
    fn authenticate(&self, attempt: &LogonAttempt<'_>) -> Result<SessionStatus, Denial> {
        let changed = self.changed.read().unwrap_or_else(PoisonError::into_inner).clone();
        // This check comes first, so that wrong guesses never take the write lock.
        self.check_credentials(attempt, changed.as_ref())?;
        match attempt.new_password() {
            Some(new) => self.change(attempt, new),
            None => self.expiry_status(changed.as_ref(), attempt.now()),
        }
    }
}
