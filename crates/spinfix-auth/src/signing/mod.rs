//! The parts that need a cryptography library: venue signatures and RSA-encrypted passwords.

mod pem;
mod rsa;
mod venue_key;

pub use self::rsa::{PasswordDecrypter, PasswordEncrypter};
pub use self::venue_key::VenueKey;
