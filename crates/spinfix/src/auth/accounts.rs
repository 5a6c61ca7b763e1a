//! A configuration's accounts, with their changed passwords.

use std::collections::HashMap;
use std::sync::Arc;

use spinfix_auth::Account;

use crate::config::AccountConfig;
use crate::types::error::Error;

pub(crate) struct Accounts {
    configs: Vec<AccountConfig>,
    opened: Vec<Arc<Account>>,
}

impl Accounts {
    /// An account whose settings are the same in `earlier` is reused, so that a password change in progress is not lost.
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

    pub(crate) fn configs(&self) -> &[AccountConfig] {
        &self.configs
    }

    pub(super) fn get(&self, index: usize) -> Arc<Account> {
        Arc::clone(&self.opened[index])
    }

    pub(super) fn enabled_by_name(&self) -> HashMap<Vec<u8>, Arc<Account>> {
        let enabled = self.configs.iter().zip(&self.opened).filter(|(config, _)| config.is_enabled);
        enabled
            .filter_map(|(config, account)| Some((config.name.clone()?.into_bytes(), Arc::clone(account))))
            .collect()
    }
}
