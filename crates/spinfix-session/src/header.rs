//! The header fields that the session reads from every message.

use std::cell::Cell;

use spinfix_codec::{FromValue, Garbled, Message, tag};

use crate::host::RateVerdict;
use crate::seq_num::SeqNum;

#[derive(Default)]
pub(crate) struct InboundHeader<'a> {
    pub(crate) seq_num: Option<SeqNum>,
    pub(crate) sender: Option<&'a [u8]>,
    pub(crate) target: Option<&'a [u8]>,
    pub(crate) sending_time: Option<&'a [u8]>,
    /// Whether `sending_time` has already been parsed successfully.
    pub(crate) is_time_parsed: Cell<bool>,
    /// Whether the header has fields besides these four, such as PossDupFlag or ApplVerID.
    pub(crate) has_other_fields: bool,
    /// Why some of the message's fields could not be parsed.
    pub(crate) garbled: Option<Garbled>,
    pub(crate) rate: RateVerdict,
}

impl<'a> InboundHeader<'a> {
    #[inline(always)]
    pub(crate) fn read(message: &Message<'a>) -> Self {
        let mut header = Self::default();
        // One bit for each of the four fields, so that only its first occurrence counts.
        let mut found = 0;
        for field in message.iter().skip(3) {
            match field.tag() {
                tag::MSG_SEQ_NUM if found & 1 == 0 => {
                    header.seq_num = SeqNum::from_value(field.value());
                    found |= 1;
                }
                tag::SENDER_COMP_ID if found & 2 == 0 => {
                    header.sender = Some(field.value());
                    found |= 2;
                }
                tag::TARGET_COMP_ID if found & 4 == 0 => {
                    header.target = Some(field.value());
                    found |= 4;
                }
                tag::SENDING_TIME if found & 8 == 0 => {
                    header.sending_time = Some(field.value());
                    found |= 8;
                }
                other => {
                    // A venue may have custom tags in its header.
                    header.has_other_fields |= other.is_header() || other.0 >= 1000;
                    if found == 15 {
                        break;
                    }
                }
            }
        }
        header
    }
}
