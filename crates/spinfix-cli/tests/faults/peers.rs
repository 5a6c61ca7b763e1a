//! Peers that misbehave while [`HealthySessions`] trade.

use std::collections::VecDeque;
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use spinfix_test_support::cli::client::Client;
use spinfix_test_support::file_limit::raise_file_limit;

use crate::healthy::{HealthySessions, ROUNDS, venue};
use crate::random::Random;
use crate::setup::{INLINE, RINGS, connect, log_on};

pub const TWO_GIGABYTES: &[u8] = b"8=FIX.4.4\x019=2000000000\x0135=D\x01";
const NO_DEADLINES: &str = "LogonTimeout=3600\nStalledPeerTimeout=3600";

#[test]
fn others_trade_despite_a_body_length_of_two_gigabytes() {
    let venue = venue(&["BAD"], "");
    let mut healthy = HealthySessions::start(venue.run(RINGS));
    let address = healthy.address;
    let body = vec![b'x'; 1 << 20];
    let mut next_seq_num = 1;
    healthy.trade_during(ROUNDS, || {
        let mut pending = connect(address, "BAD");
        let mut peer = connect(address, "BAD");
        pending.write(TWO_GIGABYTES).unwrap();
        assert_eq!(pending.receive(), None);
        peer.next_seq_num = next_seq_num;
        peer.log_on();
        peer.write(TWO_GIGABYTES).unwrap();
        peer.expect("35=5");
        // The gateway may have closed by now.
        let _ = peer.write(&body);
        next_seq_num += 1;
    });
}

#[test]
fn others_trade_despite_endless_noise_in_place_of_a_logon() {
    let venue = venue(&["BAD"], "");
    let mut healthy = HealthySessions::start(venue.run(RINGS));
    let address = healthy.address;
    let noise = noise();
    healthy.trade_during(ROUNDS, || {
        for start in 0..10 {
            let pending = connect(address, "BAD");
            let is_cut_off = (0..1000).any(|_| pending.write(&noise[start..]).is_err());
            assert!(is_cut_off, "the noise is still being read");
        }
    });
}

#[test]
fn others_trade_despite_endless_noise_after_a_logon() {
    let venue = venue(&["BAD"], "");
    let mut healthy = HealthySessions::start(venue.run(RINGS));
    let mut peer = log_on(healthy.address, "BAD");
    let noise = noise();
    let stream = peer.stream().try_clone().unwrap();
    let (more, wanted) = mpsc::sync_channel(0);
    // Each round starts four more megabytes, which flow while the others trade.
    let writer = thread::spawn(move || {
        wanted.iter().for_each(|()| (0..16).for_each(|_| (&stream).write_all(&noise).unwrap()));
    });
    healthy.trade_during(ROUNDS, move || more.send(()).unwrap());
    writer.join().unwrap();
    peer.send_order("after");
    peer.expect("35=8|11=after");
}

/// Random bytes, with false starts of messages among them. The last bytes are a trailer, so a message can follow.
fn noise() -> Vec<u8> {
    let mut random = Random::new(1);
    let starts = ["8=FIX", "8=FIX.4.4\x019=20000\x01", "8=FIX.4.4\x019=5\x0135=D\x0110=000\x01"];
    let pieces = starts.map(|start| [&random.bytes(29_000), start.as_bytes()].concat());
    [pieces.concat().repeat(3), b"\x0110=000\x01".to_vec()].concat()
}

