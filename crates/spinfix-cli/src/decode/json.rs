//! A message as one line of JSON. docs/tools.md describes the format. Keys may be added, but not changed or
//! removed.

use std::io::{self, Write};

use super::field::MaskedField;
use super::problems::Problem;
use super::view::MessageView;

pub fn print(out: &mut impl Write, view: &MessageView<'_>) -> io::Result<()> {
    let mut object = JsonObject::open(out)?;
    object.text("file", view.file)?;
    object.bytes("prefix", Some(&view.prefix))?;
    object.bytes("msg_type", view.msg_type.as_deref())?;
    object.text("msg_name", view.msg_name())?;
    print_fields(object.key("fields")?, view, &view.fields)?;
    print_array(object.key("problems")?, &view.problems, print_problem)?;
    out.write_all(b"}\n")
}

fn print_fields<W: Write>(out: &mut W, view: &MessageView<'_>, fields: &[MaskedField<'_>]) -> io::Result<()> {
    print_array(out, fields, |out, field| {
        let mut object = JsonObject::open(out)?;
        match field.tag {
            Some(tag) => write!(object.key("tag")?, "{}", tag.0),
            None => write!(object.key("tag")?, "null"),
        }?;
        object.text("name", view.name(field))?;
        object.bytes("value", Some(&field.value))?;
        object.text("value_name", view.value_name(field).as_deref())?;
        if field.is_masked {
            object.key("masked")?.write_all(b"true")?;
        }
        if let Some(entries) = &field.entries {
            print_array(object.key("entries")?, entries, |out, entry| print_fields(out, view, entry))?;
        }
        out.write_all(b"}")
    })
}

fn print_problem(out: &mut impl Write, problem: &Problem) -> io::Result<()> {
    let mut object = JsonObject::open(out)?;
    object.text("kind", Some(problem.kind))?;
    if let Some(tag) = problem.tag {
        write!(object.key("tag")?, "{}", tag.0)?;
    }
    object.text("expected", problem.expected.as_deref())?;
    object.text("text", Some(&problem.text))?;
    out.write_all(b"}")
}

fn print_array<W: Write, T>(
    out: &mut W,
    items: &[T],
    print: impl Fn(&mut W, &T) -> io::Result<()>,
) -> io::Result<()> {
    out.write_all(b"[")?;
    for (index, item) in items.iter().enumerate() {
        out.write_all(if index == 0 { b"" } else { b"," })?;
        print(out, item)?;
    }
    out.write_all(b"]")
}

/// Escapes more than JSON requires: every character that could control a terminal, or that some readers treat
/// as a line end.
fn print_string(out: &mut impl Write, text: &str) -> io::Result<()> {
    let needs_escape = |character: char| {
        character.is_control()
            || matches!(character, '"' | '\\' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    out.write_all(b"\"")?;
    for piece in text.split_inclusive(needs_escape) {
        out.write_all(piece.strip_suffix(needs_escape).unwrap_or(piece).as_bytes())?;
        match piece.chars().next_back().filter(|last| needs_escape(*last)) {
            Some(character @ ('"' | '\\')) => write!(out, "\\{character}")?,
            Some(other) => write!(out, "\\u{:04x}", u32::from(other))?,
            None => {}
        }
    }
    out.write_all(b"\"")
}

struct JsonObject<'a, W> {
    out: &'a mut W,
    comma: &'static str,
}

impl<'a, W: Write> JsonObject<'a, W> {
    fn open(out: &'a mut W) -> io::Result<Self> {
        out.write_all(b"{")?;
        Ok(Self { out, comma: "" })
    }

    fn key(&mut self, key: &str) -> io::Result<&mut W> {
        write!(self.out, "{}\"{key}\":", std::mem::replace(&mut self.comma, ","))?;
        Ok(self.out)
    }

    fn text(&mut self, key: &str, text: Option<&str>) -> io::Result<()> {
        text.map_or(Ok(()), |text| print_string(self.key(key)?, text))
    }

    /// Bytes that are not UTF-8 are printed twice: as Latin-1, and in hexadecimal under `<key>_hex`.
    fn bytes(&mut self, key: &str, bytes: Option<&[u8]>) -> io::Result<()> {
        let Some(bytes) = bytes else { return Ok(()) };
        if let Ok(text) = str::from_utf8(bytes) {
            return self.text(key, Some(text));
        }
        self.text(key, Some(&bytes.iter().copied().map(char::from).collect::<String>()))?;
        let out = self.key(&format!("{key}_hex"))?;
        out.write_all(b"\"")?;
        bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))?;
        out.write_all(b"\"")
    }
}
