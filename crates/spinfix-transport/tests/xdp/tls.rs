//! The transport test kit, with TLS on top of AF_XDP.

use spinfix_test_support::netns::{LEFT, Network, RIGHT};
use spinfix_test_support::transport::tls_kit::check_with_tls;
use spinfix_test_support::transport::tls_peer::check_endings;
use spinfix_transport::{KernelTcp, TlsSettings};

use crate::setup::{any_port, open, options};

#[test]
#[ignore = "needs root and AF_XDP"]
fn tls_on_xdp_keeps_the_contract_with_itself() {
    let network = Network::direct();
    let left = open(&network.left, &options(LEFT));
    let right = open(&network.right, &options(RIGHT));
    assert_eq!(check_with_tls(left, right, RIGHT, &TlsSettings::default()), Ok(()));
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn tls_on_xdp_keeps_the_contract_with_the_kernel_in_both_roles() {
    let network = Network::direct();
    network.left.add_address(LEFT);
    let kernel = || KernelTcp::new().unwrap();
    let xdp = || open(&network.right, &options(RIGHT));
    network.left.enter(|| {
        assert_eq!(check_with_tls(kernel(), xdp(), RIGHT, &TlsSettings::default()), Ok(()));
        assert_eq!(check_with_tls(xdp(), kernel(), LEFT, &TlsSettings::default()), Ok(()));
    });
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn received_bytes_over_tls_are_read_however_the_connection_ends() {
    let network = Network::direct();
    network.left.add_address(LEFT);
    let xdp = open(&network.right, &options(RIGHT));
    network.left.enter(|| check_endings(xdp, any_port(RIGHT)));
}
