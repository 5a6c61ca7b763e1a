//! The listed messages, with their components expanded by the same rules as in the validator.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use spinfix_codec::{DataFields, MsgType, Tag};
use spinfix_dictionary::{Item, ItemKind, MessageSpec, Spec};

use crate::entry_names::EntryNames;
use crate::field::Field;
use crate::names::Namespace;
use crate::source::Dictionaries;

pub(crate) struct Model<'a> {
    pub(crate) fields: BTreeMap<Tag, Field<'a>>,
    pub(crate) data_fields: &'a DataFields,
    pub(crate) header: Scope,
    /// In the order of the file.
    pub(crate) messages: Vec<Message<'a>>,
    /// In the order of their names.
    pub(crate) entries: Vec<Rc<Entry>>,
}

pub(crate) struct Message<'a> {
    pub(crate) name: String,
    pub(crate) spec: &'a MessageSpec,
    pub(crate) body: Scope,
    /// The header, the trailer and the body together.
    pub(crate) whole: Scope,
}

/// The entry of a group. It has at least one member, and the first is required.
pub(crate) struct Entry {
    pub(crate) name: String,
    pub(crate) counter: Tag,
    pub(crate) scope: Scope,
}

#[derive(Clone)]
pub(crate) struct Member {
    pub(crate) tag: Tag,
    pub(crate) is_required: bool,
    /// The entry, if the member is a group's count field.
    pub(crate) entry: Option<Rc<Entry>>,
}

/// Members with distinct tags, in the dictionary's order.
#[derive(Clone, Default)]
pub(crate) struct Scope {
    members: Vec<Member>,
    positions: HashMap<Tag, usize>,
    /// The tags inside its groups, at any depth.
    nested: BTreeSet<Tag>,
    /// How deeply its groups nest.
    depth: usize,
}

impl Scope {
    pub(crate) fn members(&self) -> &[Member] {
        &self.members
    }

    pub(crate) fn nested_tags(&self) -> &BTreeSet<Tag> {
        &self.nested
    }

    pub(crate) fn depth(&self) -> usize {
        self.depth
    }

    pub(crate) fn get(&self, tag: Tag) -> Option<&Member> {
        self.positions.get(&tag).map(|position| &self.members[*position])
    }

    /// Its own tags and those inside its groups.
    pub(crate) fn all_tags(&self) -> impl Iterator<Item = Tag> {
        self.members.iter().map(|member| member.tag).chain(self.nested.iter().copied())
    }

    fn add(&mut self, member: Member) {
        if let Some(entry) = &member.entry {
            self.nested.extend(entry.scope.all_tags());
            self.depth = self.depth.max(entry.scope.depth + 1);
        }
        let position = *self.positions.entry(member.tag).or_insert(self.members.len());
        let Some(known) = self.members.get_mut(position) else { return self.members.push(member) };
        known.is_required |= member.is_required;
        known.entry = member.entry.or(known.entry.take());
    }

    fn with(mut self, other: &Self) -> Self {
        for member in &other.members {
            self.add(member.clone());
        }
        self
    }
}

impl<'a> Model<'a> {
    pub(crate) fn new(dictionaries: &'a Dictionaries, wanted: &BTreeSet<MsgType>) -> Self {
        let entry_names = EntryNames::new(dictionaries);
        let mut expander = Expander::new(dictionaries.header_spec(), &entry_names);
        let mut header = expander.scope(&dictionaries.header_spec().header);
        let mut trailer = expander.scope(&dictionaries.header_spec().trailer);
        for tag in dictionaries.header_spec().implied_tags() {
            let scope = if tag.is_trailer() { &mut trailer } else { &mut header };
            scope.add(Member { tag, is_required: false, entry: None });
        }
        let header_and_trailer = header.clone().with(&trailer);

        let mut expander =
            Expander { entries: expander.entries, ..Expander::new(&dictionaries.spec, &entry_names) };
        let mut names = Namespace::readers_with_writers();
        let mut messages = Vec::new();
        for spec in &dictionaries.spec.messages {
            // Messages that are not listed claim their names too, so that listing one never renames another.
            let name = names.claim(&spec.name, "Message", &spec.msg_type.to_string());
            if wanted.contains(&spec.msg_type) {
                let body = expander.scope(&spec.items);
                messages.push(Message { name, spec, whole: header_and_trailer.clone().with(&body), body });
            }
        }
        let mut entries: Vec<_> = expander.entries.into_values().flatten().collect();
        entries.sort_by(|one, other| one.name.cmp(&other.name));
        Self {
            fields: Field::all(dictionaries),
            data_fields: &dictionaries.data_fields,
            header,
            messages,
            entries,
        }
    }

    /// The fields that the generated code reads and writes, in ascending order of tags.
    pub(crate) fn fields_in_use(&self) -> impl Iterator<Item = &Field<'a>> {
        let tags: BTreeSet<_> = self.messages.iter().flat_map(|message| message.whole.all_tags()).collect();
        tags.into_iter().filter_map(|tag| self.fields.get(&tag))
    }
}

/// Expands the components in the layouts of one file.
struct Expander<'a> {
    spec: &'a Spec,
    tags: HashMap<&'a str, Vec<Tag>>,
    entry_names: &'a EntryNames,
    /// By the address of their definition, so that every use of a component shares one type.
    entries: HashMap<*const Item, Option<Rc<Entry>>>,
}

impl<'a> Expander<'a> {
    fn new(spec: &'a Spec, entry_names: &'a EntryNames) -> Self {
        Self { spec, tags: spec.tags_by_name(), entry_names, entries: HashMap::new() }
    }

    fn scope(&mut self, items: &[Item]) -> Scope {
        let mut scope = Scope::default();
        self.expand(items, true, &mut scope);
        scope
    }

    fn expand(&mut self, items: &[Item], is_required: bool, scope: &mut Scope) {
        for item in items {
            let is_required = is_required && item.required;
            let entry = match &item.kind {
                ItemKind::Component => {
                    self.expand(&self.spec.components[&item.name], is_required, scope);
                    continue;
                }
                ItemKind::Group(items) => self.entry(item, items),
                ItemKind::Field => None,
            };
            // If two tags have the same name, either may appear, so neither is required.
            let tags = &self.tags[item.name.as_str()];
            for &tag in tags {
                scope.add(Member { tag, is_required: is_required && tags.len() == 1, entry: entry.clone() });
            }
        }
    }

    /// A group with no members has no entry, and its count field is a plain field.
    fn entry(&mut self, group: &Item, items: &[Item]) -> Option<Rc<Entry>> {
        if let Some(entry) = self.entries.get(&std::ptr::from_ref(group)) {
            return entry.clone();
        }
        let mut scope = self.scope(items);
        let name = self.entry_names.of(group).to_owned();
        let counter = self.tags[group.name.as_str()][0];
        let entry = (!scope.members.is_empty()).then(|| {
            scope.members[0].is_required = true;
            Rc::new(Entry { name, counter, scope })
        });
        self.entries.insert(group, entry.clone());
        entry
    }
}
