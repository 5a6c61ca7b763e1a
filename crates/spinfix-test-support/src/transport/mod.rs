//! Checks that run on both kernel TCP and AF_XDP.

pub mod endings;
pub mod tls_kit;
pub mod tls_peer;
