//! Behaviour that the loop relies on and that the kit does not check. The peer is the kernel, which needs no polling.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::thread;
use std::time::Instant;

use spinfix_test_support::netns::{LEFT, Network, RIGHT};
use spinfix_test_support::transport::endings::IO_TIMEOUT;
use spinfix_transport::{SocketOptions, Token, Transport, Xdp, XdpListener, XdpStream};

use crate::setup::{any_port, open, options};

fn against_the_kernel(network: &Network) -> Xdp {
    network.left.add_address(LEFT);
    open(&network.right, &options(RIGHT))
}

/// Repeats a call until it no longer blocks. Sleeps in `poll` between attempts, so that only a frame, a timer or the waker can end the wait in time.
fn retry_sleeping<R>(xdp: &mut Xdp, mut call: impl FnMut(&mut Xdp) -> io::Result<R>) -> io::Result<R> {
    let started = Instant::now();
    loop {
        match call(xdp) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => xdp.poll(IO_TIMEOUT, drop).unwrap(),
            outcome => return outcome,
        }
        assert!(started.elapsed() < IO_TIMEOUT, "the call still blocks");
    }
}

fn dial_the_kernel(network: &Network, xdp: &mut Xdp) -> (XdpStream, TcpStream) {
    let listener = network.left.enter(|| TcpListener::bind(any_port(LEFT))).unwrap();
    let mut stream =
        xdp.connect(listener.local_addr().unwrap(), &SocketOptions::default(), Token(1)).unwrap();
    retry_sleeping(xdp, |xdp| xdp.finish_connect(&mut stream)).unwrap();
    let (peer, _) = listener.accept().unwrap();
    peer.set_read_timeout(Some(IO_TIMEOUT)).unwrap();
    (stream, peer)
}

/// Polls while another thread does `work`.
fn serve_during<R: Send>(xdp: &mut Xdp, work: impl FnOnce() -> R + Send) -> R {
    let waker = xdp.waker();
    let (sender, receiver) = std::sync::mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(move || {
            sender.send(work()).unwrap();
            waker();
        });
        retry_sleeping(xdp, |_| receiver.try_recv().map_err(|_| ErrorKind::WouldBlock.into())).unwrap()
    })
}

fn dial_from_the_kernel(network: &Network, xdp: &mut Xdp, address: SocketAddr) -> TcpStream {
    let stream =
        serve_during(xdp, || network.left.enter(|| TcpStream::connect_timeout(&address, IO_TIMEOUT)))
            .unwrap();
    stream.set_read_timeout(Some(IO_TIMEOUT)).unwrap();
    stream
}

fn listen(xdp: &mut Xdp) -> (XdpListener, SocketAddr) {
    xdp.listen("0.0.0.0:0".parse().unwrap(), &SocketOptions::default(), Token(0)).unwrap()
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn each_write_is_on_the_wire_when_it_returns() {
    let network = Network::direct();
    let mut xdp = against_the_kernel(&network);
    let (mut stream, mut peer) = dial_the_kernel(&network, &mut xdp);
    // Nagle's algorithm would hold the later writes until an ACK. The last write needs more than one batch.
    for len in [10, 10, 40_000] {
        assert_eq!(xdp.write(&mut stream, &vec![7; len]).unwrap(), len);
        let mut arrived = vec![0; len];
        peer.read_exact(&mut arrived).unwrap();
        assert_eq!(arrived, vec![7; len]);
    }
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn a_sleeping_poll_sends_a_lost_segment_again() {
    let network = Network::direct();
    let mut xdp = against_the_kernel(&network);
    let (mut stream, mut peer) = dial_the_kernel(&network, &mut xdp);
    network.left.run("nft add table ip loss");
    network.left.run("nft add chain ip loss input { type filter hook input priority 0 ; }");
    network.left.run("nft add rule ip loss input meta length > 100 numgen inc mod 100 < 2 counter drop");
    xdp.write(&mut stream, &[7; 200]).unwrap();
    serve_during(&mut xdp, || peer.read_exact(&mut [0; 200])).unwrap();
    assert!(network.left.run("nft list table ip loss").contains("packets 2 "));
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn what_was_written_before_a_close_still_arrives() {
    let network = Network::direct();
    let mut xdp = against_the_kernel(&network);
    let (mut stream, mut peer) = dial_the_kernel(&network, &mut xdp);
    let written: usize = (0..10_000).map_while(|_| xdp.write(&mut stream, &[7; 10_000]).ok()).sum();
    xdp.close(stream);
    assert_eq!(serve_during(&mut xdp, || io::copy(&mut peer, &mut io::sink())).unwrap(), written as u64);
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn a_listener_moves_to_another_thread_and_accepts_an_earlier_connection() {
    let network = Network::direct();
    let mut xdp = against_the_kernel(&network);
    let (mut listener, address) = listen(&mut xdp);
    assert_eq!(address.ip(), RIGHT);
    let again = xdp.listen(address, &SocketOptions::default(), Token(2));
    assert_eq!(again.err().map(|error| error.kind()), Some(ErrorKind::AddrInUse));
    let mut peer = dial_from_the_kernel(&network, &mut xdp, address);
    peer.write_all(b"early").unwrap();
    let elsewhere = thread::spawn(move || {
        let (mut stream, from) = retry_sleeping(&mut xdp, |xdp| xdp.accept(&mut listener, Token(1))).unwrap();
        (from, retry_sleeping(&mut xdp, |xdp| xdp.read(&mut stream, &mut [0; 16])).unwrap())
    });
    assert_eq!(elsewhere.join().unwrap(), (peer.local_addr().unwrap(), 5));
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn dropping_a_listener_resets_unaccepted_connections_and_frees_the_port() {
    let network = Network::direct();
    let mut xdp = against_the_kernel(&network);
    let (listener, address) = listen(&mut xdp);
    let mut peer = dial_from_the_kernel(&network, &mut xdp, address);
    drop(listener);
    assert_eq!(
        serve_during(&mut xdp, || peer.read(&mut [0])).unwrap_err().kind(),
        ErrorKind::ConnectionReset
    );
    assert!(xdp.listen(address, &SocketOptions::default(), Token(0)).is_ok());
}

#[test]
#[ignore = "needs root and AF_XDP"]
fn dropping_the_transport_resets_its_connections() {
    let network = Network::direct();
    let mut xdp = against_the_kernel(&network);
    let (_stream, mut peer) = dial_the_kernel(&network, &mut xdp);
    drop(xdp);
    assert_eq!(peer.read(&mut [0]).unwrap_err().kind(), ErrorKind::ConnectionReset);
}
