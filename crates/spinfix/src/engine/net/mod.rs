//! The transport, its connections and their input buffers. Nothing else in the engine reads or writes a socket.

mod hot;
mod input;
mod resolver;

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use spinfix_session::DisconnectReason::{ConnectionLost, TlsFailed};
use spinfix_session::{Disconnect, Moment};
use spinfix_transport::{SocketOptions, TlsPeer, Token, Transport};

pub(super) use self::input::InputBuffer;
pub(crate) use self::resolver::Resolver;
pub(super) use self::resolver::{Addresses, Resolution};
use crate::sys::arena::Block;
use crate::sys::io_error::IoErrorText;

/// Set in the token of a listener.
const LISTENER_BIT: usize = 1 << 31;

/// A connection's place in [`Net`]. It is reused once the connection is closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ConnectionId(usize);

impl ConnectionId {
    pub(super) fn new(index: usize) -> Self {
        Self(index)
    }

    pub(super) fn index(self) -> usize {
        self.0
    }
}

/// Who serves a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Owner {
    /// It was accepted by the listener with this index, and has not logged on.
    Pending(usize),
    /// It belongs to the session with this driver index, also while an initiator is still connecting.
    Session(usize),
    /// We have shut down our side, and wait for the peer to close.
    Lingering,
}

/// What the transport has an event for.
pub(super) enum EventSource {
    Listener(usize),
    Connection(ConnectionId, Owner),
}

pub(super) struct Connection<S> {
    stream: S,
    peer: SocketAddr,
    owner: Owner,
    /// These two stay true until a call would block.
    readable: bool,
    writable: bool,
    /// When it was opened, or began to linger.
    since: Moment,
    first_read: Option<Moment>,
    last_read: Moment,
    /// When an accepted connection finished its TLS handshake.
    secured: Option<Moment>,
    /// How many reads have returned bytes since it became hot.
    hot_reads: u32,
    /// Whether the transport reports its events. It is false only for a hot connection.
    is_watched: bool,
}

impl<S> Connection<S> {
    pub(super) fn peer(&self) -> SocketAddr {
        self.peer
    }

    pub(super) fn owner(&self) -> Owner {
        self.owner
    }

    pub(super) fn since(&self) -> Moment {
        self.since
    }

    pub(super) fn first_read(&self) -> Option<Moment> {
        self.first_read
    }

    pub(super) fn last_read(&self) -> Moment {
        self.last_read
    }

    pub(super) fn handshake_duration(&self) -> Option<Duration> {
        self.secured.map(|secured| secured.since(self.since))
    }

    pub(super) fn may_have_input(&self) -> bool {
        self.readable
    }
}

struct ConnectionSlot<S> {
    /// Counts the slot's connections, so that a late event for an earlier one is ignored.
    generation: u32,
    input: InputBuffer,
    connection: Option<Connection<S>>,
}

pub(super) enum ReadOutcome {
    Bytes,
    Nothing,
    /// The message is larger than the buffer, and the arena has no room for it now.
    NoMemory,
    Closed,
    Failed(io::Error),
}

pub(super) struct Net<T: Transport> {
    transport: T,
    slots: Vec<ConnectionSlot<T::Stream>>,
    free: Vec<usize>,
    /// The slots that are read in every turn, the newest first.
    hot: Vec<usize>,
    max_hot: usize,
    last_opened: Moment,
    /// When any session last received bytes.
    last_input: Moment,
}

/// The reason to give for a connection that has failed with `error`.
pub(super) fn disconnect_for(error: &io::Error) -> Disconnect {
    let reason = if error.kind() == ErrorKind::InvalidData { TlsFailed } else { ConnectionLost };
    reason.because(IoErrorText(error))
}

pub(super) fn listener_token(index: usize) -> Token {
    Token(LISTENER_BIT | index)
}

impl<T: Transport> Net<T> {
    pub(super) fn new(transport: T, inputs: impl Iterator<Item = Block>, max_hot: usize) -> Self {
        let slots: Vec<_> = inputs
            .map(|block| ConnectionSlot { generation: 0, input: InputBuffer::new(block), connection: None })
            .collect();
        Self {
            transport,
            free: (0..slots.len()).rev().collect(),
            slots,
            hot: Vec::with_capacity(max_hot + 1),
            max_hot,
            last_opened: Moment(0),
            last_input: Moment(0),
        }
    }

    pub(super) fn capacity(&self) -> usize {
        self.slots.len()
    }

