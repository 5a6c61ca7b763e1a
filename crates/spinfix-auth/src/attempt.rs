//! The hook that authenticates a peer's Logon, with its input and its result.

use std::fmt;
use std::net::SocketAddr;

use spinfix_codec::{Fields, Timestamp, tag};
use spinfix_session::{Disconnect, DisconnectReason, SessionStatus};

/// Authenticates a peer's Logon, in place of the configured user name and password.
///
/// It runs outside the loop's thread, possibly for several Logons at once, and may block. If it takes longer than
/// `AuthenticationTimeout` or panics, the Logon is refused.
pub trait Authenticator: Send + Sync {
    /// Returns the SessionStatus for the reply, usually [`SessionStatus::ACTIVE`], or why the Logon is refused.
    fn authenticate(&self, attempt: &LogonAttempt<'_>) -> Result<SessionStatus, Denial>;
}

/// A peer's Logon, with what is known about the connection.
#[derive(Clone, Copy)]
pub struct LogonAttempt<'a> {
    session: &'a str,
    peer: SocketAddr,
    logon: Fields<'a>,
    now: Timestamp,
    password: Option<&'a [u8]>,
    new_password: Option<&'a [u8]>,
    certificate: Option<&'a [u8]>,
}

impl<'a> LogonAttempt<'a> {
    #[doc(hidden)]
    pub fn new(session: &'a str, peer: SocketAddr, logon: Fields<'a>, now: Timestamp) -> Self {
        let password = logon.find(tag::PASSWORD);
        let new_password = logon.find(tag::NEW_PASSWORD);
        Self { session, peer, logon, now, password, new_password, certificate: None }
    }

    #[doc(hidden)]
    pub fn with_passwords(self, password: Option<&'a [u8]>, new_password: Option<&'a [u8]>) -> Self {
        Self { password, new_password, ..self }
    }

    #[doc(hidden)]
    pub fn with_certificate(self, certificate: Option<&'a [u8]>) -> Self {
        Self { certificate, ..self }
    }

    /// The name of the session that the Logon is for.
    pub fn session(&self) -> &'a str {
        self.session
    }

    /// The peer's address.
    pub fn peer(&self) -> SocketAddr {
        self.peer
    }

    /// Every field of the Logon, unmasked.
    pub fn logon(&self) -> Fields<'a> {
        self.logon
    }

    /// When the Logon was read.
    pub fn now(&self) -> Timestamp {
        self.now
    }

    /// Username(553).
    pub fn username(&self) -> Option<&'a [u8]> {
        self.logon.find(tag::USERNAME)
    }

    /// Password(554), or the decrypted EncryptedPassword(1402) if the session has a key for that.
    pub fn password(&self) -> Option<&'a [u8]> {
        self.password
    }

    /// NewPassword(925), or the decrypted EncryptedNewPassword(1404). It is `None` if the Logon will be refused for
    /// its terms or sequence numbers, since no reply would confirm the change.
    pub fn new_password(&self) -> Option<&'a [u8]> {
        self.new_password
    }

    /// RawData(96).
    pub fn raw_data(&self) -> Option<&'a [u8]> {
        self.logon.find(tag::RAW_DATA)
    }

    /// The peer's verified TLS certificate, in DER.
    pub fn certificate(&self) -> Option<&'a [u8]> {
        self.certificate
    }
}

impl fmt::Debug for LogonAttempt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogonAttempt")
            .field("session", &self.session())
            .field("peer", &self.peer())
            .finish_non_exhaustive()
    }
}

/// Why a Logon is refused. The detail is logged. It is sent to the peer only with
/// [`SessionStatus::NEW_PASSWORD_AGAINST_POLICY`] or [`SessionStatus::PASSWORD_EXPIRED`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Denial {
    cause: Disconnect,
    status: SessionStatus,
}

impl Denial {
    /// A refusal. If a Logout is sent, it has this status.
    pub fn new(status: SessionStatus, detail: impl fmt::Display) -> Self {
        let reason = match status {
            SessionStatus::NEW_PASSWORD_AGAINST_POLICY => DisconnectReason::NewPasswordRefused,
            SessionStatus::PASSWORD_EXPIRED => DisconnectReason::PasswordExpired,
            _ => DisconnectReason::AuthenticationFailed,
        };
        Self { cause: reason.because(detail), status }
    }

    /// The credentials are wrong.
    pub fn bad_credentials(detail: impl fmt::Display) -> Self {
        Self::new(SessionStatus::BAD_CREDENTIALS, detail)
    }

    pub(crate) fn of(reason: DisconnectReason, status: SessionStatus, detail: impl fmt::Display) -> Self {
        Self { cause: reason.because(detail), status }
    }

    /// The reason and detail for the log.
    pub fn cause(&self) -> Disconnect {
        self.cause
    }

    /// The value of SessionStatus(1409) in a Logout.
    pub fn status(&self) -> SessionStatus {
        self.status
    }

    /// Whether the peer has proved its identity. Such a peer gets a Logout, whatever `LogoutOnAuthFailure` says.
    #[doc(hidden)]
    pub fn is_for_known_peer(&self) -> bool {
        matches!(
            self.cause.reason(),
            DisconnectReason::NewPasswordRefused | DisconnectReason::PasswordExpired
        )
    }

    /// The Text for a Logout. It does not reveal whether the user name or the password was wrong.
    #[doc(hidden)]
    pub fn for_peer(&self) -> Disconnect {
        match self.cause.reason() {
            DisconnectReason::WrongUsername | DisconnectReason::WrongPassword => {
                DisconnectReason::AuthenticationFailed.because("invalid user name or password")
            }
            _ if self.is_for_known_peer() => self.cause,
            reason => reason.into(),
        }
    }
}
