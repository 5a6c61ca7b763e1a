//! Slow peers, stalled strategies, large messages and a journal without space.

use std::sync::mpsc;
use std::thread;

use spinfix::msg_type::USER_REQUEST;
use spinfix::tag::{CL_ORD_ID, PASSWORD, TEXT};
use spinfix::{Gateway, Placement};
use spinfix_test_support::gateway::*;

const SMALL_BUFFERS: &str = "socket_send_buffer_size = 4096\nsocket_receive_buffer_size = '64KiB'";

/// Sends orders from another thread, because the writes block while the test is not reading.
fn flood(peer: &mut Peer, count: u64, text: &str) -> thread::JoinHandle<()> {
    let mut writer = peer.split();
    let text = text.to_owned();
    peer.next_out += count;
    thread::spawn(move || {
        for id in 0..count {
            writer.send(&format!("35=D|11={id}|58={text}"));
        }
    })
}

#[test]
fn a_peer_that_reads_late_gets_every_reply_whole_and_in_order() {
    for placement in placements() {
        let store = TestStore::new();
        let (seen, progress) = mpsc::channel();
        let (strategy, _) = reporting(move |order, out| fill(order, out).inspect(|()| _ = seen.send(())));
        let config = store.config(&format!(
            "[gateway]\nunsent_limit = '2MiB'\n{}{}",
            acceptor("SLOW", SMALL_BUFFERS),
            acceptor("GOOD", SMALL_BUFFERS)
        ));
        let gateway = Gateway::builder(config).strategy_at("s", strategy, placement).start().unwrap();
        let mut slow = Peer::log_on(&gateway, "SLOW", 1);
        let mut good = Peer::log_on(&gateway, "GOOD", 1);
        let text = "t".repeat(1000);
        let writer = flood(&mut slow, 8000, &text);
        // Two megabytes of replies are far more than the sockets hold.
        assert_eq!(progress.iter().take(2000).count(), 2000);
        good.trade("beside");
        for id in 0..8000 {
            slow.expect(&format!("35=8|34={}|11={id}|58={text}", id + 2));
        }
        writer.join().unwrap();
        slow.ping();
    }
}

#[test]
fn a_peer_that_never_reads_is_disconnected_and_loses_nothing() {
    let store = TestStore::new();
    let (strategy, events) = reporting(fill);
    let config =
        store.config(&format!("[gateway]\nstalled_peer_timeout = 1\n{}", acceptor("A", SMALL_BUFFERS)));
    let gateway = Gateway::builder(config).strategy("s", strategy).start().unwrap();
    let mut peer = Peer::log_on(&gateway, "A", 1);
    flood(&mut peer, 20, &"t".repeat(100_000)).join().unwrap();
    events.wait_for("A LoggedOut SlowPeer");

    let mut peer = Peer::log_on(&gateway, "A", peer.next_out);
    peer.send("35=2|7=2|16=0");
    let mut ids = std::collections::BTreeSet::new();
    while ids.len() < 20 {
        ids.extend(value(&peer.receive().unwrap(), 11).map(str::to_owned));
    }
}

#[test]
fn a_stalled_strategy_blocks_only_its_own_sessions_and_drops_nothing() {
    let store = TestStore::new();
    let (release, released) = mpsc::channel::<()>();
    let (stalling, events) = reporting(move |order, out| {
        if order.get(CL_ORD_ID)? == b"0" {
            released.recv().unwrap();
        }
        fill(order, out)
    });
    // Small limits make small rings.
    let limits = "[gateway]\nmessage_size_limit = 4096\nfield_limit = 64\n";
    let config = store.config(
        &(limits.to_owned()
            + &acceptor("A", "strategy = 'stalling'")
            + &acceptor("LATE", "strategy = 'stalling'")
            + &acceptor("GOOD", "")),
    );
    let gateway = Gateway::builder(config)
        .strategy("stalling", stalling)
        .strategy("default", reporting(fill).0)
        .start()
        .unwrap();
    let mut peer = Peer::connect(&gateway, "A");
    peer.send("35=A|98=0|108=1").expect("35=A");
    let writer = flood(&mut peer, 3000, "text");
    // The gateway reads nothing for longer than the heartbeat timeout. That is its own doing, so it must not disconnect.
    for _ in 0..3 {
        peer.expect("35=0");
    }
    Peer::log_on(&gateway, "GOOD", 1).trade("beside");
    let mut late = Peer::log_on(&gateway, "LATE", 1);
    late.send("35=D|11=late").ping();

    release.send(()).unwrap();
    let replies = std::iter::repeat_with(|| peer.receive().unwrap())
        .filter_map(|message| value(&message, 11)?.parse::<u32>().ok());
    assert!(replies.take(3000).eq(0..3000));
    late.expect("35=8|11=late");
    events.wait_for("LATE Ready");
    writer.join().unwrap();
}

