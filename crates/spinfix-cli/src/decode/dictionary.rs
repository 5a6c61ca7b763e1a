//! One dictionary, indexed for look-ups. Its layouts are expanded when they are first needed.

use std::cell::OnceCell;
use std::collections::{HashMap, HashSet};

use spinfix::{MsgType, Tag};
use spinfix_dictionary::{FieldSpec, Item, ItemKind, MessageSpec, Spec};

/// The fields of a message, or of an entry of a group.
#[derive(Default)]
pub struct Layout {
    pub members: HashSet<Tag>,
    /// The layout of each group's entries, by the tag of its count field.
    pub groups: HashMap<Tag, Layout>,
}

pub struct DictionaryIndex {
    fields: HashMap<Tag, FieldSpec>,
    tags: HashMap<String, Vec<Tag>>,
    components: HashMap<String, Vec<Item>>,
    messages: HashMap<MsgType, (MessageSpec, OnceCell<Layout>)>,
    header: (Vec<Item>, OnceCell<Layout>),
}

impl DictionaryIndex {
    pub fn new(spec: Spec) -> Self {
        let tags = spec.tags_by_name().into_iter().map(|(name, tags)| (name.to_owned(), tags)).collect();
        let messages =
            spec.messages.into_iter().map(|message| (message.msg_type, (message, OnceCell::new())));
        Self {
            fields: spec.fields.into_iter().map(|field| (field.tag, field)).collect(),
            tags,
            components: spec.components,
            messages: messages.collect(),
            header: ([spec.header, spec.trailer].concat(), OnceCell::new()),
        }
    }

    pub fn field(&self, tag: Tag) -> Option<&FieldSpec> {
        self.fields.get(&tag)
    }

    pub fn fields(&self) -> impl Iterator<Item = &FieldSpec> {
        self.fields.values()
    }

    pub fn message_name(&self, msg_type: MsgType) -> Option<&str> {
        self.messages.get(&msg_type).map(|(message, _)| message.name.as_str())
    }

    pub fn layout(&self, msg_type: MsgType) -> Option<&Layout> {
        let (message, layout) = self.messages.get(&msg_type)?;
        Some(layout.get_or_init(|| self.expand(&message.items, Layout::default())))
    }

    pub fn header(&self) -> &Layout {
        self.header.1.get_or_init(|| self.expand(&self.header.0, Layout::default()))
    }

    fn expand(&self, items: &[Item], mut layout: Layout) -> Layout {
        for item in items {
            let tags = self.tags.get(&item.name).into_iter().flatten().copied();
            match &item.kind {
                ItemKind::Field => layout.members.extend(tags),
                ItemKind::Component => {
                    layout = self.expand(self.components.get(&item.name).map_or(&[], Vec::as_slice), layout);
                }
                ItemKind::Group(entry) => {
                    for counter in tags {
                        layout.members.insert(counter);
                        layout.groups.insert(counter, self.expand(entry, Layout::default()));
                    }
                }
            }
        }
        layout
    }
}
