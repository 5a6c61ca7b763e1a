//! The rules. Each returns one line of text for each violation.

use std::collections::{BTreeMap, BTreeSet};

use crate::order::Order;
use crate::resolve::{Definition, Resolution, resolve};
use crate::tree::{Module, ModulePath, ModuleTree, Reference, child, is_within};

const MAX_TOP_MODULES: usize = 16;
/// The parts of the engine. They borrow what they need, and do not know `Engine`.
const ENGINE_PARTS: [&str; 9] = [
    "net",
    "scheduler",
    "strategy_link",
    "logon_checks",
    "context",
    "session",
    "connect",
    "command",
    "warm_up",
];

/// One path in the source, and what it refers to.
struct Usage<'a> {
    from: &'a ModulePath,
    module: &'a Module,
    reference: &'a Reference,
    resolution: Resolution,
}

impl Usage<'_> {
    fn describe(&self) -> String {
        format!(
            "{}:{}: {}",
            self.module.file.display(),
            self.reference.line,
            self.reference.segments.join("::")
        )
    }

    /// The module that defines the name, and those that the path takes a re-export from.
    fn targets(&self) -> impl Iterator<Item = &ModulePath> {
        let defining = match &self.resolution.definition {
            Definition::Module(path) | Definition::Item(path) => Some(path),
            Definition::External(_) => None,
        };
        defining.into_iter().chain(&self.resolution.looked_up_in)
    }

    fn names(&self, name: &str) -> bool {
        self.reference.segments.iter().any(|segment| segment == name)
    }
}

fn usages(tree: &ModuleTree) -> impl Iterator<Item = Usage<'_>> {
    tree.iter().flat_map(move |(from, module)| {
        let usage =
            move |reference| Usage { from, module, reference, resolution: resolve(tree, from, reference) };
        module.references.iter().map(usage)
    })
}

/// For each parent, the pairs of children of which the first uses the second, each with one example.
type SiblingImports = BTreeMap<ModulePath, BTreeMap<(String, String), String>>;

fn sibling_imports(tree: &ModuleTree) -> SiblingImports {
    let mut imports = SiblingImports::new();
    for usage in usages(tree).filter(|usage| !usage.module.is_test) {
        for target in usage.targets() {
            // The paths do not differ if one module contains the other.
            if let Some(depth) = usage.from.iter().zip(target).position(|(ours, theirs)| ours != theirs) {
                let pair = (usage.from[depth].clone(), target[depth].clone());
                imports
                    .entry(target[..depth].to_vec())
                    .or_default()
                    .entry(pair)
                    .or_insert_with(|| usage.describe());
            }
        }
    }
    imports
}

pub fn imports_against_order(tree: &ModuleTree, orders: &[Order]) -> Vec<String> {
    let mut violations = Vec::new();
    for (parent, imports) in sibling_imports(tree) {
        let Some(order) = orders.iter().find(|order| order.parent == parent.join("::")) else { continue };
        for ((from, to), example) in imports {
            if order.rank_of(&from).zip(order.rank_of(&to)).is_some_and(|(from, to)| from < to) {
                violations.push(format!("{example}: {from} imports {to}, which comes after it"));
            }
        }
    }
    violations
}

/// Top modules that the order does not list, and listed modules that do not exist.
pub fn differences_from_order(tree: &ModuleTree, orders: &[Order]) -> Vec<String> {
    let mut violations = Vec::new();
    for order in orders {
        let parent: ModulePath = order.parent.split_terminator("::").map(String::from).collect();
        for name in order.ranks.iter().flat_map(|rank| rank.split(' ')) {
            if !tree.contains_key(&child(&parent, name)) {
                violations.push(format!(
                    "the order lists {}, which does not exist",
                    child(&parent, name).join("::")
                ));
            }
        }
        for (path, module) in tree {
            if let ([], [name]) = (&parent[..], &path[..])
                && !module.is_test
                && order.rank_of(name).is_none()
            {
                violations.push(format!("{}: add {name} to the order", module.file.display()));
            }
        }
    }
    violations
}