#[test]
fn others_trade_despite_nine_hundred_silent_connections() {
    raise_file_limit();
    let venue = venue(&[], NO_DEADLINES);
    let mut healthy = HealthySessions::start(venue.run(RINGS));
    let address = healthy.address;
    let mut silent: VecDeque<_> = (0..900).map(|_| TcpStream::connect(address).unwrap()).collect();
    healthy.trade_during(ROUNDS, || {
        for _ in 0..50 {
            silent.push_back(TcpStream::connect(address).unwrap());
            Client::over(silent.pop_front().unwrap(), crate::setup::FIX44, "OLDEST").expect_close();
        }
    });
    let mut newest = silent.pop_back().unwrap();
    newest.set_nonblocking(true).unwrap();
    assert_eq!(newest.read(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock, "the newest was closed");
}

#[test]
fn others_trade_despite_a_byte_a_second() {
    let venue = venue(&["PENDING", "SMALL", "LARGE"], NO_DEADLINES);
    let mut healthy = HealthySessions::start(venue.run(RINGS));
    let address = healthy.address;
    let mut peers = [connect(address, "PENDING"), log_on(address, "SMALL"), log_on(address, "LARGE")];
    let order = |len: usize| format!("{}58={}|", peers[0].order("slow"), "t".repeat(len));
    let logon = format!("98=0|108=600|553={}|", "u".repeat(4000));
    let small = order(4000);
    let large = order(1_000_000);
    let frames = [
        peers[0].next_frame("A", &logon),
        peers[1].next_frame("D", &small),
        peers[2].next_frame("D", &large),
    ];
    let send = |from: usize, to: usize| {
        for (peer, frame) in peers.iter().zip(&frames) {
            peer.write(&frame.bytes()[from..to.min(frame.bytes().len())]).unwrap();
        }
    };
    // The gateway knows each length from the start.
    let mut at = 30;
    send(0, at);
    healthy.trade_during(2, || {
        thread::sleep(Duration::from_secs(1));
        send(at, at + 1);
        at += 1;
    });
    send(at, usize::MAX);
    for (peer, answer) in peers.iter_mut().zip(["35=A", "35=8|11=slow", "35=8|11=slow"]) {
        peer.expect(answer);
    }
}

#[test]
fn others_trade_despite_a_peer_that_never_reads_through_the_rings() {
    never_read(RINGS);
}

#[test]
fn others_trade_despite_a_peer_that_never_reads_inline() {
    never_read(INLINE);
}

fn never_read(placement: &[&str]) {
    let venue = venue(&["NOT_READING"], NO_DEADLINES);
    let mut healthy = HealthySessions::start(venue.run(placement));
    let flood = Flood::start(log_on(healthy.address, "NOT_READING"));
    healthy.process.wait_for("(UnsentLimit)");
    healthy.trade_during(ROUNDS, || ());
    flood.expect_every_fill();
}

/// A peer that sends orders for as long as the gateway reads them, and reads nothing.
pub struct Flood {
    peer: Client,
    should_stop: Arc<AtomicBool>,
    writer: JoinHandle<()>,
}

impl Flood {
    /// Far more than the sockets and the gateway may hold together.
    const MAX_ORDERS: usize = 20_000;

    pub fn start(peer: Client) -> Self {
        rustix::net::sockopt::set_socket_send_buffer_size(peer.stream(), 64 << 10).unwrap();
        let mut sender = peer.split();
        let should_stop = Arc::new(AtomicBool::new(false));
        sender.stream().set_write_timeout(None).unwrap();
        let stops = Arc::clone(&should_stop);
        let padding = "p".repeat(8000);
        let writer = thread::spawn(move || {
            let is_stopped = (0..Self::MAX_ORDERS).any(|id| {
                sender.send_order(&format!("{id}-{padding}"));
                stops.load(Ordering::Relaxed)
            });
            sender.send_order("last");
            assert!(is_stopped, "the gateway never stopped reading");
        });
        Self { peer, should_stop, writer }
    }

    /// Starts to read, and expects a fill for every order.
    pub fn expect_every_fill(mut self) {
        self.should_stop.store(true, Ordering::Relaxed);
        for id in 0.. {
            let fill = self.peer.receive().expect("the peer was dropped");
            match fill.get(11).unwrap().split_once('-') {
                Some((answered, _)) => assert_eq!(answered, id.to_string()),
                None => break,
            }
        }
        self.writer.join().unwrap();
    }
}
