//! Sealing (encrypting) messages into SecureData(91), with a cipher that the application provides.

use std::ops::Range;

use spinfix_codec::{Message, SOH, Scanner, TRAILER_LEN, header_len, tag, write_trailer};

use crate::compose::{FrameWriter, split_frame};
use crate::settings::Role;

/// The most that `90=…|91=|` and a longer BodyLength add to a frame.
const FIELDS_ROOM: usize = 32;

/// Why a cipher failed. The text is logged and sent to the peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct CipherError(pub &'static str);

/// What the session does after it has received a key from the peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyStep {
    /// Both sides have the same key. An acceptor still replies to the first Logon.
    Agreed,
    /// We accept the peer's key, and acknowledge it in one more Logon.
    Acknowledge,
    /// Our next Logon proposes a different key. The session is not ready until the peer has answered that Logon.
    Propose,
}

/// A cipher for an EncryptMethod(98) that the parties have agreed on. Prefer TLS if both parties support it.
///
/// Keys are exchanged in RawData(96) of the Logons, in a format that the cipher defines. After that, the standard
/// header of each message stays in the clear and the other fields are sealed (encrypted). The journal stores messages
/// unsealed, and a resent message is sealed again. A cipher runs on the loop's thread, so it should neither block nor
/// allocate.
pub trait Cipher: Send {
    /// The value of EncryptMethod(98). It must not be 0.
    fn encrypt_method(&self) -> u32;

    /// Called when a new connection begins. Discard the keys of the previous connection.
    fn start(&mut self, role: Role);

    /// The RawData for our next Logon: at most 1,024 bytes. If it is empty, the field is left out.
    fn key_to_send(&self) -> &[u8];

    /// Called with the RawData of the peer's Logon. `key` is empty if the Logon has no RawData.
    fn key_received(&mut self, key: &[u8]) -> Result<KeyStep, CipherError>;

    /// The length of `plain_len` bytes after sealing. It must be from 1 to 1,024 bytes more than `plain_len`.
    fn sealed_len(&self, plain_len: usize) -> usize;

    /// Seals the first `plain_len` bytes of `data` in place. `data` already has the sealed length. `header` is the
    /// part of the message that stays in the clear, and should be authenticated together with the data.
    fn seal(&mut self, header: &[u8], data: &mut [u8], plain_len: usize) -> Result<(), CipherError>;

    /// Opens (decrypts) `data` in place. Returns the length of the plain text, which is at the start of `data`.
    fn open(&mut self, header: &[u8], data: &mut [u8]) -> Result<usize, CipherError>;
}

pub(crate) struct Sealer {
    cipher: Box<dyn Cipher>,
    /// False until the first keys have been exchanged, and while a Logon with a key is sent.
    is_on: bool,
    /// After a failure, no more messages reach the output.
    failure: Option<CipherError>,
}

impl Sealer {
    pub(crate) fn new(cipher: Box<dyn Cipher>) -> Self {
        Self { cipher, is_on: false, failure: None }
    }

    pub(crate) fn cipher(&self) -> &dyn Cipher {
        &*self.cipher
    }

    pub(crate) fn cipher_mut(&mut self) -> &mut dyn Cipher {
        &mut *self.cipher
    }

    #[inline]
    pub(crate) fn is_on(&self) -> bool {
        self.is_on
    }

    pub(crate) fn set_on(&mut self, is_on: bool) {
        self.is_on = is_on;
    }

    #[inline]
    pub(crate) fn failure(&self) -> Option<CipherError> {
        self.failure
    }

    /// Clears the state of the connection that has ended.
    pub(crate) fn reset(&mut self) {
        self.is_on = false;
        self.failure = None;
    }

    /// The maximum length of a frame of `len` bytes after sealing.
    pub(crate) fn room_for(&self, len: usize) -> usize {
        self.cipher.sealed_len(len).clamp(len, len + 1024) + FIELDS_ROOM
    }

    /// Seals the frame in the first `len` bytes of `space`. Returns its new length, or 0 after a failure.
    pub(crate) fn seal(&mut self, space: &mut [u8], len: usize) -> usize {
        if self.failure.is_some() {
            return 0;
        }
        self.try_seal(space, len).unwrap_or_else(|failure| {
            self.failure = Some(failure);
            0
        })
    }

    fn try_seal(&mut self, space: &mut [u8], len: usize) -> Result<usize, CipherError> {
        let (length_at, body) =
            split_frame(&space[..len]).ok_or(CipherError("the stored message is not a valid frame"))?;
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
        FrameWriter::new(&mut head[length_at..]).number(body_length as u64).put(&[SOH]);
        FrameWriter::new(&mut head[clear_at + clear.len()..])
            .put(b"90=")
            .number(sealed_len as u64)
            .put(b"\x0191=");
        self.cipher.seal(&head[clear_at..][..clear.len()], &mut rest[..sealed_len], plain.len())?;
        rest[sealed_len] = SOH;
        write_trailer(frame, Scanner::detect());
        Ok(frame.len())
    }

    /// Writes the unsealed frame into `out`, and returns its range there.
    pub(crate) fn open(
        &mut self,
        message: &Message<'_>,
        out: &mut [u8],
    ) -> Result<Range<usize>, CipherError> {
        let malformed = CipherError("the message is not a header followed by SecureData(91)");
        let mut following = message.iter().skip_while(|field| field.tag() != tag::SECURE_DATA_LEN).skip(1);
        let sealed = following
            .next()
            .filter(|field| field.tag() == tag::SECURE_DATA)
            .ok_or(CipherError("the message is not sealed"))?
            .value();
        let (length_at, body) = split_frame(message.bytes()).ok_or(malformed)?;
        let body = &message.bytes()[body];
        let clear = &body[..clear_len(body)];
        if !body[clear.len()..].starts_with(b"90=") || !following.all(|field| field.tag().is_trailer()) {
            return Err(malformed);
        }

        // BeginString and BodyLength are written last, just before the other fields, when the length is known.
        let clear_at = length_at + FIELDS_ROOM;
        let rest =
            out.get_mut(clear_at..clear_at + clear.len() + sealed.len() + TRAILER_LEN).ok_or(malformed)?;
        FrameWriter::new(rest).put(clear).put(sealed);
        let body_length = clear.len()
            + self.cipher.open(clear, &mut rest[clear.len()..][..sealed.len()])?.min(sealed.len());
        let start = clear_at - 1 - spinfix_codec::digits::count(body_length as u64) - length_at;
        let frame = start..clear_at + body_length + TRAILER_LEN;
        FrameWriter::new(&mut out[start..])
            .put(&message.bytes()[..length_at])
            .number(body_length as u64)
            .put(&[SOH]);
        write_trailer(&mut out[frame.clone()], Scanner::detect());
        Ok(frame)
    }
}

/// The length of the fields that FIX never seals: the standard header, and a Logon's EncryptMethod.
fn clear_len(body: &[u8]) -> usize {
    let header = header_len(body);
    let method = Some(&body[header..])
        .filter(|rest| rest.starts_with(b"98="))
        .and_then(|rest| memchr::memchr(SOH, rest));
    header + method.map_or(0, |end| end + 1)
}
