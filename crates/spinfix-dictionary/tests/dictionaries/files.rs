//! Dictionary files in every encoding, and with common mistakes.

use spinfix_dictionary::text::{LineIndex, TextFile};
use spinfix_dictionary::{LoadError, Spec};

use crate::{VENUE, load};

const SMALL: &str = r#"<fix major="4" minor="4">
<messages><message name="Order" msgtype="D"><field name="Place" required="Y"/></message></messages>
<fields><field number="30" name="Place" type="STRING"><value enum="Z" description="Zürich €"/></field></fields>
</fix>
"#;

const ORCHESTRA: &str = r#"<?xml version="1.0"?><!-- <fix> -->
<fixr:repository xmlns:fixr="http://fixprotocol.io/2020/orchestra/repository"><fixr:fields/></fixr:repository>"#;

fn load_bytes(bytes: &[u8]) -> Result<Spec, LoadError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Spec::load(&file)
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn with_description(declaration: &str, description: &[u8]) -> Vec<u8> {
    let (before, after) = SMALL.split_once("Zürich €").unwrap();
    [declaration.as_bytes(), before.as_bytes(), description, after.as_bytes()].concat()
}

#[test]
fn a_dictionary_reads_the_same_however_it_was_saved() {
    let expected = format!("{:?}", Spec::from_xml(SMALL).unwrap());
    let marked = format!("\u{feff}{}", SMALL.replace('\n', "\r\n"));
    let typed = [
        marked.clone(),
        format!("ï»¿{SMALL}\x1a\r\n"),
        SMALL.replace('\n', "\r"),
        SMALL.replace('\n', "\r\r\n"),
        format!(" <!-- ---- R&D ---- --><?xml version='1.0' encoding='UTF-16'?>{SMALL}"),
        format!("<?xml version='1.0' encoding='ISO-8859-1'?><!DOCTYPE fix SYSTEM 'fix.dtd'>{SMALL}"),
        format!("This XML file has no style information. {}", SMALL.replace("\n<", "\n- <")),
        SMALL.replace("=\"", "=“").replace('"', "”"),
        SMALL
            .replace(" name", "\u{a0}NAME ")
            .replace("\"Place\"", "' Place\u{200b}'")
            .replace("\"Y\"", "'true'"),
        SMALL
            .replace("fields>", "Fields>")
            .replace("STRING", "String")
            .replace("<fix", "<fix xsi:schema='x'"),
        SMALL.replace('ü', "&#252;"),
    ];
    let encoded = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        [utf16(SMALL, u16::to_le_bytes), vec![0x1a]].concat(),
        marked.chars().flat_map(|character| u32::from(character).to_le_bytes()).collect(),
        SMALL.chars().flat_map(|character| u32::from(character).to_be_bytes()).collect(),
        with_description("", b"Z\xfcrich \x80"),
        with_description("<?xml version=\"1.0\" encoding=\"ISO-8859-15\"?>", b"Z\xfcrich \xa4"),
    ];
    for bytes in typed.map(String::into_bytes).into_iter().chain(encoded) {
        let loaded = load_bytes(&bytes).map(|spec| format!("{spec:?}")).map_err(|error| error.to_string());
        assert_eq!(loaded.as_ref(), Ok(&expected), "{}", bytes.escape_ascii());
    }
}

#[test]
fn a_description_is_read_in_the_declared_encoding() {
    for (encoding, bytes, expected) in [
        ("windows-1251", &b"\xcc\xee\xf1\xea\xe2\xe0"[..], "Москва"),
        ("Shift_JIS", b"\x93\x8c\x8b\x9e", "東京"),
        ("UTF-8", "S&P &amp; “co”".as_bytes(), "S&P & “co”"),
    ] {
        let declaration = format!("<?xml version='1.0' encoding='{encoding}'?>\n");
        let spec = load_bytes(&with_description(&declaration, bytes)).unwrap();
        assert_eq!(spec.fields[0].values[0].1, expected);
    }
}

#[test]
fn a_file_that_is_not_text_says_what_it_is() {
    let error = |bytes: &[u8]| TextFile::decode(bytes).err().unwrap().to_string();
    assert_eq!(error(b"{\\rtf1 a}"), "is rich text, not plain text; save the text itself as UTF-8");
    let wide = utf16("\u{feff}a\r\nb\r\n", u16::to_le_bytes);
    for mixed in
        [[b"a\nb\n", &wide[2..]].concat(), [&wide[..], b"c=1\n"].concat(), [&wide[..], b"c=1"].concat()]
    {
        assert_eq!(error(&mixed), "is not text, or changes its encoding, on line 3; save all of it as UTF-8");
    }
    let missing = Spec::load("absent\x1b.xml").unwrap_err().to_string();
    assert!(missing.starts_with("absent\\u{1b}.xml: cannot be read") && missing.contains("check the path"));
}

#[test]
fn utf_16_without_a_mark_needs_only_its_first_character_to_be_ascii() {
    for text in ["x", "#東京😀\n"] {
        for unit in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_eq!(TextFile::decode(&utf16(text, unit)).unwrap().as_str(), text);
        }
    }
}

#[test]
fn every_offset_has_its_line() {
    let text = "abc\n\n".repeat(128);
    let index = LineIndex::new(&text);
    for offset in 0..=text.len() {
        assert_eq!(index.line_at(offset) as usize, 1 + text[..offset].matches('\n').count());
    }
}

