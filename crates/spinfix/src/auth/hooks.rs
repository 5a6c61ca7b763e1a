//! The program's authenticators, signers, ciphers and resend filters, and which session uses which.

use std::sync::Arc;

use spinfix_auth::{Assignment, Authenticator, LogonSigner};
use spinfix_session::{Cipher, Role};

use super::accounts::Accounts;
use super::credentials::SessionCredentials;
use crate::config::SessionConfig;
use crate::types::error::Error;
use crate::types::resend::ResendFilter;
use crate::types::session_info::SessionInfo;

/// The hook of a session that names none.
const DEFAULT: &str = "default";

type CipherFactory = Box<dyn Fn(&SessionInfo) -> Box<dyn Cipher> + Send>;

struct Hook<T> {
    name: String,
    value: T,
    is_used: bool,
}

/// The hooks of one kind.
struct NamedHooks<T> {
    kind: &'static str,
    hooks: Vec<Hook<T>>,
}

impl<T> NamedHooks<T> {
    fn new(kind: &'static str) -> Self {
        Self { kind, hooks: Vec::new() }
    }

    fn add(&mut self, name: &str, value: T) {
        self.hooks.retain(|hook| hook.name != name);
        self.hooks.push(Hook { name: name.to_owned(), value, is_used: false });
    }

    fn select(&mut self, wanted: Option<&str>, session: &SessionInfo) -> Result<Option<&T>, Error> {
        match (self.hooks.iter_mut().find(|hook| hook.name == wanted.unwrap_or(DEFAULT)), wanted) {
            (Some(hook), _) => {
                hook.is_used = true;
                Ok(Some(&hook.value))
            }
            (None, Some(name)) => Err(Error::Setup(format!(
                "{} needs the {} {name}, and the program has none of that name",
                session.name(),
                self.kind
            ))),
            (None, None) => Ok(None),
        }
    }

    /// An unused hook is an error, because the session that it was meant for would be unprotected.
    fn check_all_used(&self) -> Result<(), Error> {
        let Some(Hook { name, .. }) = self.hooks.iter().find(|hook| !hook.is_used) else { return Ok(()) };
        Err(Error::Setup(format!(
            "no session uses the {} {name}; name it in the configuration, or call it {DEFAULT}",
            self.kind
        )))
    }
}

pub(crate) struct Hooks {
    authenticators: NamedHooks<Arc<dyn Authenticator>>,
    signers: NamedHooks<Arc<dyn LogonSigner>>,
    ciphers: NamedHooks<CipherFactory>,
    resend_filters: NamedHooks<Arc<ResendFilter>>,
}

/// The hooks and credentials of one session.
pub(crate) struct SessionHooks {
    pub(crate) credentials: Arc<SessionCredentials>,
    pub(crate) cipher: Option<Box<dyn Cipher>>,
    pub(crate) resend_filter: Option<Arc<ResendFilter>>,
}

impl Hooks {
    pub(crate) fn new() -> Self {
        Self {
            authenticators: NamedHooks::new("authenticator"),
            signers: NamedHooks::new("signer"),
            ciphers: NamedHooks::new("cipher"),
            resend_filters: NamedHooks::new("resend filter"),
        }
    }

    pub(crate) fn add_authenticator(&mut self, name: &str, authenticator: Arc<dyn Authenticator>) {
        self.authenticators.add(name, authenticator);
    }

    pub(crate) fn add_signer(&mut self, name: &str, signer: Arc<dyn LogonSigner>) {
        self.signers.add(name, signer);
    }

    pub(crate) fn add_cipher(&mut self, name: &str, factory: CipherFactory) {
        self.ciphers.add(name, factory);
    }

    pub(crate) fn add_resend_filter(&mut self, name: &str, filter: Arc<ResendFilter>) {
        self.resend_filters.add(name, filter);
    }

    pub(crate) fn has_resend_filters(&self) -> bool {
        !self.resend_filters.hooks.is_empty()
    }

    pub(crate) fn check_all_used(&self) -> Result<(), Error> {
        self.authenticators.check_all_used()?;
        self.signers.check_all_used()?;
        self.ciphers.check_all_used()?;
        self.resend_filters.check_all_used()
    }

    /// Selects a session's hooks. `earlier` are its credentials from before a reload.
    pub(crate) fn for_session(
        &mut self,
        session: &mut SessionConfig,
        accounts: &Accounts,
        earlier: Option<&SessionCredentials>,
    ) -> Result<SessionHooks, Error> {
        let info = &session.info;
        let names = &session.auth.hooks;
        let (authenticator, signer) = match info.role() {
            Role::Acceptor => {
                (self.authenticators.select(names.authenticator.as_deref(), info)?.cloned(), None)
            }
            Role::Initiator => (None, self.signers.select(names.signer.as_deref(), info)?.cloned()),
        };
        let cipher = self.ciphers.select(names.cipher.as_deref(), info)?.map(|make| make(info));
        if cipher
            .as_ref()
            .is_some_and(|cipher| cipher.encrypt_method() == 0 || session.auth.venue_key.is_some())
        {
            return Err(Error::Setup(format!(
                "the cipher of {} needs an EncryptMethod other than 0, and no LogonSignature beside it",
                info.name()
            )));
        }
        let has_authenticator = authenticator.is_some();
        let credentials = SessionCredentials::open(session, accounts, authenticator, signer, earlier)?.into();
        let resend_filter = self.resend_filters.select(names.resend_filter.as_deref(), info)?.cloned();
        if has_authenticator && session.auth.rules.assignment == Assignment::Unassigned {
            session.auth.rules.assignment = Assignment::Assigned;
        }
        Ok(SessionHooks { credentials, cipher, resend_filter })
    }
}
