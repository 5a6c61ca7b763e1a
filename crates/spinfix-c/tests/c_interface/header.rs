//! The header is up to date and valid, and stays compatible with programs that were built against it.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::fs;

use spinfix_c::{SPINFIX_REASON_OTHER, SPINFIX_REFUSAL_OTHER, reason_code, refusal_code};

use crate::program::{compiler, in_crate, succeed};

const HEADER: &str = "include/spinfix.h";

#[test]
fn the_header_is_what_cbindgen_makes() {
    let config = cbindgen::Config::from_file(in_crate("cbindgen.toml")).unwrap();
    let bindings = cbindgen::Builder::new().with_config(config).with_src(in_crate("src/lib.rs")).generate();
    let mut made = Vec::new();
    bindings.unwrap().write(&mut made);
    if std::env::var_os("UPDATE_DOCS").is_some() {
        fs::write(in_crate(HEADER), &made).unwrap();
    }
    let is_current = fs::read(in_crate(HEADER)).unwrap() == made;
    assert!(is_current, "{HEADER} is out of date; run this test with UPDATE_DOCS=1");
}

#[test]
fn the_header_compiles_alone_and_keeps_its_values_and_layouts_in_c_and_in_cpp() {
    for (is_cpp, language) in [(false, "c"), (true, "c++")] {
        let frozen = in_crate("tests/c_interface/programs/frozen.c");
        succeed(compiler(is_cpp).args(["-fsyntax-only", "-x", language]).arg(frozen).output());
    }
}

#[test]
fn every_constant_is_frozen() {
    let frozen = include_str!("programs/frozen.c");
    let header = fs::read_to_string(in_crate(HEADER)).unwrap();
    for (name, _) in header.lines().filter_map(|line| line.strip_prefix("#define ")?.split_once(' ')) {
        assert!(name == "SPINFIX_EDITION" || frozen.contains(&format!("({name},")), "add {name} to frozen.c");
    }
}

#[test]
fn every_reason_and_refusal_has_a_number_of_its_own() {
    fn check<T: bytemuck::CheckedBitPattern + Debug>(code: fn(T) -> u32, other: u32) {
        let mut taken = BTreeSet::from([0, other]);
        for variant in (0..=u8::MAX).filter_map(|byte| bytemuck::checked::try_cast::<u8, T>(byte).ok()) {
            assert!(taken.insert(code(variant)), "give {variant:?} a number in src/codes.rs");
        }
        assert!(taken.len() > 2);
    }
    check(reason_code, SPINFIX_REASON_OTHER);
    check(refusal_code, SPINFIX_REFUSAL_OTHER);
}
