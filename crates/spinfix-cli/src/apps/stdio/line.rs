//! Parses an input line as a message. Errors never quote a value, because it might be a password.

use spinfix::tag::{BEGIN_STRING, CHECK_SUM, MSG_TYPE};
use spinfix::{MsgType, Tag, Writer};
use spinfix_codec::{DataFields, SOH, digits};

/// A well-formed input line. The gateway may still refuse the message.
pub struct ParsedLine {
    /// The session's name, if the line starts with one.
    pub session: Option<String>,
    pub msg_type: MsgType,
    fields: Vec<(Tag, Vec<u8>)>,
}

impl ParsedLine {
    pub fn parse(text: &[u8], data_fields: &DataFields) -> Result<Self, String> {
        let (session, text) = split_name(text).ok_or("it is not a message, such as 35=D|11=A|55=X")?;
        let fields = fields(text, data_fields)?;
        let count = |wanted| fields.iter().filter(|(tag, _)| *tag == wanted).count();
        let continues_after_checksum = fields.iter().rev().skip(1).any(|(tag, _)| *tag == CHECK_SUM);
        if count(MSG_TYPE) > 1 || count(BEGIN_STRING) > 1 || continues_after_checksum {
            return Err("it holds more than one message".into());
        }
        let (_, code) =
            fields.iter().find(|(tag, _)| *tag == MSG_TYPE).ok_or(format!("{MSG_TYPE} is missing"))?;
        let msg_type = MsgType::from_bytes(code)
            .filter(|_| code.iter().all(u8::is_ascii_alphanumeric))
            .ok_or(format!("{MSG_TYPE} is not the code of a type; fields are separated by | or SOH"))?;
        Ok(Self { session, msg_type, fields })
    }

    pub fn find(&self, wanted: Tag) -> Option<&[u8]> {
        self.fields.iter().find(|(tag, _)| *tag == wanted).map(|(_, value)| &value[..])
    }

    /// Writes the fields, except those that the session adds itself.
    pub fn write(&self, writer: &mut Writer<'_>) {
        let is_written =
            |tag: Tag| !matches!(tag.0, 8 | 9 | 34 | 35 | 43 | 49 | 52 | 56 | 122 | 369) && !tag.is_trailer();
        let mut fields = self.fields.iter().filter(|(tag, _)| is_written(*tag)).peekable();
        while let Some((tag, value)) = fields.next() {
            // Only a data field may contain SOH. It is recognised by the length field before it.
            match fields
                .next_if(|(_, data)| data.contains(&SOH) && digits::parse(value) == Some(data.len() as u64))
            {
                Some((data_tag, data)) => writer.set_data(*tag, *data_tag, data),
                None => writer.set(*tag, &value[..]),
            };
        }
    }
}

/// Splits off the session's name: the text before the word that contains the first `=`.
fn split_name(text: &[u8]) -> Option<(Option<String>, &[u8])> {
    let equals = text.iter().position(|byte| *byte == b'=')?;
    let start = text[..equals].iter().rposition(u8::is_ascii_whitespace).map_or(0, |space| space + 1);
    let name = (start > 0).then(|| String::from_utf8_lossy(text[..start].trim_ascii()).into_owned());
    (start < equals).then_some((name, &text[start..]))
}

fn fields(text: &[u8], data_fields: &DataFields) -> Result<Vec<(Tag, Vec<u8>)>, String> {
    let separator = if text.contains(&SOH) { SOH } else { b'|' };
    let mut pieces =
        text.strip_suffix(&[separator]).unwrap_or(text).split(|byte| *byte == separator).peekable();
    let is_padded = pieces.peek().is_some_and(|first| first.ends_with(b" "));
    let mut fields: Vec<(Tag, Vec<u8>)> = Vec::new();
    while let Some(piece) = pieces.next() {
        let piece = if is_padded { piece.trim_ascii() } else { piece.trim_ascii_start() };
        let (tag, mut value) = field(piece).ok_or_else(|| {
            format!("field {} is not tag=value; a | in a value is written \\x7c", fields.len() + 1)
        })?;
        if let Some((length, stated)) =
            fields.last().filter(|(last, _)| data_fields.length_of(tag) == Some(*last))
        {
            let stated = digits::parse(stated);
            while let Some(more) = pieces.next_if(|_| Some(value.len() as u64) < stated) {
                value.push(SOH);
                value.extend(unescape(more));
            }
            if Some(value.len() as u64) != stated {
                return Err(format!("{length} is not the length of {tag}"));
            }
        }
        fields.push((tag, value));
    }
    Ok(fields)
}

fn field(piece: &[u8]) -> Option<(Tag, Vec<u8>)> {
    let equals = piece.iter().position(|byte| *byte == b'=')?;
    let tag = u32::try_from(digits::parse(&piece[..equals])?).ok()?;
    Some((Tag(tag), unescape(&piece[equals + 1..])))
}

/// Decodes `\xNN`. Any other backslash is kept.
fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(text.len());
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    while let [first, rest @ ..] = text {
        let escape = match text {
            [b'\\', b'x', high, low, rest @ ..] => {
                digit(high).zip(digit(low)).map(|(high, low)| ((high << 4 | low) as u8, rest))
            }
            _ => None,
        };
        let (byte, rest) = escape.unwrap_or((*first, rest));
        bytes.push(byte);
        text = rest;
    }
    bytes
}
