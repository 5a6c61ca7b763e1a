//! Accepting, connecting, reconnecting, resetting and stopping.

use std::net::{TcpListener, TcpStream};

use spinfix::Gateway;
use spinfix_test_support::gateway::*;

#[test]
fn many_sessions_share_a_port_while_another_connects_out() {
    let store = TestStore::new();
    let names: Vec<_> = (0..40).map(|number| format!("C{number}")).collect();
    let (section, listener) = initiator("V", "");
    let sessions = names.iter().map(|name| acceptor(name, "")).collect::<String>() + &section;
    let gateway = Gateway::builder(store.config(&sessions)).strategy("s", reporting(fill).0).start().unwrap();
    let mut peers: Vec<_> = names.iter().map(|name| Peer::log_on(&gateway, name, 1)).collect();
    peers.push(Peer::accept(&listener, "V"));
    peers[40].send("35=A|98=0|108=30").expect("35=A");
    for (id, peer) in peers.iter_mut().enumerate() {
        peer.send(&format!("35=D|11={id}"));
    }
    for (id, peer) in peers.iter_mut().enumerate() {
        peer.expect(&format!("35=8|34=2|11={id}"));
    }
    assert_eq!(address(&gateway, "C0"), address(&gateway, "C39"));
    assert_eq!(gateway.latencies().initiator_logon_to_ready.len(), 1);
}

#[test]
fn the_most_specific_identity_gets_the_logon() {
    let store = TestStore::new();
    let desk = "[[session]]\nname = 'desk'\nrole = 'acceptor'\ntarget_comp_id = 'A'\nsender_sub_id = 'DESK'";
    let (strategy, events) = reporting(fill);
    let gateway =
        Gateway::builder(store.config(&(acceptor("A", "") + desk))).strategy("s", strategy).start().unwrap();
    let mut peer = Peer::connect(&gateway, "A");
    peer.send("35=A|57=DESK|98=0|108=30").expect("35=A|50=DESK");
    events.wait_for("desk Ready");
    let _other = Peer::log_on(&gateway, "A", 1);
    events.wait_for("A Ready");
}

#[test]
fn routing_ids_match_in_any_letter_case_and_an_exact_match_wins() {
    let store = TestStore::new();
    let session = |name: &str, keys: &str| {
        format!("[[session]]\nname = '{name}'\nrole = 'acceptor'\ntarget_comp_id = 'A'\n{keys}\n")
    };
    let sessions = [
        session("upper", "sender_sub_id = 'DESK'"),
        session("lower", "sender_sub_id = 'desk'"),
        session("admin", "sender_sub_id = 'ADMIN'"),
        session("all", "target_sub_id = 'Bob'\nsender_location_id = 'Ny'\ntarget_location_id = 'Ldn'"),
    ];
    let (gateway, events) = filling(store.config(&sessions.concat()));
    let logons =
        [("57=desk", "lower"), ("57=Desk", "upper"), ("57=admin", "admin"), ("50=BOB|142=ldn|143=NY", "all")];
    for (ids, name) in logons {
        let mut peer = Peer::on(TcpStream::connect(address(&gateway, name)).unwrap(), "A");
        peer.send(&format!("35=A|{ids}|98=0|108=30")).expect("35=A|34=1");
        events.wait_for(&format!("{name} Ready"));
    }
    let mut peer = Peer::on(TcpStream::connect(address(&gateway, "upper")).unwrap(), "a");
    peer.send("35=A|57=DESK|98=0|108=30").expect_close();
}

#[test]
fn an_initiator_tries_its_backup_by_name_and_reconnects_with_its_numbers() {
    let store = TestStore::new();
    let backup = TcpListener::bind("127.0.0.1:0").unwrap();
    let more = format!(
        "socket_connect_host1 = 'localhost'\nsocket_connect_port1 = {}",
        backup.local_addr().unwrap().port()
    );
    let (section, primary) = initiator("V", &more);
    let (strategy, events) = reporting(fill);
    let _gateway = Gateway::builder(store.config(&section)).strategy("s", strategy).start().unwrap();
    let mut venue = Peer::accept(&primary, "V");
    venue.expect("35=A|34=1");
    venue.send("35=5|58=closed for lunch");
    assert!(events.wait_for("V LogonFailed LogonRefused").ends_with("closed for lunch"));

    let mut venue = Peer::accept(&backup, "V");
    venue.next_out = 2;
    venue.expect("35=A|34=2");
    venue.send("35=A|98=0|108=30").trade("1");
    drop(venue);
    events.wait_for("V LoggedOut ConnectionLost");
    Peer::accept(&primary, "V").expect("35=A|34=4");
}

#[test]
fn a_host_that_does_not_answer_within_the_connect_timeout_is_replaced_by_the_backup() {
    let store = TestStore::new();
    let backup = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = backup.local_addr().unwrap().port();
    let (section, primary) =
        initiator("V", &format!("socket_connect_port1 = {port}\nsocket_connect_timeout = 0.2"));
    // A listener whose queue is full ignores further connections.
    socket2::SockRef::from(&primary).listen(0).unwrap();
    let _queued = TcpStream::connect(primary.local_addr().unwrap()).unwrap();
    let (_gateway, events) = filling(store.config(&(section + "logon_timeout = 3600")));
    assert!(events.wait_for("V LogonFailed ConnectFailed").ends_with("no answer in time"));
    Peer::accept(&backup, "V").expect("35=A|34=1");
}

