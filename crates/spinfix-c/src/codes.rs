//! The codes of events, refusals and disconnects. They never change, whatever the order of Rust's variants.

use spinfix::{DisconnectReason, Refusal};

/// The kind of an event: a `SPINFIX_EVENT_` value.
pub type spinfix_event_kind = u32;

/// An event that has no code of its own. Its `text` describes it.
pub const SPINFIX_EVENT_OTHER: spinfix_event_kind = 1;
/// The Logons have been exchanged. This also follows the Logons that reset a live session.
pub const SPINFIX_EVENT_LOGGED_ON: spinfix_event_kind = 2;
/// No sequence gap is open after the Logons, and queued messages are now sent. This happens once per connection.
pub const SPINFIX_EVENT_READY: spinfix_event_kind = 3;
/// A connection that was logged on has ended.
pub const SPINFIX_EVENT_LOGGED_OUT: spinfix_event_kind = 4;
/// An initiator's attempt to connect and log on has failed. It will try again.
pub const SPINFIX_EVENT_LOGON_FAILED: spinfix_event_kind = 5;
/// A message from this strategy will never be sent. It used no sequence number.
pub const SPINFIX_EVENT_SEND_REFUSED: spinfix_event_kind = 6;
/// The peer sent a Reject or a BusinessMessageReject.
pub const SPINFIX_EVENT_REJECTED: spinfix_event_kind = 7;
/// The peer asked for a message to be resent, and got a gap fill because of `ResendMaxAge`.
pub const SPINFIX_EVENT_NOT_RESENT: spinfix_event_kind = 8;
/// An application message failed validation, and was rejected. If it reports a fill, that fill still happened.
pub const SPINFIX_EVENT_INVALID: spinfix_event_kind = 9;
/// Events for this strategy were dropped for lack of room. The `text` says how many.
pub const SPINFIX_EVENT_DROPPED: spinfix_event_kind = 10;

/// Why the gateway refused a send: a `SPINFIX_REFUSAL_` value.
pub type spinfix_refusal = u32;

/// A refusal that has no code of its own.
pub const SPINFIX_REFUSAL_OTHER: spinfix_refusal = 1;
/// The session is down, and does not queue new sends (`QueueWhileDown`).
pub const SPINFIX_REFUSAL_SESSION_DOWN: spinfix_refusal = 2;
/// The message is larger than the MaxMessageSize of the peer's Logon.
pub const SPINFIX_REFUSAL_TOO_LARGE_FOR_PEER: spinfix_refusal = 3;
/// The peer's Logon does not list the type as one that it receives (`EnforceMsgTypes`).
pub const SPINFIX_REFUSAL_TYPE_NOT_ANNOUNCED: spinfix_refusal = 4;
/// The session is not ready, and the message cannot be queued because the journal never stores passwords.
pub const SPINFIX_REFUSAL_HOLDS_PASSWORD: spinfix_refusal = 5;
/// The session's journal has no room, as on a full disk. A reply is not refused: it is kept until there is room.
pub const SPINFIX_REFUSAL_JOURNAL_FAILED: spinfix_refusal = 6;
/// The session has sent as much as its throttle allows.
pub const SPINFIX_REFUSAL_THROTTLED: spinfix_refusal = 7;
/// Too many sends are queued for the session.
pub const SPINFIX_REFUSAL_QUEUE_FULL: spinfix_refusal = 8;
/// A reload has removed the session, or it is a template.
pub const SPINFIX_REFUSAL_SESSION_REMOVED: spinfix_refusal = 9;

/// Why a connection ended: a `SPINFIX_REASON_` value.
pub type spinfix_reason = u32;

