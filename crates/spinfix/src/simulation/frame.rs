//! Reads the few fields of a message that the checks need.

use spinfix_codec::{
    DataFields, Decoder, Escaped, Fields, Frame, Framer, MsgType, SOH, Scanner, TRAILER_LEN, msg_type, tag,
    write_trailer,
};

/// Identifies a send. Each strategy numbers its sends from 0, across restarts, and puts the number in Text(58).
pub(super) type Label = usize;

/// `None` for a session message.
pub(super) fn label_of(msg_type: MsgType, fields: &Fields<'_>) -> Option<Label> {
    if msg_type.is_session() { None } else { fields.parse(tag::TEXT).ok() }
}

#[derive(Clone, Copy)]
pub(super) struct FrameSummary {
    pub(super) msg_type: MsgType,
    pub(super) seq_num: u64,
    pub(super) label: Option<Label>,
    pub(super) is_poss_dup: bool,
    /// A gap fill's NewSeqNo, a ResendRequest's EndSeqNo, or a Reject's RefSeqNum.
    pub(super) other_seq_num: u64,
}

pub(super) struct FrameParser {
    decoder: Decoder,
    data_fields: DataFields,
}

impl FrameParser {
    pub(super) fn new() -> Self {
        Self { decoder: Decoder::new(32), data_fields: DataFields::standard() }
    }

    pub(super) fn parse(&mut self, frame: &[u8]) -> Result<FrameSummary, String> {
        let decoded = self.decoder.decode(frame, &self.data_fields);
        let message = decoded.map_err(|garbled| format!("{} is garbled: {garbled}", abbreviate(frame)))?;
        let msg_type = message.msg_type();
        let other_seq_num = match msg_type {
            msg_type::SEQUENCE_RESET => message.parse(tag::NEW_SEQ_NO),
            msg_type::RESEND_REQUEST => message.parse(tag::END_SEQ_NO),
            msg_type::REJECT => message.parse(tag::REF_SEQ_NUM),
            _ => Ok(0),
        };
        let describe = |error| format!("in {}, {error}", abbreviate(frame));
        Ok(FrameSummary {
            msg_type,
            seq_num: message.parse(tag::MSG_SEQ_NUM).map_err(describe)?,
            label: label_of(msg_type, &message),
            is_poss_dup: message.flag(tag::POSS_DUP_FLAG),
            other_seq_num: other_seq_num.map_err(describe)?,
        })
    }
}

/// Whether two frames differ only in the fields that a resend may change.
pub(super) fn is_same_message(one: &[u8], other: &[u8]) -> bool {
    fn fixed_fields(frame: &[u8]) -> impl Iterator<Item = &[u8]> {
        let may_change = |field: &[u8]| {
            matches!(
                field,
                [b'9', b'=', ..] | [b'1', b'0', b'=', ..] | [b'4', b'3', b'=', ..] | [b'5', b'2', b'=', ..]
            ) || field.starts_with(b"122=")
        };
        frame.split(|byte| *byte == SOH).filter(move |field| !may_change(field))
    }
    one == other || fixed_fields(one).eq(fixed_fields(other))
}

/// If `bytes` start with a Logon that has ResetSeqNumFlag(141), removes the flag and sets MsgSeqNum to `seq_num`.
/// The acceptor then behaves like a venue that ignores both fields.
pub(super) fn without_reset_flag(bytes: &[u8], seq_num: u64) -> Option<Vec<u8>> {
    let Frame::Complete(len) = Framer::default().next(bytes, usize::MAX) else { return None };
    let logon =
        str::from_utf8(&bytes[..len - TRAILER_LEN]).ok().filter(|text| text.contains("\x01141=Y\x01"))?;
    let [begin, _, body] = logon.splitn(3, '\x01').collect::<Vec<_>>()[..] else { return None };
    let body = body.replace("\x01141=Y", "").replace("\x0134=1\x01", &format!("\x0134={seq_num}\x01"));
    let mut changed = format!("{begin}\x019={}\x01{body}10=000\x01", body.len()).into_bytes();
    write_trailer(&mut changed, Scanner::PORTABLE);
    Some([&changed, &bytes[len..]].concat())
}

/// The frame as text for the trace, without its framing, CompIDs and padding.
pub(super) fn abbreviate(frame: &[u8]) -> String {
    let is_omitted =
        |field: &&str| ["8=", "9=", "10=", "49=", "56=", "5000="].iter().any(|tag| field.starts_with(tag));
    Escaped(frame).to_string().split('|').filter(|field| !is_omitted(field)).collect::<Vec<_>>().join("|")
}
