//! An initiator's user name and password.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{fmt, io};

use spinfix_codec::{Writer, tag};
use spinfix_session::SessionStatus;

use crate::password_file::{self, Contents};
use crate::{PasswordEncrypter, PasswordHash, Secret, SignError};

/// An initiator's credentials as they are configured.
#[derive(Clone, Default)]
pub struct CredentialsSettings {
    /// Username(553).
    pub username: Option<String>,
    /// Password(554).
    pub password: Option<Secret>,
    /// The password to change to.
    pub new_password: Option<Secret>,
    /// Sends both in tags 1400 to 1404.
    pub encrypter: Option<Arc<PasswordEncrypter>>,
    /// Where it is noted, by its hash, that the new password has taken effect.
    pub file: PathBuf,
}

impl fmt::Debug for CredentialsSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CredentialsSettings").field("username", &self.username).finish_non_exhaustive()
    }
}

/// How the acceptor answered our Logon, as far as that bears on a change of password.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reply {
    /// It was not let in, or there was no answer.
    Failed = 1,
    /// It was let in, and nothing was said of the password.
    Silent,
    /// It was let in, with a status that is not about a change.
    Unchanged,
    /// The password was changed.
    Changed,
    /// The new password was refused.
    Refused,
}

impl Reply {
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

/// What a Logon offers during a change. Each that fails is followed by the next.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Offer {
    Both,
    /// The change may have gone through unconfirmed.
    NewAlone,
    /// The new one may be refused without a word.
    OldAlone,
}

/// What has become of a change of password.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// The new password holds.
    Made,
    /// The old one holds, and the new one is offered no more.
    Refused,
    /// We were let in without word of it, and both are kept.
    Unconfirmed,
}

/// The passwords, while the acceptor may hold either.
struct Passwords {
    current: Option<Secret>,
    new: Option<Secret>,
    offer: Offer,
    /// Whether a Logon that involves the new one is out.
    is_trying: bool,
}

/// Writes an initiator's user name and password, and sees a change of password through.
pub struct Credentials {
    settings: CredentialsSettings,
    passwords: Mutex<Passwords>,
    /// Whether the configured values are all there is to it.
    is_plain: AtomicBool,
    /// The [`Reply`] that has not been taken into account, or 0.
    last_reply: AtomicU8,
}

impl Credentials {
    /// Whether it was opened with the same name and passwords.
    pub fn has_settings(&self, other: &CredentialsSettings) -> bool {
        let ours = &self.settings;
        (&ours.username, &ours.password, &ours.new_password)
            == (&other.username, &other.password, &other.new_password)
    }

    /// Finds out whether a configured change has been made already.
    pub fn open(mut settings: CredentialsSettings) -> io::Result<Self> {
        if let (Some(new), Some(file)) = (&settings.new_password, Contents::read(&settings.file)?)
            && file.hash("password")?.matches(new.expose())
        {
            settings.password = settings.new_password.take();
        }
        let (current, new) = (settings.password.clone(), settings.new_password.clone());
        Ok(Self {
            is_plain: AtomicBool::new(new.is_none() && settings.encrypter.is_none()),
            passwords: Mutex::new(Passwords { current, new, offer: Offer::Both, is_trying: false }),
            last_reply: AtomicU8::new(0),
            settings,
        })
    }

    /// Asks for this password at the next Logon.
    pub fn change_to(&self, new: Secret) {
        let mut passwords = self.lock();
        (passwords.new, passwords.offer, passwords.is_trying) = (Some(new), Offer::Both, false);
        self.is_plain.store(false, Ordering::Release);
    }

    /// Whether [`write_now`](Self::write_now) will do, and no reply needs [`settle`](Self::settle).
    pub fn is_plain(&self) -> bool {
        self.is_plain.load(Ordering::Acquire)
    }

    /// Writes the configured values.
    pub fn write_now(&self, out: &mut Writer<'_>) {
        out.set_optional(tag::USERNAME, self.settings.username.as_ref());
        out.set_optional(tag::PASSWORD, self.settings.password.as_ref().map(Secret::expose));
    }

    /// Writes what the next Logon needs.
    pub fn write(&self, out: &mut Writer<'_>) -> Result<(), SignError> {
        let mut passwords = self.lock();
        passwords.is_trying = passwords.new.is_some();
        let (password, new) = match passwords.offer {
            Offer::Both => (passwords.current.as_ref(), passwords.new.as_ref()),
            Offer::NewAlone => (passwords.new.as_ref(), None),
            Offer::OldAlone => (passwords.current.as_ref(), None),
        };
        out.set_optional(tag::USERNAME, self.settings.username.as_ref());
        match &self.settings.encrypter {
            Some(encrypter) => encrypter.write(password, new, out)?,
            None => {
                _ = out
                    .set_optional(tag::PASSWORD, password.map(Secret::expose))
                    .set_optional(tag::NEW_PASSWORD, new.map(Secret::expose))
            }
        }
        Ok(())
    }

    /// Notes how the last Logon was answered.
    pub fn answered_now(&self, reply: Reply) {
        self.last_reply.store(reply as u8, Ordering::Release);
    }

    /// Draws the conclusion from the last answer, before the next [`write`](Self::write).
    pub fn settle(&self) -> io::Result<Option<Change>> {
        let mut passwords = self.lock();
        let code = self.last_reply.swap(0, Ordering::AcqRel);
        let reply = [Reply::Failed, Reply::Silent, Reply::Unchanged, Reply::Changed, Reply::Refused]
            .into_iter()
            .find(|reply| *reply as u8 == code);
        let Some(reply) = reply.filter(|_| std::mem::take(&mut passwords.is_trying)) else {
            return Ok(None);
        };
        let (offer, change) = match (reply, passwords.offer) {
            (Reply::Failed, Offer::Both) => (Offer::NewAlone, None),
            (Reply::Failed, Offer::NewAlone) => (Offer::OldAlone, None),
            (Reply::Failed, Offer::OldAlone) => (Offer::Both, None),
            (Reply::Silent, Offer::Both) => (Offer::NewAlone, Some(Change::Unconfirmed)),
            (Reply::Unchanged, Offer::Both) => (Offer::Both, Some(Change::Unconfirmed)),
            (Reply::Refused, Offer::Both) | (_, Offer::OldAlone) => (Offer::Both, Some(Change::Refused)),
            (Reply::Changed, Offer::Both) | (_, Offer::NewAlone) => (Offer::Both, Some(Change::Made)),
        };
        passwords.offer = offer;
        if change == Some(Change::Refused) {
            passwords.new = None;
        } else if change == Some(Change::Made) {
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
