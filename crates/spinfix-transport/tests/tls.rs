//! TLS over kernel TCP keeps the contract.

#[path = "support/secure.rs"]
mod secure;

use std::net::Ipv4Addr;

use spinfix_transport::kit::Kit;
use spinfix_transport::{KernelTcp, SocketOptions, Tls, TlsSettings};

use self::secure::check_with_tls;

fn kernel() -> KernelTcp {
    KernelTcp::new().unwrap()
}

#[test]
fn tls_1_3_keeps_the_contract() {
    let versions = TlsSettings { without_1_2: true, ..TlsSettings::default() };
    assert_eq!(check_with_tls(kernel(), kernel(), Ipv4Addr::LOCALHOST, &versions), Ok(()));
}

#[test]
fn tls_1_2_keeps_the_contract() {
    let versions = TlsSettings { without_1_3: true, ..TlsSettings::default() };
    assert_eq!(check_with_tls(kernel(), kernel(), Ipv4Addr::LOCALHOST, &versions), Ok(()));
}

#[test]
fn streams_that_ask_for_no_tls_keep_the_contract_with_and_without_handshake_threads() {
    let [mut dialer, mut acceptor] = [0, 1].map(|threads| Tls::new(kernel(), threads, || ()).unwrap());
    let plain = SocketOptions::default();
    let mut kit = Kit::new((&mut dialer, &plain), (&mut acceptor, &plain), (Ipv4Addr::LOCALHOST, 0).into());
    assert_eq!(kit.check_all(), Ok(()));
}
