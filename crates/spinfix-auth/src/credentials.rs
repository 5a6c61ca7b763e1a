//! An initiator's user name and password.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{fmt, io};

use spinfix_codec::{Writer, tag};
use spinfix_session::SessionStatus;

use crate::hash::PasswordHash;
use crate::password_file::{self, PasswordFile};
use crate::secret::Secret;
use crate::signer::SignError;
use crate::signing::PasswordEncrypter;

/// The configuration of an initiator's credentials.
#[derive(Clone, Default)]
pub struct CredentialsSettings {
    /// Username(553).
    pub username: Option<String>,
    /// Password(554).
    pub password: Option<Secret>,
    /// The password to change to.
    pub new_password: Option<Secret>,
    /// If set, both passwords are sent encrypted, in tags 1400 to 1404.
    pub encrypter: Option<Arc<PasswordEncrypter>>,
    /// The file that stores the hash of the new password, once the change has taken effect.
    pub file: PathBuf,
}

impl fmt::Debug for CredentialsSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CredentialsSettings").field("username", &self.username).finish_non_exhaustive()
    }
}

/// What the acceptor's answer to our Logon says about a password change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogonReply {
    /// The Logon was refused, or there was no answer.
    Failed = 1,
    /// The Logon was accepted, without a SessionStatus.
    Silent,
    /// The Logon was accepted, with a SessionStatus that is not about a password change.
    Unchanged,
    /// The password was changed.
    Changed,
    /// The new password was refused.
    Refused,
}

impl LogonReply {
    /// What a Logon or Logout with this SessionStatus means.
    pub fn of(is_logon: bool, status: Option<SessionStatus>) -> Self {
        match status {
            Some(SessionStatus::NEW_PASSWORD_AGAINST_POLICY) => Self::Refused,
            Some(SessionStatus::PASSWORD_CHANGED) => Self::Changed,
            _ if !is_logon => Self::Failed,
            Some(_) => Self::Unchanged,
            None => Self::Silent,
        }
    }
}

/// The passwords that a Logon carries during a change. After a failed Logon, the next variant is tried.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Offer {
    Both,
    /// The acceptor may have made the change without confirming it.
    NewOnly,
    /// The acceptor may have refused the new password without saying so.
    OldOnly,
}

/// The outcome of a password change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PasswordChange {
    /// The new password is in effect.
    Made,
    /// The old password stays in effect, and the new one is no longer sent.
    Refused,
    /// The Logon was accepted, but the change was not confirmed. Both passwords are kept.
    Unconfirmed,
}

/// The state of a password change, during which the acceptor may have either password.
struct Passwords {
    current: Option<Secret>,
    new: Option<Secret>,
    offer: Offer,
    /// Whether we have sent a Logon for the change, and have not yet processed its reply.
    is_change_in_flight: bool,
}

/// Writes an initiator's user name and password, and carries out a password change.
pub struct Credentials {
    settings: CredentialsSettings,
    passwords: Mutex<Passwords>,
    /// Whether the configured values can be sent as they are, with no password change and no encryption.
    is_plain: AtomicBool,
    /// The [`LogonReply`] that has not been processed yet, or 0.
    last_reply: AtomicU8,
}

impl Credentials {
    /// Whether these credentials were opened with the same user name and passwords as `other`.
    pub fn has_settings(&self, other: &CredentialsSettings) -> bool {
        let ours = &self.settings;
        (&ours.username, &ours.password, &ours.new_password)
            == (&other.username, &other.password, &other.new_password)
    }

    /// Opens the credentials, and reads from the file whether a configured password change has already been made.
    pub fn open(mut settings: CredentialsSettings) -> io::Result<Self> {
        if let (Some(new), Some(file)) = (&settings.new_password, PasswordFile::read(&settings.file)?)
            && file.hash("password")?.matches(new.expose())
        {
            settings.password = settings.new_password.take();
        }
        let current = settings.password.clone();
        let new = settings.new_password.clone();
        Ok(Self {
            is_plain: AtomicBool::new(new.is_none() && settings.encrypter.is_none()),
            passwords: Mutex::new(Passwords { current, new, offer: Offer::Both, is_change_in_flight: false }),
            last_reply: AtomicU8::new(0),
            settings,
        })
    }

