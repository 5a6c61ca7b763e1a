//! What the checks need to know of a message.

use spinfix_codec::{
    DataFields, Decoder, Escaped, Fields, Frame, Framer, MsgType, Scanner, TRAILER_LEN, msg_type, tag,
    write_trailer,
};

/// A strategy's sends count from 0 across its restarts, and each has its count in Text(58).
pub(super) type Label = usize;

pub(super) fn label_of(msg_type: MsgType, fields: &Fields<'_>) -> Option<Label> {
    if msg_type.is_session() { None } else { fields.parse(tag::TEXT).ok() }
}

#[derive(Clone, Copy)]
pub(super) struct Summary {
    pub(super) msg_type: MsgType,
    pub(super) seq_num: u64,
    pub(super) label: Option<Label>,
    pub(super) is_poss_dup: bool,
    /// A gap fill's NewSeqNo, a ResendRequest's EndSeqNo, or a Reject's RefSeqNum.
    pub(super) other_seq_num: u64,
}

pub(super) struct Reader {
    decoder: Decoder,
    data_fields: DataFields,
}

impl Reader {
    pub(super) fn new() -> Self {
        Self { decoder: Decoder::new(32), data_fields: DataFields::standard() }
    }

    pub(super) fn summarise(&mut self, frame: &[u8]) -> Result<Summary, String> {
        let decoded = self.decoder.decode(frame, &self.data_fields);
        let message = decoded.map_err(|garbled| format!("{} is garbled: {garbled}", shown(frame)))?;
        let msg_type = message.msg_type();
        let other = match msg_type {
            msg_type::SEQUENCE_RESET => message.parse(tag::NEW_SEQ_NO),
            msg_type::RESEND_REQUEST => message.parse(tag::END_SEQ_NO),
            msg_type::REJECT => message.parse(tag::REF_SEQ_NUM),
            _ => Ok(0),
        };
        let incomplete = |error| format!("in {}, {error}", shown(frame));
        Ok(Summary {
            msg_type,
            seq_num: message.parse(tag::MSG_SEQ_NUM).map_err(incomplete)?,
            label: label_of(msg_type, &message),
            is_poss_dup: message.flag(tag::POSS_DUP_FLAG),
            other_seq_num: other.map_err(incomplete)?,
        })
    }
}

/// Whether two frames differ only in the fields that a resend may change.
pub(super) fn is_same_message(one: &[u8], other: &[u8]) -> bool {
    fn lasting(frame: &[u8]) -> impl Iterator<Item = &[u8]> {
        let may_change = |field: &[u8]| {
            matches!(
                field,
                [b'9', b'=', ..] | [b'1', b'0', b'=', ..] | [b'4', b'3', b'=', ..] | [b'5', b'2', b'=', ..]
            ) || field.starts_with(b"122=")
        };
        frame.split(|byte| *byte == spinfix_codec::SOH).filter(move |field| !may_change(field))
    }
    one == other || lasting(one).eq(lasting(other))
}

/// `bytes` as a venue sees them that ignores the flag and the number of the Logon which they start with.
pub(super) fn without_reset(bytes: &[u8], seq_num: u64) -> Option<Vec<u8>> {
    let Frame::Complete(len) = Framer::default().next(bytes, usize::MAX) else { return None };
    let logon =
        str::from_utf8(&bytes[..len - TRAILER_LEN]).ok().filter(|text| text.contains("\x01141=Y\x01"))?;
    let [begin, _, body] = logon.splitn(3, '\x01').collect::<Vec<_>>()[..] else { return None };
    let body = body.replace("\x01141=Y", "").replace("\x0134=1\x01", &format!("\x0134={seq_num}\x01"));
    let mut changed = format!("{begin}\x019={}\x01{body}10=000\x01", body.len()).into_bytes();
    write_trailer(&mut changed, Scanner::PORTABLE);
    Some([&changed, &bytes[len..]].concat())
}

/// The frame without its padding and the fields that are always the same.
pub(super) fn shown(frame: &[u8]) -> String {
    let is_dull =
        |field: &&str| ["8=", "9=", "10=", "49=", "56=", "5000="].iter().any(|tag| field.starts_with(tag));
    Escaped(frame).to_string().split('|').filter(|field| !is_dull(field)).collect::<Vec<_>>().join("|")
}
