//! The generator's API. `spinfix-typed-example` compiles and tests the generated code.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use spinfix_codegen::{ApplVerId, Generator};
use tempfile::TempDir;

const VENUE: &str = r#"<fix major="4" minor="4">
<messages>
  <message name="NewOrderSingle" msgtype="D"><field name="Side"/><component name="Legs"/></message>
  <message name="News" msgtype="B"><field name="Urgency"/><field name="SIDE"/></message>
</messages>
<components>
  <component name="Legs"><group name="NoLegs"><field name="Side"/></group></component>
</components>
<fields>
  <field number="54" name="Side" type="CHAR"><value enum="1" description="BUY"/></field>
  <field number="61" name="Urgency" type="CHAR"><value enum="1" description="FLASH"/></field>
  <field number="555" name="NoLegs" type="NUMINGROUP"/>
  <field number="9054" name="SIDE" type="GIZMO"/>
</fields>
</fix>"#;

fn saved(content: impl AsRef<[u8]>) -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("venue.xml");
    fs::write(&path, content).unwrap();
    (folder, path)
}

fn generate(xml: impl AsRef<[u8]>, messages: &[&str]) -> Result<String, String> {
    let (folder, path) = saved(xml);
    let code = Generator::from_file(path).messages(messages).generate();
    code.map_err(|error| format!("{error:?}").replace(&format!("{}/", folder.path().display()), ""))
}

#[test]
fn only_what_the_listed_messages_use_is_generated() {
    let code = generate(VENUE, &["D"]).unwrap();
    for item in
        ["pub struct NewOrderSingle<", "pub struct LegsEntry<", "pub enum Side ", "/// `Side(54)`, optional."]
    {
        assert!(code.contains(item), "{item}");
    }
    assert!(!code.contains("News") && !code.contains("Urgency"));
}

#[test]
fn the_code_does_not_depend_on_the_folder_the_encoding_or_how_messages_are_listed() {
    let utf16: Vec<_> = format!("\u{feff}{VENUE}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(
        generate(VENUE, &["NewOrderSingle", "News"]).unwrap(),
        generate(utf16, &["B", "D", "News"]).unwrap()
    );
}

#[test]
fn a_name_does_not_depend_on_which_messages_are_listed() {
    assert!(generate(VENUE, &["News"]).unwrap().contains("pub fn side_9054("));
}

