//! Shows on small crates that each rule catches a violation, and allows what is correct.

use std::path::Path;

use crate::order::Order;
use crate::parse::parse_crate;
use crate::rules;
use crate::tree::ModuleTree;

const A_THEN_B: &[Order] = &[Order { parent: "", ranks: &["a", "b"] }];

/// A crate of these files. The first is its root.
fn files(files: &[(&str, &str)]) -> ModuleTree {
    let read = |path: &Path| {
        files.iter().find(|(name, _)| path == Path::new(name)).map(|(_, text)| text.to_string())
    };
    parse_crate(Path::new(files[0].0), &read)
}

fn lib(text: &str) -> ModuleTree {
    files(&[("lib.rs", text)])
}

/// A crate with `text` in the module at `path`, such as `engine::net`.
fn nested(path: &str, text: &str) -> ModuleTree {
    lib(&path.rsplit("::").fold(text.to_owned(), |inner, name| format!("mod {name} {{ {inner} }}")))
}

#[track_caller]
fn assert_caught(violations: Vec<String>, words: &str, source: &str) {
    assert!(violations.iter().any(|line| line.contains(words)), "{source}: {violations:?}");
}

#[track_caller]
fn assert_allowed(violations: Vec<String>) {
    assert_eq!(violations, [""; 0]);
}

#[test]
fn an_import_against_the_order_is_caught_however_it_is_written() {
    for source in [
        "use crate::b::B;",
        "use super::{b::{self as other}};",
        "use crate::b::*;",
        "use crate::Exported;",
        "fn f() { use crate::b::B; }",
        "fn f() { crate::b::B::new(); }",
        "fn f(_: Vec<super::b::B>) {}",
        "fn f() { assert!(matches!(0, crate::b::B::ZERO)); }",
        "fn f() { assert!(crate::b::g::<u8>()); }",
        "fn f() { crate::b::call!(); }",
        "macro_rules! m { () => { $crate::b::B }; }",
        "macro_rules! m { () => { use crate::{a, b::B}; }; }",
        "#[error(\"{}\", crate::b::B)] struct E;",
        "mod inner { use super::super::b::B; }",
        "#[cfg(not(test))] mod inner { use crate::b::B; }",
    ] {
        let tree = lib(&format!("mod a {{ {source} }} mod b {{ pub struct B; }} pub use b::B as Exported;"));
        assert_caught(rules::imports_against_order(&tree, A_THEN_B), "a imports b", source);
    }
}

