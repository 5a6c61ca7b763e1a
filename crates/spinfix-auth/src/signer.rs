//! The hook that signs an initiator's Logon.

use spinfix_codec::{Fields, Writer};

/// Why a Logon could not be signed. The error is logged, so it must not contain a secret.
pub type SignError = Box<dyn std::error::Error + Send + Sync>;

/// Adds a signature, or any other proof, to an initiator's Logon.
///
/// It runs outside the loop's thread, after MsgSeqNum and SendingTime are fixed, and may block for up to
/// `LogonTimeout`. The fields that it writes are neither stored nor logged.
pub trait LogonSigner: Send + Sync {
    /// Writes the additional fields into `out`. `logon` is the message as it will be sent, including the configured
    /// user name and password.
    fn sign(&self, logon: Fields<'_>, out: &mut Writer<'_>) -> Result<(), SignError>;
}
