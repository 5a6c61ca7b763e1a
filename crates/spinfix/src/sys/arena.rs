//! One mapping, touched at the start, that holds every connection buffer and gap queue.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::{fmt, io, slice};

use memmap2::{MmapMut, MmapOptions, MmapRaw};
use spinfix_session::Memory;

/// The unit in which blocks grow.
pub(crate) const ARENA_PAGE: usize = 16 * 1024;
const HUGE_PAGE: usize = 2 << 20;

/// The pools from which a block can borrow. They are separate, so that one use cannot starve the others.
#[derive(Clone, Copy)]
pub(crate) enum Pool {
    LargeInputs,
    LargeOutputs,
    /// Gap queues, and sends and events that wait in memory.
    Queues,
}

pub(crate) struct Arena {
    map: MmapRaw,
    backing: Backing,
    /// Whether each page belongs to a block.
    taken: Box<[AtomicBool]>,
    /// The first page that no block owns yet. Owned pages come first in the mapping, and the pools after them.
    unassigned: AtomicUsize,
    pools: [Range<usize>; 3],
}

/// What kind of memory the operating system provided.
#[derive(Clone, Copy)]
pub(crate) struct Backing {
    len: usize,
    has_huge_pages: bool,
    is_locked: bool,
}

impl fmt::Display for Backing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pages = if self.has_huge_pages { "reserved huge pages" } else { "no reserved huge pages" };
        let lock = if self.is_locked { "locked" } else { "not locked (raise the memlock limit to lock it)" };
        write!(f, "{} MiB, {pages}, {lock}", self.len >> 20)
    }
}

impl Arena {
    /// `fixed` bytes are for blocks to own, and `pools` gives the length of each [`Pool`].
    pub(crate) fn new(fixed: usize, pools: [usize; 3]) -> io::Result<Arc<Self>> {
        let mut pages = fixed.div_ceil(ARENA_PAGE);
        let pools = pools.map(|len| {
            pages += len.div_ceil(ARENA_PAGE);
            pages - len.div_ceil(ARENA_PAGE)..pages
        });
        let (map, backing) = map_resident((pages * ARENA_PAGE).next_multiple_of(HUGE_PAGE))?;
        let taken = (0..pages).map(|_| AtomicBool::new(false)).collect();
        Ok(Arc::new(Self { map: map.into(), backing, taken, unassigned: AtomicUsize::new(0), pools }))
    }

    pub(crate) fn backing(&self) -> Backing {
        self.backing
    }

    /// A block that owns `len` bytes, a multiple of [`ARENA_PAGE`], and borrows from `pool` when it needs more.
    ///
    /// # Panics
    /// If more is asked for than was set aside.
    pub(crate) fn block(self: &Arc<Self>, len: usize, pool: Pool) -> Block {
        let start = self.unassigned.fetch_add(len / ARENA_PAGE, Ordering::Relaxed);
        let own = start..start + len / ARENA_PAGE;
        assert!(own.end <= self.pools[0].start, "the arena was sized for fewer blocks");
        Block {
            start: self.address(start),
            len: own.len() * ARENA_PAGE,
            arena: Arc::clone(self),
            own,
            borrowed: None,
            pool,
        }
    }

    fn address(&self, page: usize) -> *mut u8 {
        self.map.as_mut_ptr().wrapping_add(page * ARENA_PAGE)
    }

    /// Takes the first run of `count` free pages.
    fn borrow(&self, pool: Pool, count: usize) -> Option<Range<usize>> {
        let mut free_run = 0;
        let last = self.pools[pool as usize].clone().find(|page| {
            free_run = if self.taken[*page].load(Ordering::Relaxed) { 0 } else { free_run + 1 };
            free_run == count
        })?;
        let pages = last + 1 - count..last + 1;
        // Only the loop borrows, but soundness must not depend on that, so each page is claimed atomically.
        let claimed =
            self.taken[pages.clone()].iter().take_while(|taken| !taken.swap(true, Ordering::Acquire)).count();
        if claimed < count {
            self.release(pages.start..pages.start + claimed);
        }
        (claimed == count).then_some(pages)
    }

    fn release(&self, pages: Range<usize>) {
        self.taken[pages].iter().for_each(|taken| taken.store(false, Ordering::Release));
    }
}

