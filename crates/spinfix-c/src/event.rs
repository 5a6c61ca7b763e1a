//! What happens on a session, as C sees it.

use std::ffi::c_char;
use std::ptr::null;

use spinfix::{Disconnect, Event, SendToken, SessionId, SessionStatus, Terms};

use crate::codes::*;
use crate::text::FixedText;
use crate::{spinfix_fields, spinfix_message, spinfix_session, spinfix_text, spinfix_token};

type Words = FixedText<1024>;

/// A view of an event. It and all that it points to last until the callback returns. A member that does not apply
/// to the kind is 0, NULL or empty, unless it says otherwise.
#[repr(C)]
pub struct spinfix_event<'a> {
    /// What happened. Ignore a kind that you do not know.
    pub kind: spinfix_event_kind,
    /// Where it happened.
    pub session: spinfix_session,
    /// The event in words, for a person. It is never NULL.
    pub text: *const c_char,
    /// `LOGGED_OUT`, `LOGON_FAILED`: why.
    pub reason: spinfix_reason,
    /// `SEND_REFUSED`: why.
    pub refusal: spinfix_refusal,
    /// `SEND_REFUSED`, `NOT_RESENT`: the send. `REJECTED`: the send, if it is known.
    pub token: spinfix_token,
    /// `LOGGED_OUT`, `LOGON_FAILED`: the particulars, such as the peer's Text(58).
    pub detail: spinfix_text,
    /// `REJECTED`: the peer's Reject or BusinessMessageReject. `INVALID`: the message that we rejected.
    pub message: *const spinfix_message<'a>,
    /// `LOGGED_ON`: the peer's Logon, with its credentials masked.
    pub logon: *const spinfix_fields<'a>,
    /// The SessionStatus(1409) of the peer's Logon or Logout, or -1 if there is none.
    pub session_status: i64,
    /// `LOGGED_ON`: the heartbeat interval, or 0 for no heartbeats.
    pub heartbeat_seconds: u32,
    /// `LOGGED_ON`: whether the sequence numbers started again.
    pub was_reset: bool,
    /// `INVALID`: the SessionRejectReason(373).
    pub reject_reason: u32,
    /// `INVALID`: the tag at fault, if there is one.
    pub reject_tag: u32,
}

impl<'a> spinfix_event<'a> {
    pub(crate) fn lend(session: SessionId, event: &Event<'a>, borrow: impl FnOnce(&Self)) {
        let words = words(event);
        let plain = Self::plain(session, &words);
        match event {
            Event::LoggedOn(terms) => borrow(&plain.logged_on(terms, &spinfix_fields(terms.logon()))),
            Event::Ready => borrow(&Self { kind: SPINFIX_EVENT_READY, ..plain }),
            Event::LoggedOut(cause) => borrow(&plain.ended(SPINFIX_EVENT_LOGGED_OUT, cause)),
            Event::LogonFailed(cause) => borrow(&plain.ended(SPINFIX_EVENT_LOGON_FAILED, cause)),
            Event::SendRefused(token, refusal) => {
                let (token, refusal) = (token.get(), refusal_code(*refusal));
                borrow(&Self { kind: SPINFIX_EVENT_SEND_REFUSED, token, refusal, ..plain });
            }
            Event::Rejected(token, message) => spinfix_message::lend(message, |message| {
                let token = token.map_or(0, SendToken::get);
                borrow(&Self { kind: SPINFIX_EVENT_REJECTED, token, message, ..plain });
            }),
            Event::NotResent(token) => {
                borrow(&Self { kind: SPINFIX_EVENT_NOT_RESENT, token: token.get(), ..plain })
            }
            Event::Invalid(message, error) => spinfix_message::lend(message, |message| {
                let (reject_reason, reject_tag) = (error.reason().into(), error.tag().map_or(0, |tag| tag.0));
                borrow(&Self { kind: SPINFIX_EVENT_INVALID, message, reject_reason, reject_tag, ..plain });
            }),
            Event::Dropped(_) => borrow(&Self { kind: SPINFIX_EVENT_DROPPED, ..plain }),
            _ => borrow(&plain),
        }
    }

    fn plain(session: SessionId, words: &Words) -> Self {
        Self {
            kind: SPINFIX_EVENT_OTHER,
            session: session.index() as u32,
            text: words.as_ptr(),
            reason: 0,
            refusal: 0,
            token: 0,
            detail: b""[..].into(),
            message: null(),
            logon: null(),
            session_status: status_number(None),
            heartbeat_seconds: 0,
            was_reset: false,
            reject_reason: 0,
            reject_tag: 0,
        }
    }

    fn logged_on(self, terms: &Terms<'_>, logon: &spinfix_fields<'a>) -> Self {
        Self {
            kind: SPINFIX_EVENT_LOGGED_ON,
            logon,
            session_status: status_number(terms.session_status()),
            heartbeat_seconds: terms.heartbeat().as_secs() as u32,
            was_reset: terms.was_reset(),
            ..self
        }
    }

    fn ended(self, kind: spinfix_event_kind, cause: &Disconnect) -> Self {
        let (reason, session_status) = (reason_code(cause.reason()), status_number(cause.session_status()));
        Self { kind, reason, detail: cause.detail().into(), session_status, ..self }
    }
}

fn status_number(status: Option<SessionStatus>) -> i64 {
    status.map_or(-1, |status| status.0.into())
}

fn words(event: &Event<'_>) -> Words {
    match event {
        Event::LoggedOn(_) => Words::of("logged on"),
        Event::Ready => Words::of("ready"),
        Event::LoggedOut(cause) => Words::of(format_args!("logged out: {cause}")),
        Event::LogonFailed(cause) => Words::of(format_args!("the Logon failed: {cause}")),
        Event::SendRefused(_, refusal) => Words::of(format_args!("a send was refused: {refusal}")),
        Event::Rejected(_, reject) => {
            let text = spinfix::Escaped(reject.find(spinfix::tag::TEXT).unwrap_or(b"it gave no Text"));
            Words::of(format_args!("the peer rejected a message: {text}"))
        }
        Event::NotResent(_) => Words::of("a send was gap-filled, and not resent"),
        Event::Invalid(_, error) => Words::of(format_args!("a message failed validation: {error}")),
        Event::Dropped(count) => Words::of(format_args!("{count} events were dropped")),
        other => Words::of(format_args!("{other:?}")),
    }
}