#[test]
fn messages_of_nearly_the_largest_size_pass_in_both_directions_and_after_a_gap() {
    for placement in placements() {
        let store = TestStore::new();
        let gateway = Gateway::builder(store.config(&acceptor("A", "")))
            .strategy_at("s", reporting(fill).0, placement)
            .start()
            .unwrap();
        let mut peer = Peer::log_on(&gateway, "A", 1);
        let text = "t".repeat(1_048_000);
        for id in 0..6 {
            peer.send(&format!("35=D|11={id}|58={text}")).expect(&format!("35=8|11={id}|58={text}"));
        }
        let missing = peer.frame("35=0");
        peer.send(&format!("35=D|11=early|58={text}")).expect("35=2");
        peer.send_bytes(&missing).expect(&format!("35=8|11=early|58={text}"));
        peer.send("35=2|7=7|16=7").expect(&format!("35=8|43=Y|11=5|58={text}"));
    }
}

#[test]
fn a_long_resend_spans_segments_and_new_messages_follow_it() {
    let store = TestStore::new();
    let config = store.config(&acceptor("A", &format!("file_store_segment_size = '64KiB'\n{SMALL_BUFFERS}")));
    let gateway = Gateway::builder(config).strategy("s", reporting(fill).0).start().unwrap();
    let mut peer = Peer::log_on(&gateway, "A", 1);
    let writer = flood(&mut peer, 5000, "text");
    for id in 0..5000 {
        peer.expect(&format!("35=8|11={id}"));
    }
    writer.join().unwrap();
    peer.send("35=2|7=1|16=0").send("35=1|112=after").send("35=D|11=new").expect("35=4|34=1|36=2");
    for id in 0..5000 {
        peer.expect(&format!("35=8|43=Y|34={}|11={id}", id + 2));
    }
    peer.expect("35=0|112=after");
    peer.expect("35=8|11=new");
}

#[test]
fn a_journal_that_cannot_grow_logs_out_only_its_own_session_and_loses_nothing() {
    let store = TestStore::new();
    let config =
        store.config(&(acceptor("FULL", "file_store_segment_size = '64KiB'") + &acceptor("GOOD", "")));
    let (strategy, events) = reporting(fill);
    let gateway = Gateway::builder(config).strategy("s", strategy).start().unwrap();
    let mut full = Peer::log_on(&gateway, "FULL", 1);
    let mut good = Peer::log_on(&gateway, "GOOD", 1);
    // With a folder in place of the next segment's temporary file, creating the segment fails as on a full disk.
    let obstacle = store.0.path().join("FIX.4.4-US-FULL/next.tmp");
    while std::fs::create_dir(&obstacle).is_err() {
        good.ping();
    }
    let text = "t".repeat(5000);
    let order =
        |peer: &mut Peer| peer.send(&format!("35=D|11={}|58={text}", peer.next_out)).receive().unwrap();
    let logout =
        std::iter::repeat_with(|| order(&mut full)).find(|answer| !answer.contains("|35=8|")).unwrap();
    assert!(logout.contains("|35=5|") && logout.contains("the journal failed"), "{logout}");
    events.wait_for("FULL LoggedOut JournalFailed");
    good.trade("beside");

    std::fs::remove_dir(&obstacle).unwrap();
    let last = full.next_out - 1;
    let mut peer = Peer::connect(&gateway, "FULL");
    peer.next_out = last + 1;
    while peer.send("35=A|98=0|108=30").receive().is_none() {
        peer = Peer::connect(&gateway, "FULL");
        peer.next_out = last + 1;
    }
    // If the last order was stored, it is answered now. Otherwise the gateway requests it again.
    let next = peer.receive().unwrap();
    assert!(next.contains(&format!("|11={last}|")) || next.contains(&format!("|7={last}|")), "{next:.200}");
}

#[test]
fn a_peer_that_stops_inside_a_large_message_is_disconnected_to_free_the_buffer() {
    let store = TestStore::new();
    let (strategy, events) = reporting(fill);
    let config = store.config(&format!("[gateway]\nstalled_peer_timeout = 0.2\n{}", acceptor("A", "")));
    let gateway = Gateway::builder(config).strategy("s", strategy).start().unwrap();
    Peer::log_on(&gateway, "A", 1).send_bytes(b"8=FIX.4.4\x019=1000000\x0135=D").expect_close();
    assert!(events.wait_for("A LoggedOut SlowPeer").contains("in the middle of one message"));
}

#[test]
fn a_reply_with_a_password_waits_for_a_busy_connection_and_keeps_its_place() {
    let store = TestStore::new();
    let (strategy, _) = reporting(|order, out| {
        out.reply(USER_REQUEST, |request| request.set(TEXT, vec![b't'; 500_000]));
        out.reply(USER_REQUEST, |request| request.set(PASSWORD, "hush"));
        fill(order, out)
    });
    let gateway = Gateway::builder(store.config(&acceptor("A", SMALL_BUFFERS)))
        .strategy_at("s", strategy, Placement::inline())
        .start()
        .unwrap();
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.send("35=D|11=1").expect("35=BE");
    peer.expect("35=BE|554=hush");
    peer.expect("35=8|11=1");
    assert!(!store.holds("hush"));
}