/// A reason that has no code of its own.
pub const SPINFIX_REASON_OTHER: spinfix_reason = 1;
/// The peer sent a Logout.
pub const SPINFIX_REASON_PEER_LOGOUT: spinfix_reason = 2;
/// The gateway is stopping.
pub const SPINFIX_REASON_SHUTDOWN: spinfix_reason = 3;
/// The program or an operator asked for a Logout.
pub const SPINFIX_REASON_REQUESTED: spinfix_reason = 4;
/// The connection was closed or broke without a Logout.
pub const SPINFIX_REASON_CONNECTION_LOST: spinfix_reason = 5;
/// The connection could not be made.
pub const SPINFIX_REASON_CONNECT_FAILED: spinfix_reason = 6;
/// No Logon arrived in time.
pub const SPINFIX_REASON_LOGON_TIMEOUT: spinfix_reason = 7;
/// The first message was garbled, was not a Logon, or lacked a field that a Logon needs.
pub const SPINFIX_REASON_INVALID_LOGON: spinfix_reason = 8;
/// The Logon names no session of this gateway.
pub const SPINFIX_REASON_UNKNOWN_SESSION: spinfix_reason = 9;
/// The session has a connection already.
pub const SPINFIX_REASON_ALREADY_CONNECTED: spinfix_reason = 10;
/// The session belongs to no account.
pub const SPINFIX_REASON_UNASSIGNED: spinfix_reason = 11;
/// The session or its account is disabled.
pub const SPINFIX_REASON_DISABLED: spinfix_reason = 12;
/// The session has no licence.
pub const SPINFIX_REASON_UNLICENSED: spinfix_reason = 13;
/// The session's rules do not allow a Logon at this time, or from this address.
pub const SPINFIX_REASON_AGAINST_RULES: spinfix_reason = 14;
/// The user name is not the account's login.
pub const SPINFIX_REASON_WRONG_USERNAME: spinfix_reason = 15;
/// The password or the signature is wrong.
pub const SPINFIX_REASON_WRONG_PASSWORD: spinfix_reason = 16;
/// The password is correct, but has expired.
pub const SPINFIX_REASON_PASSWORD_EXPIRED: spinfix_reason = 17;
/// The new password is not allowed.
pub const SPINFIX_REASON_NEW_PASSWORD_REFUSED: spinfix_reason = 18;
/// Authentication refused the Logon or took too long, or our Logon could not be signed.
pub const SPINFIX_REASON_AUTHENTICATION_FAILED: spinfix_reason = 19;
/// The TLS handshake failed, or the connection's certificate is not the session's.
pub const SPINFIX_REASON_TLS_FAILED: spinfix_reason = 20;
/// No key was agreed, or a message could not be encrypted or decrypted.
pub const SPINFIX_REASON_CIPHER_FAILED: spinfix_reason = 21;
/// The Logon asks for terms that the session does not allow.
pub const SPINFIX_REASON_TERMS_REFUSED: spinfix_reason = 22;
/// The peer answered our Logon with a Logout or a Reject.
pub const SPINFIX_REASON_LOGON_REFUSED: spinfix_reason = 23;
/// A message's BeginString is not the session's.
pub const SPINFIX_REASON_WRONG_BEGIN_STRING: spinfix_reason = 24;
/// A message's sender or target is not the session's.
pub const SPINFIX_REASON_WRONG_PARTY: spinfix_reason = 25;
/// SendingTime is too far from our clock, or before OrigSendingTime.
pub const SPINFIX_REASON_SENDING_TIME: spinfix_reason = 26;
/// A message has no usable MsgSeqNum.
pub const SPINFIX_REASON_MISSING_SEQ_NUM: spinfix_reason = 27;
/// A MsgSeqNum was lower than expected, without PossDupFlag.
pub const SPINFIX_REASON_SEQ_NUM_TOO_LOW: spinfix_reason = 28;
/// The peer's NextExpectedMsgSeqNum is higher than our next MsgSeqNum.
pub const SPINFIX_REASON_NEXT_EXPECTED_TOO_HIGH: spinfix_reason = 29;
/// Messages are missing and were not resent, or recovery is off.
pub const SPINFIX_REASON_GAP_NOT_FILLED: spinfix_reason = 30;
/// The reset of a live session failed. The session stays down until an operator acts.
pub const SPINFIX_REASON_RESET_FAILED: spinfix_reason = 31;
/// The peer stayed silent after a TestRequest.
pub const SPINFIX_REASON_HEARTBEAT_TIMEOUT: spinfix_reason = 32;
/// The peer does not read what we send, or does not finish a large message.
pub const SPINFIX_REASON_SLOW_PEER: spinfix_reason = 33;
/// A message or the number of connections exceeded a limit.
pub const SPINFIX_REASON_LIMIT_EXCEEDED: spinfix_reason = 34;
/// The journal cannot be written.
pub const SPINFIX_REASON_JOURNAL_FAILED: spinfix_reason = 35;
/// The session's strategy has failed or was freed.
pub const SPINFIX_REASON_STRATEGY_FAILED: spinfix_reason = 36;
/// The session's schedule does not allow a connection now.
pub const SPINFIX_REASON_OUTSIDE_SCHEDULE: spinfix_reason = 37;
/// A reload removed the session, or is restarting it with other settings.
pub const SPINFIX_REASON_REMOVED: spinfix_reason = 38;
/// The peer sent faster than the session allows.
pub const SPINFIX_REASON_RATE_EXCEEDED: spinfix_reason = 39;
/// We have reset the sequence numbers, but the peer continues with the old ones.
pub const SPINFIX_REASON_PEER_NOT_RESET: spinfix_reason = 40;

