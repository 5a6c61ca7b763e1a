//! Authentication of Logons, for acceptors and initiators. An internal crate of `spinfix`: depend on that instead.
//!
//! An acceptor first checks the session's [`LogonRules`], and then asks an [`Authenticator`], usually an [`Account`].
//! An initiator adds its [`Credentials`] to its Logon.
//!
//! Methods whose names end in `_now` are fast and do not allocate, so the loop can call them. The others may hash,
//! sign or write a file, and run on other threads.

mod account;
mod attempt;
mod credentials;
mod hash;
mod logon_limiter;
mod logon_rules;
mod password_file;
mod policy;
mod secret;
mod signer;
#[cfg_attr(not(feature = "signing"), path = "signing/disabled.rs")]
mod signing;
mod time_window;
mod venue;

pub use account::{Account, AccountSettings, StoredPassword};
pub use attempt::{Authenticator, Denial, LogonAttempt};
pub use credentials::{Credentials, CredentialsSettings, LogonReply, PasswordChange};
pub use hash::{HashError, PasswordHash, hash_password};
pub use logon_limiter::{LogonLimiter, LogonSource};
pub use logon_rules::{Assignment, LogonRules};
pub use policy::PasswordPolicy;
pub use secret::Secret;
pub use signer::{LogonSigner, SignError};
pub use signing::{PasswordDecrypter, PasswordEncrypter, VenueKey};
pub use time_window::{Recurrence, TimeWindow};
pub use venue::Venue;
