//! The gateway on AF_XDP, across veth between network namespaces that each test creates and removes.
//!
//! Run as root with `cargo test -p spinfix-cli --features xdp --test xdp -- --ignored`.
#![cfg(feature = "xdp")]

mod breaker;
mod gateways;
mod host;
mod quickfix;
mod tls;
