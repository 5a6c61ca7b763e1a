//! Checks that the bytes which have arrived can be read, however the connection ends. The peer is a blocking socket.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use socket2::SockRef;
use spinfix_transport::{SocketOptions, Token, Transport};

/// The limit of a wait on a transport. Only a failing test reaches it.
pub const IO_TIMEOUT: Duration = Duration::from_secs(20);

/// More bytes than one read or one TLS record holds, and fewer than a receive window.
pub fn payload() -> Vec<u8> {
    (0..20_000u32).map(|at| (at % 251) as u8).collect()
}

/// Repeats a call, and polls between the attempts, until the call no longer blocks.
pub fn retry<T: Transport, R>(
    transport: &mut T,
    mut call: impl FnMut(&mut T) -> io::Result<R>,
) -> io::Result<R> {
    let started = Instant::now();
    loop {
        match call(transport) {
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                assert!(started.elapsed() < IO_TIMEOUT, "the call still blocks");
                transport.poll(Duration::from_millis(10), drop).unwrap();
            }
            outcome => return outcome,
        }
    }
}

pub fn wait_until<T: Transport>(transport: &mut T, mut is_done: impl FnMut(&mut T) -> bool) {
    retry(transport, |transport| if is_done(transport) { Ok(()) } else { Err(ErrorKind::WouldBlock.into()) })
        .unwrap();
}

/// Returns the bytes, and the error if the connection was not closed normally.
pub fn read_to_end<T: Transport>(transport: &mut T, stream: &mut T::Stream) -> (Vec<u8>, Option<io::Error>) {
    let mut bytes = Vec::new();
    let mut buffer = [0; 1000];
    loop {
        match retry(transport, |transport| transport.read(stream, &mut buffer)) {
            Ok(len @ 1..) => bytes.extend(&buffer[..len]),
            end => return (bytes, end.err()),
        }
    }
}

pub fn write_until_it_fails<T: Transport>(transport: &mut T, stream: &mut T::Stream) {
    wait_until(transport, |transport| {
        transport.write(stream, b"x").is_err_and(|error| error.kind() != ErrorKind::WouldBlock)
    });
}

pub fn reset(peer: TcpStream) {
    SockRef::from(&peer).set_linger(Some(Duration::ZERO)).unwrap();
}

/// Runs `peer` on a thread of its own, and polls the transport until that thread has finished.
pub fn poll_during<T: Transport, R: Send>(transport: &mut T, peer: impl FnOnce() -> R + Send) -> R {
    std::thread::scope(|scope| {
        let peer = scope.spawn(peer);
        wait_until(transport, |_| peer.is_finished());
        peer.join().unwrap()
    })
}

/// The transport listens on `ours`, and the kernel of the calling thread has the address `theirs`.
pub fn check_plain<T: Transport>(transport: &mut T, ours: SocketAddr, theirs: SocketAddr) {
    let options = SocketOptions::default();
    // Few enough bytes for the initial congestion window, since a reset discards what the peer's kernel has not sent.
    let sent = &payload()[..5000];
    let (mut listener, address) = transport.listen(ours, &options, Token(0)).unwrap();
    for ending in ["reset", "close", "our shutdown", "reset before accept"] {
        let mut peer = poll_during(transport, || TcpStream::connect(address).unwrap());
        let mut accept =
            |transport: &mut T| retry(transport, |each| each.accept(&mut listener, Token(1))).unwrap().0;
        let mut stream = (ending != "reset before accept").then(|| accept(transport));
        if ending == "our shutdown" {
            transport.shutdown(stream.as_mut().unwrap()).unwrap();
            assert_eq!(poll_during(transport, || peer.read(&mut [0]).unwrap()), 0);
        }
        peer.write_all(sent).unwrap();
        assert!(!stream.as_mut().is_some_and(|stream| transport.has_peer_left(stream)));
        if ending == "close" {
            drop(peer)
        } else {
            reset(peer)
        }
        let mut stream = stream.unwrap_or_else(|| accept(transport));
        wait_until(transport, |transport| transport.has_peer_left(&mut stream));
        write_until_it_fails(transport, &mut stream);
        assert!(read_to_end(transport, &mut stream).0 == sent, "{ending}");
        transport.close(stream);
    }

    let venue = TcpListener::bind(theirs).unwrap();
    let mut stream = transport.connect(venue.local_addr().unwrap(), &options, Token(2)).unwrap();
    let mut peer = poll_during(transport, || venue.accept().unwrap().0);
    peer.write_all(sent).unwrap();
    reset(peer);
    retry(transport, |transport| transport.finish_connect(&mut stream)).unwrap();
    assert!(read_to_end(transport, &mut stream).0 == sent, "reset before finish_connect");
    transport.close(stream);
}
