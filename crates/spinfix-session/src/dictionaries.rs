//! The dictionaries of one session, and the choice of a dictionary by application version.

use std::sync::Arc;

use spinfix_codec::{DataFields, Fields, Tag};
use spinfix_dictionary::{ApplVerId, Dictionary};

/// An application version, as stated in a Logon or in a message's header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ApplicationVersion<'a> {
    /// The standard version, if it is one that spinfix knows.
    pub id: Option<ApplVerId>,
    /// The extension pack.
    pub extension_pack: Option<u32>,
    /// The name of a custom version that the parties agreed on.
    pub custom: Option<&'a [u8]>,
}

impl<'a> ApplicationVersion<'a> {
    /// Reads the three tags in which a version is stated; `None` if all are absent.
    pub(crate) fn read(fields: &Fields<'a>, [id, extension_pack, custom]: [Tag; 3]) -> Option<Self> {
        [id, extension_pack, custom].iter().any(|tag| fields.find(*tag).is_some()).then(|| Self {
            id: fields.parse(id).ok().and_then(ApplVerId::from_code),
            extension_pack: fields.parse(extension_pack).ok(),
            custom: fields.find(custom),
        })
    }
}

/// Which messages an application dictionary is for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DictionaryKey {
    /// Messages of this standard version.
    Version(ApplVerId),
    /// Messages with this CstmApplVerID.
    Custom(String),
}

/// A session's dictionaries. Without any, only the structure of messages is checked.
#[derive(Clone, Debug)]
pub struct Dictionaries {
    transport: Option<Arc<Dictionary>>,
    /// The first is for our default version.
    application: Vec<(DictionaryKey, Arc<Dictionary>)>,
    data_fields: Arc<DataFields>,
}

impl Default for Dictionaries {
    fn default() -> Self {
        Self::new(None, Vec::new())
    }
}

impl Dictionaries {
    /// `transport` is for session messages. The first of `application` is for our default version.
    pub fn new(
        transport: Option<Arc<Dictionary>>,
        application: Vec<(DictionaryKey, Arc<Dictionary>)>,
    ) -> Self {
        let mut all = application
            .iter()
            .map(|(_, dictionary)| dictionary)
            .chain(&transport)
            .map(|one| one.data_fields());
        let mut data_fields = all.next().cloned().unwrap_or_else(DataFields::standard);
        for (length, data) in all.flat_map(DataFields::iter) {
            // A tag that the default dictionary defines keeps that definition.
            let is_in_use =
                application.first().is_some_and(|(_, default)| default.field_name(data).is_some());
            if !is_in_use {
                data_fields.insert(length, data);
            }
        }
        Self { transport, application, data_fields: Arc::new(data_fields) }
    }

    /// Keeps the data fields and drops the dictionaries, so that nothing is validated against them.
    pub fn without_validation(self) -> Self {
        Self { transport: None, application: Vec::new(), ..self }
    }

    /// The data fields of this session, which are read by their length.
    pub fn data_fields(&self) -> &Arc<DataFields> {
        &self.data_fields
    }

    #[inline]
    pub(crate) fn transport(&self) -> Option<&Dictionary> {
        self.transport.as_deref()
    }

    #[inline]
    pub(crate) fn has_application(&self) -> bool {
        !self.application.is_empty()
    }

    /// The application dictionary at this [`position`](Self::position).
    #[inline]
    pub(crate) fn application(&self, position: usize) -> Option<&Dictionary> {
        self.application.get(position).map(|(_, dictionary)| &**dictionary)
    }

    /// The index of the application dictionary for `version`. A custom version takes precedence.
    pub(crate) fn position(&self, version: ApplicationVersion<'_>) -> Option<usize> {
        let keys = || self.application.iter().map(|(key, _)| key);
        keys()
            .position(
                |key| matches!(key, DictionaryKey::Custom(name) if Some(name.as_bytes()) == version.custom),
            )
            .or_else(|| {
                keys().position(|key| matches!(key, DictionaryKey::Version(id) if Some(*id) == version.id))
            })
    }
}
