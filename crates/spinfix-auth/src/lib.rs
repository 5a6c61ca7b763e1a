//! Who may log on, and how we prove who we are. An internal crate of `spinfix`: depend on that instead.
//!
//! An acceptor asks a [`LogonRules`] whether a session is open, and then an [`Authenticator`], usually an [`Account`].
//! An initiator's [`Credentials`] write its side of the Logon. What is named `…_now` is quick and does not
//! allocate. The rest may hash, sign or write a file, and runs away from the loop.

mod account;
mod attempt;
mod credentials;
mod hash;
mod logon_rules;
mod password_file;
mod policy;
mod secret;
mod signer;
#[cfg_attr(not(feature = "signing"), path = "signing/absent.rs")]
mod signing;
mod slowdown;
mod venue;

pub use account::{Account, AccountSettings, StoredPassword};
pub use attempt::{Authenticator, Denial, LogonAttempt};
pub use credentials::{Change, Credentials, CredentialsSettings, Reply};
pub use hash::{HashError, PasswordHash, hash_password};
pub use logon_rules::{Assignment, Hours, LogonRules};
pub use policy::Policy;
pub use secret::Secret;
pub use signer::{LogonSigner, SignError};
pub use signing::{PasswordDecrypter, PasswordEncrypter, VenueKey};
pub use slowdown::{Caller, Slowdown};
pub use venue::Venue;
