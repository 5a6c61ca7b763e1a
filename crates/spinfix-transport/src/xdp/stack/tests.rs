//! Tests of rare peer behaviour, and of everything that depends on the clock.

use std::io::ErrorKind;
use std::time::Duration;

use smoltcp::wire::TcpControl::{Fin, None as Plain, Rst, Syn};
use smoltcp::wire::{EthernetAddress, TcpSeqNumber};

use super::mock::{OUR_IP, PEER_IP, PEER_MAC, PORT, Peer, arp_reply};
use super::{ACK_DELAY, TcpStack};
use crate::socket_options::SocketOptions;
use crate::transport::Token;

const MS: Duration = Duration::from_millis(1);
const MINUTE: Duration = Duration::from_secs(60);

#[test]
fn a_reply_carries_the_ack_in_one_send_and_an_idle_turn_sends_nothing() {
    let mut stack = TcpStack::mock(|_| {});
    let (stream, mut peer) = stack.accept_from(1).unwrap();
    let before = stack.io().flushes;
    stack.io_mut().arriving.push_back(peer.frame(Plain, b"order"));
    assert_eq!(stack.read(stream, &mut [0; 16]).unwrap(), 5);
    stack.write(stream, b"fill").unwrap();
    assert_eq!(stack.segments().iter().map(|segment| segment.ack_number()).collect::<Vec<_>>(), [peer.seq]);

    peer.ack = peer.ack.map(|ack| ack + 4);
    stack.inject(peer.frame(Plain, &[]));
    stack.advance_time(MINUTE);
    assert_eq!(stack.read(stream, &mut [0; 16]).unwrap_err().kind(), ErrorKind::WouldBlock);
    assert_eq!((stack.io().flushes - before, stack.deadline()), (1, None));
}

#[test]
fn without_a_reply_the_ack_follows_soon() {
    let mut stack = TcpStack::mock(|_| {});
    let (_, mut peer) = stack.accept_from(1).unwrap();
    stack.inject(peer.frame(Plain, b"order"));
    assert!(stack.segments().is_empty());
    stack.advance_time(ACK_DELAY);
    assert_eq!(stack.segments()[0].ack_number(), peer.seq);
}

#[test]
fn a_segment_is_retransmitted_after_the_minimum_timeout() {
    const MICRO: Duration = Duration::from_micros(1);
    for timeout in [10, 20, 30, 350, 501, 999, 1000].map(|count| count * MS) {
        for uptime in [Duration::ZERO, 10 * 365 * 24 * 60 * MINUTE] {
            let mut stack = TcpStack::mock(|options| options.min_retransmit = timeout);
            stack.advance_time(uptime);
            let (stream, _) = stack.accept_from(1).unwrap();
            stack.write(stream, b"fill").unwrap();
            stack.advance_time(timeout - MICRO);
            assert_eq!(stack.sent_bytes(), b"fill", "{timeout:?}");
            stack.advance_time(2 * MICRO);
            assert_eq!(stack.sent_bytes(), b"fill", "{timeout:?}");
        }
    }
}

#[test]
fn a_rebooted_peer_is_challenged_and_can_reconnect_from_the_same_port() {
    for distance in [0, 100, -100, 1 << 20, i32::MIN] {
        // Our FIN is not sent, in flight, or acknowledged.
        for fin in [None, Some(0), Some(1)] {
            let mut stack = TcpStack::mock(|_| {});
            let (stream, mut old) = stack.accept_from(1).unwrap();
            if let Some(acknowledged) = fin {
                stack.shutdown(stream).unwrap();
                old.ack = old.ack.map(|ack| ack + acknowledged);
                stack.inject(old.frame(Plain, &[]));
            }
            stack.segments();
            let seq = TcpSeqNumber(old.seq.0.wrapping_add(distance));
            stack.inject(Peer { seq, ..Peer::new(1) }.frame(Syn, &[]));
            let [challenge] = &stack.segments()[..] else { panic!("no challenge: {distance}, {fin:?}") };
            assert!(challenge.ack() && !challenge.rst() && challenge.segment_len() == 0);
            assert_eq!(challenge.ack_number(), old.seq);

            stack.inject(Peer { seq: challenge.ack_number(), ..Peer::new(1) }.frame(Rst, &[]));
            assert_eq!(stack.read(stream, &mut [0]).unwrap_err().kind(), ErrorKind::ConnectionReset);
            assert!(stack.accept_from(1).is_some());
        }
    }
}

