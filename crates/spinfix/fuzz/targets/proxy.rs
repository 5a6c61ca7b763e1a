//! The input is one byte for the size of the pieces in which a stream arrives, and then the stream.
#![no_main]

use std::io::{ErrorKind, Read};
use std::net::SocketAddr;

use spinfix_transport::ProxyReader;

/// The client's address and the bytes after the header, or `None` if the header is refused.
fn read_header(stream: &[u8], piece_len: usize, is_allowed: bool) -> Option<(Option<SocketAddr>, Vec<u8>)> {
    let mut reader = ProxyReader::new(is_allowed);
    let mut rest = Vec::new();
    let mut buffer = [0; 50];
    for mut piece in stream.chunks(piece_len) {
        let mut read_inner = |space: &mut [u8]| {
            assert!(!space.is_empty());
            match piece.read(space)? {
                0 => Err(ErrorKind::WouldBlock.into()),
                len => Ok(len),
            }
        };
        loop {
            match reader.read(&mut read_inner, &mut buffer) {
                Ok(0) => panic!("the stream has not ended"),
                Ok(len) => rest.extend(&buffer[..len]),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(_) => return None,
            }
        }
    }
    Some((reader.source(), rest))
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [piece_len, stream @ ..] = input else { return };
    let parsed = read_header(stream, usize::MAX, true);
    assert_eq!(read_header(stream, usize::from(*piece_len) + 1, true), parsed);
    assert_eq!(read_header(stream, usize::MAX, false).is_some(), stream.is_empty());
    let Some((_, rest)) = parsed.filter(|(_, rest)| !rest.is_empty()) else { return };
    match stream.strip_suffix(&rest[..]).expect("the rest is the stream's end") {
        line @ [b'P', ..] => assert!(line.len() <= 107 && line.ends_with(b"\r\n")),
        binary => assert_eq!(binary.len(), 16 + usize::from(u16::from_be_bytes([binary[14], binary[15]]))),
    }
});
