//! A connection's input buffer.

use spinfix_codec::{Frame, Framer};
use spinfix_session::{ByteQueue, Moment};

use crate::config::Limits;
use crate::sys::arena::Block;

pub(in crate::engine) struct InputBuffer {
    bytes: ByteQueue<Block>,
    framer: Framer,
    /// Since when it has borrowed shared memory for a message that is larger than its own buffer.
    borrowing_since: Option<Moment>,
    /// Whether the first message has been decrypted in place.
    is_first_decrypted: bool,
}

impl InputBuffer {
    pub(super) fn new(block: Block) -> Self {
        let bytes = ByteQueue::new(block);
        Self { bytes, framer: Framer::default(), borrowing_since: None, is_first_decrypted: false }
    }

    #[inline]
    pub(in crate::engine) fn bytes(&self) -> &[u8] {
        self.bytes.bytes()
    }

    #[inline]
    pub(in crate::engine) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    #[inline]
    pub(in crate::engine) fn next_frame(&mut self, max_len: usize) -> Frame {
        self.framer.next(self.bytes.bytes(), max_len)
    }

    #[inline]
    pub(in crate::engine) fn consume(&mut self, len: usize) {
        self.bytes.consume(len);
        self.is_first_decrypted = false;
        self.borrowing_since = None;
    }

    /// Puts the plain text in the place of the first message, which has `len` bytes.
    pub(in crate::engine) fn replace_with_decrypted(&mut self, len: usize, plain: &[u8]) {
        self.bytes.consume(len - plain.len());
        self.bytes.bytes_mut()[..plain.len()].copy_from_slice(plain);
        self.is_first_decrypted = true;
    }

    #[inline]
    pub(in crate::engine) fn is_first_decrypted(&self) -> bool {
        self.is_first_decrypted
    }

    #[inline]
    pub(in crate::engine) fn borrowing_since(&self) -> Option<Moment> {
        self.borrowing_since
    }

    /// For when the delay of a large message is not the peer's fault.
    pub(in crate::engine) fn restart_borrowing_timer(&mut self) {
        self.borrowing_since = None;
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.framer = Framer::default();
        self.borrowing_since = None;
        self.is_first_decrypted = false;
    }

    /// Free space to read into, for a message of `needed` bytes. `None` if the arena has no room for it now.
    #[inline]
    pub(super) fn space(&mut self, needed: usize, now: Moment) -> Option<&mut [u8]> {
        // A read stops at the end of a large message, so that the borrowed memory is returned soon.
        let wanted = needed.max(Limits::INPUT_LEN) - self.bytes.len();
        if needed > Limits::INPUT_LEN {
            if !self.bytes.grow(needed) {
                return None;
            }
            self.borrowing_since.get_or_insert(now);
        }
        Some(&mut self.bytes.space(wanted)?[..wanted])
    }

    #[inline]
    pub(super) fn commit(&mut self, len: usize) {
        self.bytes.commit(len);
    }
}