#[test]
fn stray_syns_get_few_answers_and_leave_the_connection_as_it_was() {
    let mut stack = TcpStack::mock(|_| {});
    let (stream, mut peer) = stack.accept_from(1).unwrap();
    for _ in 0..2 {
        for _ in 0..10 {
            stack.inject(Peer { ack: None, ..peer }.frame(Syn, b"stray"));
        }
        assert_eq!(stack.segments().len(), 1);
        stack.advance_time(50 * MS);
    }
    stack.write(stream, b"fill").unwrap();
    assert_eq!(stack.sent_bytes(), b"fill");
    stack.inject(peer.frame(Plain, b"one"));
    assert_eq!(stack.read(stream, &mut [0; 16]).unwrap(), 3);
}

#[test]
fn settings_that_cannot_be_applied_are_reported() {
    let stack = TcpStack::mock(|options| options.send_buffer_size = 4096);
    let supported = SocketOptions {
        send_buffer_size: Some(4096),
        source: Some((OUR_IP, 0).into()),
        ..SocketOptions::default()
    };
    assert!(stack.warnings(&supported).is_empty());
    let warnings = stack.warnings(&SocketOptions {
        device: Some("eth0".into()),
        busy_poll: Some(MS),
        timestamps: true,
        send_buffer_size: Some(4097),
        receive_buffer_size: Some(4096),
        source: Some((PEER_IP, 0).into()),
        ..supported
    });
    let expected = [
        "a device",
        "busy polling",
        "timestamps",
        "SocketSendBufferSize is 4097, and AF_XDP grants 4096",
        "SocketReceiveBufferSize has no effect",
        "XdpAddress",
    ];
    assert_eq!(warnings.len(), expected.len(), "{warnings:?}");
    assert!(warnings.iter().zip(expected).all(|(text, words)| text.contains(words)), "{warnings:?}");
}

#[test]
fn listening_on_another_address_names_the_setting() {
    let mut stack = TcpStack::mock(|_| {});
    let error = stack.listen((PEER_IP, 1).into(), &SocketOptions::default(), Token(1)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::AddrNotAvailable);
    assert!(["192.0.2.1", "XdpAddress"].iter().all(|words| error.to_string().contains(words)), "{error}");
}

#[test]
fn a_write_that_found_no_free_frame_is_sent_when_there_is_one() {
    let mut stack = TcpStack::mock(|_| {});
    let (stream, _) = stack.accept_from(1).unwrap();
    stack.io_mut().is_full = true;
    stack.write(stream, b"fill").unwrap();
    stack.advance_time(MS);
    stack.io_mut().is_full = false;
    stack.advance_time(MS);
    assert_eq!(stack.sent_bytes(), b"fill");
}

#[test]
fn bytes_in_flight_when_the_window_closed_are_retransmitted() {
    let mut stack = TcpStack::mock(|_| {});
    let (stream, mut peer) = stack.accept_from(1).unwrap();
    stack.write(stream, b"one two").unwrap();
    peer.ack = peer.ack.map(|ack| ack + 4);
    peer.window = 0;
    stack.inject(peer.frame(Plain, &[]));
    stack.segments();
    peer.window = 1000;
    stack.inject(peer.frame(Plain, &[]));
    assert_eq!(stack.sent_bytes(), b"two");
}

#[test]
fn a_zero_window_after_our_fin_is_not_probed_for_ever() {
    let mut stack = TcpStack::mock(|_| {});
    let (stream, mut peer) = stack.accept_from(1).unwrap();
    stack.write(stream, b"last").unwrap();
    stack.shutdown(stream).unwrap();
    for acknowledged in [2, 3] {
        peer.ack = peer.ack.map(|ack| ack + acknowledged);
        peer.window = 0;
        stack.inject(peer.frame(Plain, &[]));
    }
    stack.segments();
    stack.advance_time(1000 * MS);
    assert!(stack.segments().len() <= 1);
}

