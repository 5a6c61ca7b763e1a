//! Settings that depend on the host. Each either works or fails with the reason.

use spinfix::*;
use spinfix_test_support::gateway::*;

fn start(store: &TestStore, settings: &str) -> Result<Gateway, Error> {
    Gateway::builder(store.config(settings)).strategy("s", reporting(fill).0).start()
}

#[test]
fn socket_timestamps_fill_the_kernel_to_strategy_histogram() {
    let store = TestStore::new();
    let gateway = start(&store, &acceptor("A", "socket_timestamps = true\nsocket_device = 'lo'")).unwrap();
    let mut peer = Peer::log_on(&gateway, "A", 1);
    // The kernel enables timestamps shortly after the first socket has requested them.
    let is_stamped = (0..10_000).any(|_| {
        peer.trade("1");
        !gateway.latencies().kernel_to_strategy.is_empty()
    });
    let latencies = gateway.latencies().kernel_to_strategy;
    assert!(is_stamped && 0 < latencies.min() && latencies.max() < TIMEOUT.as_nanos() as u64);
}

#[test]
fn without_socket_timestamps_the_kernel_to_strategy_histogram_stays_empty() {
    let store = TestStore::new();
    let gateway = start(&store, &acceptor("A", "")).unwrap();
    Peer::log_on(&gateway, "A", 1).trade("1").ping();
    assert!(gateway.latencies().kernel_to_strategy.is_empty());
}

#[test]
fn a_setting_that_cannot_be_applied_fails_the_start_and_is_named() {
    let with_gateway = |setting: &str| format!("{}\n[gateway]\n{setting}", acceptor("A", ""));
    for (settings, expected) in [
        (acceptor("A", "socket_device = 'no-such0'"), "A: the host refuses SocketDevice"),
        (initiator("A", "socket_device = 'no-such0'").0, "A: the host refuses SocketDevice"),
        (with_gateway("realtime_priority = 10"), "RealtimePriority needs a pinned thread"),
        (with_gateway("numa_local = true"), "NumaLocal needs a pinned loop"),
        (with_gateway("numa_local = true\ncore = 1023"), "the host names no node for core 1023"),
        (with_gateway("xdp_queue = 1"), "AF_XDP"),
    ] {
        let error = start(&TestStore::new(), &settings).map(drop).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}
