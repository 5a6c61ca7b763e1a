//! Naming the entries of groups.
//!
//! The same count field has different entries in different places, so an entry is named after the message or
//! component that defines it. Every group in the dictionary gets a name, so that listing another message
//! renames nothing.

use std::collections::{BTreeMap, HashMap};

use spinfix_dictionary::{Item, ItemKind, Spec};

use crate::names::Namespace;
use crate::source::Dictionaries;

pub(crate) struct EntryNames {
    /// By the address of the group's definition.
    names: HashMap<*const Item, String>,
    namespace: Namespace,
}

impl EntryNames {
    pub(crate) fn new(dictionaries: &Dictionaries) -> Self {
        let mut names = Self { names: HashMap::new(), namespace: Namespace::readers_with_writers() };
        names.name_components(&dictionaries.spec);
        for message in &dictionaries.spec.messages {
            names.name_groups(&message.name, &message.items);
        }
        if let Some(transport) = &dictionaries.transport {
            names.name_components(transport);
        }
        names.name_groups("Header", &dictionaries.header_spec().header);
        names.name_groups("Trailer", &dictionaries.header_spec().trailer);
        names
    }

    pub(crate) fn of(&self, group: &Item) -> &str {
        &self.names[&std::ptr::from_ref(group)]
    }

    fn name_components(&mut self, spec: &Spec) {
        for (name, items) in spec.components.iter().collect::<BTreeMap<_, _>>() {
            match items.as_slice() {
                [only] => self.name_group(name, only),
                _ => self.name_groups(name, items),
            }
        }
    }

    fn name_groups(&mut self, owner: &str, items: &[Item]) {
        for item in items {
            let plural = item.name.strip_prefix("No").filter(|rest| rest.starts_with(char::is_uppercase));
            self.name_group(&format!("{owner} {}", plural.unwrap_or(&item.name)), item);
        }
    }

    fn name_group(&mut self, stem: &str, item: &Item) {
        if let ItemKind::Group(entry) = &item.kind {
            self.names.insert(item, self.namespace.claim(&format!("{stem} Entry"), "", ""));
            self.name_groups(stem, entry);
        }
    }
}
