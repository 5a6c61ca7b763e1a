//! Checking and signing one session's Logons.

use std::collections::HashMap;
use std::sync::Arc;

use spinfix_auth::{
    Account, Authenticator, Credentials, Denial, LogonAttempt, LogonReply, LogonSigner, PasswordChange,
    PasswordDecrypter, Secret, SignError, VenueKey,
};
use spinfix_codec::{DataFields, Decoder, Scanner, TRAILER_LEN, Writer, tag, write_trailer};
use spinfix_session::SessionStatus;

use super::accounts::Accounts;
use crate::config::SessionConfig;
use crate::types::error::Error;

/// The most that credentials may add to a Logon.
const MAX_CREDENTIALS_LEN: usize = 4096;

/// The outcome of checking a Logon's credentials.
pub(crate) type Verdict = Result<SessionStatus, Denial>;

pub(crate) struct SessionCredentials {
    session: String,
    data_fields: Arc<DataFields>,
    is_template: bool,
    account: Option<Arc<Account>>,
    /// The enabled accounts, for a template that uses the account whose name is the peer's CompID.
    accounts_by_name: Option<HashMap<Vec<u8>, Arc<Account>>>,
    decrypter: Option<Arc<PasswordDecrypter>>,
    venue_key: Option<Arc<VenueKey>>,
    authenticator: Option<Arc<dyn Authenticator>>,
    /// What an initiator sends.
    own: Arc<Credentials>,
    signer: Option<Arc<dyn LogonSigner>>,
}

impl SessionCredentials {
    /// A password change in `earlier` is kept, unless the configuration now has other credentials.
    pub(super) fn open(
        config: &SessionConfig,
        accounts: &Accounts,
        authenticator: Option<Arc<dyn Authenticator>>,
        signer: Option<Arc<dyn LogonSigner>>,
        earlier: Option<&Self>,
    ) -> Result<Self, Error> {
        let SessionConfig { auth, info, .. } = config;
        let account = auth.account.map(|index| accounts.get(index));
        let has_password = auth.selects_account_by_comp_id
            || account.as_ref().is_some_and(|account| account.settings().password.is_some());
        if info.is_template() && !has_password && auth.venue_key.is_none() && authenticator.is_none() {
            return Err(Error::Setup(format!(
                "the template {} would let anyone in; give it a Password, a LogonAccount or an Authenticator",
                info.name()
            )));
        }
        let own = match earlier {
            Some(Self { own, .. }) if own.has_settings(&auth.credentials) => Arc::clone(own),
            _ => Credentials::open(auth.credentials.clone())
                .map_err(|cause| Error::PasswordFile { path: auth.credentials.file.clone(), cause })?
                .into(),
        };
        Ok(Self {
            session: info.name().to_owned(),
            data_fields: Arc::clone(config.settings.dictionaries.data_fields()),
            is_template: info.is_template(),
            account,
            accounts_by_name: auth.selects_account_by_comp_id.then(|| accounts.enabled_by_name()),
            decrypter: auth.decrypter.clone(),
            venue_key: auth.venue_key.clone(),
            authenticator,
            own,
            signer,
        })
    }

    pub(crate) fn session_name(&self) -> &str {
        &self.session
    }

    pub(super) fn data_fields(&self) -> &DataFields {
        &self.data_fields
    }

    pub(super) fn is_template(&self) -> bool {
        self.is_template
    }

    /// Whether checking or signing calls the program's own code.
    pub(super) fn has_hook(&self) -> bool {
        self.authenticator.is_some() || self.signer.is_some()
    }

    /// Whether an acceptor has anything to check.
    pub(crate) fn requires_authentication(&self) -> bool {
        self.is_template || self.account.is_some() || self.venue_key.is_some() || self.authenticator.is_some()
    }

    /// The verdict, if the check is quick enough for the loop.
    pub(crate) fn authenticate_on_loop(&self, attempt: &LogonAttempt<'_>) -> Option<Verdict> {
        let is_quick = !self.is_template
            && self.decrypter.is_none()
            && self.venue_key.is_none()
            && self.authenticator.is_none();
        self.account.as_ref().filter(|account| is_quick && account.is_plain())?.authenticate_now(attempt)
    }

    /// Writes our credentials, if that is quick enough for the loop. Returns whether it did.
    pub(crate) fn write_on_loop(&self, writer: &mut Writer<'_>) -> bool {
        let is_quick = self.own.is_plain() && self.venue_key.is_none() && self.signer.is_none();
        if is_quick {
            self.own.write_now(writer);
        }
        is_quick
    }

    /// Notes how our Logon was answered. Returns whether the pool may now have a password change to record.
    pub(crate) fn note_reply(&self, reply: LogonReply) -> bool {
        let may_change = !self.own.is_plain();
        if may_change {
            self.own.record_reply_now(reply);
        }
        may_change
    }

    /// Asks for this password at the next Logon.
    pub(crate) fn change_password(&self, new_password: &str) {
        self.own.change_to(Secret::new(new_password));
    }

    pub(super) fn authenticate(&self, attempt: LogonAttempt<'_>, may_change_password: bool) -> Verdict {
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
        if let Some(key) = &self.venue_key {
            key.authenticate(&attempt)?;
        }
        if let Some(accounts) = &self.accounts_by_name {
            let account = attempt.logon().find(tag::SENDER_COMP_ID).and_then(|name| accounts.get(name));
            return account
                .ok_or(Denial::bad_credentials("no enabled account is named as its CompID"))?
                .authenticate(&attempt);
        }
        self.account.as_ref().map_or(Ok(SessionStatus::ACTIVE), |account| account.authenticate(&attempt))
    }

    /// The credentials and signature to add to `logon`.
    pub(super) fn sign(&self, logon: &[u8]) -> Result<Secret, SignError> {
        self.record_password_change();
        let mut fields = written(|out| self.own.write(out))?;
        let venue_key = self.venue_key.as_deref().map(|key| key as &dyn LogonSigner);
        if let Some(signer) = self.signer.as_deref().or(venue_key) {
            let (head, trailer) = logon.split_at(logon.len() - TRAILER_LEN);
            let mut whole = [head, fields.expose(), trailer].concat();
            write_trailer(&mut whole, Scanner::detect());
            let whole = Secret::new(whole);
            let mut decoder = Decoder::new(logon.len());
            let unsigned = decoder.decode(whole.expose(), &self.data_fields)?;
            fields = written(|out| signer.sign(*unsigned, out.append(fields.expose())))?;
        }
        Ok(fields)
    }

    /// Records and logs what the answer to our last Logon means for a password change.
    pub(super) fn record_password_change(&self) {
        match self.own.process_reply() {
            Ok(Some(PasswordChange::Made)) => {
                tracing::info!(session = self.session, "the password has been changed")
            }
            Ok(Some(PasswordChange::Refused)) => {
                tracing::warn!(
                    session = self.session,
                    "the new password was not accepted; the old one is still valid"
                )
            }
            Ok(Some(PasswordChange::Unconfirmed)) => tracing::warn!(
                session = self.session,
                "the password change was not confirmed; the next Logon will show which password is valid"
            ),
            Ok(None) => {}
            Err(error) => tracing::error!(
                session = self.session,
                "the password has been changed, but the change cannot be recorded: {error}"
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
