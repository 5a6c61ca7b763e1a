//! Sealing messages in SecureData(91), with a cipher that the program brings.

use std::ops::Range;

use spinfix_codec::{Message, SOH, Scanner, TRAILER_LEN, header_len, tag, write_trailer};

use crate::Role;
use crate::compose::{Out, split_frame};

/// The most that `90=…|91=|` and a longer BodyLength add to a frame.
const FIELDS_ROOM: usize = 32;

/// Why a cipher refuses. It goes to the log and to the peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct CipherError(pub &'static str);

/// What is to follow a key from the peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyStep {
    /// Both sides have the same key. An acceptor's reply to the first Logon is sent all the same.
    Agreed,
    /// We have taken the peer's key, and say so in one more Logon.
    Acknowledge,
    /// Our next Logon carries another key, and the session is not ready until the peer has answered it.
    Propose,
}

/// A cipher for an EncryptMethod(98) that the parties have agreed on. TLS is the better choice where both have it.
///
/// Keys travel in RawData(96) of the Logons, in a form of the cipher's choosing. Afterwards each message keeps
/// its standard header in the clear and has its other fields sealed. The journal holds messages unsealed, and a
/// resend is sealed anew. A cipher runs on the loop, so it should neither block nor allocate.
pub trait Cipher: Send {
    /// The value of EncryptMethod(98). Not 0.
    fn encrypt_method(&self) -> u32;

    /// A new connection begins, so the keys of the last one are void.
    fn start(&mut self, role: Role);

    /// RawData for our next Logon: at most 1,024 bytes, or nothing.
    fn key_to_send(&self) -> &[u8];

    /// The peer's Logon came with this RawData, which is empty if it had none.
    fn key_received(&mut self, key: &[u8]) -> Result<KeyStep, CipherError>;

    /// How long `plain_len` bytes are once sealed: at least one more, and at most 1,024 more.
    fn sealed_len(&self, plain_len: usize) -> usize;

    /// Seals the first `plain_len` bytes of `data`, which has the sealed length. `header` is the clear part of
    /// the message, to be authenticated with it.
    fn seal(&mut self, header: &[u8], data: &mut [u8], plain_len: usize) -> Result<(), CipherError>;

    /// Opens `data` in place, and returns how many of its first bytes are the plain text.
    fn open(&mut self, header: &[u8], data: &mut [u8]) -> Result<usize, CipherError>;
}

pub(crate) struct Sealer {
    pub(crate) cipher: Box<dyn Cipher>,
    /// False for the Logons that carry keys, and until the first ones have been exchanged.
    pub(crate) is_on: bool,
    /// After a failure nothing more is output.
    pub(crate) failure: Option<CipherError>,
}

impl Sealer {
    /// The most that a frame of `len` bytes takes once sealed.
    pub(crate) fn room_for(&self, len: usize) -> usize {
        self.cipher.sealed_len(len).clamp(len, len + 1024) + FIELDS_ROOM
    }

    /// Seals the frame in the first `len` bytes of `space`, and returns its new length: 0 after a failure.
    pub(crate) fn seal(&mut self, space: &mut [u8], len: usize) -> usize {
        self.failure.map_or_else(|| self.try_seal(space, len), Err).unwrap_or_else(|failure| {
            self.failure = Some(failure);
            0
        })
    }

    fn try_seal(&mut self, space: &mut [u8], len: usize) -> Result<usize, CipherError> {
        let (length_at, body) =
            split_frame(&space[..len]).ok_or(CipherError("the stored message is no frame"))?;
        let clear = body.start..body.start + clear_len(&space[body.clone()]);
        let plain = clear.end..body.end;
        let sealed_len = self.cipher.sealed_len(plain.len());
        let digits = |number: usize| spinfix_codec::digits::count(number as u64);
        let body_length = sealed_len.saturating_add(clear.len() + "90=|91=|".len() + digits(sealed_len));
        let clear_at = length_at + digits(body_length) + 1;
        let frame = space
            .get_mut(..body_length.saturating_add(clear_at + TRAILER_LEN))
            .filter(|_| sealed_len > plain.len());
        let frame = frame.ok_or(CipherError("the sealed length is out of bounds"))?;

        let sealed_at = clear_at + body_length - 1 - sealed_len;
        frame.copy_within(plain.clone(), sealed_at);
        frame.copy_within(clear.clone(), clear_at);
        let (head, rest) = frame.split_at_mut(sealed_at);
        Out(&mut head[length_at..]).number(body_length as u64).put(&[SOH]);
        Out(&mut head[clear_at + clear.len()..]).put(b"90=").number(sealed_len as u64).put(b"\x0191=");
        self.cipher.seal(&head[clear_at..][..clear.len()], &mut rest[..sealed_len], plain.len())?;
        rest[sealed_len] = SOH;
        write_trailer(frame, Scanner::detect());
        Ok(frame.len())
    }

    /// Writes the message as it was before it was sealed into `out`, and returns where.
    pub(crate) fn open(
        &mut self,
        message: &Message<'_>,
        out: &mut [u8],
    ) -> Result<Range<usize>, CipherError> {
        let malformed = CipherError("the message is not a header followed by SecureData(91)");
        let mut behind = message.iter().skip_while(|field| field.tag() != tag::SECURE_DATA_LEN).skip(1);
        let sealed = behind
            .next()
            .filter(|field| field.tag() == tag::SECURE_DATA)
            .ok_or(CipherError("the message is not sealed"))?
            .value();
        let (length_at, body) = split_frame(message.bytes()).ok_or(malformed)?;
        let body = &message.bytes()[body];
        let clear = &body[..clear_len(body)];
        if !body[clear.len()..].starts_with(b"90=") || !behind.all(|field| field.tag().is_trailer()) {
            return Err(malformed);
        }

        // The first two fields are written last, right before the rest, once its length is known.
        let clear_at = length_at + FIELDS_ROOM;
        let rest =
            out.get_mut(clear_at..clear_at + clear.len() + sealed.len() + TRAILER_LEN).ok_or(malformed)?;
        Out(rest).put(clear).put(sealed);
        let body_length = clear.len()
            + self.cipher.open(clear, &mut rest[clear.len()..][..sealed.len()])?.min(sealed.len());
        let start = clear_at - 1 - spinfix_codec::digits::count(body_length as u64) - length_at;
        let frame = start..clear_at + body_length + TRAILER_LEN;
        Out(&mut out[start..]).put(&message.bytes()[..length_at]).number(body_length as u64).put(&[SOH]);
        write_trailer(&mut out[frame.clone()], Scanner::detect());
        Ok(frame)
    }
}

/// The standard header, and a Logon's EncryptMethod, which FIX never lets be sealed.
fn clear_len(body: &[u8]) -> usize {
    let header = header_len(body);
    let method = Some(&body[header..])
        .filter(|rest| rest.starts_with(b"98="))
        .and_then(|rest| memchr::memchr(SOH, rest));
    header + method.map_or(0, |end| end + 1)
}
