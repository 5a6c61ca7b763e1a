//! FIX frames, read and written without spinfix's codec, so that a bug in the codec cannot hide itself.

use std::fmt;
use std::io::BufRead;

const SOH: char = '\x01';

/// One whole message. No value may hold SOH.
#[derive(Clone, PartialEq, Eq)]
pub struct Frame(String);

impl Frame {
    /// Puts BeginString, BodyLength and CheckSum around `fields`, each of which ends in `|`.
    pub fn seal(begin_string: &str, fields: &str) -> Self {
        Self(
            String::from_utf8(Self::seal_bytes(begin_string, fields.replace('|', "\x01").as_bytes()))
                .unwrap(),
        )
    }

    /// Like [`Self::seal`], for fields that end in SOH and need not be text.
    pub fn seal_bytes(begin_string: &str, fields: &[u8]) -> Vec<u8> {
        let head = format!("8={begin_string}{SOH}9={}{SOH}", fields.len());
        let sum = head.bytes().chain(fields.iter().copied()).fold(0, u8::wrapping_add);
        [head.as_bytes(), fields, format!("10={sum:03}{SOH}").as_bytes()].concat()
    }

    /// Reads one message. Returns `None` if the stream ends or fails before the CheckSum.
    pub fn read(stream: &mut impl BufRead) -> Option<Self> {
        let mut bytes = Vec::new();
        loop {
            let start = bytes.len();
            stream.read_until(SOH as u8, &mut bytes).ok()?;
            if bytes[start..].strip_suffix(&[SOH as u8])?.starts_with(b"10=") {
                return Some(Self(String::from_utf8(bytes).expect("the tests send only text")));
            }
        }
    }

    pub fn bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }

    pub fn fields(&self) -> impl Iterator<Item = (u32, &str)> {
        self.0.split_terminator(SOH).map(|field| {
            let (tag, value) = field.split_once('=').expect("a field is tag=value");
            (tag.parse().expect("a tag is a number"), value)
        })
    }

    pub fn get(&self, tag: u32) -> Option<&str> {
        let prefix = format!("{tag}=");
        self.0.split(SOH).find_map(|field| field.strip_prefix(&prefix))
    }

    /// Whether the message has every one of these `|`-separated fields.
    pub fn has(&self, fields: &str) -> bool {
        fields.split_terminator('|').all(|wanted| self.0.split(SOH).any(|field| field == wanted))
    }

    /// All fields except `tags`, in order, each ending in `|`.
    pub fn without(&self, tags: &[u32]) -> String {
        let kept = self.fields().filter(|(tag, _)| !tags.contains(tag));
        kept.map(|(tag, value)| format!("{tag}={value}|")).collect()
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.replace(SOH, "|"))
    }
}