/// Maps `len` bytes that will not fault, as far as the host allows.
fn map_resident(len: usize) -> io::Result<(MmapMut, Backing)> {
    // A simulation starts millions of gateways, and each uses a few pages.
    #[cfg(test)]
    if crate::sys::test_hooks::now().is_some() {
        return Ok((MmapMut::map_anon(len)?, Backing { len, has_huge_pages: false, is_locked: false }));
    }
    // A cgroup's limit on huge pages does not fail the mapping. Touching a page beyond it would be a SIGBUS.
    let huge = MmapOptions::new().len(len).huge(Some(HUGE_PAGE.ilog2() as u8)).populate().map_anon();
    let huge = huge.ok().filter(is_resident);
    let has_huge_pages = huge.is_some();
    let mut map = huge.map_or_else(|| MmapMut::map_anon(len), Ok)?;
    // Transparent huge pages are the fallback, where the host has them.
    let _ = map.advise(memmap2::Advice::HugePage);
    map.iter_mut().step_by(4096).for_each(|byte| *byte = std::hint::black_box(0));
    let backing = Backing { len, has_huge_pages, is_locked: map.lock().is_ok() };
    Ok((map, backing))
}

/// Whether every page of a mapping is in memory. It touches none.
fn is_resident(map: &MmapMut) -> bool {
    // SAFETY: the call takes only a number.
    let page_size = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    let mut pages = vec![0; map.len().div_ceil(page_size)];
    // SAFETY: the range is a whole mapping, and the vector has a byte for each of its pages.
    let outcome = unsafe { libc::mincore(map.as_ptr().cast_mut().cast(), map.len(), pages.as_mut_ptr()) };
    outcome == 0 && pages.iter().all(|page| page & 1 == 1)
}

/// Pages of the arena that nothing else refers to.
pub(crate) struct Block {
    /// The borrowed pages if there are any, and otherwise the block's own.
    start: *mut u8,
    len: usize,
    arena: Arc<Arena>,
    own: Range<usize>,
    borrowed: Option<Range<usize>>,
    pool: Pool,
}

// SAFETY: the pointer is to pages that are this block's alone, in a mapping that `arena` keeps alive on any thread.
unsafe impl Send for Block {}

impl Drop for Block {
    fn drop(&mut self) {
        self.shrink();
    }
}

impl Block {
    #[cold]
    fn move_to(&mut self, borrowed: Option<Range<usize>>) {
        let pages = borrowed.as_ref().unwrap_or(&self.own);
        (self.start, self.len) = (self.arena.address(pages.start), pages.len() * ARENA_PAGE);
        if let Some(returned) = std::mem::replace(&mut self.borrowed, borrowed) {
            self.arena.release(returned);
        }
    }
}

impl Memory for Block {
    #[inline]
    fn bytes(&self) -> &[u8] {
        // SAFETY: the pages are inside the mapping, which `arena` keeps alive, and belong to this block alone.
        unsafe { slice::from_raw_parts(self.start, self.len) }
    }

    #[inline]
    fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: as above, and the block is borrowed exclusively.
        unsafe { slice::from_raw_parts_mut(self.start, self.len) }
    }

    fn grow(&mut self, len: usize, keep: usize) -> bool {
        let Some(pages) = self.arena.borrow(self.pool, len.max(keep).div_ceil(ARENA_PAGE).max(1)) else {
            return false;
        };
        // SAFETY: the pages were free until now, so nothing else refers to them, and they are inside the mapping.
        let larger =
            unsafe { slice::from_raw_parts_mut(self.arena.address(pages.start), pages.len() * ARENA_PAGE) };
        larger[..keep].copy_from_slice(&self.bytes()[..keep]);
        self.move_to(Some(pages));
        true
    }

    #[inline]
    fn shrink(&mut self) {
        if self.borrowed.is_some() {
            self.move_to(None);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_borrow_until_their_pool_runs_out_and_keep_their_bytes() {
        let arena = Arena::new(2 * ARENA_PAGE, [5 * ARENA_PAGE, 0, ARENA_PAGE]).unwrap();
        let [mut first, mut second] = [(); 2].map(|()| arena.block(ARENA_PAGE, Pool::LargeInputs));
        first.bytes_mut().fill(1);
        second.bytes_mut().fill(2);
        assert!(first.grow(3 * ARENA_PAGE, ARENA_PAGE));
        assert!(!second.grow(2 * ARENA_PAGE + 1, ARENA_PAGE));
        assert!(arena.block(0, Pool::Queues).grow(ARENA_PAGE, 0));
        assert_eq!((first.bytes().len(), first.bytes()[ARENA_PAGE - 1]), (3 * ARENA_PAGE, 1));
        first.shrink();
        assert!(second.grow(5 * ARENA_PAGE, ARENA_PAGE));
        assert_eq!((first.bytes().len(), second.bytes()[ARENA_PAGE - 1]), (ARENA_PAGE, 2));
    }
}
