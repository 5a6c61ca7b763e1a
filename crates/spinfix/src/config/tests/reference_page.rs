//! The tables of docs/configuration.md are generated from the declarations of the keys.

use std::path::Path;

use crate::config::keys::key::Key;
use crate::config::keys::tables::{ACCOUNT, GATEWAY, STRATEGY, TOPICS};
use crate::config::syntax::snake_case;

fn table<T>(title: &str, keys: &[Key<T>]) -> String {
    let row = |key: &Key<T>| {
        let mut names = key.names.split(' ');
        let name = names.next().unwrap();
        let aliases: String = names.map(|alias| format!(" Also `{alias}`.")).collect();
        format!(
            "| `{name}` | `{}` | {} | {}{aliases} |\n",
            snake_case(key.name()),
            key.default,
            key.description
        )
    };
    let rows: String = keys.iter().map(row).collect();
    format!("\n### {title}\n\n| `.cfg` | TOML | Default | Meaning |\n|---|---|---|---|\n{rows}")
}

/// `UPDATE_DOCS=1 cargo test -p spinfix reference` rewrites the tables.
#[test]
fn the_reference_page_lists_every_key_as_it_is_declared() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/configuration.md");
    let page = std::fs::read_to_string(&path).unwrap();
    let (prose, _) = page.split_once("## Keys\n").unwrap();
    let mut tables = vec![table("Gateway", GATEWAY), table("Strategy", STRATEGY), table("Account", ACCOUNT)];
    tables.extend(TOPICS.iter().map(|(title, keys)| table(title, keys)));
    let expected = format!("{prose}## Keys\n{}", tables.concat());
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(&path, &expected).unwrap();
    } else {
        assert!(page == expected, "docs/configuration.md is out of date; run this test with UPDATE_DOCS=1");
    }
}
