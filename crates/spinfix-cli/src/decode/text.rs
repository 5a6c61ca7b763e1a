//! A message as text for people to read.

use std::fmt;
use std::io::{self, Write};

use spinfix::Escaped;

use super::field::MaskedField;
use super::view::MessageView;

/// The width of a field's indentation, name and tag.
const LABEL_WIDTH: usize = 32;

pub fn print(out: &mut impl Write, view: &MessageView<'_>) -> io::Result<()> {
    if let Some(file) = view.file {
        write!(out, "{}: ", TerminalSafe(file.as_bytes()))?;
    }
    if !view.prefix.is_empty() {
        write!(out, "{} : ", TerminalSafe(&view.prefix))?;
    }
    match (view.msg_name(), &view.msg_type) {
        (Some(name), Some(code)) => {
            writeln!(out, "{} ({})", TerminalSafe(name.as_bytes()), TerminalSafe(code))
        }
        (None, Some(code)) => writeln!(out, "unknown type ({})", TerminalSafe(code)),
        (_, None) => writeln!(out, "no type"),
    }?;
    view.fields.iter().try_for_each(|field| print_field(out, view, field, 0, "  "))?;
    for problem in view.problems.iter().filter(|problem| problem.position.is_none()) {
        writeln!(out, "  ! {}", problem.text)?;
    }
    writeln!(out)
}

fn print_field(
    out: &mut impl Write,
    view: &MessageView<'_>,
    field: &MaskedField<'_>,
    indent: usize,
    bullet: &str,
) -> io::Result<()> {
    let label = match (field.tag, view.name(field)) {
        (Some(tag), Some(name)) => format!("{}({})", TerminalSafe(name.as_bytes()), tag.0),
        (Some(tag), None) => tag.0.to_string(),
        (None, _) => "?".into(),
    };
    let width = LABEL_WIDTH.saturating_sub(indent + bullet.len());
    write!(out, "{:indent$}{bullet}{label:width$} {}", "", TerminalSafe(&field.value))?;
    if let Some(name) = view.value_name(field) {
        write!(out, " ({})", TerminalSafe(name.as_bytes()))?;
    }
    let first =
        view.problems.partition_point(|problem| problem.position.is_some_and(|at| at < field.position));
    for problem in
        view.problems[first..].iter().take_while(|problem| problem.position == Some(field.position))
    {
        write!(out, "  ! {}", problem.text)?;
    }
    writeln!(out)?;
    for (index, member) in field.entries.iter().flatten().flat_map(|entry| entry.iter().enumerate()) {
        print_field(out, view, member, indent + 4, if index == 0 { "- " } else { "  " })?;
    }
    Ok(())
}

/// Displays bytes so that they cannot control a terminal. SOH is `\x01`, to distinguish it from a `|` in the
/// value.
struct TerminalSafe<'a>(&'a [u8]);

impl fmt::Display for TerminalSafe<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for run in self.0.chunk_by(|one, other| one.is_ascii() == other.is_ascii()) {
            match str::from_utf8(run) {
                Ok(text) if run.iter().all(|byte| matches!(byte, b' '..=b'~') && *byte != b'\\') => {
                    f.write_str(text)
                }
                Ok(text) if text.is_ascii() => run.iter().try_for_each(|byte| match byte {
                    b'"' | b'\'' => write!(f, "{}", char::from(*byte)),
                    _ => byte.escape_ascii().fmt(f),
                }),
                _ => Escaped(run).fmt(f),
            }?;
        }
        Ok(())
    }
}
