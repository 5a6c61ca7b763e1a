//! What a program brings in place of the built-in ways of logging on, and which session gets what.

use std::sync::Arc;

use spinfix_auth::{Account, Assignment, Credentials};

use crate::config::{AccountConfig, SessionConfig};
use crate::errands::Keys;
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
}

/// What one session logs on with.
pub(crate) struct Equipment {
    pub(crate) keys: Arc<Keys>,
    pub(crate) cipher: Option<Box<dyn Cipher>>,
}

impl Hooks {
    pub(crate) fn new() -> Self {
        Self {
            authenticators: Registry { kind: "authenticator", entries: Vec::new() },
            signers: Registry { kind: "signer", entries: Vec::new() },
            ciphers: Registry { kind: "cipher", entries: Vec::new() },
        }
    }

    /// Reads the files of changed passwords, and gives each session its hooks.
    pub(crate) fn equip(
        mut self,
        sessions: &mut [SessionConfig],
        accounts: Vec<AccountConfig>,
    ) -> Result<Vec<Equipment>, Error> {
        let open = |AccountConfig { settings, .. }| {
            let path = settings.file.clone();
            Account::open(settings).map(Arc::new).map_err(|cause| Error::PasswordFile { path, cause })
        };
        let accounts = accounts.into_iter().map(open).collect::<Result<Vec<_>, _>>()?;
        let equipment = sessions
            .iter_mut()
            .map(|session| self.equip_one(session, &accounts))
            .collect::<Result<_, _>>()?;
        self.authenticators
            .check_all_taken()
            .and(self.signers.check_all_taken())
            .and(self.ciphers.check_all_taken())?;
        Ok(equipment)
    }

    fn equip_one(
        &mut self,
        session: &mut SessionConfig,
        accounts: &[Arc<Account>],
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
        let path = auth.credentials.file.clone();
        let keys = Keys {
            session: info.name().to_owned(),
            data_fields: Arc::clone(session.settings.dictionaries.data_fields()),
            account: auth.account.map(|index| Arc::clone(&accounts[index])),
            decrypter: auth.decrypter.clone(),
            venue_key: auth.venue_key.clone(),
            credentials: Credentials::open(auth.credentials.clone())
                .map_err(|cause| Error::PasswordFile { path, cause })?,
            authenticator,
            signer,
        };
        Ok(Equipment { keys: Arc::new(keys), cipher })
    }
}
