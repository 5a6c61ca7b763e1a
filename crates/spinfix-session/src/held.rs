//! The queue of messages that arrived ahead of a gap.

use crate::{ByteQueue, Memory, SeqNum};

/// Each message follows its number and its length.
const PREFIX_LEN: usize = 16;
/// A longer queue takes new messages at its end only. Any other is dropped and asked for again, which bounds
/// the work of one insertion.
const MAX_SEARCHED_BYTES: usize = 64 * 1024;

/// Messages in rising order. One without bytes has been acted on, and only its number is left to count.
pub(crate) struct Held<M> {
    queue: ByteQueue<M>,
    limit: usize,
    last: SeqNum,
    /// The least that has not fitted since the queue last shrank. Searching for memory again would be in vain.
    refused_len: usize,
}

impl<M: Memory> Held<M> {
    pub(crate) fn new(memory: M, limit: usize) -> Self {
        Self { queue: ByteQueue::new(memory), limit, last: SeqNum(0), refused_len: usize::MAX }
    }

    #[inline]
    pub(crate) fn first(&self) -> Option<(SeqNum, &[u8])> {
        if self.queue.is_empty() { None } else { entry(self.queue.bytes()) }
    }

    pub(crate) fn pop(&mut self) {
        let len = self.first().map_or(0, |(_, frame)| PREFIX_LEN + frame.len());
        self.queue.consume(len);
        self.refused_len = usize::MAX;
    }

    pub(crate) fn clear(&mut self) {
        self.queue.clear();
        self.refused_len = usize::MAX;
    }

    pub(crate) fn contains(&self, seq_num: SeqNum) -> bool {
        matches!(self.place_of(seq_num), Some(Ok(_)))
    }

    /// Where the message stands, or where it would go. `None` if the search would be too long.
    fn place_of(&self, seq_num: SeqNum) -> Option<Result<usize, usize>> {
        if self.queue.is_empty() || seq_num > self.last {
            return Some(Err(self.queue.len()));
        }
        let mut at = 0;
        while self.queue.len() <= MAX_SEARCHED_BYTES {
            match entry(&self.queue.bytes()[at..]) {
                Some((held, frame)) if held < seq_num => at += PREFIX_LEN + frame.len(),
                Some((held, _)) if held == seq_num => return Some(Ok(at)),
                _ => return Some(Err(at)),
            }
        }
        None
    }

    /// Returns whether the message is held now.
    pub(crate) fn insert(&mut self, seq_num: SeqNum, frame: &[u8]) -> bool {
        let (old_len, added) = (self.queue.len(), PREFIX_LEN + frame.len());
        let at = match self.place_of(seq_num) {
            Some(Err(at)) => at,
            found => return found.is_some(),
        };
        if added >= self.refused_len && old_len > 0 {
            return false;
        }
        let Some(space) = self.queue.extend(added, self.limit) else {
            self.refused_len = added;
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
