//! The dictionaries of one session, and which of them a message gets.

use std::sync::Arc;

use spinfix_codec::{DataFields, Fields, Tag};
use spinfix_dictionary::{ApplVerId, Dictionary};

/// An application version as a Logon or a header states it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ApplicationVersion<'a> {
    /// The standard version, if it is one that spinfix knows.
    pub id: Option<ApplVerId>,
    /// The extension pack.
    pub extension_pack: Option<u32>,
    /// The name of a variant that the parties agreed on.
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
    /// Those of a standard version.
    Version(ApplVerId),
    /// Those with this CstmApplVerID.
    Custom(String),
}

/// A session's dictionaries. With none, only the structure of messages is checked.
#[derive(Clone, Debug)]
pub struct Dictionaries {
    pub(crate) transport: Option<Arc<Dictionary>>,
    /// The first is for our default version.
    pub(crate) application: Vec<(DictionaryKey, Arc<Dictionary>)>,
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
            // What the default dictionary uses for something else stays so.
            let is_taken = application.first().is_some_and(|(_, default)| default.field_name(data).is_some());
            if !is_taken {
                data_fields.insert(length, data);
            }
        }
        Self { transport, application, data_fields: Arc::new(data_fields) }
    }

    /// The same data fields, with nothing to validate against.
    pub fn without_validation(self) -> Self {
        Self { transport: None, application: Vec::new(), ..self }
    }

    /// The fields that this session's messages read by length.
    pub fn data_fields(&self) -> &Arc<DataFields> {
        &self.data_fields
    }

    /// The place in `application` of the dictionary for `version`.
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
