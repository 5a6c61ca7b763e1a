//! What needs a library of ciphers: venue signatures, and passwords under RSA.

mod pem;
mod rsa;
mod venue_key;

pub use self::rsa::{PasswordDecrypter, PasswordEncrypter};
pub use self::venue_key::VenueKey;
