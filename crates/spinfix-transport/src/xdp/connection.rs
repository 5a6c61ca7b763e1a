//! One place in the pool: a smoltcp socket, and what the stack knows beside it.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use smoltcp::iface::{SocketHandle, SocketSet, SocketStorage};
use smoltcp::socket::tcp::{self, RecvError, SocketBuffer, State};
use smoltcp::wire::{TcpPacket, TcpSeqNumber};

use super::XdpOptions;
use super::keep_alive::KeepAlive;
use crate::{SocketOptions, Token};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Free,
    /// A peer has sent a SYN to this door.
    Knocking(usize),
    /// It is up, and waits at this door to be accepted.
    Waiting(usize),
    Dialing(Token),
    Owned(Token),
    /// Its owner has closed it. It gives way to any new connection that finds the pool empty.
    Closing,
}

/// What a stream takes from its [`SocketOptions`].
#[derive(Clone, Copy)]
pub(super) struct Tuning {
    nodelay: bool,
    keep_alive: Option<Duration>,
    send_limit: usize,
}

impl From<&SocketOptions> for Tuning {
    fn from(options: &SocketOptions) -> Self {
        Self {
            nodelay: options.nodelay,
            keep_alive: options.keep_alive,
            send_limit: options.send_buffer_size.unwrap_or(usize::MAX).max(1),
        }
    }
}

/// Sequence numbers that smoltcp does not show.
#[derive(Default)]
pub(super) struct Marks {
    /// The last that we have acknowledged, or are about to with the handshake.
    pub(super) acknowledged: Option<TcpSeqNumber>,
    /// The one behind the last byte written.
    pub(super) written: TcpSeqNumber,
    /// The window field of our last segment.
    pub(super) window: u16,
}

impl Marks {
    #[inline]
    pub(super) fn note_sent(&mut self, segment: &TcpPacket<&[u8]>) {
        if segment.syn() {
            self.written = segment.seq_number() + 1;
        }
        if segment.ack() && !segment.rst() {
            self.acknowledged = Some(segment.ack_number());
            self.window = segment.window_len();
        }
    }
}

pub(super) struct Connection {
    /// A set of one, because smoltcp walks through a whole set for each segment.
    pub(super) set: SocketSet<'static>,
    handle: SocketHandle,
    pub(super) role: Role,
    pub(super) peer: SocketAddrV4,
    /// When it got its role.
    pub(super) since: Duration,
    /// Its entry among the neighbours.
    pub(super) hop: usize,
    pub(super) marks: Marks,
    pub(super) keep_alive: Option<KeepAlive>,
    /// Why it ended, if that was before it was up or for lack of an answer.
    pub(super) failure: Option<ErrorKind>,
    /// It is in TIME-WAIT and has sent its last ACK.
    pub(super) is_resting: bool,
    /// A write has found too little room, and is owed an event.
    wants_room: bool,
    send_limit: usize,
}

impl Connection {
    pub(super) fn new(options: &XdpOptions, ack_delay: smoltcp::time::Duration) -> Self {
        // Not zeros, so that the pages are touched now.
        let buffer = |size| SocketBuffer::new(vec![0xff; size]);
        let mut socket =
            tcp::Socket::new(buffer(options.receive_buffer_size), buffer(options.send_buffer_size));
        socket.set_ack_delay(Some(ack_delay));
        // Another user of smoltcp in the same program could change the default with a cargo feature.
        socket.set_congestion_control(tcp::CongestionControl::None);
        let mut set = SocketSet::new(vec![SocketStorage::EMPTY]);
        Self {
            handle: set.add(socket),
            set,
            role: Role::Free,
            peer: SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, 0),
            since: Duration::ZERO,
            hop: 0,
            marks: Marks::default(),
            keep_alive: None,
            failure: None,
            is_resting: false,
            wants_room: false,
            send_limit: 0,
        }
    }

    pub(super) fn begin(
        &mut self,
        role: Role,
        peer: SocketAddrV4,
        hop: usize,
        tuning: Tuning,
        now: Duration,
    ) {
        self.peer = peer;
        self.keep_alive = tuning.keep_alive.map(|silence| KeepAlive::new(silence, now));
        (self.role, self.since, self.hop, self.marks) = (role, now, hop, Marks::default());
        (self.failure, self.is_resting, self.wants_room) = (None, false, false);
        self.send_limit = tuning.send_limit.min(self.socket().send_capacity());
        self.socket_mut().set_nagle_enabled(!tuning.nodelay);
    }

    #[inline]
    pub(super) fn socket(&self) -> &tcp::Socket<'static> {
        self.set.get(self.handle)
    }

    #[inline]
    pub(super) fn socket_mut(&mut self) -> &mut tcp::Socket<'static> {
        self.set.get_mut(self.handle)
    }

    #[inline]
    pub(super) fn state(&self) -> State {
        self.socket().state()
    }

    #[inline]
    pub(super) fn room(&self) -> usize {
        self.send_limit - self.socket().send_queue()
    }

    /// Whether the room that a write lacked has come. True once.
    #[inline]
    pub(super) fn take_room_wanted(&mut self) -> bool {
        let has_come = self.wants_room && self.room() > 0;
        self.wants_room &= !has_come;
        has_come
    }

    /// Succeeds if the connection is up, or has been.
    #[inline]
    pub(super) fn check_made(&self) -> io::Result<()> {
        match self.role {
            Role::Dialing(_) => Err(self.failure.unwrap_or(ErrorKind::WouldBlock).into()),
            _ => Ok(()),
        }
    }

    #[inline]
    pub(super) fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.check_made()?;
        match self.socket_mut().recv_slice(buffer) {
            Ok(0) => Err(ErrorKind::WouldBlock.into()),
            Ok(len) => Ok(len),
            Err(RecvError::Finished) => Ok(0),
            Err(RecvError::InvalidState) => Err(self.failure.unwrap_or(ErrorKind::ConnectionReset).into()),
        }
    }

    #[inline]
    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.check_made()?;
        let fitting = &bytes[..bytes.len().min(self.room())];
        let len = self.socket_mut().send_slice(fitting).map_err(|_| ErrorKind::BrokenPipe)?;
        self.marks.written += len;
        self.wants_room |= len < bytes.len();
        if len == 0 && !bytes.is_empty() { Err(ErrorKind::WouldBlock.into()) } else { Ok(len) }
    }

    /// Whether the handshake is over and the connection has not ended.
    pub(super) fn is_synchronised(&self) -> bool {
        !matches!(self.state(), State::Closed | State::Listen | State::SynSent | State::SynReceived)
    }

    /// Whether the peer has acknowledged everything, our FIN included.
    pub(super) fn has_said_all(&self) -> bool {
        matches!(self.state(), State::FinWait2 | State::TimeWait)
    }

    /// Whether a segment is so far outside the window that smoltcp could panic on it. Its comparisons contradict
    /// each other half-way round the sequence numbers, and it scales the window of its own SYN, which it should
    /// not, so that until its next segment it would take bytes beyond the buffer.
    #[inline]
    pub(super) fn is_out_of_reach(&self, segment: &TcpPacket<&[u8]>) -> bool {
        let Some(start) = self.marks.acknowledged else { return false };
        let offset = i64::from(segment.seq_number().0.wrapping_sub(start.0));
        // The peer's FIN takes a number but no room.
        let room = self.socket().recv_capacity() as i64 + i64::from(segment.payload().is_empty());
        offset < -(1 << 30) || offset + segment.payload().len() as i64 > room
    }
}