#[test]
fn unread_bytes_survive_time_wait_and_the_peer_may_reconnect_from_its_port() {
    let mut stack = TcpStack::mock(|_| {});
    let (stream, mut peer) = stack.accept_from(1).unwrap();
    stack.shutdown(stream).unwrap();
    peer.ack = peer.ack.map(|ack| ack + 1);
    stack.inject(peer.frame(Fin, b"bye"));
    assert_eq!(stack.segments().last().unwrap().ack_number(), peer.seq);
    stack.advance_time(MINUTE);
    assert!(stack.accept_from(1).is_some());
    assert_eq!([(); 2].map(|()| stack.read(stream, &mut [0; 16]).unwrap()), [3, 0]);
}

#[test]
fn a_reset_is_an_error_and_closing_on_unread_bytes_is_a_reset() {
    let mut stack = TcpStack::mock(|_| {});
    let (stream, mut peer) = stack.accept_from(1).unwrap();
    stack.inject(peer.frame(Rst, &[]));
    assert_eq!(stack.read(stream, &mut [0]).unwrap_err().kind(), ErrorKind::ConnectionReset);
    assert_eq!(stack.write(stream, b"x").unwrap_err().kind(), ErrorKind::BrokenPipe);

    let (stream, mut peer) = stack.accept_from(2).unwrap();
    stack.inject(peer.frame(Plain, b"unread"));
    stack.close(stream);
    assert!(stack.segments()[0].rst());
}

#[test]
fn bytes_before_a_reset_are_read_also_after_a_failed_write_or_our_shutdown() {
    for (is_shut_down, last) in [(false, Plain), (false, Fin), (true, Plain), (true, Fin)] {
        let mut stack = TcpStack::mock(|_| {});
        let (stream, mut peer) = stack.accept_from(1).unwrap();
        if is_shut_down {
            stack.shutdown(stream).unwrap();
        }
        stack.inject(peer.frame(last, b"fill"));
        stack.inject(peer.frame(Rst, &[]));
        assert!(stack.write(stream, b"x").is_err());
        stack.advance_time(10 * MINUTE);
        assert_eq!([(); 2].map(|()| stack.read(stream, &mut [0; 2]).unwrap()), [2, 2]);
        let end = stack.read(stream, &mut [0]).map_err(|error| error.kind());
        assert_eq!(end, if last == Fin { Ok(0) } else { Err(ErrorKind::ConnectionReset) });
    }
}

#[test]
fn a_silent_peer_is_probed_and_times_out_only_when_it_does_not_answer() {
    for unacknowledged in [&b""[..], b"fill"] {
        let mut stack = TcpStack::mock(|_| {});
        stack.stop_listening(0);
        stack.listen((OUR_IP, PORT).into(), &SocketOptions::default(), Token(0)).unwrap();
        let (stream, mut peer) = stack.accept_from(1).unwrap();
        for _ in 0..10 {
            stack.advance_time(MINUTE / 2);
            let [probe] = &stack.segments()[..] else { panic!("not one probe") };
            assert_eq!((Some(probe.seq_number() + 1), probe.ack_number()), (peer.ack, peer.seq));
            stack.inject(peer.frame(Plain, &[]));
        }
        stack.inject(peer.frame(Plain, b"last"));
        stack.write(stream, unacknowledged).unwrap();
        stack.advance_time(MINUTE - MS);
        assert!(!stack.has_peer_left(stream));
        stack.advance_time(MS);
        assert!(stack.has_peer_left(stream));
        assert_eq!(stack.read(stream, &mut [0; 16]).unwrap(), 4);
        assert_eq!(stack.read(stream, &mut [0; 16]).unwrap_err().kind(), ErrorKind::TimedOut);
    }
}

#[test]
fn on_a_vlan_each_frame_is_tagged_and_those_of_another_vlan_are_ignored() {
    let mut stack = TcpStack::mock(|options| options.vlan = Some(0x123));
    // Our tag with a priority, another VLAN's tag, and a tag that the NIC has stripped.
    for (port, tag, is_answered) in
        [(1, &[0x81, 0, 0xe1, 0x23][..], true), (2, &[0x81, 0, 1, 0x24], false), (3, &[], true)]
    {
        let mut frame = Peer::new(port).frame(Syn, &[]);
        frame.splice(12..12, tag.iter().copied());
        stack.inject(frame);
        let sent = std::mem::take(&mut stack.io_mut().sent);
        assert!(sent.iter().all(|frame| frame[12..16] == [0x81, 0, 1, 0x23]));
        assert_eq!(sent.iter().any(|frame| frame[16..18] == [8, 0]), is_answered);
    }
}