/// The refusal's code in C.
pub fn refusal_code(refusal: Refusal) -> spinfix_refusal {
    match refusal {
        Refusal::SessionDown => SPINFIX_REFUSAL_SESSION_DOWN,
        Refusal::TooLargeForPeer => SPINFIX_REFUSAL_TOO_LARGE_FOR_PEER,
        Refusal::TypeNotAnnounced => SPINFIX_REFUSAL_TYPE_NOT_ANNOUNCED,
        Refusal::HoldsPassword => SPINFIX_REFUSAL_HOLDS_PASSWORD,
        Refusal::JournalFailed => SPINFIX_REFUSAL_JOURNAL_FAILED,
        Refusal::Throttled => SPINFIX_REFUSAL_THROTTLED,
        Refusal::QueueFull => SPINFIX_REFUSAL_QUEUE_FULL,
        Refusal::SessionRemoved => SPINFIX_REFUSAL_SESSION_REMOVED,
        _ => SPINFIX_REFUSAL_OTHER,
    }
}

/// The reason's code in C.
pub fn reason_code(reason: DisconnectReason) -> spinfix_reason {
    match reason {
        DisconnectReason::PeerLogout => SPINFIX_REASON_PEER_LOGOUT,
        DisconnectReason::Shutdown => SPINFIX_REASON_SHUTDOWN,
        DisconnectReason::Requested => SPINFIX_REASON_REQUESTED,
        DisconnectReason::ConnectionLost => SPINFIX_REASON_CONNECTION_LOST,
        DisconnectReason::ConnectFailed => SPINFIX_REASON_CONNECT_FAILED,
        DisconnectReason::LogonTimeout => SPINFIX_REASON_LOGON_TIMEOUT,
        DisconnectReason::InvalidLogon => SPINFIX_REASON_INVALID_LOGON,
        DisconnectReason::UnknownSession => SPINFIX_REASON_UNKNOWN_SESSION,
        DisconnectReason::AlreadyConnected => SPINFIX_REASON_ALREADY_CONNECTED,
        DisconnectReason::Unassigned => SPINFIX_REASON_UNASSIGNED,
        DisconnectReason::Disabled => SPINFIX_REASON_DISABLED,
        DisconnectReason::Unlicensed => SPINFIX_REASON_UNLICENSED,
        DisconnectReason::AgainstRules => SPINFIX_REASON_AGAINST_RULES,
        DisconnectReason::WrongUsername => SPINFIX_REASON_WRONG_USERNAME,
        DisconnectReason::WrongPassword => SPINFIX_REASON_WRONG_PASSWORD,
        DisconnectReason::PasswordExpired => SPINFIX_REASON_PASSWORD_EXPIRED,
        DisconnectReason::NewPasswordRefused => SPINFIX_REASON_NEW_PASSWORD_REFUSED,
        DisconnectReason::AuthenticationFailed => SPINFIX_REASON_AUTHENTICATION_FAILED,
        DisconnectReason::TlsFailed => SPINFIX_REASON_TLS_FAILED,
        DisconnectReason::CipherFailed => SPINFIX_REASON_CIPHER_FAILED,
        DisconnectReason::TermsRefused => SPINFIX_REASON_TERMS_REFUSED,
        DisconnectReason::LogonRefused => SPINFIX_REASON_LOGON_REFUSED,
        DisconnectReason::WrongBeginString => SPINFIX_REASON_WRONG_BEGIN_STRING,
        DisconnectReason::WrongParty => SPINFIX_REASON_WRONG_PARTY,
        DisconnectReason::SendingTime => SPINFIX_REASON_SENDING_TIME,
        DisconnectReason::MissingSeqNum => SPINFIX_REASON_MISSING_SEQ_NUM,
        DisconnectReason::SeqNumTooLow => SPINFIX_REASON_SEQ_NUM_TOO_LOW,
        DisconnectReason::NextExpectedTooHigh => SPINFIX_REASON_NEXT_EXPECTED_TOO_HIGH,
        DisconnectReason::GapNotFilled => SPINFIX_REASON_GAP_NOT_FILLED,
        DisconnectReason::ResetFailed => SPINFIX_REASON_RESET_FAILED,
        DisconnectReason::HeartbeatTimeout => SPINFIX_REASON_HEARTBEAT_TIMEOUT,
        DisconnectReason::SlowPeer => SPINFIX_REASON_SLOW_PEER,
        DisconnectReason::LimitExceeded => SPINFIX_REASON_LIMIT_EXCEEDED,
        DisconnectReason::JournalFailed => SPINFIX_REASON_JOURNAL_FAILED,
        DisconnectReason::StrategyFailed => SPINFIX_REASON_STRATEGY_FAILED,
        DisconnectReason::OutsideSchedule => SPINFIX_REASON_OUTSIDE_SCHEDULE,
        DisconnectReason::Removed => SPINFIX_REASON_REMOVED,
        DisconnectReason::RateExceeded => SPINFIX_REASON_RATE_EXCEEDED,
        DisconnectReason::PeerNotReset => SPINFIX_REASON_PEER_NOT_RESET,
        _ => SPINFIX_REASON_OTHER,
    }
}
