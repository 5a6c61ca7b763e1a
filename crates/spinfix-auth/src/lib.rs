//! Credentials. An internal crate of `spinfix`: depend on that instead.

mod secret;

pub use secret::Secret;