#[test]
fn unfinished_handshakes_and_closes_are_evicted_but_open_streams_are_not() {
    let mut stack = TcpStack::mock(|_| {});
    for port in 100..200 {
        stack.inject(Peer::new(port).frame(Syn, &[]));
    }
    let streams: Vec<_> = (1..=4).map(|port| stack.accept_from(port).unwrap().0).collect();
    assert!(stack.accept_from(5).is_none());
    for stream in streams {
        stack.write(stream, b"never acknowledged").unwrap();
        stack.close(stream);
    }
    assert!(stack.accept_from(5).is_some());
    stack.advance_time(MINUTE);
    assert_eq!((stack.free.len(), stack.deadline()), (3, None));
}

#[test]
fn a_dead_host_is_unreachable_and_delays_no_other() {
    let mut stack = TcpStack::mock(|_| {});
    let mut connect = |ip: [u8; 4]| stack.connect((ip, 1).into(), &SocketOptions::default(), Token(1));
    assert_eq!(connect([198, 51, 100, 1]).unwrap_err().kind(), ErrorKind::NetworkUnreachable);
    let dead = connect([192, 0, 2, 9]).unwrap();
    let silent = connect(PEER_IP.octets()).unwrap();
    stack.inject(arp_reply(PEER_MAC));
    assert!(stack.segments()[0].syn());
    stack.advance_time(MINUTE);
    assert_eq!(stack.finish_connect(dead).unwrap_err().kind(), ErrorKind::HostUnreachable);
    assert_eq!(stack.finish_connect(silent).unwrap_err().kind(), ErrorKind::TimedOut);
}

#[test]
fn a_write_does_not_wait_for_arp_and_follows_a_next_hop_that_has_moved() {
    const MOVED: EthernetAddress = EthernetAddress([2, 0, 0, 0, 0, 9]);
    let mut stack = TcpStack::mock(|_| {});
    let (stream, _) = stack.accept_from(1).unwrap();
    stack.advance_time(10 * MINUTE);
    stack.write(stream, b"one").unwrap();
    stack.inject(arp_reply(MOVED));
    stack.write(stream, b"two").unwrap();
    let destinations: Vec<_> =
        stack.io().sent.iter().map(|frame| EthernetAddress::from_bytes(&frame[..6])).collect();
    assert_eq!(destinations, [PEER_MAC, EthernetAddress::BROADCAST, MOVED]);
}

#[test]
fn a_source_port_is_used_and_is_free_again_after_a_close() {
    let mut stack = TcpStack::mock(|_| {});
    let options = SocketOptions { source: Some((OUR_IP, 5000).into()), ..SocketOptions::default() };
    let first = stack.connect((PEER_IP, 1).into(), &options, Token(1)).unwrap();
    stack.inject(arp_reply(PEER_MAC));
    assert_eq!(stack.segments()[0].src_port(), 5000);
    assert_eq!(
        stack.connect((PEER_IP, 1).into(), &options, Token(2)).unwrap_err().kind(),
        ErrorKind::AddrInUse
    );
    stack.close(first);
    assert!(stack.connect((PEER_IP, 1).into(), &options, Token(2)).is_ok());
}

#[test]
fn bytes_beyond_the_window_of_our_syn_are_dropped() {
    let mut stack = TcpStack::mock(|options| options.receive_buffer_size = 1 << 16);
    let (stream, mut peer) = stack.accept_from(1).unwrap();
    stack.inject(Peer { seq: peer.seq + 100_000, ..peer }.frame(Plain, b"too far"));
    stack.inject(peer.frame(Plain, b"near"));
    assert_eq!(stack.read(stream, &mut [0; 16]).unwrap(), 4);
}

