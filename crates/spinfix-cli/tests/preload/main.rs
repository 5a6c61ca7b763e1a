//! Checks what OpenOnload and XLIO require of the binary, with strace and a preloaded library of our own.
//!
//! Run with `cargo test -p spinfix-cli --test preload -- --ignored`.

mod tracer;

use std::fs;
use std::sync::mpsc;

use rustix::process::Signal;
use spinfix::{Config, Gateway, Role};
use spinfix_test_support::TIMEOUT;
use spinfix_test_support::cli::process::Process;
use spinfix_test_support::gateway::trader::Trader;

use crate::tracer::{Call, Tracer};

const ORDERS: u32 = 50;

#[test]
#[ignore = "needs strace"]
fn a_preloaded_library_sees_every_socket_call_of_an_acceptor() {
    let tracer = trade(Role::Acceptor, "", &[]);
    assert_preloadable(&tracer, &["bind", "listen", "accept4"]);
    assert_ne!(wake_ups(&tracer), 0, "a loop that sleeps is woken through its eventfd");
}

#[test]
#[ignore = "needs strace"]
fn a_preloaded_library_sees_every_socket_call_of_an_initiator() {
    // Timestamps change the call that reads.
    let tracer = trade(Role::Initiator, "socket_timestamps = true", &[]);
    assert_preloadable(&tracer, &["connect", "getsockopt", "recvmsg"]);
}

#[test]
#[ignore = "needs strace"]
fn a_spinning_loop_is_never_woken_through_an_eventfd() {
    let core = core_affinity::get_core_ids().unwrap().pop().unwrap().id.to_string();
    // An initiator's loop gets work from the most threads: the resolver, authentication, the strategy and signals.
    let tracer = trade(Role::Initiator, "", &["--core", &core]);
    assert_preloadable(&tracer, &["connect"]);
    assert_eq!(wake_ups(&tracer), 0);
}

#[test]
#[ignore = "needs strace"]
fn a_call_that_bypasses_libc_is_noticed() {
    let tracer = Tracer::new();
    let ended = Process::start(tracer.command(tracer.compile("raw_close", &[]))).finish();
    assert_eq!(ended.code, Some(0), "{ended:?}");
    assert_eq!(tracer.missed().iter().map(|call| &call.name).collect::<Vec<_>>(), ["close"]);
}

fn assert_preloadable(tracer: &Tracer, role_calls: &[&str]) {
    let calls = tracer.calls();
    let missed = tracer.missed();
    assert!(missed.is_empty(), "these calls bypassed libc: {missed:#?}");
    let count = |name| calls.iter().filter(|call| call.name == name && call.is_about_sockets()).count();
    for name in ["socket", "setsockopt", "epoll_ctl", "close"].iter().chain(role_calls) {
        assert_ne!(count(*name), 0, "strace saw no {name}");
    }
    let reads = count("recvfrom") + count("recvmsg");
    assert!(reads.min(count("sendto")) >= ORDERS as usize, "strace did not see the trading");

    let forbid = |what: &str, is_one: fn(&Call) -> bool| {
        let found: Vec<_> = calls.iter().filter(|call| is_one(call)).collect();
        assert!(found.is_empty(), "{what}: {found:#?}");
    };
    // Standard output is never in the epoll set, so a copy of it is harmless.
    forbid("a dup", |call| {
        call.name.starts_with("dup") || call.line.contains("F_DUPFD") && !call.line.starts_with("fcntl(1<")
    });
    forbid("a fork", |call| {
        call.name.ends_with("fork") || call.name.starts_with("clone") && !call.line.contains("CLONE_THREAD")
    });
    forbid("a nested epoll", |call| match call.name.as_str() {
        "epoll_ctl" => call.line.matches(Call::EPOLL).count() > 1,
        "poll" | "ppoll" | "select" | "pselect6" => call.line.contains(Call::EPOLL),
        _ => false,
    });
    assert_eq!(count("epoll_create1"), 1);
}

fn wake_ups(tracer: &Tracer) -> usize {
    tracer.calls().iter().filter(|call| call.name == "write" && call.line.contains("eventfd")).count()
}

/// Traces the binary in this role and with these keys. It logs on, fills orders one at a time, and logs out at SIGTERM.
fn trade(role: Role, keys: &str, options: &[&str]) -> Tracer {
    let tracer = Tracer::new();
    let (sender, fills) = mpsc::channel();
    let start_venue = |role: &str| {
        fs::write(tracer.folder().join("venue.toml"), config("VENUE", "CLIENT", role) + keys).unwrap();
        let mut command = tracer.command(env!("CARGO_BIN_EXE_spinfix"));
        command.args(["run", "venue.toml"]).args(options);
        Process::start(command)
    };
    let start_client = |role: &str| {
        let path = tracer.folder().join("client.toml");
        fs::write(&path, config("CLIENT", "VENUE", role)).unwrap();
        let builder = Gateway::builder(Config::load(path).unwrap());
        builder.strategy("trader", Trader::new(ORDERS, 1, sender)).start().unwrap()
    };
    let accepting = "role = 'acceptor'\nsocket_accept_address = '127.0.0.1'\nsocket_accept_port = 0";
    let dialing =
        |port| format!("role = 'initiator'\nsocket_connect_host = '127.0.0.1'\nsocket_connect_port = {port}");
    let (venue, _client) = if role == Role::Acceptor {
        let mut venue = start_venue(accepting);
        let client = start_client(&dialing(venue.address().port()));
        (venue, client)
    } else {
        let client = start_client(accepting);
        let address = client.local_addr(client.session("CLIENT").unwrap()).unwrap();
        (start_venue(&dialing(address.port())), client)
    };
    (1..=ORDERS).for_each(|id| assert_eq!(fills.recv_timeout(TIMEOUT), Ok(id)));
    venue.signal(Signal::TERM);
    let ended = venue.finish();
    assert_eq!(ended.code, Some(0), "{ended:?}");
    tracer
}

fn config(sender: &str, target: &str, role: &str) -> String {
    format!(
        "[[session]]\nname = '{sender}'\nbegin_string = 'FIX.4.4'\nsender_comp_id = '{sender}'\n\
         target_comp_id = '{target}'\nlogon_timeout = 60\nlogout_timeout = 60\n{role}\n"
    )
}
