//! The C++ example, and the manual that quotes it.

use std::fs::read_to_string;

use crate::program::{Linkage, Program, SYSTEM_LIBRARIES, in_crate, succeed};

const EXAMPLE: &str = "examples/trade.cpp";

fn trade(link: Linkage) {
    let (program, folder) = (Program::build(EXAMPLE, link), tempfile::tempdir().unwrap());
    // The second run continues from the journals of the first.
    for _ in 0..2 {
        let output = succeed(program.run_in(folder.path(), &[]));
        let (stdout, log) =
            (String::from_utf8(output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap());
        assert_eq!(
            stdout.lines().filter_map(|line| line.strip_prefix("client: ")).collect::<Vec<_>>(),
            [
                "logged on",
                "ready",
                "order 1 filled at 10825 pips",
                "order 2 filled at 10826 pips",
                "order 3 filled at 10827 pips",
                "logged out: the gateway is stopping",
            ]
        );
        assert_eq!(stdout.matches("venue: an order from DESK-7").count(), 3);
        assert!(log.contains("INFO  orders: logged on with 127.0.0.1"), "{log}");
    }
}

#[test]
fn the_example_trades_with_the_static_library() {
    trade(Linkage::Static);
}

#[test]
fn the_example_trades_with_the_shared_library() {
    trade(Linkage::Shared);
}

#[test]
fn the_manual_quotes_the_example_and_links_as_these_tests_do() {
    let unindented = |text: &str| text.lines().map(str::trim).collect::<Vec<_>>().join("\n");
    let example = unindented(&read_to_string(in_crate(EXAMPLE)).unwrap());
    let manual = read_to_string(in_crate("../../docs/c-interface.md")).unwrap();
    let blocks: Vec<_> = manual.split("```").filter_map(|block| block.strip_prefix("cpp\n")).collect();
    assert!(!blocks.is_empty());
    for piece in blocks.iter().flat_map(|block| block.split("// ...\n")) {
        assert!(example.contains(unindented(piece).trim()), "the example does not have:\n{piece}");
    }
    assert!(manual.contains(&format!("libspinfix_c.a {}", SYSTEM_LIBRARIES.join(" "))));
}
