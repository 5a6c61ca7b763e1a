//! Follows a path through imports and re-exports to its definition.

use crate::tree::{ModulePath, ModuleTree, Reference, child};

/// Glob imports can form a loop. No real chain of re-exports is this long.
const MAX_DEPTH: usize = 8;

#[derive(PartialEq)]
pub enum Definition {
    Module(ModulePath),
    /// An item of this module.
    Item(ModulePath),
    /// The path of something in another crate, or the name of a local variable or type parameter.
    External(Vec<String>),
}

pub struct Resolution {
    pub definition: Definition,
    /// The modules in which the path, as written, looks up something other than a child module.
    pub looked_up_in: Vec<ModulePath>,
}

pub fn resolve(tree: &ModuleTree, from: &[String], reference: &Reference) -> Resolution {
    follow(tree, from, &reference.segments, reference.is_import, 0)
}

fn follow(
    tree: &ModuleTree,
    from: &[String],
    segments: &[String],
    is_import: bool,
    depth: usize,
) -> Resolution {
    let mut current = from.to_vec();
    let mut looked_up_in = Vec::new();
    for (at, name) in segments.iter().enumerate() {
        // Outside a `use`, a path cannot end in a module. Its last name is a function or a variable.
        let may_be_module = is_import || at + 1 < segments.len();
        match name.as_str() {
            "crate" if may_be_module => current.clear(),
            "super" if may_be_module => _ = current.pop(),
            "self" if may_be_module => {}
            _ if may_be_module && tree.contains_key(&child(&current, name)) => current.push(name.clone()),
            _ => {
                if at > 0 {
                    looked_up_in.push(current.clone());
                }
                let definition = match look_up(tree, &current, name, depth) {
                    Some(Definition::Module(module)) if may_be_module => {
                        current = module;
                        continue;
                    }
                    Some(Definition::External(path)) => {
                        Definition::External([&path, &segments[at + 1..]].concat())
                    }
                    Some(item @ Definition::Item(_)) => item,
                    // A macro has defined it.
                    None if at > 0 => Definition::Item(current),
                    _ => Definition::External(segments.to_vec()),
                };
                return Resolution { definition, looked_up_in };
            }
        }
    }
    Resolution { definition: Definition::Module(current), looked_up_in }
}

/// What `name` means in the module at `path`.
fn look_up(tree: &ModuleTree, path: &[String], name: &str, depth: usize) -> Option<Definition> {
    let module = &tree[path];
    if module.items.contains(name) {
        return Some(Definition::Item(path.to_vec()));
    }
    if depth == MAX_DEPTH {
        return None;
    }
    if let Some(import) = module.imports.get(name) {
        // In `use name::name`, the first name is another crate or a child module.
        if import[0] == name && !tree.contains_key(&child(path, name)) {
            return Some(Definition::External(import.clone()));
        }
        return Some(follow(tree, path, import, true, depth + 1).definition);
    }
    // A glob's own first name is not looked up in the globs.
    module.globs.iter().filter(|glob| is_local(tree, path, &glob[0])).find_map(|glob| {
        let Definition::Module(source) = follow(tree, path, glob, true, depth + 1).definition else {
            return None;
        };
        if tree.contains_key(&child(&source, name)) {
            return Some(Definition::Module(child(&source, name)));
        }
        look_up(tree, &source, name, depth + 1)
    })
}

/// Whether a path that starts with `name` can lead to a module of this crate.
fn is_local(tree: &ModuleTree, path: &[String], name: &str) -> bool {
    matches!(name, "crate" | "super" | "self")
        || tree.contains_key(&child(path, name))
        || tree[path].imports.contains_key(name)
}
