//! One slot of the connection pool: a smoltcp socket, and the state that the stack keeps with it.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use smoltcp::iface::{Interface, PollResult, SocketHandle, SocketSet, SocketStorage};
use smoltcp::socket::tcp::{self, RecvError, SocketBuffer, State};
use smoltcp::time::Instant;
use smoltcp::wire::{EthernetAddress, TcpPacket};

use super::ethernet::{ConnectionDevice, Ethernet};
use super::keep_alive::KeepAlive;
use super::sequence::SequenceTracker;
use crate::socket_options::SocketOptions;
use crate::transport::Token;
use crate::xdp::frame_io::FrameIo;
use crate::xdp::options::XdpOptions;

/// What a slot is being used for. The TCP state is separate, and smoltcp keeps it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SlotState {
    Free,
    /// A peer has sent a SYN to the listener with this index, and the handshake is in progress.
    Accepting(usize),
    /// Established, and waiting to be accepted from the listener with this index.
    InBacklog(usize),
    /// We have started to connect, and the connection has not been established.
    Connecting(Token),
    /// The caller has the stream.
    Owned(Token),
    /// The caller has closed the stream. A new connection may evict it if the pool has no free slot.
    Closing,
}

/// The part of [`SocketOptions`] that applies to an AF_XDP stream.
#[derive(Clone, Copy)]
pub(super) struct StreamOptions {
    nodelay: bool,
    keep_alive: Option<Duration>,
    send_limit: usize,
}

impl From<&SocketOptions> for StreamOptions {
    fn from(options: &SocketOptions) -> Self {
        Self {
            nodelay: options.nodelay,
            keep_alive: options.keep_alive,
            send_limit: options.send_buffer_size.unwrap_or(usize::MAX).max(1),
        }
    }
}

pub(super) struct TcpConnection {
    /// A set of one socket, because smoltcp searches the whole set for each segment.
    set: SocketSet<'static>,
    handle: SocketHandle,
    slot_state: SlotState,
    peer: SocketAddrV4,
    /// When the slot was opened or, once `Closing`, when it was closed.
    since: Duration,
    /// The index of its next hop in the ARP cache.
    hop: usize,
    sequence: SequenceTracker,
    keep_alive: Option<KeepAlive>,
    /// Why the connection ended, if it was never established or if it timed out.
    failure: Option<ErrorKind>,
    /// Whether it is in TIME-WAIT and has sent its last ACK. smoltcp's timers are then no longer run.
    is_parked: bool,
    /// Whether a write did not fit, so a writable event is due when there is room.
    wants_room: bool,
    send_limit: usize,
}

