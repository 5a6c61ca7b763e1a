//! The listed messages, with components unfolded by the validator's rules.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use spinfix_codec::{DataFields, MsgType, Tag};
use spinfix_dictionary::{Item, ItemKind, MessageSpec, Spec};

use crate::entry_names::EntryNames;
use crate::field::Field;
use crate::names::Namespace;
use crate::source::Loaded;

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
    /// The entry, if the member counts a group.
    pub(crate) entry: Option<Rc<Entry>>,
}

/// Members with distinct tags, in the dictionary's order.
#[derive(Clone, Default)]
pub(crate) struct Scope {
    pub(crate) members: Vec<Member>,
    positions: HashMap<Tag, usize>,
    /// The tags inside its groups, at any depth.
    pub(crate) nested: BTreeSet<Tag>,
    /// How deep its groups nest.
    pub(crate) depth: usize,
}

impl Scope {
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
        other.members.iter().for_each(|member| self.add(member.clone()));
        self
    }
}

impl<'a> Model<'a> {
    pub(crate) fn new(loaded: &'a Loaded, wanted: &BTreeSet<MsgType>) -> Self {
        let entry_names = EntryNames::new(loaded);
        let mut unfolder = Unfolder::new(loaded.frame(), &entry_names);
        let mut header = unfolder.scope(&loaded.frame().header);
        let mut trailer = unfolder.scope(&loaded.frame().trailer);
        for tag in loaded.frame().implied_tags() {
            let scope = if tag.is_trailer() { &mut trailer } else { &mut header };
            scope.add(Member { tag, is_required: false, entry: None });
        }
        let frame = header.clone().with(&trailer);

        let mut unfolder =
            Unfolder { entries: unfolder.entries, ..Unfolder::new(&loaded.spec, &entry_names) };
        let (mut names, mut messages) = (Namespace::readers_with_writers(), Vec::new());
        for spec in &loaded.spec.messages {
            // Those that are not listed claim their names too, so that listing one renames no other.
            let name = names.claim(&spec.name, "Message", &spec.msg_type.to_string());
            if wanted.contains(&spec.msg_type) {
                let body = unfolder.scope(&spec.items);
                messages.push(Message { name, spec, whole: frame.clone().with(&body), body });
            }
        }
        let mut entries: Vec<_> = unfolder.entries.into_values().flatten().collect();
        entries.sort_by(|one, other| one.name.cmp(&other.name));
        Self { fields: Field::all(loaded), data_fields: &loaded.data_fields, header, messages, entries }
    }

    /// The fields that the generated code reads and writes, by rising tag.
    pub(crate) fn fields_in_use(&self) -> impl Iterator<Item = &Field<'a>> {
        let tags: BTreeSet<_> = self.messages.iter().flat_map(|message| message.whole.all_tags()).collect();
        tags.into_iter().filter_map(|tag| self.fields.get(&tag))
    }
}

/// Unfolds the layouts of one file.
struct Unfolder<'a> {
    spec: &'a Spec,
    tags: HashMap<&'a str, Vec<Tag>>,
    entry_names: &'a EntryNames,
    /// By the address of their definition, so that every use of a component shares one type.
    entries: HashMap<*const Item, Option<Rc<Entry>>>,
}

impl<'a> Unfolder<'a> {
    fn new(spec: &'a Spec, entry_names: &'a EntryNames) -> Self {
        Self { spec, tags: spec.tags_by_name(), entry_names, entries: HashMap::new() }
    }

    fn scope(&mut self, items: &[Item]) -> Scope {
        let mut scope = Scope::default();
        self.unfold(items, true, &mut scope);
        scope
    }

    fn unfold(&mut self, items: &[Item], is_required: bool, scope: &mut Scope) {
        for item in items {
            let is_required = is_required && item.required;
            let entry = match &item.kind {
                ItemKind::Component => {
                    self.unfold(&self.spec.components[&item.name], is_required, scope);
                    continue;
                }
                ItemKind::Group(items) => self.entry(item, items),
                ItemKind::Field => None,
            };
            // Where a name stands for two tags, either may come, so neither is required.
            let tags = &self.tags[item.name.as_str()];
            for &tag in tags {
                scope.add(Member { tag, is_required: is_required && tags.len() == 1, entry: entry.clone() });
            }
        }
    }

    /// A group with no members has no entry, and its counter is a plain field.
    fn entry(&mut self, group: &Item, items: &[Item]) -> Option<Rc<Entry>> {
        if let Some(entry) = self.entries.get(&std::ptr::from_ref(group)) {
            return entry.clone();
        }
        let mut scope = self.scope(items);
        let (name, counter) = (self.entry_names.of(group).to_owned(), self.tags[group.name.as_str()][0]);
        let entry = (!scope.members.is_empty()).then(|| {
            scope.members[0].is_required = true;
            Rc::new(Entry { name, counter, scope })
        });
        self.entries.insert(group, entry.clone());
        entry
    }
}
