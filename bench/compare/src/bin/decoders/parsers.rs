//! Adapters that give each parser the same job: find the frame, verify its checksum and index its fields.

use std::hint::black_box;

use anyhow::{Result, anyhow, bail};
use fefix::tagvalue::FieldAccess;
use hotfix_message::parsed_message::ParsedMessage;
use hotfix_message::{FieldMap, MessageBuilder, Part, TagU32};
use spinfix_codec::{DataFields, Decoder, Frame, Framer, Tag, tag};

/// A tag and its value.
pub type Field = (u32, Vec<u8>);

/// A parser's result for one message.
pub struct Decoded {
    /// Every field that the parser indexed, in any order.
    pub fields: Vec<Field>,
    /// The result of the parser's own look-up by tag.
    pub found: Option<Vec<u8>>,
}

pub trait Parser {
    const NAME: &str;
    /// How its work differs from the others'.
    const NOTE: &str;
    /// Tags that it checks and leaves out of its index.
    const UNINDEXED: &[Tag] = &[];

    /// The timed work. The result goes to `black_box` by reference, so it is neither optimised away nor copied.
    fn decode(&mut self, input: &[u8]);

    /// The same work, with the result copied out to be checked.
    fn inspect(&mut self, input: &[u8], wanted: Tag) -> Result<Decoded>;
}

#[inline]
fn frame(input: &[u8]) -> &[u8] {
    match Framer::default().next(input, usize::MAX) {
        Frame::Complete(len) => &input[..len],
        _ => panic!("the sample is a complete frame"),
    }
}

pub struct Spinfix(Decoder, DataFields);

impl Spinfix {
    pub fn new() -> Self {
        Self(Decoder::new(1024), DataFields::standard())
    }
}

impl Parser for Spinfix {
    const NAME: &str = "spinfix-codec";
    const NOTE: &str = "reuses one flat index; honours the lengths of data fields";

    fn decode(&mut self, input: &[u8]) {
        black_box(&self.0.decode(frame(input), &self.1));
    }

    fn inspect(&mut self, input: &[u8], wanted: Tag) -> Result<Decoded> {
        let message = self.0.decode(frame(input), &self.1)?;
        let fields = message.iter().map(|field| (field.tag().0, field.value().to_vec())).collect();
        Ok(Decoded { fields, found: message.find(wanted).map(Vec::from) })
    }
}

pub struct Nanofix(nanofix::parser::FixParser);

impl Nanofix {
    pub fn new() -> Self {
        Self(nanofix::parser::FixParser::new())
    }
}

impl Parser for Nanofix {
    const NAME: &str = "nanofix";
    const NOTE: &str = "frames as it parses; clears and copies a flat index of 8 KB; ignores data lengths";

    fn decode(&mut self, input: &[u8]) {
        black_box(&self.0.try_parse_prefix(input));
    }

    fn inspect(&mut self, input: &[u8], wanted: Tag) -> Result<Decoded> {
        let parsed = self.0.try_parse_prefix(input).map_err(|error| anyhow!("{error:?}"))?;
        let Some((view, _)) = parsed else { bail!("the parser finds no complete message") };
        let value = |offset: u32, length: u16| input[offset as usize..][..length.into()].to_vec();
        let fields = view.fields().iter().map(|field| (field.tag, value(field.offset, field.length)));
        Ok(Decoded { fields: fields.collect(), found: view.get_field(wanted.0).map(Vec::from) })
    }
}

pub struct Hotfix(MessageBuilder);

impl Hotfix {
    pub fn new() -> Result<Self> {
        Ok(Self(MessageBuilder::new(hotfix_message::dict::Dictionary::fix44(), Default::default())?))
    }

    fn flatten(map: &FieldMap, fields: &mut Vec<Field>) {
        fields.extend(map.fields.iter().map(|(tag, field)| (tag.get(), field.data.clone())));
        for entry in map.groups.values().flatten() {
            Self::flatten(entry.get_fields(), fields);
        }
    }
}

impl Parser for Hotfix {
    const NAME: &str = "hotfix-message";
    const NOTE: &str = "is given spinfix's Framer; does more, with no way to turn it off: copies values into \
                        hash maps, builds groups and checks tags against the dictionary";

    fn decode(&mut self, input: &[u8]) {
        black_box(&self.0.build(frame(input)));
    }

    fn inspect(&mut self, input: &[u8], wanted: Tag) -> Result<Decoded> {
        let ParsedMessage::Valid(message) = self.0.build(frame(input)) else {
            bail!("the parser reports an invalid message")
        };
        let body = message.get_field_map();
        let mut fields = Vec::new();
        for map in [message.header().get_field_map(), body, message.trailer().get_field_map()] {
            Self::flatten(map, &mut fields);
        }
        Ok(Decoded { fields, found: TagU32::new(wanted.0).and_then(|tag| body.get_raw(tag)).map(Vec::from) })
    }
}

pub struct Fefix(fefix::tagvalue::Decoder);

impl Fefix {
    pub fn new() -> Self {
        Self(fefix::tagvalue::Decoder::new(fefix::Dictionary::fix44()))
    }
}

impl Parser for Fefix {
    const NAME: &str = "fefix";
    const NOTE: &str = "is given spinfix's Framer; does more: indexes into a hash map, by group entry; leaves \
                        BodyLength and CheckSum out of it";
    const UNINDEXED: &[Tag] = &[tag::BODY_LENGTH, tag::CHECK_SUM];

    fn decode(&mut self, input: &[u8]) {
        black_box(&self.0.decode(frame(input)));
    }

    fn inspect(&mut self, input: &[u8], wanted: Tag) -> Result<Decoded> {
        let message = self.0.decode(frame(input)).map_err(|error| anyhow!("{error:?}"))?;
        let fields = message.fields().map(|(tag, value)| (tag.get().into(), value.to_vec())).collect();
        Ok(Decoded { fields, found: message.fv_raw(&wanted.0).map(Vec::from) })
    }
}
