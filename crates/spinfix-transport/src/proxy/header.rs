//! Parses and strips the PROXY header at the start of a stream, in a fixed-size buffer.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use ppp::{v1, v2};

const V1_START: &[u8] = b"PROXY ";
const V1_MAX_LEN: usize = 107;
/// The signature, the command, the family and the length of the rest.
const V2_FIXED_LEN: usize = 16;
const V2_LOCAL: u8 = 0x20;
/// Enough for the longest addresses of version 2. Extensions that do not fit are skipped.
const BUFFER_LEN: usize = V2_FIXED_LEN + 216;

const MISSING: &str = "it did not start with a PROXY header, which UseTCPProxy demands; connect through the \
                       load balancer, and configure it to send the header";
const MALFORMED: &str = "its PROXY header is malformed; configure the load balancer to send version 1 or 2";
const NOT_ALLOWED: &str = "that address may not send a PROXY header; connect through the load balancer, or \
                           add the address to TCPProxyAddresses";

struct Header {
    len: usize,
    /// `None` for the load balancer's own connections, such as health checks.
    source: Option<SocketAddr>,
}

/// Returns `None` if more bytes are needed. That never happens with `BUFFER_LEN` bytes.
fn parse(bytes: &[u8]) -> Result<Option<Header>, &'static str> {
    let may_start_with = |start: &[u8]| bytes.iter().zip(start).all(|(ours, theirs)| ours == theirs);
    if may_start_with(V1_START) {
        parse_v1(bytes)
    } else if may_start_with(v2::PROTOCOL_PREFIX) {
        parse_v2(bytes)
    } else {
        Err(MISSING)
    }
}

fn parse_v1(bytes: &[u8]) -> Result<Option<Header>, &'static str> {
    let Some(last) = bytes.iter().take(V1_MAX_LEN).position(|byte| *byte == b'\n') else {
        return if bytes.len() < V1_MAX_LEN { Ok(None) } else { Err(MALFORMED) };
    };
    let line = &bytes[..=last];
    let header = v1::Header::try_from(line).ok().filter(|header| header.header.len() == line.len());
    let source = match header.filter(|_| line.ends_with(b"\r\n")).ok_or(MALFORMED)?.addresses {
        v1::Addresses::Tcp4(addresses) => Some((addresses.source_address, addresses.source_port).into()),
        v1::Addresses::Tcp6(addresses) => Some((addresses.source_address, addresses.source_port).into()),
        v1::Addresses::Unknown => None,
    };
    Ok(Some(Header { len: line.len(), source }))
}

fn parse_v2(bytes: &[u8]) -> Result<Option<Header>, &'static str> {
    let Some(&[.., command, _, high, low]) = bytes.first_chunk::<V2_FIXED_LEN>() else { return Ok(None) };
    let len = V2_FIXED_LEN + usize::from(u16::from_be_bytes([high, low]));
    let Some(start) = bytes.get(..len.min(BUFFER_LEN)) else { return Ok(None) };
    if command == V2_LOCAL {
        return Ok(Some(Header { len, source: None }));
    }
    // ppp parses only complete headers, so give it a copy whose length field ends at the end of the buffer.
    let whole = &mut [0; BUFFER_LEN][..start.len()];
    whole.copy_from_slice(start);
    whole[V2_FIXED_LEN - 2..V2_FIXED_LEN]
        .copy_from_slice(&((start.len() - V2_FIXED_LEN) as u16).to_be_bytes());
    let source = match v2::Header::try_from(&*whole).map_err(|_| MALFORMED)?.addresses {
        v2::Addresses::IPv4(addresses) => Some((addresses.source_address, addresses.source_port).into()),
        v2::Addresses::IPv6(addresses) => Some((addresses.source_address, addresses.source_port).into()),
        v2::Addresses::Unspecified | v2::Addresses::Unix(_) => None,
    };
    Ok(Some(Header { len, source }))
}

/// Reads a stream that must begin with a PROXY header.
pub struct ProxyReader {
    is_sender_allowed: bool,
    bytes: [u8; BUFFER_LEN],
    /// The number of bytes read from the inner stream. Any beyond `BUFFER_LEN` were part of the header.
    received: usize,
    /// The stream offset of the next byte to return, once the header's length is known.
    next: Option<usize>,
    source: Option<SocketAddr>,
}

impl ProxyReader {
    /// A sender that is not allowed is refused only at its first byte, so a port probe is just a normal close.
    pub fn new(is_sender_allowed: bool) -> Self {
        Self { is_sender_allowed, bytes: [0; BUFFER_LEN], received: 0, next: None, source: None }
    }

    /// The client's address, if the header has been read and has one.
    pub fn source(&self) -> Option<SocketAddr> {
        self.source
    }

    /// Whether the header, and all data that was buffered with it, has been consumed.
    pub fn is_done(&self) -> bool {
        self.next == Some(self.received)
    }