#[test]
fn a_misspelt_message_names_the_call_and_suggests_the_right_one() {
    for wrong in ["NewOrderSingel", "new_order_single", "NewOrder", "d", "35=D"] {
        let error = generate(VENUE, &[wrong]).unwrap_err();
        let advice = format!("venue.xml has no message {wrong:?}; did you mean \"NewOrderSingle\" (35=D)?");
        assert!(error.starts_with(concat!(file!(), ":")) && error.ends_with(&advice), "{error}");
    }
    let error = generate(VENUE, &["Z"]).unwrap_err();
    assert!(error.ends_with(r#"such as "NewOrderSingle" (35=D), "News" (35=B)"#), "{error}");
}

#[test]
fn listing_no_message_is_an_error() {
    assert!(generate(VENUE, &[]).unwrap_err().ends_with("call `messages` or `all_messages`"));
}

#[test]
fn a_fault_in_the_dictionary_names_its_file_and_line() {
    for (right, wrong, place) in [
        (r#"<field name="Urgency"/>"#, r#"<field name="Urgent"/>"#, "venue.xml:4: "),
        (r#"<component name="Legs"/>"#, r#"<component name="Arms"/>"#, "venue.xml:3: "),
        (r#"<group name="NoLegs">"#, r#"<group name="NoLegs"><component name="Legs"/>"#, "venue.xml:7: "),
        (r#"number="61""#, r#"number="x""#, "venue.xml:11: "),
    ] {
        let error = generate(VENUE.replace(right, wrong), &["D"]).unwrap_err();
        assert!(error.starts_with(place), "{error}");
    }
}

#[test]
fn a_fault_in_the_transport_dictionary_names_that_file() {
    let (_folder, application) = saved(VENUE);
    let (_other, faulty) =
        saved(VENUE.replace("<messages>", r#"<header><field name="Who"/></header><messages>"#));
    for (transport, place) in
        [(faulty.clone(), ":2: "), (faulty.with_extension("absent"), ": cannot be read")]
    {
        let error =
            Generator::from_file(&application).transport(&transport).all_messages().generate().unwrap_err();
        assert!(error.to_string().starts_with(&format!("{}{place}", transport.display())), "{error}");
    }
}

#[test]
fn a_standard_version_needs_no_file() {
    let code = Generator::standard(ApplVerId::Fix50).messages(["News"]).generate().unwrap();
    assert!(code.contains("pub fn headline(") && code.contains("pub fn appl_ver_id("));
    let error = Generator::standard(ApplVerId::Latest).all_messages().generate().unwrap_err();
    assert_eq!(error.to_string(), "no dictionary is built in for FIX.Latest; use `Generator::from_file`");
}

#[test]
fn write_fills_out_dir_and_tells_cargo_about_the_files_and_their_warnings() {
    // The test runs itself as the build script, in a process with its own environment and output.
    if let Some(path) = env::var_os("DICTIONARY_OF_THE_SCRIPT") {
        return Generator::from_file(path).messages(["D"]).write("venue.rs").unwrap();
    }
    let (folder, path) = saved(VENUE);
    let mut script = Command::new(env::current_exe().unwrap());
    script.args(["write_fills_out_dir", "--nocapture"]).env("DICTIONARY_OF_THE_SCRIPT", &path);
    let printed = String::from_utf8(script.env("OUT_DIR", folder.path()).output().unwrap().stdout).unwrap();
    assert!(printed.contains(&format!("cargo:rerun-if-changed={}\n", path.display())), "{printed}");
    assert!(printed.contains(&format!("cargo:warning={}:13: ", path.display())), "{printed}");
    assert_eq!(fs::read_to_string(folder.path().join("venue.rs")).ok(), generate(VENUE, &["D"]).ok());

    let stderr = String::from_utf8(script.env_remove("OUT_DIR").output().unwrap().stderr).unwrap();
    assert!(stderr.contains("OUT_DIR is not set"), "{stderr}");
}

/// Users' code depends on every name, signature, variant and required field that version 0.1.0 generates. The
/// numbers are the count and the FNV-1a hash of those lines in its output. List what is new in `ADDED`.
#[test]
fn the_standard_dictionaries_keep_the_declarations_of_the_first_release() {
    const ADDED: [&str; 4] =
        ["pub fn leg_price(", "pub const LEG_PRICE:", "pub fn appl_ext_id(", "pub const APPL_EXT_ID:"];
    let is_declaration = |line: &&str| {
        let is_variant = line.starts_with(char::is_uppercase) && line.ends_with(',') && !line.contains("=>");
        line.starts_with("pub ") || line.starts_with("impl") || line.ends_with(", required.") || is_variant
    };
    for (version, count, hash) in [
        (ApplVerId::Fix40, 2001, 0x011034bd723684c8),
        (ApplVerId::Fix41, 2767, 0x0c520740a7eb33f3),
        (ApplVerId::Fix42, 5616, 0x072e76006a894b63),
        (ApplVerId::Fix43, 12056, 0x707673c53e889aaf),
        (ApplVerId::Fix44, 20204, 0x45411b5f10e525e2),
        (ApplVerId::Fix50, 25653, 0xe58a2b0d6d628c7c),
        (ApplVerId::Fix50Sp1, 31623, 0xbf478533f2f47e4a),
        (ApplVerId::Fix50Sp2, 35072, 0xfb60e0c349d766d9),
    ] {
        let code = Generator::standard(version).all_messages().generate().unwrap();
        let declarations: Vec<_> = (code.lines().map(str::trim).filter(is_declaration))
            .filter(|line| !ADDED.iter().any(|added| line.starts_with(added)))
            .filter_map(|line| line.split(" = ").next())
            .collect();
        let step = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        let found = declarations.concat().bytes().fold(0xcbf2_9ce4_8422_2325, step);
        assert_eq!((declarations.len(), found), (count, hash), "{version}");
    }
}
