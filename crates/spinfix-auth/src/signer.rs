//! The hook that signs an initiator's Logon.

use spinfix_codec::{Fields, Writer};

/// Why a Logon could not be signed. It goes to the log, so it must hold no secret.
pub type SignError = Box<dyn std::error::Error + Send + Sync>;

/// Adds a signature, or any other proof, to an initiator's Logon.
///
/// It runs away from the loop, once MsgSeqNum and SendingTime are fixed, and may block for up to `LogonTimeout`.
/// What it writes is neither stored nor logged.
pub trait LogonSigner: Send + Sync {
    /// `logon` is the message as it will be sent, with the configured user name and password. Write the fields to
    /// add to it into `out`.
    fn sign(&self, logon: Fields<'_>, out: &mut Writer<'_>) -> Result<(), SignError>;
}
