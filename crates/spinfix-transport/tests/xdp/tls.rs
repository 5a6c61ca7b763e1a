//! The kit, with TLS on top.

use spinfix_transport::{KernelTcp, TlsSettings};

use crate::netns::{LEFT, Network, RIGHT};
use crate::secure::check_with_tls;
use crate::{open, options};

#[test]
fn tls_on_it_keeps_the_contract_with_itself() {
    let Some(network) = Network::direct() else { return };
    let (left, right) = (open(&network.left, &options(LEFT)), open(&network.right, &options(RIGHT)));
    assert_eq!(check_with_tls(left, right, RIGHT, &TlsSettings::default()), Ok(()));
}

#[test]
fn tls_on_it_keeps_the_contract_with_the_kernel_in_both_roles() {
    let Some(network) = Network::direct() else { return };
    network.left.add_address(LEFT);
    let (kernel, xdp) = (|| KernelTcp::new().unwrap(), || open(&network.right, &options(RIGHT)));
    network.left.enter(|| {
        assert_eq!(check_with_tls(kernel(), xdp(), RIGHT, &TlsSettings::default()), Ok(()));
        assert_eq!(check_with_tls(xdp(), kernel(), LEFT, &TlsSettings::default()), Ok(()));
    });
}

#[test]
fn what_has_arrived_over_tls_is_read_however_the_connection_ends() {
    let Some(network) = Network::direct() else { return };
    network.left.add_address(LEFT);
    let xdp = open(&network.right, &options(RIGHT));
    network.left.enter(|| crate::tls_peer::check_endings(xdp, crate::any_port(RIGHT)));
}
