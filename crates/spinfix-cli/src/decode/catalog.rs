//! Which dictionary gives a message its names and layouts.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use spinfix::tag::MSG_TYPE;
use spinfix::{ApplVerId, MsgType, Tag};
use spinfix_codec::DataFields;
use spinfix_dictionary::{Dictionary, FieldSpec, Format, Spec};

use super::book::{Book, Layout};

/// The user's dictionaries, and the standard ones, each of which is read when it is first needed.
pub struct Catalog {
    own: Vec<Book>,
    /// By ApplVerID.
    standard: [OnceCell<Book>; ApplVerId::Latest.code() as usize],
    transport: OnceCell<Book>,
    data_fields: DataFields,
}

impl Catalog {
    pub fn load(paths: &[PathBuf]) -> anyhow::Result<Self> {
        let (mut own, mut data_fields) = (Vec::new(), DataFields::standard());
        for path in paths {
            let spec = load(path)?;
            // Compiling refuses a component that contains itself, which `Book::unfold` relies on.
            let compiled = Dictionary::compile(&spec, None).map_err(|problem| problem.in_file(path))?;
            compiled.data_fields().iter().for_each(|(length, data)| data_fields.insert(length, data));
            own.push(Book::new(spec));
        }
        Ok(Self { own, standard: Default::default(), transport: OnceCell::new(), data_fields })
    }

    pub fn data_fields(&self) -> &DataFields {
        &self.data_fields
    }

    /// The fields that the user's dictionaries name as secrets.
    pub fn secret_tags(&self) -> impl Iterator<Item = u32> {
        let is_secret = |field: &&FieldSpec| {
            ["password", "passphrase", "secret"]
                .iter()
                .any(|ending| field.name.to_lowercase().ends_with(ending))
        };
        self.own.iter().flat_map(|book| book.fields.values()).filter(is_secret).map(|field| field.tag.0)
    }

    pub fn names(&self, version: ApplVerId) -> Names<'_> {
        Names { catalog: self, version }
    }

    fn standard(&self, version: ApplVerId) -> &Book {
        let version = version.min(ApplVerId::Fix50Sp2);
        self.standard[version.code() as usize]
            .get_or_init(|| Book::new(Spec::standard(version).unwrap_or_default()))
    }

    fn transport(&self) -> &Book {
        self.transport.get_or_init(|| Book::new(Spec::standard_transport()))
    }
}

fn load(path: &Path) -> anyhow::Result<Spec> {
    let spec = Spec::load(path)?;
    for warning in spec.warnings() {
        let _ = writeln!(io::stderr(), "warning: {}", warning.clone().in_file(path));
    }
    Ok(spec)
}

/// The dictionaries of one message.
#[derive(Clone, Copy)]
pub struct Names<'a> {
    catalog: &'a Catalog,
    version: ApplVerId,
}

impl<'a> Names<'a> {
    pub fn field(self, tag: Tag) -> Option<&'a str> {
        Some(&self.first(|book| book.fields.get(&tag))?.name)
    }

    pub fn message(self, code: &[u8]) -> Option<&'a str> {
        let msg_type = MsgType::from_bytes(code)?;
        self.first(|book| book.message_name(msg_type))
    }

    pub fn value(self, tag: Tag, value: &[u8]) -> Option<Cow<'a, str>> {
        if tag == MSG_TYPE {
            return self.message(value).map(Cow::from);
        }
        let field = self.first(|book| book.fields.get(&tag))?;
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

    /// The layouts of a message's top level: its own, and the header of FIXT.
    pub fn layouts(self, code: Option<&[u8]>) -> Vec<&'a Layout> {
        let own =
            code.and_then(MsgType::from_bytes).and_then(|msg_type| self.first(|book| book.layout(msg_type)));
        let own_headers = self.catalog.own.iter().map(Book::header);
        own.into_iter().chain(own_headers).chain([self.catalog.transport().header()]).collect()
    }

    /// Venues use fields and messages of later versions, so the latest is asked last.
    fn first<T>(self, look_up: impl Fn(&'a Book) -> Option<T>) -> Option<T> {
        let catalog = self.catalog;
        (catalog.own.iter().find_map(&look_up))
            .or_else(|| look_up(catalog.standard(self.version)))
            .or_else(|| look_up(catalog.transport()))
            .or_else(|| look_up(catalog.standard(ApplVerId::Latest)))
    }
}