impl TcpConnection {
    pub(super) fn new(options: &XdpOptions, ack_delay: smoltcp::time::Duration) -> Self {
        // Not zeros, so that the pages are faulted in now.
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
            slot_state: SlotState::Free,
            peer: SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, 0),
            since: Duration::ZERO,
            hop: 0,
            sequence: SequenceTracker::default(),
            keep_alive: None,
            failure: None,
            is_parked: false,
            wants_room: false,
            send_limit: 0,
        }
    }

    /// Prepares a free slot for a new connection.
    pub(super) fn begin(
        &mut self,
        slot_state: SlotState,
        peer: SocketAddrV4,
        hop: usize,
        stream_options: StreamOptions,
        now: Duration,
    ) {
        self.slot_state = slot_state;
        self.peer = peer;
        self.since = now;
        self.hop = hop;
        self.sequence = SequenceTracker::default();
        self.keep_alive = stream_options.keep_alive.map(|idle_time| KeepAlive::new(idle_time, now));
        self.failure = None;
        self.is_parked = false;
        self.wants_room = false;
        self.send_limit = stream_options.send_limit.min(self.socket().send_capacity());
        self.socket_mut().set_nagle_enabled(!stream_options.nodelay);
    }

    #[inline]
    pub(super) fn slot_state(&self) -> SlotState {
        self.slot_state
    }

    pub(super) fn peer(&self) -> SocketAddrV4 {
        self.peer
    }

    #[inline]
    pub(super) fn since(&self) -> Duration {
        self.since
    }

    #[inline]
    pub(super) fn hop(&self) -> usize {
        self.hop
    }

    pub(super) fn sequence(&self) -> &SequenceTracker {
        &self.sequence
    }

    #[inline]
    pub(super) fn is_parked(&self) -> bool {
        self.is_parked
    }

    #[inline]
    pub(super) fn keep_alive_mut(&mut self) -> Option<&mut KeepAlive> {
        self.keep_alive.as_mut()
    }

    pub(super) fn on_syn_received(&mut self, syn: &TcpPacket<&[u8]>) {
        self.sequence.on_syn_received(syn);
    }

    pub(super) fn enter_backlog(&mut self, listener: usize) {
        self.slot_state = SlotState::InBacklog(listener);
    }

    pub(super) fn set_owned(&mut self, token: Token) {
        self.slot_state = SlotState::Owned(token);
    }

    pub(super) fn start_closing(&mut self, now: Duration) {
        self.slot_state = SlotState::Closing;
        self.since = now;
    }

    pub(super) fn park(&mut self) {
        self.is_parked = true;
    }

    /// Records the error that `read` or `finish_connect` will return.
    pub(super) fn set_failure(&mut self, kind: ErrorKind) {
        self.failure = Some(kind);
    }

    /// Aborts the socket and marks the slot as free.
    pub(super) fn free(&mut self) {
        self.socket_mut().abort();
        self.slot_state = SlotState::Free;
    }

    /// Gives one IP packet to the socket.
    #[inline]
    pub(super) fn poll_ingress<Io: FrameIo>(
        &mut self,
        interface: &mut Interface,
        ethernet: &mut Ethernet<Io>,
        next_hop: EthernetAddress,
        now: Instant,
        packet: &[u8],
    ) {
        let device = &mut ConnectionDevice::new(ethernet, next_hop, &mut self.sequence, Some(packet));
        interface.poll_ingress_single(now, device, &mut self.set);
    }

    /// Queues the segments that the socket has to send.
    #[inline]
    pub(super) fn poll_egress<Io: FrameIo>(
        &mut self,
        interface: &mut Interface,
        ethernet: &mut Ethernet<Io>,
        next_hop: EthernetAddress,
        now: Instant,
    ) {
        // Each call sends one segment, and every segment but a bare ACK or FIN carries at least one byte.
        let max_segments = self.socket().send_queue() + 1;
        let device = &mut ConnectionDevice::new(ethernet, next_hop, &mut self.sequence, None);
        for _ in 0..max_segments {
            if interface.poll_egress(now, device, &mut self.set) == PollResult::None {
                break;
            }
        }
    }

    /// When the socket next wants to send.
    #[inline]
    pub(super) fn poll_at(&self, interface: &mut Interface, now: Instant) -> Option<Instant> {
        if self.is_parked { None } else { interface.poll_at(now, &self.set) }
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

    /// Returns true once, when there is room again after a write that did not fit.
    #[inline]
    pub(super) fn take_writable_event(&mut self) -> bool {
        let has_room = self.wants_room && self.room() > 0;
        self.wants_room &= !has_room;
        has_room
    }

    /// Succeeds if the connection is established, or once was.
    #[inline]
    pub(super) fn check_established(&self) -> io::Result<()> {
        match self.slot_state {
            SlotState::Connecting(_) => Err(self.failure.unwrap_or(ErrorKind::WouldBlock).into()),
            _ => Ok(()),
        }
    }

    #[inline]
    pub(super) fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.check_established()?;
        match self.socket_mut().recv_slice(buffer) {
            Ok(0) => Err(ErrorKind::WouldBlock.into()),
            Ok(len) => Ok(len),
            Err(RecvError::Finished) => Ok(0),
            Err(RecvError::InvalidState) => Err(self.failure.unwrap_or(ErrorKind::ConnectionReset).into()),
        }
    }

    #[inline]
    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.check_established()?;
        let fitting = &bytes[..bytes.len().min(self.room())];
        let len = self.socket_mut().send_slice(fitting).map_err(|_| ErrorKind::BrokenPipe)?;
        self.sequence.on_write(len);
        self.wants_room |= len < bytes.len();
        if len == 0 && !bytes.is_empty() { Err(ErrorKind::WouldBlock.into()) } else { Ok(len) }
    }

    /// Whether the handshake is complete and the connection has not ended.
    pub(super) fn is_synchronised(&self) -> bool {
        !matches!(self.state(), State::Closed | State::Listen | State::SynSent | State::SynReceived)
    }

    /// Whether the peer has acknowledged everything, our FIN included.
    pub(super) fn is_fin_acknowledged(&self) -> bool {
        matches!(self.state(), State::FinWait2 | State::TimeWait)
    }

    /// Whether a segment is so far outside the window that smoltcp could panic on it. There are two causes.
    /// smoltcp's comparisons contradict each other at a distance of 2^31. It also wrongly scales the window of its
    /// own SYN, so until its next segment it would accept bytes beyond the buffer.
    #[inline]
    pub(super) fn is_far_outside_window(&self, segment: &TcpPacket<&[u8]>) -> bool {
        let Some(start) = self.sequence.acknowledged() else { return false };
        let offset = i64::from(segment.seq_number().0.wrapping_sub(start.0));
        // The peer's FIN uses a sequence number but no buffer space.
        let room = self.socket().recv_capacity() as i64 + i64::from(segment.payload().is_empty());
        offset < -(1 << 30) || offset + segment.payload().len() as i64 > room
    }
}
