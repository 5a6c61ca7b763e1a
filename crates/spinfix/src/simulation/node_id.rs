//! The names of the two simulated hosts.

use std::fmt;
use std::ops::{Index, IndexMut};

/// It indexes any array of two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NodeId {
    Initiator,
    Acceptor,
}

impl NodeId {
    pub(super) const BOTH: [Self; 2] = [Self::Initiator, Self::Acceptor];

    pub(super) fn peer(self) -> Self {
        match self {
            Self::Initiator => Self::Acceptor,
            Self::Acceptor => Self::Initiator,
        }
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Initiator => "the initiator",
            Self::Acceptor => "the acceptor",
        })
    }
}

impl<T> Index<NodeId> for [T; 2] {
    type Output = T;

    fn index(&self, node: NodeId) -> &T {
        &self[node as usize]
    }
}

impl<T> IndexMut<NodeId> for [T; 2] {
    fn index_mut(&mut self, node: NodeId) -> &mut T {
        &mut self[node as usize]
    }
}