#[test]
fn a_list_of_reconnect_intervals_is_followed_and_restarts_after_a_successful_logon() {
    let store = TestStore::new();
    let (section, listener) = initiator("V", "reconnect_interval = '3x0.01;3600'");
    let (gateway, events) = filling(store.config(&section));
    let refuse = |count| {
        for _ in 0..count {
            Peer::accept(&listener, "V").expect("35=A");
            events.wait_for("V LogonFailed");
        }
    };
    refuse(3);
    Peer::accept(&listener, "V").send("35=A|98=0|108=30").expect("35=A");
    events.wait_for("V LoggedOut");
    refuse(3);
    assert_eq!(report_on(&gateway, "V").state, spinfix::SessionState::Disconnected);
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err(), "the fourth wait is an hour");
}

#[test]
fn stopping_logs_out_and_waits_for_the_answer() {
    let store = TestStore::new();
    let (strategy, events) = reporting(fill);
    let mut gateway =
        Gateway::builder(store.config(&acceptor("A", ""))).strategy("s", strategy).start().unwrap();
    let mut peer = Peer::log_on(&gateway, "A", 1);
    gateway.control().stop();
    peer.expect("35=5|58=the gateway is stopping");
    peer.send("35=D|11=crossing").send("35=5").expect_close();
    drop(peer);
    gateway.wait().unwrap();
    events.wait_for("A LoggedOut Shutdown");

    let gateway =
        Gateway::builder(store.config(&acceptor("A", ""))).strategy("s", reporting(fill).0).start().unwrap();
    let mut peer = Peer::log_on(&gateway, "A", 4);
    peer.expect("35=8|34=4|11=crossing");
    peer.ping();
}

#[test]
fn control_resets_a_live_session_or_logs_it_out() {
    let store = TestStore::new();
    let (strategy, events) = reporting(fill);
    let gateway = Gateway::builder(store.config(&acceptor("A", ""))).strategy("s", strategy).start().unwrap();
    let mut peer = Peer::log_on(&gateway, "A", 1);
    let session = gateway.session("A").unwrap();
    peer.trade("1");
    gateway.control().reset(session);
    let id = value(&peer.expect("35=1"), 112).unwrap().to_owned();
    peer.send(&format!("35=0|112={id}")).expect("35=A|34=1|141=Y");
    peer.next_out = 1;
    peer.send("35=A|98=0|108=30|141=Y").send("35=D|11=2").expect("35=8|34=2|11=2");
    gateway.control().log_out(session);
    peer.expect("35=5");
    peer.send("35=5").expect_close();
    events.wait_for("A LoggedOut Requested");
}

#[test]
fn a_session_whose_reset_failed_is_held_until_it_is_reset_again() {
    let store = TestStore::new();
    let (strategy, events) = reporting(fill);
    let (section, listener) = initiator("V", "");
    let gateway = Gateway::builder(store.config(&section)).strategy("s", strategy).start().unwrap();
    let mut venue = Peer::accept(&listener, "V");
    let session = gateway.session("V").unwrap();
    venue.send("35=A|98=0|108=30").expect("35=A");
    events.wait_for("V Ready");
    gateway.control().reset(session);
    let id = value(&venue.expect("35=1"), 112).unwrap().to_owned();
    venue.send(&format!("35=0|112={id}")).expect("35=A|34=1|141=Y");
    drop(venue);
    events.wait_for("V LoggedOut ResetFailed");
    gateway.control().reset(session);
    Peer::accept(&listener, "V").expect("35=A|34=1");
}

#[test]
fn heartbeats_are_sent_automatically_and_a_silent_peer_is_disconnected() {
    let store = TestStore::new();
    let (strategy, events) = reporting(fill);
    let gateway = Gateway::builder(store.config(&acceptor("A", ""))).strategy("s", strategy).start().unwrap();
    let mut peer = Peer::connect(&gateway, "A");
    peer.send("35=A|98=0|108=1").expect("35=A");
    let types: Vec<_> = std::iter::from_fn(|| peer.receive())
        .map(|message| value(&message, 35).unwrap().to_owned())
        .collect();
    assert!(
        types.contains(&"1".to_owned()) && types.iter().all(|code| code == "0" || code == "1"),
        "{types:?}"
    );
    events.wait_for("A LoggedOut HeartbeatTimeout");
}

#[test]
fn a_port_that_is_in_use_fails_the_start() {
    let store = TestStore::new();
    let occupied = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = occupied.local_addr().unwrap().port();
    let builder = Gateway::builder(store.config(&acceptor("A", &format!("socket_accept_port = {port}"))));
    assert!(
        builder
            .polled_strategy("s")
            .start()
            .err()
            .unwrap()
            .to_string()
            .starts_with(&format!("cannot listen on 127.0.0.1:{port}"))
    );
}
