//! A crate's modules, and the names that each defines, imports and uses.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

/// The names from the crate's root down to a module. The root's path is empty.
pub type ModulePath = Vec<String>;

pub type ModuleTree = BTreeMap<ModulePath, Module>;

#[derive(Default)]
pub struct Module {
    pub file: PathBuf,
    /// Whether it is, or is inside, a `#[cfg(test)]` module.
    pub is_test: bool,
    /// The names of its own items, without its modules.
    pub items: BTreeSet<String>,
    /// For each name that a `use` brings in, the path as written.
    pub imports: BTreeMap<String, Vec<String>>,
    /// The paths before `::*`.
    pub globs: Vec<Vec<String>>,
    pub references: Vec<Reference>,
    /// The lines of the struct fields that are not private.
    pub visible_fields: Vec<usize>,
    /// The lines that read from or write to a transport.
    pub transport_calls: Vec<usize>,
}

/// A path as written in a `use`, a type, an expression, an attribute or a macro.
pub struct Reference {
    pub segments: Vec<String>,
    pub line: usize,
    pub is_import: bool,
}

pub fn child(parent: &[String], name: &str) -> ModulePath {
    [parent, &[name.to_owned()]].concat()
}

/// Whether `path` is `ancestor`, such as `engine::net`, or lies inside it.
pub fn is_within(path: &[String], ancestor: &str) -> bool {
    ancestor.split("::").enumerate().all(|(depth, name)| path.get(depth).is_some_and(|own| own == name))
}
