//! A ring that is shared with the kernel. One side produces, and the other consumes.
//!
//! The 32-bit counters are never reset, so all arithmetic on them wraps.

use std::io::{self, ErrorKind};
use std::marker::PhantomData;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicU32, Ordering};

use memmap2::{MmapOptions, MmapRaw};
use rustix::net::xdp::{XdpDesc, XdpRingFlags, XdpRingOffset};

/// What a ring holds.
///
/// # Safety
/// Every bit pattern must be a valid value of the type.
pub(super) unsafe trait RingEntry: Copy {}

// SAFETY: it is an integer.
unsafe impl RingEntry for u64 {}
// SAFETY: it is `repr(C)`, and holds only integers and a set of flags that keeps unknown bits.
unsafe impl RingEntry for XdpDesc {}

/// A mapped ring. `map` has checked that the offsets are aligned and inside the mapping.
pub(super) struct Ring<T> {
    map: MmapRaw,
    producer: usize,
    consumer: usize,
    flags: usize,
    entries: usize,
    /// A power of two.
    size: u32,
    entry: PhantomData<T>,
}

impl<T: RingEntry> Ring<T> {
    /// Maps the socket's ring of `size` entries, which is at the mmap offset `page`.
    pub(super) fn map(
        socket: &impl AsRawFd,
        page: u64,
        offsets: XdpRingOffset,
        size: u32,
    ) -> io::Result<Self> {
        let flags = offsets.flags.ok_or(ErrorKind::Unsupported)?;
        let [producer, consumer, flags, entries] =
            [offsets.producer, offsets.consumer, flags, offsets.desc].map(|offset| offset as usize);
        let is_word = |offset: usize| offset.is_multiple_of(4) && offset < entries;
        let is_valid = size.is_power_of_two() && entries.is_multiple_of(align_of::<T>().max(4));
        if !(is_valid && [producer, consumer, flags].into_iter().all(is_word)) {
            return Err(ErrorKind::InvalidInput.into());
        }
        let len = entries + size as usize * size_of::<T>();
        let map = MmapOptions::new().offset(page).len(len).populate().map_raw(socket.as_raw_fd())?;
        Ok(Self { map, producer, consumer, flags, entries, size, entry: PhantomData })
    }

    #[inline]
    fn word(&self, offset: usize) -> &AtomicU32 {
        // SAFETY: callers pass one of the offsets that `map` checked, and both sides use these words atomically.
        unsafe { AtomicU32::from_ptr(self.map.as_mut_ptr().add(offset).cast()) }
    }

    #[inline]
    fn entry(&self, count: u32) -> *mut T {
        self.map
            .as_mut_ptr()
            .wrapping_add(self.entries)
            .cast::<T>()
            .wrapping_add((count & (self.size - 1)) as usize)
    }
}

/// Our end of the fill ring or the TX ring.
pub(super) struct Producer<T> {
    ring: Ring<T>,
    pushed: u32,
    published: u32,
    /// The other side's counter, as last read.
    consumed: u32,
}

impl<T: RingEntry> Producer<T> {
    pub(super) fn new(ring: Ring<T>) -> Self {
        let [pushed, consumed] =
            [ring.producer, ring.consumer].map(|at| ring.word(at).load(Ordering::Acquire));
        Self { ring, pushed, published: pushed, consumed }
    }

    /// Adds an entry, which the other side sees after `publish`. Returns whether there was room.
    #[inline]
    pub(super) fn push(&mut self, entry: T) -> bool {
        if self.pushed.wrapping_sub(self.consumed) >= self.ring.size {
            self.consumed = self.ring.word(self.ring.consumer).load(Ordering::Acquire);
            if self.pushed.wrapping_sub(self.consumed) >= self.ring.size {
                return false;
            }
        }
        // SAFETY: the slot is inside the mapping, and the other side has finished with it.
        unsafe { self.ring.entry(self.pushed).write(entry) };
        self.pushed = self.pushed.wrapping_add(1);
        true
    }

    #[inline]
    pub(super) fn unpublished(&self) -> u32 {
        self.pushed.wrapping_sub(self.published)
    }

    #[inline]
    pub(super) fn publish(&mut self) {
        self.ring.word(self.ring.producer).store(self.pushed, Ordering::Release);
        self.published = self.pushed;
    }

    /// Whether the kernel looks at the ring only after a system call.
    #[inline]
    pub(super) fn needs_wakeup(&self) -> bool {
        self.ring.word(self.ring.flags).load(Ordering::Relaxed) & XdpRingFlags::XDP_RING_NEED_WAKEUP.bits()
            != 0
    }
}

/// Our end of the RX ring or the completion ring.
pub(super) struct Consumer<T> {
    ring: Ring<T>,
    popped: u32,
    /// The other side's counter, as last read.
    produced: u32,
}

impl<T: RingEntry> Consumer<T> {
    pub(super) fn new(ring: Ring<T>) -> Self {
        let popped = ring.word(ring.consumer).load(Ordering::Acquire);
        Self { ring, popped, produced: popped }
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<T> {
        if self.popped == self.produced {
            self.produced = self.ring.word(self.ring.producer).load(Ordering::Acquire);
            if self.popped == self.produced {
                return None;
            }
        }
        // SAFETY: the slot is inside the mapping, the other side has published it, and any bit pattern is a valid
        // `T`.
        let entry = unsafe { self.ring.entry(self.popped).read() };
        self.popped = self.popped.wrapping_add(1);
        self.ring.word(self.ring.consumer).store(self.popped, Ordering::Release);
        Some(entry)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ring_keeps_its_order_and_its_size_while_its_counters_wrap() {
        for start in u32::MAX - 20..=u32::MAX {
            let file = tempfile::tempfile().unwrap();
            file.set_len(4096).unwrap();
            let offsets = XdpRingOffset { producer: 0, consumer: 64, flags: Some(128), desc: 192 };
            let [ours, theirs] = [(); 2].map(|()| Ring::<u64>::map(&file, 0, offsets, 8).unwrap());
            for at in [0, 64] {
                ours.word(at).store(start, Ordering::Relaxed);
            }
            let mut producer = Producer::new(ours);
            let mut consumer = Consumer::new(theirs);
            for first in (0..40).step_by(8) {
                assert_eq!((first..).take_while(|entry| producer.push(*entry)).count(), 8);
                assert_eq!((producer.unpublished(), consumer.pop()), (8, None));
                producer.publish();
                assert!(std::iter::from_fn(|| consumer.pop()).eq(first..first + 8));
            }
            assert!(!producer.needs_wakeup());
            consumer.ring.word(128).store(1, Ordering::Relaxed);
            assert!(producer.needs_wakeup());
        }
    }
}
