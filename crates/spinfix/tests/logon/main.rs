//! Every way of logging on, through the public API.

mod accounts;
#[path = "../../examples/cipher/aead.rs"]
mod aead;
mod certificates;
mod hooks;
mod listeners;
mod openssl;
mod pair;
mod secrets;
#[path = "../support/mod.rs"]
mod support;
mod tls;
mod tls_keys;
