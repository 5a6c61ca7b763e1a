//! Why a connection ends.

use std::fmt;

use spinfix_codec::ShortText;

use crate::SessionStatus;

/// The kind of cause that ended a connection.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, thiserror::Error, bytemuck::NoUninit, bytemuck::CheckedBitPattern,
)]
#[repr(u8)]
#[non_exhaustive]
pub enum DisconnectReason {
    /// The peer sent a Logout.
    #[error("the peer logged out")]
    PeerLogout,
    /// The gateway is stopping.
    #[error("the gateway is stopping")]
    Shutdown,
    /// The program or an operator asked for a Logout.
    #[error("logging out on request")]
    Requested,
    /// The connection was closed or broke without a Logout.
    #[error("the connection was lost")]
    ConnectionLost,
    /// The connection could not be made.
    #[error("cannot connect")]
    ConnectFailed,
    /// No Logon came in time.
    #[error("no Logon in time")]
    LogonTimeout,
    /// The first message was garbled, was no Logon, or lacked what a Logon needs.
    #[error("invalid Logon")]
    InvalidLogon,
    /// The Logon names no session of this gateway.
    #[error("unknown session")]
    UnknownSession,
    /// The session has a connection already.
    #[error("the session is already connected")]
    AlreadyConnected,
    /// The session belongs to no account.
    #[error("the session is not assigned to an account")]
    Unassigned,
    /// The session or its account is switched off.
    #[error("the session is disabled")]
    Disabled,
    /// The session has no licence.
    #[error("the session is not licensed")]
    Unlicensed,
    /// The session's rules allow no Logon now, or from there.
    #[error("the session's rules do not allow this Logon")]
    AgainstRules,
    /// The user name is not the account's login.
    #[error("wrong user name")]
    WrongUsername,
    /// The password or the signature is wrong.
    #[error("wrong password")]
    WrongPassword,
    /// The password is right, and too old.
    #[error("the password has expired")]
    PasswordExpired,
    /// The new password is not allowed.
    #[error("the new password is refused")]
    NewPasswordRefused,
    /// An authenticator of the program's refused, a verdict did not come in time, or our Logon could not be signed.
    #[error("authentication failed")]
    AuthenticationFailed,
    /// The TLS handshake failed, or the connection's certificate is not the session's.
    #[error("TLS failed")]
    TlsFailed,
    /// No key was agreed, or a message could not be sealed or opened.
    #[error("the cipher failed")]
    CipherFailed,
    /// The Logon asks for terms that the session does not allow.
    #[error("the Logon's terms are not acceptable")]
    TermsRefused,
    /// The peer answered our Logon with a Logout, a Reject or a BusinessMessageReject.
    #[error("the peer refused our Logon")]
    LogonRefused,
    /// A message has another BeginString than the session.
    #[error("incorrect BeginString")]
    WrongBeginString,
    /// A message names other parties than the session.
    #[error("CompID problem")]
    WrongParty,
    /// SendingTime is too far from our clock, or before OrigSendingTime.
    #[error("SendingTime accuracy problem")]
    SendingTime,
    /// A message has no usable MsgSeqNum.
    #[error("MsgSeqNum is missing")]
    MissingSeqNum,
    /// A number came again without PossDupFlag.
    #[error("MsgSeqNum too low")]
    SeqNumTooLow,
    /// The peer expects a number that we have not reached.
    #[error("NextExpectedMsgSeqNum too high")]
    NextExpectedTooHigh,
    /// Messages are missing and were not resent, or recovery is off.
    #[error("a gap was not filled")]
    GapNotFilled,
    /// The reset of a live session went wrong. The session is held until an operator acts.
    #[error("the sequence reset failed")]
    ResetFailed,
    /// The peer stayed silent after a TestRequest.
    #[error("the peer went silent")]
    HeartbeatTimeout,
    /// The peer does not read what we send, or does not finish a large message.
    #[error("the peer is too slow")]
    SlowPeer,
    /// A message or the number of connections passed a limit.
    #[error("a limit was passed")]
    LimitExceeded,
    /// The journal cannot be written.
    #[error("the journal failed")]
    JournalFailed,
    /// The session's strategy panicked or is gone.
    #[error("the strategy failed")]
    StrategyFailed,
    /// The session's schedule does not let it be connected now.
    #[error("outside the session's schedule")]
    OutsideSchedule,
    /// A reload took the session away, or restarts it with other settings.
    #[error("the session is taken out of service by a reload")]
    Removed,
    /// The peer sent faster than `ReceiveRate`.
    #[error("too many messages")]
    RateExceeded,
    /// We have reset the sequence numbers, and the peer goes on with the old ones.
    #[error("the peer has not reset its sequence numbers")]
    PeerNotReset,
}

impl DisconnectReason {
    /// This reason with the particulars, which a Logout carries as its Text.
    pub fn because(self, detail: impl fmt::Display) -> Disconnect {
        Disconnect { reason: self, status: None, detail: ShortText::of(detail) }
    }
}

/// Why a connection ended, in words that an operator can act on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Disconnect {
    reason: DisconnectReason,
    status: Option<SessionStatus>,
    detail: ShortText<240>,
}

impl Disconnect {
    /// A reason with particulars that need not be text.
    #[doc(hidden)]
    pub fn new(reason: DisconnectReason, status: Option<SessionStatus>, detail: &[u8]) -> Self {
        Self { reason, status, detail: ShortText::new(detail) }
    }

    /// The same with the Text and SessionStatus of the peer's Logout, as far as there is room.
    pub(crate) fn with_answer(self, logout: &Self) -> Self {
        let separator = if self.detail().is_empty() { "" } else { "; " };
        let detail =
            ShortText::of(format_args!("{}{separator}the peer says: {}", self.detail, logout.detail));
        Self { reason: self.reason, status: self.status.or(logout.status), detail }
    }

    /// The kind of cause.
    pub fn reason(&self) -> DisconnectReason {
        self.reason
    }

    /// The SessionStatus(1409) of the peer's Logout.
    pub fn session_status(&self) -> Option<SessionStatus> {
        self.status
    }

    /// The particulars, such as the peer's Text. May be empty.
    pub fn detail(&self) -> &[u8] {
        self.detail.as_bytes()
    }
}

impl From<DisconnectReason> for Disconnect {
    fn from(reason: DisconnectReason) -> Self {
        Self::new(reason, None, b"")
    }
}

impl fmt::Display for Disconnect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.reason.fmt(f)?;
        if !self.detail().is_empty() {
            write!(f, ": {}", self.detail)?;
        }
        self.status.map_or(Ok(()), |status| write!(f, " (SessionStatus {})", status.0))
    }
}
