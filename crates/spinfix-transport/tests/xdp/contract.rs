//! The transport test kit on AF_XDP, with AF_XDP or the kernel as the peer.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, TcpListener};
use std::time::{Duration, Instant};

use spinfix_test_support::netns::{INTERFACE, LEFT, Network, RIGHT};
use spinfix_test_support::transport::endings::{check_plain, read_to_end, retry, wait_until};
use spinfix_transport::kit::{Kit, Rule};
use spinfix_transport::{KernelTcp, SocketOptions, Token, Transport, XdpMode};

use crate::setup::{any_port, kit, open, options};

fn check_against_itself(network: &Network) {
    let mut left = open(&network.left, &options(LEFT));
    let mut right = open(&network.right, &options(RIGHT));
    assert_eq!(kit(&mut left, &mut right, RIGHT).check_all(), Ok(()));
}

fn check_against_the_kernel(network: &Network) {
    network.left.add_address(LEFT);
    let mut xdp = open(&network.right, &options(RIGHT));
    network.left.enter(|| {
        let mut kernel = KernelTcp::new().unwrap();
        assert_eq!(kit(&mut kernel, &mut xdp, RIGHT).check_all(), Ok(()));
        assert_eq!(kit(&mut xdp, &mut kernel, LEFT).check_all(), Ok(()));
    });
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn xdp_keeps_the_contract_with_itself() {
    let network = Network::direct();
    check_against_itself(&network);
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn xdp_keeps_the_contract_with_the_kernel_in_both_roles() {
    let network = Network::direct();
    check_against_the_kernel(&network);
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn xdp_keeps_the_contract_with_itself_when_packets_are_lost() {
    let network = Network::lossy(1);
    check_against_itself(&network);
    assert!(network.dropped() > 0);
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn xdp_keeps_the_contract_with_the_kernel_when_packets_are_lost() {
    let network = Network::lossy(1);
    check_against_the_kernel(&network);
    assert!(network.dropped() > 0);
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn xdp_keeps_the_contract_in_driver_mode_with_scaled_windows_and_nagle() {
    let network = Network::direct();
    let [mut left, mut right] = [(&network.left, LEFT), (&network.right, RIGHT)].map(|(host, address)| {
        let mut options = options(address);
        options.mode = Some(XdpMode::Driver);
        options.connections = 20;
        options.send_buffer_size = 1 << 18;
        options.receive_buffer_size = 1 << 18;
        open(host, &options)
    });
    assert_eq!(left.mode(), XdpMode::Driver);
    let mut socket = SocketOptions::default();
    socket.nodelay = false;
    let kit = Kit::new((&mut left, &socket), (&mut right, &socket), any_port(RIGHT));
    assert_eq!(kit.connections(20).check_all(), Ok(()));
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn connections_that_are_closing_leave_the_whole_pool_to_new_ones() {
    let network = Network::direct();
    let [mut left, mut right] = [(&network.left, LEFT), (&network.right, RIGHT)].map(|(host, address)| {
        let mut options = options(address);
        options.connections = 4;
        open(host, &options)
    });
    let mut kit = kit(&mut left, &mut right, RIGHT).connections(4);
    for _ in 0..20 {
        assert_eq!(kit.check(Rule::ManyConnections), Ok(()));
    }
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn a_peer_in_another_subnet_is_reached_through_the_gateway() {
    const FAR: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);
    let network = Network::direct();
    network.left.add_address(LEFT);
    network.left.run(&format!("ip address add {FAR}/32 dev lo"));
    // With this setting, an ARP request for the far address gets no answer, so only the gateway can reach it.
    network
        .left
        .enter(|| std::fs::write(format!("/proc/sys/net/ipv4/conf/{INTERFACE}/arp_ignore"), "1"))
        .unwrap();
    let mut options = options(RIGHT);
    options.gateway = Some(LEFT);
    let mut xdp = open(&network.right, &options);
    network.left.enter(|| {
        let mut kernel = KernelTcp::new().unwrap();
        assert_eq!(kit(&mut xdp, &mut kernel, FAR).check(Rule::Data), Ok(()));
        let mut from_far = SocketOptions::default();
        from_far.source = Some(any_port(FAR));
        let mut kit =
            Kit::new((&mut kernel, &from_far), (&mut xdp, &SocketOptions::default()), any_port(RIGHT));
        assert_eq!(kit.check(Rule::Data), Ok(()));
    });
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn received_bytes_are_read_however_the_connection_ends() {
    let network = Network::direct();
    network.left.add_address(LEFT);
    let mut xdp = open(&network.right, &options(RIGHT));
    network.left.enter(|| check_plain(&mut xdp, any_port(RIGHT), any_port(LEFT)));
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn xdp_keeps_the_contract_on_a_vlan_and_ignores_other_vlans() {
    let network = Network::direct();
    let on_vlan = |host, address, id| {
        let mut options = options(address);
        options.vlan = Some(id);
        open(host, &options)
    };
    let mut left = on_vlan(&network.left, LEFT, 300);
    let mut right = on_vlan(&network.right, RIGHT, 300);
    assert_eq!(kit(&mut left, &mut right, RIGHT).connections(10).check_all(), Ok(()));
    drop(left);
    let mut other_vlan = on_vlan(&network.left, LEFT, 301);
    assert!(
        kit(&mut other_vlan, &mut right, RIGHT)
            .patience(Duration::from_millis(300))
            .check(Rule::Connect)
            .is_err()
    );
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn keep_alive_holds_an_idle_connection_to_the_kernel_and_ends_one_whose_peer_has_vanished() {
    let network = Network::direct();
    network.left.add_address(LEFT);
    let xdp = &mut open(&network.right, &options(RIGHT));
    let mut socket = SocketOptions::default();
    socket.keep_alive = Some(Duration::from_secs(1));
    let venue = network.left.enter(|| TcpListener::bind(any_port(LEFT))).unwrap();
    let mut stream = xdp.connect(venue.local_addr().unwrap(), &socket, Token(0)).unwrap();
    retry(xdp, |xdp| xdp.finish_connect(&mut stream)).unwrap();
    // Unanswered probes would end the connection after six seconds.
    let end = Instant::now() + Duration::from_secs(7);
    wait_until(xdp, |_| Instant::now() > end);
    assert!(!xdp.has_peer_left(&mut stream));
    network.left.run(&format!("ip address flush dev {INTERFACE}"));
    assert_eq!(read_to_end(xdp, &mut stream).1.map(|error| error.kind()), Some(ErrorKind::TimedOut));
}
