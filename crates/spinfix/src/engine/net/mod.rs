//! The table of connections, on top of a transport.

mod hot;

use std::io;
use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::time::Duration;

use spinfix_codec::Framer;
use spinfix_session::{ByteQueue, Moment};
use spinfix_transport::{Token, Transport};

use super::logon::Check;
use crate::DisconnectReason::{ConnectionLost, TlsFailed};
use crate::arena::{Block, PAGE};
use crate::log::Brief;
use crate::{Disconnect, SessionId};

/// A connection's own input buffer, and so the most that one read brings, and the largest Logon.
pub(super) const INPUT_LEN: usize = PAGE;
const DOOR_BIT: usize = 1 << 31;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Owner {
    /// It came through this door, and has not logged on.
    Stranger(usize),
    /// This link is making it.
    Dialing(usize),
    Session(usize),
    /// We have said our last, and wait for the peer to close.
    Lingering,
}

/// What an event is about.
pub(super) enum Target {
    Door(usize),
    Slot(usize, Owner),
}

pub(super) struct Connection<S> {
    pub(super) stream: S,
    pub(super) peer: SocketAddr,
    pub(super) owner: Owner,
    pub(super) framer: Framer,
    /// These stay true until a call would block.
    pub(super) readable: bool,
    pub(super) writable: bool,
    /// When it got its owner.
    pub(super) since: Moment,
    pub(super) first_read: Option<Moment>,
    pub(super) last_read: Moment,
    /// When to ask next whether it has ended, while it is not being read.
    pub(super) next_end_check: Moment,
    /// When its TLS handshake was over.
    pub(super) secured: Option<Moment>,
    /// Since when it has been in the middle of a message that is larger than its own buffer.
    pub(super) borrowing_since: Option<Moment>,
    /// Whether the first message of the input has been unsealed in place.
    pub(super) is_first_opened: bool,
    pub(super) check: Check,
    /// The session or template whose credentials that check is about.
    pub(super) checked_for: Option<SessionId>,
    /// How often it has brought bytes since it became hot.
    hot_reads: u32,
    /// Whether the transport reports its events. Only a hot one may go without.
    is_watched: bool,
}

pub(super) struct Slot<S> {
    /// Counts the slot's connections, so that a late event of an earlier one touches nothing.
    generation: u32,
    pub(super) input: ByteQueue<Block>,
    pub(super) connection: Option<Connection<S>>,
}

pub(super) enum Read {
    Bytes,
    Nothing,
    /// The message is larger than the buffer, and the arena has no room for it now.
    NoMemory,
    Closed,
    Failed(io::Error),
}

pub(super) struct Net<T: Transport> {
    pub(super) transport: T,
    pub(super) slots: Vec<Slot<T::Stream>>,
    free: Vec<usize>,
    /// The slots that are read every turn, the newest first.
    hot: Vec<usize>,
    max_hot: usize,
    last_opened: Moment,
    /// When any session last brought bytes.
    last_heated: Moment,
}

/// What an error on a connection means for it.
pub(super) fn lost(error: &io::Error) -> Disconnect {
    if error.kind() == io::ErrorKind::InvalidData { TlsFailed } else { ConnectionLost }.because(Brief(error))
}

/// The item that is more than half of all, by the vote of Boyer and Moore.
fn majority<I: Copy + PartialEq>(items: impl Iterator<Item = I> + Clone) -> Option<I> {
    let (leader, _) = items.clone().fold((None, 0), |(leader, lead), item| match lead {
        0 => (Some(item), 1),
        _ => (leader, if leader == Some(item) { lead + 1 } else { lead - 1 }),
    });
    leader.filter(|leader| 2 * items.clone().filter(|item| item == leader).count() > items.count())
}

pub(super) fn door_token(door: usize) -> Token {
    Token(DOOR_BIT | door)
}

impl<T: Transport> Net<T> {
    pub(super) fn new(transport: T, inputs: impl Iterator<Item = Block>, max_hot: usize) -> Self {
        let slots: Vec<_> = inputs
            .map(|block| Slot { generation: 0, input: ByteQueue::new(block), connection: None })
            .collect();
        Self {
            transport,
            free: (0..slots.len()).rev().collect(),
            slots,
            hot: Vec::with_capacity(max_hot + 1),
            max_hot,
            last_opened: Moment(0),
            last_heated: Moment(0),
        }
    }

