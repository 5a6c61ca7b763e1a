//! Drafts hold settings while the keys are applied. They are plain data until they are checked and become the model.

mod auth;
mod dictionaries;
mod logon_fields;
mod schedule;
mod session;
mod strategy;
mod tls;

pub(crate) use self::dictionaries::{
    DictionaryDraft, DictionaryOrigin, NamedDictionary, built_in_origin, names_built_in, names_standard,
};
pub(crate) use self::logon_fields::{header_field, mask_secret_logon_fields};
pub(crate) use self::session::{SessionDraft, default_store};
pub(crate) use self::strategy::StrategyDraft;
