//! A dictionary file, compiled and then used. The first line is the body of a message, with `|` for SOH, and the rest
//! is the file.

#![no_main]

mod validation;

use std::fs;

use spinfix_codec::{Decoder, SOH, Scanner, TRAILER_LEN, write_trailer};
use spinfix_dictionary::{Checks, Dictionary, LoadError, Problem, Spec};
use spinfix_test_support::scratch::Scratch;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(at) = input.iter().position(|byte| *byte == b'\n') else { return };
    let body = &input[..at];
    let xml = &input[at + 1..];
    let scratch = Scratch::new();
    let path = scratch.0.join("fix.xml");
    fs::write(&path, xml).unwrap();
    let line_count = 1 + xml.iter().filter(|byte| b"\r\n".contains(byte)).count() as u32;
    let check_problem = |problem: &Problem| {
        assert!((1..=line_count).contains(&problem.line) && !problem.cause.is_empty(), "{problem:?}");
        assert!(!problem.clone().in_file(&path).to_string().contains(char::is_control), "{problem:?}");
    };
    let spec = match Spec::load(&path) {
        Ok(spec) => spec,
        Err(LoadError::Invalid(_, problem)) => return check_problem(&problem),
        Err(error) => return assert!(!error.to_string().contains(char::is_control)),
    };
    spec.warnings().iter().for_each(check_problem);
    match Dictionary::compile(&spec, None) {
        Ok(dictionary) => check(&spec, &dictionary, body),
        Err(problem) => check_problem(&problem),
    }
});

fn check(spec: &Spec, dictionary: &Dictionary, body: &[u8]) {
    for field in &spec.fields {
        let last = spec.fields.iter().rfind(|other| other.tag == field.tag).unwrap();
        assert_eq!(dictionary.field_name(field.tag), Some(&*last.name));
        for (value, _) in &last.values {
            assert!(dictionary.value_name(field.tag, value.as_bytes()).is_some());
        }
    }
    // A file's header means the same when the file is also used as the transport dictionary.
    let layered = Dictionary::compile(spec, Some(spec)).unwrap();
    for message in &spec.messages {
        assert_eq!(dictionary.message_name(message.msg_type), Some(&*message.name));
        let frame = framed(message.msg_type.as_bytes(), body);
        validation::check(dictionary, &frame);
        let verdict = |dictionary: &Dictionary| {
            let mut decoder = Decoder::new(200);
            let message = decoder.decode(&frame, dictionary.data_fields());
            message.map(|message| dictionary.validate(&message, &Checks::default()))
        };
        assert_eq!(verdict(dictionary), verdict(&layered));
    }
}

fn framed(msg_type: &[u8], body: &[u8]) -> Vec<u8> {
    let body: Vec<_> = body.iter().map(|byte| if *byte == b'|' { SOH } else { *byte }).collect();
    let body = [b"35=", msg_type, &[SOH], &body].concat();
    let mut frame =
        [format!("8=FIX.4.4\x019={}\x01", body.len()).as_bytes(), &body, &[0; TRAILER_LEN]].concat();
    write_trailer(&mut frame, Scanner::PORTABLE);
    frame
}