    /// Reads the data after the header into `buffer`, which is not empty. A refused connection gives
    /// `PermissionDenied`.
    pub fn read(
        &mut self,
        mut read_inner: impl FnMut(&mut [u8]) -> io::Result<usize>,
        buffer: &mut [u8],
    ) -> io::Result<usize> {
        loop {
            let space = match self.next {
                None => {
                    let parsed = if self.is_sender_allowed || self.received == 0 {
                        parse(&self.bytes[..self.received])
                    } else {
                        Err(NOT_ALLOWED)
                    };
                    if let Some(header) =
                        parsed.map_err(|reason| io::Error::new(ErrorKind::PermissionDenied, reason))?
                    {
                        self.next = Some(header.len);
                        self.source = header.source;
                        continue;
                    }
                    &mut self.bytes[self.received..]
                }
                Some(next) if next > self.received => &mut self.bytes[..BUFFER_LEN.min(next - self.received)],
                Some(next) if next < self.received => {
                    let len = buffer.len().min(self.received - next);
                    buffer[..len].copy_from_slice(&self.bytes[next..next + len]);
                    self.next = Some(next + len);
                    return Ok(len);
                }
                Some(_) => return read_inner(buffer),
            };
            match read_inner(space)? {
                0 => return Ok(0),
                len => self.received += len,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    /// Returns the source address and the data after the header. `stream` arrives in pieces, with a `WouldBlock`
    /// between them.
    fn strip_header(stream: &[u8], piece_len: usize) -> Result<(Option<String>, Vec<u8>), String> {
        let mut reader = ProxyReader::new(true);
        let mut rest = Vec::new();
        let mut buffer = [0; 7];
        for mut piece in stream.chunks(piece_len) {
            let mut read_inner = |space: &mut [u8]| match piece.read(space)? {
                0 => Err(ErrorKind::WouldBlock.into()),
                len => Ok(len),
            };
            loop {
                match reader.read(&mut read_inner, &mut buffer) {
                    Ok(len) => rest.extend(&buffer[..len]),
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    Err(error) => return Err(error.to_string()),
                }
            }
        }
        Ok((reader.source().map(|source| source.to_string()), rest))
    }

    fn v2(command: u8, family: u8, rest: &[u8]) -> Vec<u8> {
        [b"\r\n\r\n\0\r\nQUIT\n", &[command, family][..], &(rest.len() as u16).to_be_bytes(), rest].concat()
    }

    const IPV4: [u8; 12] = [192, 0, 2, 7, 192, 0, 2, 1, 0, 80, 0, 81];

    #[test]
    fn each_kind_of_header_is_stripped_however_the_stream_is_split() {
        let ipv6 = [&[0x20, 1, 0x0d, 0xb8][..], &[0; 11], &[7], &[0; 16], &[0, 80, 0, 81]].concat();
        let padded = |len: u16| [&IPV4[..], &[4], &len.to_be_bytes(), &vec![0; len.into()]].concat();
        let longest = format!("PROXY UNKNOWN {0} {0} 65535 65535\r\n", ["ffff"; 8].join(":"));
        for (header, source) in [
            (b"PROXY TCP4 192.0.2.7 192.0.2.1 80 81\r\n".to_vec(), Some("192.0.2.7:80")),
            (b"PROXY TCP6 2001:db8::7 ::1 80 81\r\n".to_vec(), Some("[2001:db8::7]:80")),
            (b"PROXY UNKNOWN\r\n".to_vec(), None),
            (longest.into_bytes(), None),
            (v2(0x21, 0x11, &IPV4), Some("192.0.2.7:80")),
            (v2(0x21, 0x21, &ipv6), Some("[2001:db8::7]:80")),
            (v2(0x21, 0x11, &padded(201)), Some("192.0.2.7:80")),
            (v2(0x21, 0x11, &padded(65_520)), Some("192.0.2.7:80")),
            (v2(0x21, 0x31, &[0; 216]), None),
            (v2(0x20, 0x00, &[]), None),
            (v2(0x20, 0x11, &IPV4), None),
        ] {
            let rest = b"8=FIX.4.4\x01PROXY \r\n".repeat(30);
            for piece_len in [1, 5, 16, 231, 100_000] {
                let stripped = strip_header(&[&header[..], &rest].concat(), piece_len);
                assert_eq!(stripped, Ok((source.map(str::to_owned), rest.clone())), "{:?}", &header[..15]);
            }
        }
    }

    #[test]
    fn a_missing_or_malformed_header_is_refused() {
        for (stream, reason) in [
            (b"8=FIX.4.4\x01".to_vec(), MISSING),
            (b"\x16\x03\x01".to_vec(), MISSING),
            (b"PROXY TCP4 192.0.2.300 192.0.2.1 80 81\r\n".to_vec(), MALFORMED),
            (b"PROXY TCP4 192.0.2.7 192.0.2.1 80 81\n".to_vec(), MALFORMED),
            (b"PROXY UNKNOWN \n".to_vec(), MALFORMED),
            (b"PROXY TCP4 ::1 ::1 80 81\r\n".to_vec(), MALFORMED),
            ([V1_START, &[b'x'; 101]].concat(), MALFORMED),
            (v2(0x31, 0x11, &IPV4), MALFORMED),
            (v2(0x22, 0x11, &IPV4), MALFORMED),
            (v2(0x21, 0x21, &IPV4), MALFORMED),
        ] {
            for piece_len in [1, 1000] {
                assert_eq!(strip_header(&stream, piece_len), Err(reason.to_owned()), "{stream:?}");
            }
        }
    }
}
