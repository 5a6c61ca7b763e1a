//! What a program brings in place of the built-in ways of logging on, and which session gets what.

use std::collections::HashMap;
use std::sync::Arc;

use spinfix_auth::{Account, Assignment, Credentials};

use crate::config::{AccountConfig, SessionConfig};
use crate::errands::Keys;
use crate::resend::ResendFilter;
use crate::{Authenticator, Cipher, Error, LogonSigner, Role, SessionInfo};

/// The hook of a session that names none.
const DEFAULT: &str = "default";

pub(crate) type CipherMaker = Box<dyn Fn(&SessionInfo) -> Box<dyn Cipher> + Send>;

pub(crate) struct Registry<T> {
    kind: &'static str,
    /// With whether a session has taken it.
    entries: Vec<(String, T, bool)>,
}

impl<T> Registry<T> {
    pub(crate) fn add(&mut self, name: &str, hook: T) {
        self.entries.retain(|(known, ..)| known != name);
        self.entries.push((name.to_owned(), hook, false));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    fn take(&mut self, wanted: Option<&str>, session: &SessionInfo) -> Result<Option<&T>, Error> {
        match (self.entries.iter_mut().find(|(name, ..)| name == wanted.unwrap_or(DEFAULT)), wanted) {
            (Some((_, hook, is_taken)), _) => {
                *is_taken = true;
                Ok(Some(hook))
            }
            (None, Some(name)) => Err(Error::Setup(format!(
                "{} needs the {} {name}, and the program has none of that name",
                session.name(),
                self.kind
            ))),
            (None, None) => Ok(None),
        }
    }

    /// A hook that nothing uses was meant to protect something, which it now would not.
    fn check_all_taken(&self) -> Result<(), Error> {
        let unused = |name| {
            format!(
                "no session uses the {} {name}; name it in the configuration, or call it {DEFAULT}",
                self.kind
            )
        };
        self.entries
            .iter()
            .find(|(.., is_taken)| !is_taken)
            .map_or(Ok(()), |(name, ..)| Err(Error::Setup(unused(name))))
    }
}

pub(crate) struct Hooks {
    pub(crate) authenticators: Registry<Arc<dyn Authenticator>>,
    pub(crate) signers: Registry<Arc<dyn LogonSigner>>,
    pub(crate) ciphers: Registry<CipherMaker>,
    pub(crate) resend_filters: Registry<Arc<ResendFilter>>,
}

/// A configuration's accounts, with their changed passwords.
pub(crate) struct Accounts {
    pub(crate) configs: Vec<AccountConfig>,
    opened: Vec<Arc<Account>>,
}

impl Accounts {
    /// One that is as it was in `earlier` stays the same account, so that a change of password under way is not lost.
    pub(crate) fn open(configs: Vec<AccountConfig>, earlier: Option<&Self>) -> Result<Self, Error> {
        let known = earlier.iter().flat_map(|earlier| &earlier.opened);
        let known: HashMap<_, _> = known.map(|account| (&account.settings().file, account)).collect();
        let open = |AccountConfig { settings, .. }: &AccountConfig| match known.get(&settings.file) {
            Some(account) if account.settings() == settings => Ok(Arc::clone(account)),
            _ => Account::open(settings.clone())
                .map(Arc::new)
                .map_err(|cause| Error::PasswordFile { path: settings.file.clone(), cause }),
        };
        Ok(Self { opened: configs.iter().map(open).collect::<Result<_, _>>()?, configs })
    }

    fn enabled_by_name(&self) -> HashMap<Vec<u8>, Arc<Account>> {
        let enabled = self.configs.iter().zip(&self.opened).filter(|(config, _)| config.is_enabled);
        enabled
            .filter_map(|(config, account)| Some((config.name.clone()?.into_bytes(), Arc::clone(account))))
            .collect()
    }
}

/// What one session logs on with.
pub(crate) struct Equipment {
    pub(crate) keys: Arc<Keys>,
    pub(crate) cipher: Option<Box<dyn Cipher>>,
    pub(crate) resend_filter: Option<Arc<ResendFilter>>,
}

impl Hooks {
    pub(crate) fn new() -> Self {
        Self {
            authenticators: Registry { kind: "authenticator", entries: Vec::new() },
            signers: Registry { kind: "signer", entries: Vec::new() },
            ciphers: Registry { kind: "cipher", entries: Vec::new() },
            resend_filters: Registry { kind: "resend filter", entries: Vec::new() },
        }
    }

    pub(crate) fn check_all_taken(&self) -> Result<(), Error> {
        self.authenticators.check_all_taken()?;
        self.signers.check_all_taken()?;
        self.ciphers.check_all_taken()?;
        self.resend_filters.check_all_taken()
    }

    /// Gives a session its hooks. It keeps the credentials that it had `earlier`, with any change of password, unless
    /// the configuration has others.
    pub(crate) fn equip(
        &mut self,
        session: &mut SessionConfig,
        accounts: &Accounts,
        earlier: Option<&Keys>,
    ) -> Result<Equipment, Error> {
        let (auth, info) = (&mut session.auth, &session.info);
        let (mut authenticator, mut signer) = (None, None);
        match info.role() {
            Role::Acceptor => {
                authenticator = self.authenticators.take(auth.hooks.authenticator.as_deref(), info)?.cloned()
            }
            Role::Initiator => signer = self.signers.take(auth.hooks.signer.as_deref(), info)?.cloned(),
        }
        if authenticator.is_some() && auth.slot.assignment == Assignment::Unassigned {
            auth.slot.assignment = Assignment::Assigned;
        }
        let cipher = self.ciphers.take(auth.hooks.cipher.as_deref(), info)?.map(|make| make(info));
        if cipher.as_ref().is_some_and(|cipher| cipher.encrypt_method() == 0 || auth.venue_key.is_some()) {
            return Err(Error::Setup(format!(
                "the cipher of {} needs an EncryptMethod other than 0, and no LogonSignature beside it",
                info.name()
            )));
        }
        let account = auth.account.map(|index| Arc::clone(&accounts.opened[index]));
        let has_password = auth.takes_account_by_comp_id
            || account.as_ref().is_some_and(|account| account.settings().password.is_some());
        if info.is_template() && !has_password && auth.venue_key.is_none() && authenticator.is_none() {
            return Err(Error::Setup(format!(
                "the template {} would let anyone in; give it a Password, a LogonAccount or an Authenticator",
                info.name()
            )));
        }
        let credentials = match earlier.map(|keys| &keys.credentials) {
            Some(credentials) if credentials.has_settings(&auth.credentials) => Arc::clone(credentials),
            _ => Credentials::open(auth.credentials.clone())
                .map_err(|cause| Error::PasswordFile { path: auth.credentials.file.clone(), cause })?
                .into(),
        };
        let keys = Keys {
            session: info.name().to_owned(),
            data_fields: Arc::clone(session.settings.dictionaries.data_fields()),
            is_template: info.is_template(),
            account,
            accounts_by_name: auth.takes_account_by_comp_id.then(|| accounts.enabled_by_name()),
            decrypter: auth.decrypter.clone(),
            venue_key: auth.venue_key.clone(),
            credentials,
            authenticator,
            signer,
        };
        let resend_filter = self.resend_filters.take(auth.hooks.resend_filter.as_deref(), info)?.cloned();
        Ok(Equipment { keys: Arc::new(keys), cipher, resend_filter })
    }
}
