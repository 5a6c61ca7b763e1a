//! QuickFIX on kernel TCP, on the left, trades with spinfix on AF_XDP, on the right.

use std::net::SocketAddr;

use spinfix::Role;
use spinfix_test_support::cli::process::Process;
use spinfix_test_support::netns::{LEFT, Network, RIGHT};
use spinfix_test_support::quickfix::assertions::{assert_each_once_and_in_order, assert_recovered};
use spinfix_test_support::quickfix::peer;
use spinfix_test_support::quickfix::proxy::{Cut, Proxy};

use crate::breaker::Breaker;
use crate::gateways::{BEGIN_STRING, Load, start_venue, stop_venue, trade};

#[test]
#[ignore = "needs root, AF_XDP and libquickfix-dev"]
fn the_acceptor_and_its_peer_resend_what_a_cut_has_lost() {
    across_a_cut(Role::Acceptor);
}

#[test]
#[ignore = "needs root, AF_XDP and libquickfix-dev"]
fn the_initiator_and_its_peer_resend_what_a_cut_has_lost() {
    across_a_cut(Role::Initiator);
}

#[test]
#[ignore = "needs root, AF_XDP and libquickfix-dev"]
fn the_acceptor_trades_through_one_reconnect_after_another() {
    through_reconnects(Role::Acceptor);
}

#[test]
#[ignore = "needs root, AF_XDP and libquickfix-dev"]
fn the_initiator_trades_through_one_reconnect_after_another() {
    through_reconnects(Role::Initiator);
}

#[test]
#[ignore = "needs root, AF_XDP and libquickfix-dev"]
fn the_acceptor_gets_each_order_once_and_in_order_when_packets_are_lost() {
    with_loss(Role::Acceptor);
}

#[test]
#[ignore = "needs root, AF_XDP and libquickfix-dev"]
fn the_initiator_delivers_each_order_once_and_in_order_when_packets_are_lost() {
    with_loss(Role::Initiator);
}

fn across_a_cut(role: Role) {
    let network = Network::direct();
    let load = Load { orders: 2000, window: 100 };
    // The proxy drops fills half a window before it drops orders, so each side loses half a window.
    let cut = Cut { initiator_passes: 1000, acceptor_passes: 950, losses: 25 };
    let proxy = trade_as(role, &network, load, |acceptor| {
        let proxy = Proxy::start(LEFT, acceptor, cut);
        (proxy.address, proxy)
    });
    assert_recovered(&proxy.finish(), load.orders);
}

fn through_reconnects(role: Role) {
    const BREAKS: usize = 3;
    let network = Network::direct();
    // The fills add up to more than 300 kB.
    let breaker = trade_as(role, &network, Load { orders: 2000, window: 20 }, |acceptor| {
        let breaker = Breaker::start(LEFT, acceptor, BREAKS, 50_000);
        (breaker.address, breaker)
    });
    assert_eq!(breaker.breaks(), BREAKS);
}

fn with_loss(role: Role) {
    let network = Network::lossy(1);
    // The small window makes thousands of packets, so some are dropped in every run.
    trade_as(role, &network, Load { orders: 5000, window: 6 }, |acceptor| (acceptor, ()));
    assert!(network.dropped() > 0);
}

/// Trades with spinfix in `role`. `relay` runs on QuickFIX's host. It gets the acceptor's address, and returns the
/// address that the initiator connects to.
fn trade_as<R: Send>(
    role: Role,
    network: &Network,
    load: Load,
    relay: impl FnOnce(SocketAddr) -> (SocketAddr, R) + Send,
) -> R {
    let Network { left, right, .. } = network;
    let folder = tempfile::tempdir().unwrap();
    left.add_address(LEFT);
    let start = |command| left.enter(|| Process::start(command));
    let (quickfix, relay) = if role == Role::Acceptor {
        let (venue, address) = start_venue(right, folder.path(), RIGHT, "");
        let (address, relay) = left.enter(|| relay(address));
        let quickfix =
            start(peer::trader(folder.path(), BEGIN_STRING, address, load.orders, load.window)).finish();
        stop_venue(venue);
        (quickfix, relay)
    } else {
        let mut quickfix = start(peer::executor(folder.path(), BEGIN_STRING, LEFT));
        let address = quickfix.address();
        let (address, relay) = left.enter(|| relay(address));
        trade(right, folder.path(), RIGHT, address, load, "");
        (quickfix.finish(), relay)
    };
    assert_eq!(quickfix.code, Some(0), "{}", quickfix.stderr);
    assert_each_once_and_in_order(&peer::delivered(&quickfix.stdout), load.orders);
    relay
}
