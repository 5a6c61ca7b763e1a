//! Applies the rules to this repository.

use std::fs;
use std::path::{Path, PathBuf};

use crate::parse::parse_crate;
use crate::tree::{ModuleTree, is_within};
use crate::{order, rules};

const SPINFIX: &str = "crates/spinfix/src/lib.rs";
const JOURNAL: &str = "crates/spinfix-journal/src/lib.rs";

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).unwrap()
}

/// `file` is relative to the repository, like every path here.
fn read(file: &Path) -> Option<String> {
    fs::read_to_string(repository().join(file)).ok()
}

fn parse(root: impl AsRef<Path>) -> ModuleTree {
    parse_crate(root.as_ref(), &read)
}

fn source_files() -> Vec<PathBuf> {
    let mut files = Vec::new();
    let mut folders = vec![PathBuf::from("crates"), PathBuf::from("bench")];
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(repository().join(&folder)).unwrap().map(Result::unwrap) {
            let path = folder.join(entry.file_name());
            if entry.file_type().unwrap().is_dir() && !path.ends_with("target") {
                folders.push(path);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                files.push(path);
            }
        }
    }
    files
}

/// The root of each library, program, example, benchmark and fuzz target that has more than one file. Test programs
/// are left out, like `#[cfg(test)]` modules.
fn crate_roots() -> Vec<PathBuf> {
    let mut roots = source_files();
    roots.retain(|file| {
        (file.ends_with("lib.rs") || file.ends_with("main.rs")) && file.iter().all(|name| name != "tests")
    });
    for expected in [SPINFIX, JOURNAL, "bench/src/lib.rs", "bench/compare/src/bin/engines/main.rs"] {
        assert!(roots.contains(&expected.into()), "{expected} was not found");
    }
    roots
}

#[track_caller]
fn assert_none(violations: impl IntoIterator<Item = String>) {
    let lines: Vec<_> = violations.into_iter().collect();
    assert!(lines.is_empty(), "\n{}\n", lines.join("\n"));
}

#[test]
fn a_module_imports_only_those_before_it() {
    for (root, orders) in [(SPINFIX, order::SPINFIX), (JOURNAL, order::JOURNAL)] {
        let tree = parse(root);
        assert_none(
            [rules::differences_from_order(&tree, orders), rules::imports_against_order(&tree, orders)]
                .concat(),
        );
    }
}

#[test]
fn no_crate_has_a_cycle_between_sibling_modules() {
    assert_none(crate_roots().iter().flat_map(|root| rules::cycles(&parse(root))));
}

#[test]
fn no_crate_imports_through_its_root() {
    assert_none(crate_roots().iter().flat_map(|root| rules::imports_through_root(&parse(root))));
}

#[test]
fn no_file_is_included_by_a_path_attribute() {
    let has_attribute =
        |file: &PathBuf| read(file).unwrap().lines().any(|line| line.trim().starts_with("#[path"));
    let files = source_files().into_iter().filter(has_attribute);
    assert_none(
        files.map(|file| format!("{}: move the shared code to spinfix-test-support", file.display())),
    );
}

#[test]
fn spinfix_has_at_most_16_modules_at_its_top() {
    assert_none(rules::too_many_top_modules(&parse(SPINFIX)));
}

#[test]
fn the_fields_of_the_engines_structs_are_private() {
    assert_none(rules::visible_engine_fields(&parse(SPINFIX)));
}

#[test]
fn the_parts_of_the_engine_do_not_name_it() {
    assert_none(rules::parts_that_name_engine(&parse(SPINFIX)));
}

#[test]
fn in_the_engine_only_the_store_uses_the_journal() {
    assert_none(rules::journal_outside_store(&parse(SPINFIX)));
}

#[test]
fn in_the_engine_only_net_reads_and_writes() {
    let tree = parse(SPINFIX);
    // Transports are recognised by heuristics, which must at least find the calls that are allowed.
    assert!(
        tree.iter()
            .any(|(path, module)| is_within(path, "engine::net") && !module.transport_calls.is_empty())
    );
    assert_none(rules::io_outside_net(&tree));
}

#[test]
fn production_code_does_not_name_the_simulator() {
    assert_none(rules::simulation_in_production(&parse(SPINFIX)));
}