#[test]
fn a_segment_from_half_way_round_the_sequence_numbers_is_dropped() {
    let mut stack = TcpStack::mock(|options| options.receive_buffer_size = 2048);
    let (stream, mut peer) = stack.accept_from(1).unwrap();
    for _ in 0..2 {
        stack.inject(peer.frame(Plain, &[7; 1024]));
    }
    stack.advance_time(MS);
    // Until the FIN is acknowledged, smoltcp's window ends before it starts.
    stack.io_mut().is_full = true;
    stack.inject(peer.frame(Fin, &[]));
    stack.inject(Peer { seq: peer.seq + i32::MAX as usize, ..peer }.frame(Plain, &[]));
    assert_eq!(stack.read(stream, &mut [0; 4096]).unwrap(), 2048);
}

/// A deterministic random number generator.
struct Rng(u64);

impl Rng {
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 33) as usize % limit
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    fn near(&mut self, number: TcpSeqNumber) -> TcpSeqNumber {
        let distance = self.pick(&[0, 0, 0, 0, 0, 0, 1, -1, 700, -700, 2048, 70_000, i32::MAX, i32::MIN]);
        TcpSeqNumber(
            number.0.wrapping_add(distance).wrapping_add(self.pick(&[0, 0, 0, 0, 0, 0, 1, -1, -100])),
        )
    }
}

#[test]
fn random_segments_and_damaged_frames_neither_panic_nor_leak_a_slot() {
    for seed in 0..3000 {
        let mut rng = Rng(seed);
        let size = rng.pick(&[2048, 65_535, 65_536]);
        let mut stack = TcpStack::mock(|options| {
            options.connections = 2;
            options.receive_buffer_size = size;
        });
        let from_port = SocketOptions { source: Some((OUR_IP, PORT).into()), ..SocketOptions::default() };
        let (stream, mut peer) = match seed % 4 {
            0 => (stack.connect((PEER_IP, 1).into(), &from_port, Token(1)).unwrap(), Peer::new(1)),
            _ => stack.accept_from(1).unwrap(),
        };
        stack.inject(arp_reply(PEER_MAC));
        let mut stream = Some(stream);
        for _ in 0..60 {
            if let Some(last) = stack.segments().last().filter(|_| rng.below(4) > 0) {
                peer.ack = Some(last.seq_number() + last.segment_len());
                peer.seq = if last.ack() { last.ack_number() } else { peer.seq };
            }
            let mut fuzzed = Peer {
                port: rng.pick(&[1, 1, 1, 1, 1, 1, 2, 0]),
                seq: rng.near(peer.seq),
                ack: peer.ack.filter(|_| rng.below(10) > 0).map(|ack| rng.near(ack)),
                window: rng.pick(&[0, 1, 1000, u16::MAX]),
            };
            let rare = rng.pick(&[Syn, Syn, Fin, Rst]);
            let mut frame = fuzzed.frame(
                rng.pick(&[Plain, Plain, Plain, Plain, rare]),
                &[7; 1460][..rng.pick(&[0, 0, 1, 700, 1460])],
            );
            match (rng.below(24), stream) {
                (0, _) => frame.truncate(rng.below(60)),
                (1, _) => frame[rng.below(54)] = rng.below(256) as u8,
                (2..=4, _) if !stack.io().is_full => stack.advance_time(rng.pick(&[1, 60, 600]) * MS),
                (5..=8, Some(stream)) => _ = stack.write(stream, &[7; 3000][..rng.below(3000)]),
                (9..=11, Some(stream)) => _ = stack.read(stream, &mut [0; 1000]),
                (12, Some(stream)) if rng.below(3) == 0 => _ = stack.shutdown(stream),
                (13, _) if rng.below(5) == 0 => {
                    if let Some(stream) = stream.take() {
                        stack.close(stream);
                    }
                }
                (14, _) => stack.io_mut().is_full = rng.below(3) == 0,
                _ => {}
            }
            stack.inject(frame);
        }
        if let Some(stream) = stream {
            stack.close(stream);
        }
        stack.stop_listening(0);
        stack.io_mut().is_full = false;
        stack.advance_time(MINUTE);
        assert_eq!((stack.free.len(), stack.deadline()), (2, None), "seed {seed}");
    }
}