    /// Requests a change to this password at the next Logon.
    pub fn change_to(&self, new: Secret) {
        let mut passwords = self.lock();
        passwords.new = Some(new);
        passwords.offer = Offer::Both;
        passwords.is_change_in_flight = false;
        self.is_plain.store(false, Ordering::Release);
    }

    /// Whether [`write_now`](Self::write_now) is enough, and replies need no [`process_reply`](Self::process_reply).
    pub fn is_plain(&self) -> bool {
        self.is_plain.load(Ordering::Acquire)
    }

    /// Writes the configured values.
    pub fn write_now(&self, out: &mut Writer<'_>) {
        out.set_optional(tag::USERNAME, self.settings.username.as_ref());
        out.set_optional(tag::PASSWORD, self.settings.password.as_ref().map(Secret::expose));
    }

    /// Writes the user name and the passwords for the next Logon.
    pub fn write(&self, out: &mut Writer<'_>) -> Result<(), SignError> {
        let mut passwords = self.lock();
        passwords.is_change_in_flight = passwords.new.is_some();
        let (password, new) = match passwords.offer {
            Offer::Both => (passwords.current.as_ref(), passwords.new.as_ref()),
            Offer::NewOnly => (passwords.new.as_ref(), None),
            Offer::OldOnly => (passwords.current.as_ref(), None),
        };
        out.set_optional(tag::USERNAME, self.settings.username.as_ref());
        match &self.settings.encrypter {
            Some(encrypter) => encrypter.write(password, new, out)?,
            None => {
                out.set_optional(tag::PASSWORD, password.map(Secret::expose));
                out.set_optional(tag::NEW_PASSWORD, new.map(Secret::expose));
            }
        }
        Ok(())
    }

    /// Records the reply to the last Logon.
    pub fn record_reply_now(&self, reply: LogonReply) {
        self.last_reply.store(reply as u8, Ordering::Release);
    }

    /// Updates the password change from the last recorded reply. Call it before the next [`write`](Self::write).
    pub fn process_reply(&self) -> io::Result<Option<PasswordChange>> {
        let mut passwords = self.lock();
        let code = self.last_reply.swap(0, Ordering::AcqRel);
        let reply = [
            LogonReply::Failed,
            LogonReply::Silent,
            LogonReply::Unchanged,
            LogonReply::Changed,
            LogonReply::Refused,
        ]
        .into_iter()
        .find(|reply| *reply as u8 == code);
        let Some(reply) = reply else { return Ok(None) };
        if !std::mem::take(&mut passwords.is_change_in_flight) {
            return Ok(None);
        }
        let (offer, change) = match (reply, passwords.offer) {
            (LogonReply::Failed, Offer::Both) => (Offer::NewOnly, None),
            (LogonReply::Failed, Offer::NewOnly) => (Offer::OldOnly, None),
            (LogonReply::Failed, Offer::OldOnly) => (Offer::Both, None),
            (LogonReply::Silent, Offer::Both) => (Offer::NewOnly, Some(PasswordChange::Unconfirmed)),
            (LogonReply::Unchanged, Offer::Both) => (Offer::Both, Some(PasswordChange::Unconfirmed)),
            (LogonReply::Refused, Offer::Both) | (_, Offer::OldOnly) => {
                (Offer::Both, Some(PasswordChange::Refused))
            }
            (LogonReply::Changed, Offer::Both) | (_, Offer::NewOnly) => {
                (Offer::Both, Some(PasswordChange::Made))
            }
        };
        passwords.offer = offer;
        if change == Some(PasswordChange::Refused) {
            passwords.new = None;
        } else if change == Some(PasswordChange::Made) {
            passwords.current = passwords.new.take();
            let hash = PasswordHash::of(passwords.current.as_ref().map_or(&[], Secret::expose))
                .map_err(io::Error::other)?;
            password_file::write(&self.settings.file, &[("password", hash.as_str())])?;
        }
        Ok(change)
    }

    fn lock(&self) -> MutexGuard<'_, Passwords> {
        self.passwords.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