#[test]
fn earlier_modules_test_modules_comments_and_variables_are_allowed() {
    let tree = lib(r#"
        mod a {
            /// See [`crate::b::B`].
            pub(in crate::b) fn f(b: u8) -> &'static str { assert!(b > 0); "crate::b::B" }
            #[cfg(test)] mod tests { use crate::b::B; }
        }
        mod b { use crate::a::f; pub struct B; }"#);
    assert_allowed(rules::imports_against_order(&tree, A_THEN_B));
    assert_allowed(rules::cycles(&tree));
}

#[test]
fn a_re_export_is_followed_to_the_defining_module() {
    let orders = &[Order { parent: "folder", ranks: &["a", "b"] }];
    for (export, source) in [
        ("pub use self::b::B;", "use super::B;"),
        ("pub use self::b::B as C;", "use crate::folder::C;"),
        ("pub use b::*;", "fn f(_: super::B) {}"),
        ("use self::b::B;", "use super::*; fn f(_: B) {}"),
    ] {
        let tree = files(&[
            ("lib.rs", "mod folder;"),
            ("folder/mod.rs", &format!("mod a; mod b; {export}")),
            ("folder/a.rs", &format!("\n{source}")),
            ("folder/b.rs", "pub struct B;"),
        ]);
        assert_caught(rules::imports_against_order(&tree, orders), "folder/a.rs:2: ", source);
    }
}

#[test]
fn the_order_must_list_every_top_module_and_no_missing_one() {
    let differences = |source| rules::differences_from_order(&lib(source), A_THEN_B);
    assert_caught(differences("mod a {} mod b {} mod c {}"), "add c to the order", "");
    assert_caught(differences("mod a {}"), "lists b, which does not exist", "");
    assert_allowed(differences("mod a { mod unlisted {} } mod b {} #[cfg(test)] mod c {}"));
}

#[test]
fn a_cycle_is_caught_at_any_depth_and_of_any_length() {
    let three = "mod a { use super::b::B; } mod b { use super::c::C; } mod c { mod d { use super::super::a::A; } } \
                 mod outside { use super::a::A; }";
    for path in ["one", "one::two::three"] {
        assert_eq!(rules::cycles(&nested(path, three)).len(), 3);
    }
    assert_allowed(rules::cycles(&nested("parent", "struct P(a::A); mod a { pub struct A(super::P); }")));
}

#[test]
fn an_import_through_the_root_is_caught() {
    let through = |root, source| {
        let text = "mod a; mod b { pub struct B; pub fn b() {} } pub use b::{B, b}; pub use other::C; const D: u8 = 0;";
        rules::imports_through_root(&files(&[(root, text), ("a.rs", source)]))
    };
    for source in [
        "use crate::B;",
        "use crate::C;",
        "use super::*;",
        "fn f() { crate::b() }",
        "fn f() { println!(\"{}\", super::D) }",
        "#[cfg(test)] mod tests { use crate::B; }",
    ] {
        assert_caught(through("lib.rs", source), "through lib.rs", source);
        assert_caught(through("main.rs", source), "through main.rs", source);
    }
    assert_allowed(through("lib.rs", "pub(crate) use crate::b::{self, B}; use other::C;"));
}

#[test]
fn a_seventeenth_top_module_is_caught() {
    let with = |count| {
        lib(&(0..count).map(|number| format!("mod m{number} {{ mod inner {{}} }}")).collect::<String>())
    };
    assert_allowed(rules::too_many_top_modules(&with(16)));
    assert_caught(rules::too_many_top_modules(&with(17)), "17 modules", "");
}

#[test]
fn a_visible_field_in_the_engine_is_caught() {
    for source in ["struct S { pub a: u8 }", "struct S { pub(super) a: u8 }", "struct S(pub(crate) u8);"] {
        assert_caught(
            rules::visible_engine_fields(&nested("engine::session", source)),
            "not private",
            source,
        );
        assert_allowed(rules::visible_engine_fields(&nested("config", source)));
    }
    assert_allowed(rules::visible_engine_fields(&nested(
        "engine",
        "pub struct S(u8); pub enum E { V { a: u8 } }",
    )));
}

#[test]
fn a_part_that_names_the_engine_is_caught() {
    for source in ["use super::Engine as E;", "impl<T> super::Engine<T> {}", "fn f() { m!(Engine) }"] {
        for part in ["net", "session", "connect", "command::mailbox"] {
            assert_caught(
                rules::parts_that_name_engine(&nested(&format!("engine::{part}"), source)),
                "Engine",
                source,
            );
        }
        assert_allowed(rules::parts_that_name_engine(&nested("engine::shutdown", source)));
    }
}

#[test]
fn the_journal_outside_the_store_is_caught() {
    for source in ["use spinfix_journal::Position;", "fn f() { m!(spinfix_journal::MAX) }"] {
        assert_caught(
            rules::journal_outside_store(&nested("engine::session::flush", source)),
            "journal",
            source,
        );
        assert_allowed(rules::journal_outside_store(&nested("engine::session::store::queue", source)));
        assert_allowed(rules::journal_outside_store(&nested("control", source)));
    }
    let from_store = |name| {
        let source = format!(
            "mod store {{ pub use spinfix_journal::{name}; }} mod flush {{ use super::store::{name}; }}"
        );
        rules::journal_outside_store(&nested("engine::session", &source))
    };
    assert_caught(from_store("Cursor"), "store::Cursor", "");
    assert_allowed(from_store("Position"));
}

#[test]
fn a_read_or_write_outside_net_is_caught() {
    for source in [
        "fn f() { self.net.transport.read(stream, buffer); }",
        "fn f() { net.transport_mut().write(stream, bytes); }",
        "fn f() { let wire = &mut net.transport; wire.write(stream, bytes); }",
        "fn f<T: Transport>(wire: &mut T) { wire.read(stream, buffer); }",
        "fn f<T>(wire: &mut T) where T: Transport { T::write(wire, stream, bytes); }",
        "fn f(wire: &mut impl Transport) { assert!(wire.write(stream, bytes).is_ok()); }",
        "struct S<T: Transport> { wire: T } fn f() { self.wire.read(stream, buffer); }",
        "fn f() { <W as Transport>::read(wire, stream, buffer); }",
    ] {
        assert_caught(rules::io_outside_net(&nested("engine::session", source)), "only net", source);
        assert_allowed(rules::io_outside_net(&nested("engine::net::hot", source)));
    }
    let through_net = "fn f<T: Transport>(net: &mut Net<T>) { net.write(id, bytes); lock.read(); }";
    assert_allowed(rules::io_outside_net(&nested("engine::session", through_net)));
}

#[test]
fn production_code_that_names_the_simulator_is_caught() {
    let with = |source| {
        let text =
            format!("mod clock {{ {source} }} #[cfg(test)] mod simulation {{ use crate::simulation::now; }}");
        rules::simulation_in_production(&lib(&text))
    };
    for source in
        ["#[cfg(test)] use crate::simulation::now;", "fn f() { #[cfg(test)] crate::simulation::now(); }"]
    {
        assert_caught(with(source), "simulator", source);
    }
    assert_allowed(with("#[cfg(test)] mod tests { use crate::simulation::now; }"));
}
