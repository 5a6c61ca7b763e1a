//! Choosing the dictionaries that give a message its names and layouts.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use spinfix::tag::MSG_TYPE;
use spinfix::{ApplVerId, MsgType, Tag};
use spinfix_codec::{DataFields, is_secret_name};
use spinfix_dictionary::{Dictionary, Format, Spec};

use super::dictionary::{DictionaryIndex, Layout};

/// The user's dictionaries and the standard ones. A standard dictionary is loaded when it is first needed.
pub struct DictionaryCatalog {
    custom: Vec<DictionaryIndex>,
    /// By ApplVerID.
    standard: [OnceCell<DictionaryIndex>; ApplVerId::Latest.code() as usize],
    transport: OnceCell<DictionaryIndex>,
    data_fields: DataFields,
}

impl DictionaryCatalog {
    pub fn load(paths: &[PathBuf]) -> anyhow::Result<Self> {
        let mut custom = Vec::new();
        let mut data_fields = DataFields::standard();
        for path in paths {
            let spec = load(path)?;
            // Compiling refuses a component that contains itself. `DictionaryIndex::expand` relies on that.
            let compiled = Dictionary::compile(&spec, None).map_err(|problem| problem.in_file(path))?;
            for (length, data) in compiled.data_fields().iter() {
                data_fields.insert(length, data);
            }
            custom.push(DictionaryIndex::new(spec));
        }
        Ok(Self { custom, standard: Default::default(), transport: OnceCell::new(), data_fields })
    }

    pub fn data_fields(&self) -> &DataFields {
        &self.data_fields
    }

    /// The fields of the user's dictionaries whose names show that they are secret.
    pub fn secret_tags(&self) -> impl Iterator<Item = Tag> {
        self.custom
            .iter()
            .flat_map(DictionaryIndex::fields)
            .filter(|field| is_secret_name(&field.name))
            .map(|field| field.tag)
    }

    pub fn names(&self, version: ApplVerId) -> NameLookup<'_> {
        NameLookup { catalog: self, version }
    }

    fn standard(&self, version: ApplVerId) -> &DictionaryIndex {
        let version = version.min(ApplVerId::Fix50Sp2);
        self.standard[version.code() as usize]
            .get_or_init(|| DictionaryIndex::new(Spec::standard(version).unwrap_or_default()))
    }

    fn transport(&self) -> &DictionaryIndex {
        self.transport.get_or_init(|| DictionaryIndex::new(Spec::standard_transport()))
    }
}

fn load(path: &Path) -> anyhow::Result<Spec> {
    let spec = Spec::load(path)?;
    for warning in spec.warnings() {
        let _ = writeln!(io::stderr(), "warning: {}", warning.clone().in_file(path));
    }
    Ok(spec)
}

/// Looks up names and layouts for the messages of one version.
#[derive(Clone, Copy)]
pub struct NameLookup<'a> {
    catalog: &'a DictionaryCatalog,
    version: ApplVerId,
}

impl<'a> NameLookup<'a> {
    pub fn field(self, tag: Tag) -> Option<&'a str> {
        Some(&self.first(|dictionary| dictionary.field(tag))?.name)
    }

    pub fn message(self, code: &[u8]) -> Option<&'a str> {
        let msg_type = MsgType::from_bytes(code)?;
        self.first(|dictionary| dictionary.message_name(msg_type))
    }

    pub fn value(self, tag: Tag, value: &[u8]) -> Option<Cow<'a, str>> {
        if tag == MSG_TYPE {
            return self.message(value).map(Cow::from);
        }
        let field = self.first(|dictionary| dictionary.field(tag))?;
        let name = |value: &[u8]| {
            let (_, name) =
                field.values.iter().find(|(known, name)| known.as_bytes() == value && !name.is_empty())?;
            Some(name.as_str())
        };
        if field.format != Format::Words {
            return name(value).map(Cow::from);
        }
        Some(value.split(|byte| *byte == b' ').map(name).collect::<Option<Vec<_>>>()?.join(" ").into())
    }

    /// The layouts of a message's top level: its body, the headers of the user's dictionaries, and the FIXT
    /// header.
    pub fn layouts(self, code: Option<&[u8]>) -> Vec<&'a Layout> {
        let body = code
            .and_then(MsgType::from_bytes)
            .and_then(|msg_type| self.first(|dictionary| dictionary.layout(msg_type)));
        let custom_headers = self.catalog.custom.iter().map(DictionaryIndex::header);
        body.into_iter().chain(custom_headers).chain([self.catalog.transport().header()]).collect()
    }

    /// Searches the user's dictionaries, the version's, FIXT, and finally the latest version's, because
    /// venues use fields and messages of later versions.
    fn first<T>(self, look_up: impl Fn(&'a DictionaryIndex) -> Option<T>) -> Option<T> {
        let catalog = self.catalog;
        (catalog.custom.iter().find_map(&look_up))
            .or_else(|| look_up(catalog.standard(self.version)))
            .or_else(|| look_up(catalog.transport()))
            .or_else(|| look_up(catalog.standard(ApplVerId::Latest)))
    }
}
