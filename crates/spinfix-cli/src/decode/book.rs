//! One dictionary, whose layouts are unfolded when they are first needed.

use std::cell::OnceCell;
use std::collections::{HashMap, HashSet};

use spinfix::{MsgType, Tag};
use spinfix_dictionary::{FieldSpec, Item, ItemKind, MessageSpec, Spec};

/// The fields of a message, or of an entry of a group.
#[derive(Default)]
pub struct Layout {
    pub members: HashSet<Tag>,
    /// By counter.
    pub groups: HashMap<Tag, Layout>,
}

pub struct Book {
    pub fields: HashMap<Tag, FieldSpec>,
    tags: HashMap<String, Vec<Tag>>,
    components: HashMap<String, Vec<Item>>,
    messages: HashMap<MsgType, (MessageSpec, OnceCell<Layout>)>,
    header: (Vec<Item>, OnceCell<Layout>),
}

impl Book {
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

    pub fn message_name(&self, msg_type: MsgType) -> Option<&str> {
        self.messages.get(&msg_type).map(|(message, _)| message.name.as_str())
    }

    pub fn layout(&self, msg_type: MsgType) -> Option<&Layout> {
        let (message, layout) = self.messages.get(&msg_type)?;
        Some(layout.get_or_init(|| self.unfold(&message.items, Layout::default())))
    }

    pub fn header(&self) -> &Layout {
        self.header.1.get_or_init(|| self.unfold(&self.header.0, Layout::default()))
    }

    fn unfold(&self, items: &[Item], mut layout: Layout) -> Layout {
        for item in items {
            let tags = self.tags.get(&item.name).into_iter().flatten().copied();
            match &item.kind {
                ItemKind::Field => layout.members.extend(tags),
                ItemKind::Component => {
                    layout = self.unfold(self.components.get(&item.name).map_or(&[], Vec::as_slice), layout);
                }
                ItemKind::Group(entry) => {
                    for counter in tags {
                        layout.members.insert(counter);
                        layout.groups.insert(counter, self.unfold(entry, Layout::default()));
                    }
                }
            }
        }
        layout
    }
}
