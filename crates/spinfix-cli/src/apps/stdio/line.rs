//! A line of input as a message. No error quotes a value, which might be a password.

use spinfix::tag::{BEGIN_STRING, CHECK_SUM, MSG_TYPE};
use spinfix::{MsgType, Tag, Writer};
use spinfix_codec::{DataFields, SOH, digits};

/// A line that can be sent, unless the gateway objects.
pub struct Line {
    /// The session's name, if the line starts with one.
    pub session: Option<String>,
    pub msg_type: MsgType,
    fields: Vec<(Tag, Vec<u8>)>,
}

impl Line {
    pub fn parse(text: &[u8], data_fields: &DataFields) -> Result<Self, String> {
        let (session, text) = split_name(text).ok_or("it is no message, such as 35=D|11=A|55=X")?;
        let fields = fields(text, data_fields)?;
        let count = |wanted| fields.iter().filter(|(tag, _)| *tag == wanted).count();
        let goes_on = fields.iter().rev().skip(1).any(|(tag, _)| *tag == CHECK_SUM);
        if count(MSG_TYPE) > 1 || count(BEGIN_STRING) > 1 || goes_on {
            return Err("it holds more than one message".into());
        }
        let (_, code) =
            fields.iter().find(|(tag, _)| *tag == MSG_TYPE).ok_or(format!("{MSG_TYPE} is missing"))?;
        let msg_type = MsgType::from_bytes(code)
            .filter(|_| code.iter().all(u8::is_ascii_alphanumeric))
            .ok_or(format!("{MSG_TYPE} is not the code of a type; fields are parted by | or SOH"))?;
        Ok(Self { session, msg_type, fields })
    }

    pub fn find(&self, wanted: Tag) -> Option<&[u8]> {
        self.fields.iter().find(|(tag, _)| *tag == wanted).map(|(_, value)| &value[..])
    }

    /// Writes all but the fields that a session adds itself.
    pub fn write(&self, writer: &mut Writer<'_>) {
        let is_ours =
            |tag: Tag| !matches!(tag.0, 8 | 9 | 34 | 35 | 43 | 49 | 52 | 56 | 122 | 369) && !tag.is_trailer();
        let mut fields = self.fields.iter().filter(|(tag, _)| is_ours(*tag)).peekable();
        while let Some((tag, value)) = fields.next() {
            // Only a data field may hold SOH, and that shows by the length before it.
            match fields
                .next_if(|(_, data)| data.contains(&SOH) && digits::parse(value) == Some(data.len() as u64))
            {
                Some((data_tag, data)) => writer.set_data(*tag, *data_tag, data),
                None => writer.set(*tag, &value[..]),
            };
        }
    }
}

/// Parts the line before the word that holds its first `=`.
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

/// A backslash that starts no `\xNN` stands for itself.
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
