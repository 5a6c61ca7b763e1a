//! Getting the peer's own words into the log, also from messages that are not acted on.

use spinfix_codec::{Message, ShortText, msg_type, tag};

use crate::notice::PeerText;
use crate::{Disconnect, DisconnectReason, Host, Notice, SeqNum, SessionStatus, Terms};

pub(super) fn text_of<'a>(message: &Message<'a>) -> Option<&'a [u8]> {
    [tag::TEXT, tag::ENCODED_TEXT]
        .into_iter()
        .filter_map(|tag| message.find(tag))
        .find(|text| !text.is_empty())
}

/// `reason`, with the Text and SessionStatus of the peer's message.
pub(super) fn explained(reason: DisconnectReason, message: &Message<'_>) -> Disconnect {
    let status = message.parse(tag::SESSION_STATUS).ok().map(SessionStatus);
    match text_of(message) {
        None if message.msg_type().is_reject() => {
            Disconnect::new(reason, status, refusal_of(message).1.as_bytes())
        }
        text => Disconnect::new(reason, status, text.unwrap_or_default()),
    }
}

/// The number that a Reject or a BusinessMessageReject refers to, and its Text or else its reason.
pub(super) fn refusal_of(reject: &Message<'_>) -> (SeqNum, PeerText) {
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

/// For a message that is not acted on now.
#[cold]
pub(super) fn report(host: &mut impl Host, message: &Message<'_>) {
    if message.msg_type().is_reject() {
        let (seq_num, text) = refusal_of(message);
        host.notify(Notice::RejectedOutOfTurn(seq_num, text));
    } else if let Some(text) = text_of(message).filter(|_| message.msg_type() == msg_type::LOGOUT) {
        host.notify(Notice::LogoutText(ShortText::new(text)));
    }
}

/// For the reply to our Logon. The statuses 0 and 1 say that all is well.
pub(super) fn report_status(host: &mut impl Host, terms: &Terms<'_>) {
    if let Some(status) = terms.session_status().filter(|status| status.0 > 1) {
        let text = text_of(terms.message()).unwrap_or(b"no Text given");
        host.notify(Notice::PeerStatus(status, ShortText::new(text)));
    }
}
