//! Byte queues in memory that the owner provides.

/// A block of memory that can be exchanged for a larger one.
pub trait Memory {
    /// The whole block.
    fn bytes(&self) -> &[u8];

    /// The whole block.
    fn bytes_mut(&mut self) -> &mut [u8];

    /// Grows to at least `len` bytes, of which the first `keep` stay. False if there is no such block now.
    fn grow(&mut self, len: usize, keep: usize) -> bool;

    /// Gives back what [`grow`](Self::grow) took. The contents are lost.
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

/// Bytes that are added at the back and taken from the front, and always lie in one piece.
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

    /// What is queued.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.memory.bytes()[self.start..self.end]
    }

    /// What is queued.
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

    /// Makes the whole queue at least `capacity` bytes large, if the memory can be had.
    pub fn grow(&mut self, capacity: usize) -> bool {
        self.move_to_front();
        capacity <= self.memory.bytes().len() || self.memory.grow(capacity, self.end)
    }

    /// Adds `len` bytes at the back for the caller to fill, growing up to `limit` if that is needed and possible.
    pub fn extend(&mut self, len: usize, limit: usize) -> Option<&mut [u8]> {
        let (old_len, needed) = (self.len(), self.len() + len);
        let fits = needed <= limit
            && (self.room() >= len || self.grow((2 * needed).min(limit)) || self.grow(needed));
        self.space(len).filter(|_| fits)?;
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

    /// How many bytes have ever been consumed.
    pub(crate) fn consumed(&self) -> u64 {
        self.consumed
    }

    /// Drops everything.
    #[inline]
    pub fn clear(&mut self) {
        (self.start, self.end) = (0, 0);
        self.memory.shrink();
    }

    fn move_to_front(&mut self) {
        if self.start > 0 {
            self.memory.bytes_mut().copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.len());
        }
    }
}
