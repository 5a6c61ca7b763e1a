//! A session's events, as C sees them.

use std::ffi::c_char;
use std::ptr::null;

use spinfix::{Disconnect, Event, SendToken, SessionId, SessionStatus, Terms};

use crate::codes::*;
use crate::fields::spinfix_fields;
use crate::ids::{spinfix_session, spinfix_token};
use crate::message::spinfix_message;
use crate::text::FixedText;
use crate::values::spinfix_text;

type EventText = FixedText<1024>;

/// A view of an event. The view and all that it points to are valid until the callback returns. A member that
/// does not apply to the event's kind is 0, NULL or empty, unless its comment says otherwise.
#[repr(C)]
pub struct spinfix_event<'a> {
    /// What happened. Ignore a kind that you do not know.
    pub kind: spinfix_event_kind,
    /// The session on which it happened.
    pub session: spinfix_session,
    /// A description for people. It is never NULL.
    pub text: *const c_char,
    /// `LOGGED_OUT`, `LOGON_FAILED`: the cause.
    pub reason: spinfix_reason,
    /// `SEND_REFUSED`: the cause.
    pub refusal: spinfix_refusal,
    /// `SEND_REFUSED`, `NOT_RESENT`: the token of the send. `REJECTED`: the same, if the send is known.
    pub token: spinfix_token,
    /// `LOGGED_OUT`, `LOGON_FAILED`: details, such as the peer's Text(58).
    pub detail: spinfix_text,
    /// `REJECTED`: the peer's Reject or BusinessMessageReject. `INVALID`: the message that we rejected.
    pub message: *const spinfix_message<'a>,
    /// `LOGGED_ON`: the peer's Logon, with its credentials masked.
    pub logon: *const spinfix_fields<'a>,
    /// The SessionStatus(1409) of the peer's Logon or Logout, or -1 if there is none.
    pub session_status: i64,
    /// `LOGGED_ON`: the heartbeat interval, or 0 for no heartbeats.
    pub heartbeat_seconds: u32,
    /// `LOGGED_ON`: whether the sequence numbers were reset.
    pub was_reset: bool,
    /// `INVALID`: the SessionRejectReason(373).
    pub reject_reason: u32,
    /// `INVALID`: the tag that failed validation, if there is one.
    pub reject_tag: u32,
}

impl<'a> spinfix_event<'a> {
    pub(crate) fn with_view(session: SessionId, event: &Event<'a>, act: impl FnOnce(&Self)) {
        let text = describe(event);
        let plain = Self::plain(session, &text);
        match event {
            Event::LoggedOn(terms) => act(&plain.logged_on(terms, &spinfix_fields(terms.logon()))),
            Event::Ready => act(&Self { kind: SPINFIX_EVENT_READY, ..plain }),
            Event::LoggedOut(cause) => act(&plain.ended(SPINFIX_EVENT_LOGGED_OUT, cause)),
            Event::LogonFailed(cause) => act(&plain.ended(SPINFIX_EVENT_LOGON_FAILED, cause)),
            Event::SendRefused(token, refusal) => {
                let token = token.get();
                let refusal = refusal_code(*refusal);
                act(&Self { kind: SPINFIX_EVENT_SEND_REFUSED, token, refusal, ..plain });
            }
            Event::Rejected(token, message) => spinfix_message::with_view(message, |message| {
                let token = token.map_or(0, SendToken::get);
                act(&Self { kind: SPINFIX_EVENT_REJECTED, token, message, ..plain });
            }),
            Event::NotResent(token) => {
                act(&Self { kind: SPINFIX_EVENT_NOT_RESENT, token: token.get(), ..plain })
            }
            Event::Invalid(message, error) => spinfix_message::with_view(message, |message| {
                let reject_reason = error.reason().into();
                let reject_tag = error.tag().map_or(0, |tag| tag.0);
                act(&Self { kind: SPINFIX_EVENT_INVALID, message, reject_reason, reject_tag, ..plain });
            }),
            Event::Dropped(_) => act(&Self { kind: SPINFIX_EVENT_DROPPED, ..plain }),
            _ => act(&plain),
        }
    }

    fn plain(session: SessionId, text: &EventText) -> Self {
        Self {
            kind: SPINFIX_EVENT_OTHER,
            session: session.index() as u32,
            text: text.as_ptr(),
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
        let reason = reason_code(cause.reason());
        let session_status = status_number(cause.session_status());
        Self { kind, reason, detail: cause.detail().into(), session_status, ..self }
    }
}

fn status_number(status: Option<SessionStatus>) -> i64 {
    status.map_or(-1, |status| status.0.into())
}

fn describe(event: &Event<'_>) -> EventText {
    match event {
        Event::LoggedOn(_) => EventText::of("logged on"),
        Event::Ready => EventText::of("ready"),
        Event::LoggedOut(cause) => EventText::of(format_args!("logged out: {cause}")),
        Event::LogonFailed(cause) => EventText::of(format_args!("the Logon failed: {cause}")),
        Event::SendRefused(_, refusal) => EventText::of(format_args!("a send was refused: {refusal}")),
        Event::Rejected(_, reject) => {
            let text = spinfix::Escaped(reject.find(spinfix::tag::TEXT).unwrap_or(b"it gave no Text"));
            EventText::of(format_args!("the peer rejected a message: {text}"))
        }
        Event::NotResent(_) => EventText::of("a send was gap-filled, and not resent"),
        Event::Invalid(_, error) => EventText::of(format_args!("a message failed validation: {error}")),
        Event::Dropped(count) => EventText::of(format_args!("{count} events were dropped")),
        other => EventText::of(format_args!("{other:?}")),
    }
}
