//! The gateway on AF_XDP, across veth between network namespaces that each test makes and removes.
//!
//! Run as root with `cargo test -p spinfix-cli --features xdp --test xdp -- --ignored`.
#![cfg(feature = "xdp")]

mod breaker;
#[allow(dead_code, reason = "the library's tests use the rest")]
#[path = "../../../spinfix/tests/support/certificates.rs"]
mod certificates;
mod gateways;
mod host;
#[path = "../../../spinfix-transport/tests/support/netns.rs"]
mod netns;
#[path = "../quickfix/peer.rs"]
mod peer;
#[path = "../quickfix/proxy.rs"]
mod proxy;
mod quickfix;
#[path = "../support/mod.rs"]
mod support;
mod tls;
#[path = "../quickfix/trader.rs"]
mod trader;
#[path = "../quickfix/verdict.rs"]
mod verdict;
