//! What the command leaves on its host, and its errors when the host is not suitable.

use std::net::Ipv4Addr;
use std::process::Command;

use rustix::process::Signal;
use spinfix_test_support::cli::process::Process;
use spinfix_test_support::netns::{INTERFACE, LEFT, Network, RIGHT};

use crate::gateways::{Load, SPINFIX, start_venue, stop_venue, trade, venue};

const FEW: Load = Load { orders: 10, window: 1 };

/// The command must fail with an error that contains all of `words`, and must never listen.
fn assert_refused(command: Command, interface: &str, words: &[&str]) {
    let folder = tempfile::tempdir().unwrap();
    let ended =
        Process::start(venue(command, folder.path(), interface, Ipv4Addr::new(192, 0, 2, 3), "")).finish();
    assert_eq!(ended.code, Some(1), "{ended:?}");
    assert!(words.iter().all(|words| ended.stderr.contains(words)), "{}", ended.stderr);
    assert!(!ended.stderr.contains("listening on"), "{}", ended.stderr);
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn after_kill_9_the_program_is_gone_and_a_restart_trades_and_names_its_mode() {
    let Network { left, right, .. } = &Network::direct();
    let folder = tempfile::tempdir().unwrap();
    let (venue, _) = start_venue(right, folder.path(), RIGHT, "");
    venue.signal(Signal::KILL);
    assert_eq!(venue.finish().code, None);
    assert!(!right.has_xdp_program());

    let (venue, address) = start_venue(right, folder.path(), RIGHT, "");
    trade(left, folder.path(), LEFT, address, FEW, "");
    let log = stop_venue(venue).stderr;
    assert!(log.contains("generic"), "{log}");
    assert!(!right.has_xdp_program());
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn missing_privilege_says_what_to_grant() {
    let network = Network::direct();
    // The process has no capabilities. It stays root, since another user may have no access to the binary.
    let mut command = network.right.command("setpriv");
    command.args(["--bounding-set=-all", "--inh-caps=-all", SPINFIX]);
    assert_refused(command, INTERFACE, &["not permitted", "setcap cap_net_raw,cap_net_admin,cap_bpf"]);
    assert!(!network.right.has_xdp_program());
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn an_unknown_interface_lists_the_known_ones() {
    let network = Network::direct();
    let words = ["no interface \"nothing0\"", "choose one of", INTERFACE];
    assert_refused(network.right.command(SPINFIX), "nothing0", &words);
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn a_busy_queue_is_an_error_with_advice_and_its_owner_keeps_working() {
    let Network { left, right, .. } = &Network::direct();
    let folder = tempfile::tempdir().unwrap();
    let (owner, address) = start_venue(right, folder.path(), RIGHT, "");
    assert_refused(right.command(SPINFIX), INTERFACE, &["queue 0 of wire0 is busy", "stop the process"]);
    trade(left, folder.path(), LEFT, address, FEW, "");
    stop_venue(owner);
}