#[test]
fn an_error_gives_its_line_and_the_fix() {
    for (from, to, line, expected) in [
        (r#""Size"/>"#, r#""Sise"/>"#, 6, "Sise is not defined under <fields>; did you mean Size?"),
        (r#""Size"/>"#, r#""A&#x9b;B"/>"#, 6, "A\\u{9b}B is not defined under <fields>; add it there"),
        (
            "<field name=\"Blob",
            "<component name=\"Blob",
            6,
            "Blob is not defined under <components>; add it there",
        ),
        ("6001", "6o01", 13, "the number of Ref is \"6o01\", which is not a tag; give a whole number from 1"),
        (r#" msgtype="UQTE1""#, "", 3, "<message> has no msgtype attribute; add msgtype=\"…\""),
        ("msgtype", "msgtpye", 3, "<message> has msgtpye; did you mean msgtype?"),
        ("<messages>", "<heder/><messages>", 2, "<heder> is not a section; did you mean <header>?"),
        (
            "</group>",
            "</grupo>",
            7,
            "</grupo> has no opening tag; end the <group> above it with </group> or />",
        ),
        ("</fix>", "", 19, "the file ends early; add the closing tags, or download the file again"),
        ("</fix>", "</fix>\n<fix/>", 21, "this is after </fix>; move it inside, or remove it"),
        ("\"Old\"", "Old", 3, "this tag cannot be read; write it as <element name=\"value\">"),
        ("\"UQTE1\"/>", "\"UQTE1/>", 3, "add the quote, or write &lt;"),
        ("<fields>", "<!-- <fields>", 10, "this <!-- is not closed; add -->"),
        (VENUE, "<!DOCTYPE html>\n<html><br></html>", 1, "this is a web page; download the raw XML file"),
        (
            VENUE,
            ORCHESTRA,
            1,
            "this is a FIX Orchestra file; convert it to a QuickFIX dictionary, for example with the tool repository-quickfix",
        ),
        (
            VENUE,
            "<sbe:messageSchema/>",
            1,
            "this is an SBE schema; use a QuickFIX dictionary, whose root is <fix>",
        ),
        (VENUE, "", 1, "use a QuickFIX dictionary, which starts with <fix>"),
    ] {
        let problem = load(&VENUE.replacen(from, to, 1)).unwrap_err();
        assert!(problem.line == line && problem.cause.ends_with(expected), "{to}: {problem}");
    }
}

#[test]
fn a_typo_that_would_silently_change_validation_gives_a_warning() {
    for (from, to, expected) in [
        ("required", "requird", "line 2: requird is ignored; did you mean required?"),
        ("\"Y\"", "\"C\"", "line 2: required is \"c\", and is read as N; write Y or N"),
        ("<value", "value", "line 3: this is not an element, and is ignored; put < before it"),
    ] {
        let spec = Spec::from_xml(&SMALL.replacen(from, to, 1)).unwrap();
        assert_eq!(spec.warnings().iter().map(ToString::to_string).collect::<Vec<_>>(), [expected]);
    }
}

#[test]
fn a_stray_element_is_skipped_with_a_warning() {
    for (place, stray, expected) in [
        (
            "</message>",
            "<feild name='Shade'/>",
            "<feild> is not allowed in <message>, and is ignored; did you mean <field>?",
        ),
        (
            "</message>",
            "<message name='In' msgtype='E'/>",
            "<message> is not allowed in <message>, and is ignored",
        ),
        ("</messages>", "<field name='Place'/>", "<field> is not allowed in <messages>, and is ignored"),
        ("</fields>", "<value enum='L'/>", "<value> is not allowed in <fields>, and is ignored"),
        (
            "</field>",
            "<vaule enum='L'/>",
            "<vaule> is not allowed in <field>, and is ignored; did you mean <value>?",
        ),
        (
            "</fix>",
            "<components><note/></components>",
            "<note> is not allowed in <components>, and is ignored",
        ),
        ("</fix>", "<component name='Lost'/>", "<component> is not a section, and is ignored"),
        ("</fix>", "<field number='1' name='Lost' type='INT'/>", "<field> is not a section, and is ignored"),
    ] {
        let spec = Spec::from_xml(&SMALL.replacen(place, &format!("{stray}{place}"), 1)).unwrap();
        assert_eq!(spec.warnings().iter().map(|warning| &warning.cause).collect::<Vec<_>>(), [expected]);
        let counts = [
            spec.fields.len(),
            spec.fields[0].values.len(),
            spec.messages.len(),
            spec.messages[0].items.len(),
        ];
        assert_eq!(counts, [1; 4], "{stray}");
    }
    let misspelt = SMALL.replace("</fields>", "<feild number='1' name='Account' type='STRING'/></fields>");
    let spec = Spec::from_xml(&misspelt).unwrap();
    assert_eq!(
        (spec.fields.len(), &*spec.warnings()[0].cause),
        (2, "<feild> in <fields> is read as <field>")
    );
}

#[test]
fn a_transport_dictionary_may_omit_its_type_and_have_an_empty_group() {
    let xml = SMALL
        .replace(r#"major="4" minor="4""#, r#"major="1" minor="1""#)
        .replace("</message>", "<component name='MsgTypeGrp'/><group name='Place'/></message>")
        .replace("<fields>", "<components><component name='MsgTypeGrp'/></components><fields>");
    assert_eq!(Spec::from_xml(&xml).unwrap().begin_string(), Some("FIXT.1.1"));
    assert!(load(&xml).is_ok());
}