    pub(super) fn open_count(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    pub(super) fn connection(&self, id: ConnectionId) -> Option<&Connection<T::Stream>> {
        self.slots[id.0].connection.as_ref()
    }

    pub(super) fn connections(&self) -> impl Iterator<Item = (ConnectionId, &Connection<T::Stream>)> + Clone {
        let slots = self.slots.iter().enumerate();
        slots.filter_map(|(index, slot)| Some((ConnectionId(index), slot.connection.as_ref()?)))
    }

    #[inline]
    pub(super) fn input(&self, id: ConnectionId) -> &InputBuffer {
        &self.slots[id.0].input
    }

    #[inline]
    pub(super) fn input_mut(&mut self, id: ConnectionId) -> &mut InputBuffer {
        &mut self.slots[id.0].input
    }

    /// The warnings that the transport has about these options.
    pub(super) fn check_options(&mut self, options: &SocketOptions) -> io::Result<Vec<String>> {
        self.transport.check(options)
    }

    pub(super) fn listen(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<(T::Listener, SocketAddr)> {
        self.transport.listen(address, options, token)
    }

    pub(super) fn accept(
        &mut self,
        listener: &mut T::Listener,
        listener_index: usize,
        now: Moment,
    ) -> io::Result<ConnectionId> {
        let id = self.open(Owner::Pending(listener_index), now, |transport, token| {
            transport.accept(listener, token)
        })?;
        // A Logon is about to arrive, but a pending connection must not displace a session from the hot set.
        if self.hot.len() < self.max_hot {
            self.hot.push(id.0);
        }
        Ok(id)
    }

    pub(super) fn connect(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        driver_index: usize,
        now: Moment,
    ) -> io::Result<ConnectionId> {
        let connect = |transport: &mut T, token| Ok((transport.connect(address, options, token)?, address));
        self.open(Owner::Session(driver_index), now, connect)
    }

    /// Fails with `WouldBlock` until the connection is up, with its TLS handshake if it has one.
    pub(super) fn finish_connect(&mut self, id: ConnectionId) -> io::Result<()> {
        let connection = self.slots[id.0].connection.as_mut().ok_or(ErrorKind::NotConnected)?;
        self.transport.finish_connect(&mut connection.stream)
    }

    /// Gives a pending connection to a session.
    pub(super) fn attach(&mut self, id: ConnectionId, driver_index: usize) {
        if let Some(connection) = &mut self.slots[id.0].connection {
            connection.owner = Owner::Session(driver_index);
        }
    }

    fn open(
        &mut self,
        owner: Owner,
        now: Moment,
        make_stream: impl FnOnce(&mut T, Token) -> io::Result<(T::Stream, SocketAddr)>,
    ) -> io::Result<ConnectionId> {
        let index = *self.free.last().ok_or(ErrorKind::OutOfMemory)?;
        let slot = &mut self.slots[index];
        let (stream, peer) =
            make_stream(&mut self.transport, Token((slot.generation as usize) << 32 | index))?;
        self.free.pop();
        // Connections of the same turn get different times, so that the oldest is known.
        let now = now.max(Moment(self.last_opened.0 + 1));
        self.last_opened = now;
        slot.connection = Some(Connection {
            stream,
            peer,
            owner,
            readable: true,
            writable: true,
            since: now,
            first_read: None,
            last_read: now,
            secured: None,
            hot_reads: 0,
            is_watched: true,
        });
        Ok(ConnectionId(index))
    }

    pub(super) fn close(&mut self, id: ConnectionId) {
        let slot = &mut self.slots[id.0];
        if let Some(connection) = slot.connection.take() {
            self.transport.close(connection.stream);
            slot.generation = slot.generation.wrapping_add(1);
            slot.input.clear();
            self.free.push(id.0);
            self.remove_hot(id);
        }
    }

    /// Shuts down only our side. Closing with input unread would reset the connection, and the peer could lose our last
    /// messages. Returns whether the connection is still open.
    pub(super) fn linger(&mut self, id: ConnectionId, now: Moment) -> bool {
        let slot = &mut self.slots[id.0];
        let Some(connection) = &mut slot.connection else { return false };
        connection.owner = Owner::Lingering;
        connection.since = now;
        slot.input.clear();
        let is_open = self.transport.shutdown(&mut connection.stream).is_ok();
        if is_open {
            self.remove_hot(id);
        } else {
            self.close(id);
        }
        is_open
    }

    pub(super) fn is_handshaking(&self, id: ConnectionId) -> bool {
        self.connection(id).is_some_and(|connection| self.transport.is_handshaking(&connection.stream))
    }

    pub(super) fn tls_peer(&self, id: ConnectionId) -> Option<&Arc<TlsPeer>> {
        self.transport.tls_peer(&self.connection(id)?.stream)
    }

    /// Whether a TLS connection must end soon, because it cannot change its keys.
    #[inline]
    pub(super) fn is_near_record_limit(&self, id: ConnectionId) -> bool {
        self.connection(id).is_some_and(|connection| self.transport.is_near_record_limit(&connection.stream))
    }

    /// Whether the peer has closed or reset the connection. It reads no input.
    pub(super) fn has_peer_left(&mut self, id: ConnectionId) -> bool {
        let connection = self.slots[id.0].connection.as_mut();
        connection.is_some_and(|connection| self.transport.has_peer_left(&mut connection.stream))
    }

    /// Records the client's address from a PROXY header, and the end of a TLS handshake.
    pub(super) fn note_handshake(&mut self, id: ConnectionId, now: Moment) {
        let Some(connection) = &mut self.slots[id.0].connection else { return };
        if let Some(client) = self.transport.proxied_peer(&connection.stream) {
            connection.peer = client;
        }
        if self.transport.tls_peer(&connection.stream).is_some() {
            connection.secured.get_or_insert(now);
        }
    }

    /// Makes the next read ask the transport, even if no event has come.
    pub(super) fn assume_readable(&mut self, id: ConnectionId) {
        if let Some(connection) = &mut self.slots[id.0].connection {
            connection.readable = true;
        }
    }

    /// Makes the next write ask the transport, even if no event has come.
    pub(super) fn assume_writable(&mut self, id: ConnectionId) {
        if let Some(connection) = &mut self.slots[id.0].connection {
            connection.writable = true;
        }
    }

    #[inline]
    pub(super) fn is_writable(&self, id: ConnectionId) -> bool {
        self.connection(id).is_some_and(|connection| connection.writable)
    }

    /// Reads once, with room in the input buffer for a message of `needed` bytes.
    #[inline]
    pub(super) fn read(&mut self, id: ConnectionId, needed: usize, now: Moment) -> ReadOutcome {
        let ConnectionSlot { input, connection: Some(connection), .. } = &mut self.slots[id.0] else {
            return ReadOutcome::Nothing;
        };
        if !connection.readable {
            return ReadOutcome::Nothing;
        }
        let Some(space) = input.space(needed, now) else { return ReadOutcome::NoMemory };
        match self.transport.read(&mut connection.stream, space) {
            Ok(0) => ReadOutcome::Closed,
            Ok(len) => {
                input.commit(len);
                connection.first_read.get_or_insert(now);
                connection.last_read = now;
                ReadOutcome::Bytes
            }
            Err(error) => match error.kind() {
                ErrorKind::WouldBlock => {
                    connection.readable = false;
                    ReadOutcome::Nothing
                }
                ErrorKind::Interrupted => ReadOutcome::Bytes,
                _ => ReadOutcome::Failed(error),
            },
        }
    }

    /// Reads once, and keeps nothing of the input before.
    pub(super) fn read_and_discard(&mut self, id: ConnectionId, now: Moment) -> ReadOutcome {
        self.slots[id.0].input.clear();
        self.read(id, 1, now)
    }

    /// Writes once, and returns how many bytes the connection took.
    #[inline]
    pub(super) fn write(&mut self, id: ConnectionId, bytes: &[u8]) -> io::Result<usize> {
        let connection = self.slots[id.0].connection.as_mut().ok_or(ErrorKind::NotConnected)?;
        let outcome = self.transport.write(&mut connection.stream, bytes);
        if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock) {
            connection.writable = false;
        }
        outcome
    }

    /// When the kernel received the bytes of the last read.
    #[inline]
    pub(super) fn arrival(&self, id: ConnectionId) -> Option<NonZeroU64> {
        self.transport.arrival(&self.connection(id)?.stream)
    }

    pub(super) fn poll(
        &mut self,
        timeout: Duration,
        mut on_event: impl FnMut(EventSource),
    ) -> io::Result<()> {
        self.update_hot_sockets();
        self.transport.poll(timeout, |event| {
            let generation = (event.token.0 >> 32) as u32;
            let index = event.token.0 as u32 as usize;
            if index & LISTENER_BIT != 0 {
                return on_event(EventSource::Listener(index & !LISTENER_BIT));
            }
            let slot = self.slots.get_mut(index).filter(|slot| slot.generation == generation);
            if let Some(connection) = slot.and_then(|slot| slot.connection.as_mut()) {
                connection.readable |= event.readable;
                connection.writable |= event.writable;
                on_event(EventSource::Connection(ConnectionId(index), connection.owner));
            }
        })
    }
}
