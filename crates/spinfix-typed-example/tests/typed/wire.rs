//! Messages as text, with `|` for SOH.

use std::sync::LazyLock;

use spinfix::{Fields, WriteError, Writer};
use spinfix_codec::{DataFields, Decoder, Message};
use spinfix_dictionary::{Checks, Dictionary, Spec, Violation};

static ODD: LazyLock<Dictionary> = LazyLock::new(|| {
    let spec = Spec::load(concat!(env!("CARGO_MANIFEST_DIR"), "/dictionaries/odd.xml")).unwrap();
    Dictionary::compile(&spec, None).unwrap()
});

/// The frame whose fields from MsgType on are `text`.
fn frame(text: &str) -> Vec<u8> {
    let summed = format!("8=FIX.4.4|9={}|{text}", text.len()).replace('|', "\x01");
    let sum = summed.bytes().fold(0, u8::wrapping_add);
    format!("{summed}10={sum:03}\x01").into_bytes()
}

fn message(text: &str) -> Message<'static> {
    let standard = DataFields::standard();
    let data_fields = if text.starts_with("35=U") { ODD.data_fields() } else { &standard };
    Box::leak(Box::new(Decoder::new(128))).decode(frame(text).leak(), data_fields).unwrap()
}

pub fn read<T: From<Fields<'static>>>(text: &str) -> T {
    T::from(*message(text))
}

/// Validates against `odd.xml`, with every check on.
pub fn validate(text: &str) -> Result<(), Violation> {
    ODD.validate(&message(text), &Checks { group_order: true, ..Checks::default() })
}

pub fn written(
    fill: impl for<'w, 'b> FnOnce(&'w mut Writer<'b>) -> &'w mut Writer<'b>,
) -> Result<String, WriteError> {
    written_in(1024, fill)
}

pub fn written_in(
    capacity: usize,
    fill: impl for<'w, 'b> FnOnce(&'w mut Writer<'b>) -> &'w mut Writer<'b>,
) -> Result<String, WriteError> {
    let mut buffer = vec![0; capacity];
    let mut writer = Writer::new(&mut buffer);
    fill(&mut writer);
    Ok(text(writer.finish()?.bytes).replace('\x01', "|"))
}

pub fn text(bytes: &[u8]) -> &str {
    str::from_utf8(bytes).unwrap()
}