    pub(super) fn open_count(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    /// How many connections [`most_expendable`](Self::most_expendable) chooses from.
    pub(super) fn expendable_count(&self) -> usize {
        let connections = self.slots.iter().filter_map(|slot| slot.connection.as_ref());
        connections
            .filter(|connection| matches!(connection.owner, Owner::Stranger(_) | Owner::Lingering))
            .count()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.free.len() == self.slots.len()
    }

    #[inline]
    pub(super) fn connection(&mut self, slot: usize) -> Option<&mut Connection<T::Stream>> {
        self.slots[slot].connection.as_mut()
    }

    /// Puts the stream that `make` gets from the transport in a free slot.
    pub(super) fn open(
        &mut self,
        owner: Owner,
        now: Moment,
        make: impl FnOnce(&mut T, Token) -> io::Result<(T::Stream, SocketAddr)>,
    ) -> io::Result<usize> {
        let index = *self.free.last().ok_or(io::ErrorKind::OutOfMemory)?;
        let slot = &mut self.slots[index];
        let (stream, peer) = make(&mut self.transport, Token((slot.generation as usize) << 32 | index))?;
        self.free.pop();
        // Those of one turn keep their order, so that the oldest is known.
        let now = now.max(Moment(self.last_opened.0 + 1));
        self.last_opened = now;
        let framer = Framer::default();
        slot.connection = Some(Connection {
            stream,
            peer,
            owner,
            framer,
            readable: true,
            writable: true,
            since: now,
            first_read: None,
            last_read: now,
            next_end_check: now,
            secured: None,
            borrowing_since: None,
            is_first_opened: false,
            check: Check::Unasked,
            checked_for: None,
            hot_reads: 0,
            is_watched: true,
        });
        // A Logon is about to come, but a stranger pushes no session out.
        if self.hot.len() < self.max_hot && matches!(owner, Owner::Stranger(_)) {
            self.hot.push(index);
        }
        Ok(index)
    }

    pub(super) fn close(&mut self, index: usize) {
        let slot = &mut self.slots[index];
        if let Some(connection) = slot.connection.take() {
            self.transport.close(connection.stream);
            slot.generation = slot.generation.wrapping_add(1);
            slot.input.clear();
            self.free.push(index);
            self.cool(index);
        }
    }

    /// Ends our half only. Closing with input unread would reset the connection, and could cost the peer our
    /// last messages. Returns whether the connection is still there.
    pub(super) fn linger(&mut self, index: usize, now: Moment) -> bool {
        let slot = &mut self.slots[index];
        let Some(connection) = &mut slot.connection else { return false };
        (connection.owner, connection.since) = (Owner::Lingering, now);
        slot.input.clear();
        let outcome = self.transport.shutdown(&mut connection.stream);
        outcome.map(|()| self.cool(index)).inspect_err(|_| self.close(index)).is_ok()
    }

    /// The connection to close when room is needed: one that lingers, or else the oldest stranger, sparing those
    /// whose credentials are being checked. An address that most strangers come from makes room for itself.
    pub(super) fn most_expendable(&self) -> Option<usize> {
        let connections = self.slots.iter().filter_map(|slot| slot.connection.as_ref());
        let strangers = connections.filter(|connection| matches!(connection.owner, Owner::Stranger(_)));
        let crowd = majority(strangers.map(|stranger| stranger.peer.ip()));
        let rank = |connection: &Connection<T::Stream>| match connection.owner {
            Owner::Lingering => Some((false, false, false, connection.since)),
            Owner::Stranger(_) => Some((
                true,
                crowd != Some(connection.peer.ip()),
                connection.check.is_running(),
                connection.since,
            )),
            _ => None,
        };
        let ranked = self
            .slots
            .iter()
            .enumerate()
            .filter_map(|(index, slot)| Some((rank(slot.connection.as_ref()?)?, index)));
        ranked.min().map(|(_, index)| index)
    }

    pub(super) fn is_handshaking(&self, index: usize) -> bool {
        self.slots[index]
            .connection
            .as_ref()
            .is_some_and(|connection| self.transport.is_handshaking(&connection.stream))
    }

    /// Notes the client that a PROXY header names, and the end of a TLS handshake.
    pub(super) fn note_handshake(&mut self, index: usize, now: Moment) {
        let Some(connection) = &mut self.slots[index].connection else { return };
        if let Some(client) = self.transport.proxied_peer(&connection.stream) {
            connection.peer = client;
        }
        if self.transport.tls_peer(&connection.stream).is_some() {
            connection.secured.get_or_insert(now);
        }
    }

    /// Reads once, into a buffer that will hold a message of `needed` bytes.
    #[inline]
    pub(super) fn read(&mut self, index: usize, needed: usize, now: Moment) -> Read {
        let Slot { input, connection: Some(connection), .. } = &mut self.slots[index] else {
            return Read::Nothing;
        };
        if !connection.readable {
            return Read::Nothing;
        }
        // Reading no further than a large message's end lets its borrowed memory go back soon.
        let wanted = needed.max(INPUT_LEN) - input.len();
        if needed > INPUT_LEN {
            if !input.grow(needed) {
                return Read::NoMemory;
            }
            connection.borrowing_since.get_or_insert(now);
        }
        let Some(space) = input.space(wanted) else { return Read::NoMemory };
        match self.transport.read(&mut connection.stream, &mut space[..wanted]) {
            Ok(0) => Read::Closed,
            Ok(len) => {
                input.commit(len);
                connection.first_read.get_or_insert(now);
                connection.last_read = now;
                Read::Bytes
            }
            Err(error) => match error.kind() {
                io::ErrorKind::WouldBlock => {
                    connection.readable = false;
                    Read::Nothing
                }
                io::ErrorKind::Interrupted => Read::Bytes,
                _ => Read::Failed(error),
            },
        }
    }

    /// When the kernel received the bytes of the last read.
    #[inline]
    pub(super) fn arrival(&self, index: usize) -> Option<NonZeroU64> {
        self.transport.arrival(&self.slots[index].connection.as_ref()?.stream)
    }

    pub(super) fn poll(&mut self, timeout: Duration, mut on_event: impl FnMut(Target)) -> io::Result<()> {
        self.tend_hot_sockets();
        self.transport.poll(timeout, |event| {
            let (generation, index) = ((event.token.0 >> 32) as u32, event.token.0 as u32 as usize);
            if index & DOOR_BIT != 0 {
                return on_event(Target::Door(index & !DOOR_BIT));
            }
            let slot = self.slots.get_mut(index).filter(|slot| slot.generation == generation);
            if let Some(connection) = slot.and_then(|slot| slot.connection.as_mut()) {
                connection.readable |= event.readable;
                connection.writable |= event.writable;
                on_event(Target::Slot(index, connection.owner));
            }
        })
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_majority_is_more_than_half() {
        let majority = |votes: &str| super::majority(votes.chars());
        assert_eq!(
            ["abacaa", "bbaaa", "aabb", "abc", ""].map(majority),
            [Some('a'), Some('a'), None, None, None]
        );
    }
}
