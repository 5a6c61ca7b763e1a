//! Entries of any length over an rtrb ring, written and read in place.

use std::mem::MaybeUninit;

use bytemuck::{CheckedBitPattern, Pod, Zeroable};
use rtrb::{Consumer, Producer, RingBuffer};

const LINE: usize = 64;
/// An order with its field index takes about this many cache lines.
const LINES_AHEAD: usize = 8;
/// Each entry starts with its length in lines, and whether it only pads the ring's end.
const PREFIX: usize = 8;

/// Entries start on cache lines, so that the two threads never share one.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line([u8; LINE]);

/// The bytes of the ring that an entry of `len` bytes takes.
#[inline]
pub(crate) const fn footprint(len: usize) -> usize {
    (PREFIX + len).next_multiple_of(LINE)
}

/// Splits an entry into the fixed structure at its start and the rest.
#[inline]
pub(crate) fn split_head<H: CheckedBitPattern>(entry: &[u8]) -> Option<(H, &[u8])> {
    let (head, rest) = entry.split_at_checked(size_of::<H>())?;
    Some((bytemuck::checked::try_pod_read_unaligned(head).ok()?, rest))
}

/// A ring that, when empty, has `room` contiguous bytes, wherever its read and write positions are.
pub(crate) fn ring(room: usize) -> (Sender, Receiver) {
    let (mut producer, mut consumer) = RingBuffer::new(2 * room.div_ceil(LINE));
    // One lap initialises every slot, and touches every page.
    while producer.push(Line::zeroed()).is_ok() {}
    while consumer.pop().is_ok() {}
    (Sender { lines: producer, free_run: 0 }, Receiver(consumer))
}

pub(crate) struct Sender {
    lines: Producer<Line>,
    /// How many lines are known to be free and contiguous.
    free_run: usize,
}

impl Sender {
    pub(crate) fn capacity(&self) -> usize {
        self.lines.buffer().capacity() * LINE
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.lines.slots() == self.lines.buffer().capacity()
    }

    /// The bytes that the receiver has not finished with.
    pub(crate) fn used(&self) -> usize {
        self.capacity() - self.lines.slots() * LINE
    }

    /// Whether entries with a [`footprint`] of `room` bytes together can be written now.
    #[inline]
    pub(crate) fn has_room(&mut self, room: usize) -> bool {
        room <= self.free_run * LINE || self.find_room(room.div_ceil(LINE))
    }

    #[inline(never)]
    fn find_room(&mut self, lines: usize) -> bool {
        let free = self.lines.slots();
        self.free_run =
            self.lines.write_chunk_uninit(free).map_or(0, |mut chunk| chunk.as_mut_slices().0.len());
        lines <= self.free_run || (lines <= free && self.pad(self.free_run, lines))
    }

    /// Writes to the lines that the next entries will take, so that they are in the cache by then.
    #[inline]
    pub(crate) fn prefetch(&mut self) {
        if let Ok(mut chunk) = self.lines.write_chunk_uninit(self.free_run.min(LINES_AHEAD)) {
            for line in chunk.as_mut_slices().0 {
                // SAFETY: the line is free, so it is ours, and any value is valid for its first byte.
                unsafe { line.as_mut_ptr().cast::<u8>().write_volatile(0) };
            }
        }
    }

    /// Skips the ring's last lines, if `wanted` lines are free after that.
    #[cold]
    fn pad(&mut self, skipped: usize, wanted: usize) -> bool {
        self.lines.slots() >= skipped + wanted
            && self.push(skipped, true, |_| Ok::<_, ()>(skipped * LINE - PREFIX)).is_some()
    }

    /// Lets `fill` write an entry of up to `max_len` bytes and return its length. `None` if there is no room.
    #[inline(always)]
    pub(crate) fn write<E>(
        &mut self,
        max_len: usize,
        fill: impl FnOnce(&mut [u8]) -> Result<usize, E>,
    ) -> Option<Result<(), E>> {
        if !self.has_room(footprint(max_len)) {
            return None;
        }
        self.push(footprint(max_len) / LINE, false, |space| fill(&mut space[..max_len]))
    }

    #[inline(always)]
    fn push<E>(
        &mut self,
        lines: usize,
        is_padding: bool,
        fill: impl FnOnce(&mut [u8]) -> Result<usize, E>,
    ) -> Option<Result<(), E>> {
        let mut chunk = self.lines.write_chunk_uninit(lines).ok()?;
        let slots: &mut [MaybeUninit<Line>] = chunk.as_mut_slices().0;
        // SAFETY: `ring` initialised every slot, and reading a `Line`, which is plain data, leaves it so.
        let slots = unsafe { &mut *(std::ptr::from_mut(slots) as *mut [Line]) };
        let (prefix, space) =
            bytemuck::cast_slice_mut::<Line, u8>(slots).split_first_chunk_mut::<PREFIX>()?;
        let used = match fill(space) {
            Ok(len) => footprint(len.min(space.len())) / LINE,
            Err(error) => return Some(Err(error)),
        };
        *prefix = bytemuck::cast([used as u32, u32::from(is_padding)]);
        // SAFETY: those slots are initialised, as above, and there are no more of them than the chunk has.
        unsafe { chunk.commit(used) };
        self.free_run = self.free_run.saturating_sub(used);
        Some(Ok(()))
    }
}

pub(crate) struct Receiver(Consumer<Line>);

impl Receiver {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Passes the next entry to `take`, and removes it if that returns true. Returns whether one was removed.
    /// The bytes start at a multiple of 8, and may continue past the entry's end.
    #[inline]
    pub(crate) fn read(&mut self, take: impl FnOnce(&[u8]) -> bool) -> bool {
        loop {
            let Ok(first) = self.0.peek() else { return false };
            let [lines, is_padding]: [u32; 2] = bytemuck::pod_read_unaligned(&first.0[..PREFIX]);
            let Ok(chunk) = self.0.read_chunk(lines as usize) else { return false };
            if is_padding != 0 {
                chunk.commit_all();
                continue;
            }
            // Touching the lines now fetches them from the other core in parallel, and not one after another.
            chunk.as_slices().0.iter().take(LINES_AHEAD).for_each(|line| _ = std::hint::black_box(line.0[0]));
            let is_taken = take(&bytemuck::cast_slice(chunk.as_slices().0)[PREFIX..]);
            if is_taken {
                chunk.commit_all();
            }
            return is_taken;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn write(sender: &mut Sender, len: usize) -> bool {
        let fill = |space: &mut [u8]| {
            space[..len].fill(len as u8);
            Ok::<_, ()>(len)
        };
        sender.write(len, fill).is_some()
    }

    #[test]
    fn entries_of_every_length_come_out_whole_and_in_order_over_many_laps() {
        let (mut sender, mut receiver) = ring(footprint(500));
        let mut unread = 0;
        for len in 0..=500 {
            while !write(&mut sender, len) {
                assert!(
                    receiver.read(|entry| entry[..unread].iter().all(|byte| *byte == unread as u8)),
                    "{unread}"
                );
                unread += 1;
            }
        }
        assert!(unread > 490);
    }

    #[test]
    fn an_entry_that_is_not_taken_stays_and_one_that_fails_is_not_written() {
        let (mut sender, mut receiver) = ring(256);
        assert_eq!(sender.write(10, |_| Err("no")), Some(Err("no")));
        assert!(receiver.is_empty() && write(&mut sender, 3));
        assert!(!receiver.read(|_| false) && receiver.read(|entry| entry[0] == 3) && sender.is_empty());
    }
}