/// Every import that is part of a cycle between sibling modules.
pub fn cycles(tree: &ModuleTree) -> Vec<String> {
    let mut violations = Vec::new();
    for imports in sibling_imports(tree).values() {
        for ((from, to), example) in imports {
            let mut reached = BTreeSet::from([to]);
            while let Some((_, next)) =
                imports.keys().find(|(from, to)| reached.contains(from) && !reached.contains(to))
            {
                reached.insert(next);
            }
            if reached.contains(from) {
                violations.push(format!("{example}: {from} imports {to}, which depends on {from}"));
            }
        }
    }
    violations
}

/// Uses of what `lib.rs` or `main.rs` defines or re-exports, from any other file.
pub fn imports_through_root(tree: &ModuleTree) -> Vec<String> {
    let root = &tree[&ModulePath::new()].file;
    usages(tree)
        .filter(|usage| usage.module.file != *root && usage.targets().any(Vec::is_empty))
        .map(|usage| format!("{}: imported through {}", usage.describe(), root.display()))
        .collect()
}

pub fn too_many_top_modules(tree: &ModuleTree) -> Vec<String> {
    let count = tree.keys().filter(|path| path.len() == 1).count();
    if count <= MAX_TOP_MODULES {
        return Vec::new();
    }
    vec![format!("the crate has {count} modules at its top, and the limit is {MAX_TOP_MODULES}")]
}

pub fn visible_engine_fields(tree: &ModuleTree) -> Vec<String> {
    let modules = tree.iter().filter(|(path, _)| is_within(path, "engine"));
    modules
        .flat_map(|(_, module)| at_lines(module, &module.visible_fields, "this field is not private"))
        .collect()
}

pub fn parts_that_name_engine(tree: &ModuleTree) -> Vec<String> {
    let is_part = |path| ENGINE_PARTS.iter().any(|part| is_within(path, &format!("engine::{part}")));
    usages(tree)
        .filter(|usage| is_part(usage.from) && usage.names("Engine"))
        .map(|usage| format!("{}: a part of the engine names Engine", usage.describe()))
        .collect()
}

/// The store may re-export a value such as a position, but not the types that read and write a journal.
pub fn journal_outside_store(tree: &ModuleTree) -> Vec<String> {
    let is_journal_access = |usage: &Usage| match &usage.resolution.definition {
        Definition::External(path) => {
            path[0] == "spinfix_journal"
                && path.iter().any(|name| ["Journal", "Record", "Cursor"].contains(&name.as_str()))
        }
        _ => false,
    };
    usages(tree)
        .filter(|usage| is_within(usage.from, "engine") && !is_within(usage.from, "engine::session::store"))
        .filter(|usage| usage.names("spinfix_journal") || is_journal_access(usage))
        .map(|usage| format!("{}: in the engine, only session/store may use the journal", usage.describe()))
        .collect()
}

pub fn io_outside_net(tree: &ModuleTree) -> Vec<String> {
    let modules =
        tree.iter().filter(|(path, _)| is_within(path, "engine") && !is_within(path, "engine::net"));
    modules
        .flat_map(|(_, module)| {
            at_lines(module, &module.transport_calls, "only net may read or write a transport")
        })
        .collect()
}

/// A `#[cfg(test)]` statement or item in a production module counts too.
pub fn simulation_in_production(tree: &ModuleTree) -> Vec<String> {
    usages(tree)
        .filter(|usage| {
            !usage.module.is_test && usage.targets().any(|target| is_within(target, "simulation"))
        })
        .map(|usage| format!("{}: production code names the simulator", usage.describe()))
        .collect()
}

fn at_lines(module: &Module, lines: &[usize], text: &str) -> Vec<String> {
    lines.iter().map(|line| format!("{}:{line}: {text}", module.file.display())).collect()
}
