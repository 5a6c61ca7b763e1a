//! What the command leaves on its host, and what it says when the host will not do.

use std::net::Ipv4Addr;
use std::process::Command;

use rustix::process::Signal;
use spinfix_test_support::cli::process::Process;
use spinfix_test_support::netns::{INTERFACE, LEFT, Network, RIGHT};

use crate::gateways::{Load, SPINFIX, start_venue, stop_venue, trade, venue};

const FEW: Load = Load { orders: 10, window: 1 };

/// The command must fail with these words, and never listen.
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
    // It stays root, since another user may be unable to reach the binary, but has no capability.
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
fn a_busy_queue_says_what_to_do_and_its_holder_goes_on() {
    let Network { left, right, .. } = &Network::direct();
    let folder = tempfile::tempdir().unwrap();
    let (holder, address) = start_venue(right, folder.path(), RIGHT, "");
    assert_refused(right.command(SPINFIX), INTERFACE, &["queue 0 of wire0 is busy", "stop the process"]);
    trade(left, folder.path(), LEFT, address, FEW, "");
    stop_venue(holder);
}
