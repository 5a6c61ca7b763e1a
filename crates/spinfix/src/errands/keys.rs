//! Checking and signing one session's Logons.

use std::collections::HashMap;
use std::sync::Arc;

use spinfix_auth::{Account, Change, Credentials, PasswordDecrypter, Secret, VenueKey};
use spinfix_codec::{DataFields, Decoder, Scanner, TRAILER_LEN, tag, write_trailer};

use crate::{Authenticator, Denial, LogonAttempt, LogonSigner, SessionStatus, SignError, Writer};

/// The most that credentials may add to a Logon.
const MAX_CREDENTIALS_LEN: usize = 4096;

pub(crate) struct Keys {
    pub(crate) session: String,
    pub(crate) data_fields: Arc<DataFields>,
    /// Whether a peer that passes gets a session of its own.
    pub(crate) is_template: bool,
    pub(crate) account: Option<Arc<Account>>,
    /// For a template that takes the account which is named as the peer's CompID: those that are enabled.
    pub(crate) accounts_by_name: Option<HashMap<Vec<u8>, Arc<Account>>>,
    pub(crate) decrypter: Option<Arc<PasswordDecrypter>>,
    pub(crate) venue_key: Option<Arc<VenueKey>>,
    pub(crate) authenticator: Option<Arc<dyn Authenticator>>,
    pub(crate) credentials: Arc<Credentials>,
    pub(crate) signer: Option<Arc<dyn LogonSigner>>,
}

impl Keys {
    /// Whether an acceptor has anything to check.
    pub(crate) fn guards(&self) -> bool {
        self.is_template || self.account.is_some() || self.venue_key.is_some() || self.authenticator.is_some()
    }

    /// The verdict, if it is quick enough for the loop.
    pub(crate) fn authenticate_now(
        &self,
        attempt: &LogonAttempt<'_>,
    ) -> Option<Result<SessionStatus, Denial>> {
        self.account.as_ref().filter(|_| self.checks_now())?.authenticate_now(attempt)
    }

    /// Whether the loop can check every Logon itself.
    pub(crate) fn checks_now(&self) -> bool {
        let is_plain = self.account.as_ref().is_none_or(|account| account.is_plain());
        is_plain
            && !self.is_template
            && self.decrypter.is_none()
            && self.venue_key.is_none()
            && self.authenticator.is_none()
    }

    /// Whether the loop can write the credentials itself.
    pub(crate) fn signs_now(&self) -> bool {
        self.credentials.is_plain() && self.venue_key.is_none() && self.signer.is_none()
    }

    pub(super) fn authenticate(
        &self,
        attempt: LogonAttempt<'_>,
        may_change_password: bool,
    ) -> Result<SessionStatus, Denial> {
        let decrypted =
            self.decrypter.as_ref().map(|decrypter| decrypter.read(attempt.logon())).transpose()?;
        let [password, new_password] = match &decrypted {
            Some(secrets) => secrets.each_ref().map(|secret| secret.as_ref().map(Secret::expose)),
            None => [attempt.password(), attempt.new_password()],
        };
        let attempt = attempt.with_passwords(password, new_password.filter(|_| may_change_password));
        if let Some(authenticator) = &self.authenticator {
            return authenticator.authenticate(&attempt);
        }
        self.venue_key.as_ref().map(|key| key.authenticate(&attempt)).transpose()?;
        if let Some(accounts) = &self.accounts_by_name {
            let account = attempt.logon().find(tag::SENDER_COMP_ID).and_then(|name| accounts.get(name));
            return account
                .ok_or(Denial::bad_credentials("no enabled account is named as its CompID"))?
                .authenticate(&attempt);
        }
        self.account.as_ref().map_or(Ok(SessionStatus::ACTIVE), |account| account.authenticate(&attempt))
    }

    /// The fields that prove who sends `logon`.
    pub(super) fn sign(&self, logon: &[u8]) -> Result<Secret, SignError> {
        self.settle();
        let mut fields = written(|out| self.credentials.write(out))?;
        let venue_key = self.venue_key.as_deref().map(|key| key as &dyn LogonSigner);
        if let Some(signer) = self.signer.as_deref().or(venue_key) {
            let (head, trailer) = logon.split_at(logon.len() - TRAILER_LEN);
            let mut whole = [head, fields.expose(), trailer].concat();
            write_trailer(&mut whole, Scanner::detect());
            let (whole, mut decoder) = (Secret::new(whole), Decoder::new(logon.len()));
            let unsigned = decoder.decode(whole.expose(), &self.data_fields)?;
            fields = written(|out| signer.sign(*unsigned, out.append(fields.expose())))?;
        }
        Ok(fields)
    }

    /// Sees what the last answer means for a change of password.
    pub(super) fn settle(&self) {
        match self.credentials.settle() {
            Ok(Some(Change::Made)) => tracing::info!(session = self.session, "the password has been changed"),
            Ok(Some(Change::Refused)) => {
                tracing::warn!(session = self.session, "the new password was not taken; the old one holds")
            }
            Ok(Some(Change::Unconfirmed)) => tracing::warn!(
                session = self.session,
                "the change of password was not confirmed; the next Logon finds out"
            ),
            Ok(None) => {}
            Err(error) => tracing::error!(
                session = self.session,
                "the password has been changed, and that cannot be noted: {error}"
            ),
        }
    }
}

fn written(fill: impl FnOnce(&mut Writer<'_>) -> Result<(), SignError>) -> Result<Secret, SignError> {
    let mut buffer = [0; MAX_CREDENTIALS_LEN];
    let mut writer = Writer::new(&mut buffer);
    fill(&mut writer)?;
    Ok(Secret::new(writer.finish()?.bytes))
}
