//! Byte queues in memory that the caller provides.

/// A block of memory that can be exchanged for a larger one.
pub trait Memory {
    /// The whole block.
    fn bytes(&self) -> &[u8];

    /// The whole block.
    fn bytes_mut(&mut self) -> &mut [u8];

    /// Grows to at least `len` bytes, and keeps the first `keep` bytes. Returns false if no such block is free.
    fn grow(&mut self, len: usize, keep: usize) -> bool;

    /// Releases the extra memory that [`grow`](Self::grow) obtained. The contents are lost.
    fn shrink(&mut self);
}

/// For tests and tools, which may allocate.
impl Memory for Vec<u8> {
    fn bytes(&self) -> &[u8] {
        self
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        self
    }

    fn grow(&mut self, len: usize, _keep: usize) -> bool {
        self.resize(len.max(self.len()), 0);
        true
    }

    fn shrink(&mut self) {}
}

/// A first-in, first-out queue of bytes, which are always contiguous.
pub struct ByteQueue<M> {
    memory: M,
    start: usize,
    end: usize,
    consumed: u64,
}

impl<M: Memory> ByteQueue<M> {
    /// An empty queue.
    pub fn new(memory: M) -> Self {
        Self { memory, start: 0, end: 0, consumed: 0 }
    }

    /// The queued bytes.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.memory.bytes()[self.start..self.end]
    }

    /// The queued bytes.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.memory.bytes_mut()[self.start..self.end]
    }

    /// How many bytes are queued.
    #[inline]
    pub fn len(&self) -> usize {
        self.end - self.start
    }

    /// Whether nothing is queued.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.start == self.end
    }

    /// How many more bytes fit without growing.
    #[inline]
    pub fn room(&self) -> usize {
        self.memory.bytes().len() - self.len()
    }

    /// The free space at the back, if at least `len` bytes fit without growing.
    #[inline]
    pub fn space(&mut self, len: usize) -> Option<&mut [u8]> {
        if self.memory.bytes().len() - self.end < len {
            if self.room() < len {
                return None;
            }
            self.move_to_front();
        }
        Some(&mut self.memory.bytes_mut()[self.end..])
    }

    /// Grows the queue to at least `capacity` bytes. Returns false if the memory is not available.
    pub fn grow(&mut self, capacity: usize) -> bool {
        self.move_to_front();
        capacity <= self.memory.bytes().len() || self.memory.grow(capacity, self.end)
    }

    /// Adds `len` bytes at the back for the caller to fill. Grows the queue if needed, up to `limit` bytes.
    pub fn extend(&mut self, len: usize, limit: usize) -> Option<&mut [u8]> {
        let old_len = self.len();
        let needed = old_len + len;
        let fits = needed <= limit
            && (self.room() >= len || self.grow((2 * needed).min(limit)) || self.grow(needed));
        if !fits {
            return None;
        }
        self.space(len)?;
        self.commit(len);
        Some(&mut self.bytes_mut()[old_len..])
    }

    /// Adds the first `len` bytes of the [`space`](Self::space) to the queue.
    #[inline]
    pub fn commit(&mut self, len: usize) {
        self.end += len;
    }

    /// Drops `len` bytes from the front.
    #[inline]
    pub fn consume(&mut self, len: usize) {
        self.start += len;
        self.consumed += len as u64;
        if self.start >= self.end {
            self.clear();
        }
    }

    /// The total number of bytes consumed since construction.
    pub(crate) fn consumed(&self) -> u64 {
        self.consumed
    }

    /// Drops everything.
    #[inline]
    pub fn clear(&mut self) {
        self.start = 0;
        self.end = 0;
        self.memory.shrink();
    }

    fn move_to_front(&mut self) {
        if self.start > 0 {
            self.memory.bytes_mut().copy_within(self.start..self.end, 0);
            self.end = self.len();
            self.start = 0;
        }
    }
}
