//! Finds the connection that a segment belongs to, in constant time and fixed memory.

use std::net::SocketAddrV4;

/// Identifies a connection: the peer and the local port. All connections have the same local address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Flow {
    pub(super) peer: SocketAddrV4,
    pub(super) port: u16,
}

/// A hash table with chaining. The chains are linked lists of connection indices.
pub(super) struct FlowTable {
    heads: Box<[Option<usize>]>,
    /// For each connection, its flow and the next in its chain.
    links: Box<[(Option<Flow>, Option<usize>)]>,
    /// Random, so that a peer cannot choose ports that collide.
    multiplier: u64,
}

impl FlowTable {
    pub(super) fn new(connections: usize, seed: u64) -> Self {
        Self {
            heads: vec![None; (2 * connections).next_power_of_two()].into(),
            links: vec![(None, None); connections].into(),
            multiplier: seed | 1,
        }
    }

    #[inline]
    fn bucket(&self, Flow { peer, port }: Flow) -> usize {
        let key = u64::from(peer.ip().to_bits()) << 32 | u64::from(peer.port()) << 16 | u64::from(port);
        (key.wrapping_mul(self.multiplier) >> (u64::BITS - self.heads.len().ilog2())) as usize
    }

    #[inline]
    fn chain(&self, flow: Flow) -> impl Iterator<Item = usize> {
        std::iter::successors(self.heads[self.bucket(flow)], |index| self.links[*index].1)
    }

    #[inline]
    pub(super) fn find(&self, flow: Flow) -> Option<usize> {
        self.chain(flow).find(|index| self.links[*index].0 == Some(flow))
    }

    /// The connection's flow, or `None` once the connection has ended.
    #[inline]
    pub(super) fn of(&self, index: usize) -> Option<Flow> {
        self.links[index].0
    }

    pub(super) fn insert(&mut self, index: usize, flow: Flow) {
        self.links[index] = (Some(flow), self.heads[self.bucket(flow)].replace(index));
    }

    /// Returns whether the connection was in the table.
    pub(super) fn remove(&mut self, index: usize) -> bool {
        let (Some(flow), next) = self.links[index] else { return false };
        let before = self.chain(flow).find(|other| self.links[*other].1 == Some(index));
        match before {
            Some(before) => self.links[before].1 = next,
            None => self.heads[self.bucket(flow)] = next,
        }
        self.links[index] = (None, None);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flows_that_share_a_chain_are_found_and_removed_one_by_one() {
        let flow = |index| Flow { peer: SocketAddrV4::new([192, 0, 2, 1].into(), 1), port: index as u16 };
        // With a multiplier of one, the port does not affect the bucket.
        let mut flows = FlowTable::new(4, 1);
        for index in 0..4 {
            flows.insert(index, flow(index));
        }
        let mut left = vec![0, 1, 2, 3];
        for gone in [2, 3, 0, 1] {
            assert!(flows.remove(gone) && !flows.remove(gone));
            left.retain(|index| *index != gone);
            assert_eq!((0..4).filter_map(|index| flows.find(flow(index))).collect::<Vec<_>>(), left);
        }
    }
}
