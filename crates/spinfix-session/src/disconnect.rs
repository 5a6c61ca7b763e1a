//! Why a connection ends.

use std::fmt;

use spinfix_codec::ShortText;

use crate::terms::SessionStatus;

/// Why a connection ended.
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
    /// The application or an operator requested a Logout.
    #[error("logging out on request")]
    Requested,
    /// The connection was closed or broke without a Logout.
    #[error("the connection was lost")]
    ConnectionLost,
    /// The connection could not be made.
    #[error("cannot connect")]
    ConnectFailed,
    /// No Logon arrived in time.
    #[error("no Logon in time")]
    LogonTimeout,
    /// The first message was garbled, was not a Logon, or lacked a required field.
    #[error("invalid Logon")]
    InvalidLogon,
    /// The Logon matches no session of this gateway.
    #[error("unknown session")]
    UnknownSession,
    /// The session already has a connection.
    #[error("the session is already connected")]
    AlreadyConnected,
    /// The session belongs to no account.
    #[error("the session is not assigned to an account")]
    Unassigned,
    /// The session or its account is disabled.
    #[error("the session is disabled")]
    Disabled,
    /// The session has no licence.
    #[error("the session is not licensed")]
    Unlicensed,
    /// The session's rules do not allow a Logon at this time, or from this address.
    #[error("the session's rules do not allow this Logon")]
    AgainstRules,
    /// The user name is not the account's login.
    #[error("wrong user name")]
    WrongUsername,
    /// The password or the signature is wrong.
    #[error("wrong password")]
    WrongPassword,
    /// The password is correct, but has expired.
    #[error("the password has expired")]
    PasswordExpired,
    /// The new password is not allowed.
    #[error("the new password is refused")]
    NewPasswordRefused,
    /// The application's authenticator refused the Logon, authentication timed out, or our Logon could not be signed.
    #[error("authentication failed")]
    AuthenticationFailed,
    /// The TLS handshake failed, or the peer's certificate is not valid for this session.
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
    /// A message's BeginString differs from the session's.
    #[error("incorrect BeginString")]
    WrongBeginString,
    /// A message's SenderCompID or TargetCompID differs from the session's.
    #[error("CompID problem")]
    WrongParty,
    /// SendingTime is too far from our clock, or before OrigSendingTime.
    #[error("SendingTime accuracy problem")]
    SendingTime,
    /// A message has no usable MsgSeqNum.
    #[error("MsgSeqNum is missing")]
    MissingSeqNum,
    /// A message's MsgSeqNum is lower than expected, and PossDupFlag is not set.
    #[error("MsgSeqNum too low")]
    SeqNumTooLow,
    /// The peer's NextExpectedMsgSeqNum is higher than our next outbound number.
    #[error("NextExpectedMsgSeqNum too high")]
    NextExpectedTooHigh,
    /// Messages are missing and were not resent, or recovery is off.
    #[error("a gap was not filled")]
    GapNotFilled,
    /// The reset of a logged-on session failed. The session stays down until an operator acts.
    #[error("the sequence reset failed")]
    ResetFailed,
    /// The peer stayed silent after a TestRequest.
    #[error("the peer went silent")]
    HeartbeatTimeout,
    /// The peer does not read what we send, or takes too long to send a large message.
    #[error("the peer is too slow")]
    SlowPeer,
    /// A message, or the number of connections, exceeded a limit.
    #[error("a limit was passed")]
    LimitExceeded,
    /// The journal cannot be written.
    #[error("the journal failed")]
    JournalFailed,
    /// The session's strategy panicked or has ended.
    #[error("the strategy failed")]
    StrategyFailed,
    /// The current time is outside the session's schedule.
    #[error("outside the session's schedule")]
    OutsideSchedule,
    /// A reload removed the session, or restarts it with new settings.
    #[error("the session is taken out of service by a reload")]
    Removed,
    /// The peer sent faster than `ReceiveRate`.
    #[error("too many messages")]
    RateExceeded,
    /// We have reset the sequence numbers, but the peer continues with the old ones.
    #[error("the peer has not reset its sequence numbers")]
    PeerNotReset,
}

impl DisconnectReason {
    /// Adds a detail to this reason. If we send a Logout, its Text has both.
    pub fn because(self, detail: impl fmt::Display) -> Disconnect {
        Disconnect { reason: self, status: None, detail: ShortText::of(detail) }
    }
}

/// Why a connection ended: a [`DisconnectReason`], and a detail that an operator can act on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Disconnect {
    reason: DisconnectReason,
    status: Option<SessionStatus>,
    detail: ShortText<240>,
}

impl Disconnect {
    /// Like [`DisconnectReason::because`], but the detail may be any bytes.
    #[doc(hidden)]
    pub fn new(reason: DisconnectReason, status: Option<SessionStatus>, detail: &[u8]) -> Self {
        Self { reason, status, detail: ShortText::new(detail) }
    }

    /// Adds the Text and SessionStatus of the peer's Logout. A long text is truncated.
    pub(crate) fn with_peer_logout(self, logout: &Self) -> Self {
        let separator = if self.detail().is_empty() { "" } else { "; " };
        let detail =
            ShortText::of(format_args!("{}{separator}the peer says: {}", self.detail, logout.detail));
        Self { reason: self.reason, status: self.status.or(logout.status), detail }
    }

    /// The reason, without its detail.
    pub fn reason(&self) -> DisconnectReason {
        self.reason
    }

    /// The SessionStatus(1409) of the peer's Logout.
    pub fn session_status(&self) -> Option<SessionStatus> {
        self.status
    }

    /// The detail, such as the peer's Text. May be empty.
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
