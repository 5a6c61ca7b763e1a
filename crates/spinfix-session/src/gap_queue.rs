//! The gap queue: inbound messages whose MsgSeqNum is higher than expected.

use crate::buffer::{ByteQueue, Memory};
use crate::seq_num::SeqNum;

/// Each entry starts with the message's number and length.
const PREFIX_LEN: usize = 16;
/// A queue longer than this accepts new messages at its end only, which bounds the work of one insertion. Other
/// messages are dropped and requested again.
const MAX_SEARCHED_BYTES: usize = 64 * 1024;

/// Messages in ascending order of MsgSeqNum. An entry without bytes is a *placeholder*: its message has been
/// processed, and only its number remains to be consumed.
pub(crate) struct GapQueue<M> {
    queue: ByteQueue<M>,
    limit: usize,
    last: SeqNum,
    /// The smallest entry that did not fit since the queue last shrank. Larger ones are refused without a new search
    /// for memory.
    smallest_refused_len: usize,
}

impl<M: Memory> GapQueue<M> {
    pub(crate) fn new(memory: M, limit: usize) -> Self {
        Self { queue: ByteQueue::new(memory), limit, last: SeqNum(0), smallest_refused_len: usize::MAX }
    }

    #[inline]
    pub(crate) fn first(&self) -> Option<(SeqNum, &[u8])> {
        if self.queue.is_empty() { None } else { entry(self.queue.bytes()) }
    }

    pub(crate) fn pop(&mut self) {
        let len = self.first().map_or(0, |(_, frame)| PREFIX_LEN + frame.len());
        self.queue.consume(len);
        self.smallest_refused_len = usize::MAX;
    }

    pub(crate) fn clear(&mut self) {
        self.queue.clear();
        self.smallest_refused_len = usize::MAX;
    }

    pub(crate) fn contains(&self, seq_num: SeqNum) -> bool {
        matches!(self.search(seq_num), Some(Ok(_)))
    }

    /// `Ok` with the offset of the message, or `Err` with the offset at which to insert it. `None` if the queue is too
    /// long to search.
    fn search(&self, seq_num: SeqNum) -> Option<Result<usize, usize>> {
        if self.queue.is_empty() || seq_num > self.last {
            return Some(Err(self.queue.len()));
        }
        let mut at = 0;
        while self.queue.len() <= MAX_SEARCHED_BYTES {
            match entry(&self.queue.bytes()[at..]) {
                Some((queued, frame)) if queued < seq_num => at += PREFIX_LEN + frame.len(),
                Some((queued, _)) if queued == seq_num => return Some(Ok(at)),
                _ => return Some(Err(at)),
            }
        }
        None
    }

    /// Returns whether the message is in the queue afterwards.
    pub(crate) fn insert(&mut self, seq_num: SeqNum, frame: &[u8]) -> bool {
        let old_len = self.queue.len();
        let added = PREFIX_LEN + frame.len();
        let at = match self.search(seq_num) {
            Some(Err(at)) => at,
            Some(Ok(_)) => return true,
            None => return false,
        };
        if added >= self.smallest_refused_len && old_len > 0 {
            return false;
        }
        let Some(space) = self.queue.extend(added, self.limit) else {
            self.smallest_refused_len = added;
            return false;
        };
        space[..8].copy_from_slice(&seq_num.0.to_ne_bytes());
        space[8..PREFIX_LEN].copy_from_slice(&(frame.len() as u64).to_ne_bytes());
        space[PREFIX_LEN..added].copy_from_slice(frame);
        self.queue.bytes_mut()[at..].rotate_right(added);
        if at == old_len {
            self.last = seq_num;
        }
        true
    }
}

fn entry(bytes: &[u8]) -> Option<(SeqNum, &[u8])> {
    let (seq_num, rest) = bytes.split_first_chunk()?;
    let (len, rest) = rest.split_first_chunk()?;
    Some((SeqNum(u64::from_ne_bytes(*seq_num)), rest.get(..u64::from_ne_bytes(*len) as usize)?))
}
