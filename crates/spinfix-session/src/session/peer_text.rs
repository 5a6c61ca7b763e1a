//! Logging the Text of the peer's Logouts and rejects, even if the message itself is not processed.

use spinfix_codec::{Message, ShortText, msg_type, tag};

use crate::disconnect::{Disconnect, DisconnectReason};
use crate::host::Host;
use crate::notice::{Notice, PeerText};
use crate::seq_num::SeqNum;
use crate::terms::{SessionStatus, Terms};

pub(super) fn text_of<'a>(message: &Message<'a>) -> Option<&'a [u8]> {
    [tag::TEXT, tag::ENCODED_TEXT]
        .into_iter()
        .filter_map(|tag| message.find(tag))
        .find(|text| !text.is_empty())
}

/// Adds the Text and SessionStatus of the peer's message to `reason`.
pub(super) fn disconnect_cause_from(reason: DisconnectReason, message: &Message<'_>) -> Disconnect {
    let status = message.parse(tag::SESSION_STATUS).ok().map(SessionStatus);
    match text_of(message) {
        None if message.msg_type().is_reject() => {
            Disconnect::new(reason, status, reject_details(message).1.as_bytes())
        }
        text => Disconnect::new(reason, status, text.unwrap_or_default()),
    }
}

/// The RefSeqNum of a Reject or a BusinessMessageReject, and its Text. Without a Text, its reason code.
pub(super) fn reject_details(reject: &Message<'_>) -> (SeqNum, PeerText) {
    let reason = [tag::SESSION_REJECT_REASON, tag::BUSINESS_REJECT_REASON]
        .into_iter()
        .find_map(|tag| Some((tag, reject.parse::<u32>(tag).ok()?)));
    let text = match (text_of(reject), reason) {
        (Some(text), _) => ShortText::new(text),
        (None, Some((tag, code))) => ShortText::of(format_args!("{tag} is {code}")),
        (None, None) => ShortText::new(b"no reason given"),
    };
    (reject.parse(tag::REF_SEQ_NUM).unwrap_or_default(), text)
}

/// Reports the Text of a reject or a Logout that is not processed now.
#[cold]
pub(super) fn report(host: &mut impl Host, message: &Message<'_>) {
    if message.msg_type().is_reject() {
        let (seq_num, text) = reject_details(message);
        host.notify(Notice::RejectedByPeerOutOfSequence(seq_num, text));
    } else if let Some(text) = text_of(message).filter(|_| message.msg_type() == msg_type::LOGOUT) {
        host.notify(Notice::LogoutText(ShortText::new(text)));
    }
}

/// Reports the SessionStatus in the reply to our Logon, unless it is 0 (active) or 1 (password changed).
pub(super) fn report_status(host: &mut impl Host, terms: &Terms<'_>) {
    if let Some(status) = terms.session_status().filter(|status| status.0 > 1) {
        let text = text_of(terms.message()).unwrap_or(b"no Text given");
        host.notify(Notice::PeerStatus(status, ShortText::new(text)));
    }
}
