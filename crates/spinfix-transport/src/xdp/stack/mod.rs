//! The TCP stack: the transport's operations, on a fixed pool of smoltcp sockets.

mod arp_cache;
mod clock;
mod connection;
mod ethernet;
mod events;
mod flows;
mod input;
mod keep_alive;
#[cfg(test)]
mod mock;
mod output;
mod pool;
mod sequence;
#[cfg(test)]
mod tests;
mod timers;

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4};
use std::ops::RangeInclusive;
use std::time::Duration;

use smoltcp::iface::{Config, Interface};
use smoltcp::socket::tcp::State;
use smoltcp::time::Instant;
use smoltcp::wire::{EthernetAddress, HardwareAddress, Ipv4Cidr};

use self::arp_cache::ArpCache;
use self::clock::ScaledClock;
use self::connection::{SlotState, StreamOptions, TcpConnection};
use self::ethernet::{ConnectionDevice, Ethernet};
use self::events::EventQueue;
use self::flows::{Flow, FlowTable};
use self::sequence::SequenceTracker;
use self::timers::Timers;
use super::frame_io::FrameIo;
use super::options::{XdpOptions, is_peer};
use crate::socket_options::SocketOptions;
use crate::transport::{Event, Token};

/// Long enough for a reply to carry the ACK, which saves a system call before that reply. Short enough not to stall
/// a peer that uses Nagle's algorithm, as smoltcp's default of 10 ms would.
const ACK_DELAY: Duration = Duration::from_micros(200);
const EPHEMERAL_PORTS: RangeInclusive<u16> = 32_768..=65_535;

#[derive(Clone, Copy)]
struct ListenerEntry {
    port: u16,
    token: Token,
    stream_options: StreamOptions,
}

pub(super) struct TcpStack<Io: FrameIo> {
    ethernet: Ethernet<Io>,
    interface: Interface,
    subnet: Ipv4Cidr,
    gateway: Option<Ipv4Addr>,
    clock: ScaledClock,
    /// The time at the last `read_clock`.
    now: Duration,
    connections: Box<[TcpConnection]>,
    free: Vec<usize>,
    listeners: Box<[Option<ListenerEntry>]>,
    /// The connections that wait to be accepted, oldest first.
    backlog: VecDeque<usize>,
    flows: FlowTable,
    arp_cache: ArpCache,
    timers: Timers,
    /// A connection's source number is its index. The listeners' numbers follow the connections'.
    events: EventQueue,
    next_port: u16,
}

impl<Io: FrameIo> TcpStack<Io> {
    pub(super) fn new(
        io: Io,
        mac: EthernetAddress,
        mtu: usize,
        options: &XdpOptions,
        seeds: [u64; 3],
    ) -> Self {
        let count = options.connections;
        let subnet = options.subnet();
        let clock = ScaledClock::new(options.min_retransmit);
        let mut ethernet = Ethernet::new(io, mac, options.address, mtu, options.vlan);
        let mut config = Config::new(HardwareAddress::Ip);
        config.random_seed = seeds[0];
        let mut sequence = SequenceTracker::default();
        let mut interface = Interface::new(
            config,
            &mut ConnectionDevice::new(&mut ethernet, mac, &mut sequence, None),
            Instant::ZERO,
        );
        interface.update_ip_addrs(|addresses| addresses.extend([subnet.into()]));
        ethernet.send_arp_request(options.address);
        ethernet.flush();
        let ack_delay = clock.instant(ACK_DELAY) - Instant::ZERO;
        Self {
            ethernet,
            interface,
            subnet,
            gateway: options.gateway,
            clock,
            now: Duration::ZERO,
            connections: (0..count).map(|_| TcpConnection::new(options, ack_delay)).collect(),
            free: (0..count).rev().collect(),
            listeners: vec![None; count].into(),
            backlog: VecDeque::with_capacity(count),
            flows: FlowTable::new(count, seeds[1]),
            arp_cache: ArpCache::new(count),
            timers: Timers::new(count),
            events: EventQueue::new(2 * count),
            next_port: seeds[2] as u16,
        }
    }

    pub(super) fn io(&self) -> &Io {
        self.ethernet.io()
    }

    pub(super) fn io_mut(&mut self) -> &mut Io {
        self.ethernet.io_mut()
    }

    /// One warning for each of `options` that cannot be applied in full.
    pub(super) fn warnings(&self, options: &SocketOptions) -> Vec<String> {
        let mut warnings = options.kernel_only_warnings();
        // The pool has at least one slot, and all slots have the same buffer sizes.
        let socket = self.connections[0].socket();
        let send = socket.send_capacity();
        let receive = socket.recv_capacity();
        if let Some(asked) = options.send_buffer_size.filter(|asked| *asked > send) {
            warnings.push(format!(
                "SocketSendBufferSize is {asked}, and AF_XDP grants {send}; raise XdpOptions::send_buffer_size"
            ));
        }
        if options.receive_buffer_size.is_some() {
            warnings.push(format!(
                "SocketReceiveBufferSize has no effect on AF_XDP, where XdpOptions::receive_buffer_size is {receive}"
            ));
        }
        if let Some(source) = options.source.filter(|source| self.local_port(*source).is_err()) {
            warnings.push(format!("cannot dial from {}: {}", source.ip(), self.wrong_address_message()));
        }
        warnings
    }

    /// Returns the listener's index and address.
    pub(super) fn listen(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<(usize, SocketAddr)> {
        let explain = |error: io::Error| io::Error::new(error.kind(), self.wrong_address_message());
        let port = match self.local_port(address).map_err(explain)? {
            0 => self.unused_port(None)?,
            port if self.listener_at(port).is_some() => return Err(ErrorKind::AddrInUse.into()),
            port => port,
        };
        let listener = self.listeners.iter().position(Option::is_none).ok_or(ErrorKind::OutOfMemory)?;
        self.listeners[listener] = Some(ListenerEntry { port, token, stream_options: options.into() });
        Ok((listener, (self.ethernet.address(), port).into()))
    }

    /// Resets the connections that have not been accepted.
    pub(super) fn stop_listening(&mut self, listener: usize) {
        self.listeners[listener] = None;
        self.events.cancel(self.connections.len() + listener);
        self.abort_all(|slot_state| {
            slot_state == SlotState::Accepting(listener) || slot_state == SlotState::InBacklog(listener)
        });
    }

    pub(super) fn accept(&mut self, listener: usize, token: Token) -> io::Result<(usize, SocketAddr)> {
        self.receive_frames();
        let is_for_listener =
            |index: &usize| self.connections[*index].slot_state() == SlotState::InBacklog(listener);
        let first =
            self.backlog.iter().position(is_for_listener).and_then(|position| self.backlog.remove(position));
        let index = first.ok_or(ErrorKind::WouldBlock)?;
        self.connections[index].set_owned(token);
        self.events.raise(index, token, true, true);
        Ok((index, self.connections[index].peer().into()))
    }

    pub(super) fn connect(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<usize> {
        let IpAddr::V4(ip) = address.ip().to_canonical() else { return Err(ErrorKind::Unsupported.into()) };
        // These errors have no message, because a message would allocate on the loop.
        let next_hop = self.next_hop(ip).ok_or(ErrorKind::NetworkUnreachable)?;
        let peer = SocketAddrV4::new(ip, address.port());
        let port = match options.source.map_or(Ok(0), |source| self.local_port(source))? {
            0 => self.unused_port(Some(peer))?,
            port => port,
        };
        let flow = Flow { peer, port };
        self.read_clock();
        match self.flows.find(flow) {
            Some(old) if self.connections[old].slot_state() == SlotState::Closing => self.abort(old),
            Some(_) => return Err(ErrorKind::AddrInUse.into()),
            None => {}
        }
        let opened = self.open(flow, SlotState::Connecting(token), options.into(), next_hop, None);
        let outcome = opened.ok_or(ErrorKind::OutOfMemory).and_then(|index| {
            let socket = self.connections[index].socket_mut();
            if socket.connect(self.interface.context(), peer, (self.ethernet.address(), port)).is_err() {
                self.release(index);
                return Err(ErrorKind::InvalidInput);
            }
            self.advance(index);
            Ok(index)
        });
        self.ethernet.flush();
        Ok(outcome?)
    }

    pub(super) fn finish_connect(&mut self, index: usize) -> io::Result<()> {
        self.receive_frames();
        self.connections[index].check_established()
    }

    #[inline]
    pub(super) fn read(&mut self, index: usize, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.connections[index].socket().can_recv() {
            self.receive_frames();
        }
        let len = self.connections[index].read(buffer)?;
        // The receive window may have opened. A stale time is enough to find that out, and saves reading the clock.
        if self.next_output(index).is_some_and(|at| at <= self.now) {
            self.send_now(index);
        }
        Ok(len)
    }

    #[inline]
    pub(super) fn write(&mut self, index: usize, bytes: &[u8]) -> io::Result<usize> {
        if self.connections[index].room() < bytes.len() {
            self.receive_frames();
        }
        let len = self.connections[index].write(bytes)?;
        self.send_now(index);
        Ok(len)
    }

    pub(super) fn has_peer_left(&mut self, index: usize) -> bool {
        self.receive_frames();
        let state = self.connections[index].state();
        matches!(state, State::CloseWait | State::LastAck | State::Closing | State::TimeWait | State::Closed)
    }

    pub(super) fn shutdown(&mut self, index: usize) -> io::Result<()> {
        let connection = &mut self.connections[index];
        if connection.check_established().is_err() || connection.state() == State::Closed {
            return Err(ErrorKind::NotConnected.into());
        }
        connection.socket_mut().close();
        self.send_now(index);
        Ok(())
    }

    pub(super) fn close(&mut self, index: usize) {
        self.read_clock();
        self.events.cancel(index);
        let connection = &mut self.connections[index];
        let was_established = connection.check_established().is_ok();
        connection.start_closing(self.now);
        if was_established && self.flows.of(index).is_some() {
            connection.socket_mut().close();
            self.advance(index);
        } else {
            self.abort(index);
        }
        self.ethernet.flush();
    }

    /// Processes received frames, runs the timers that are due and reports events. Returns whether there were
    /// events.
    #[inline]
    pub(super) fn poll(&mut self, on_event: impl FnMut(Event)) -> bool {
        self.receive_frames();
        self.run_timers();
        self.events.drain(on_event)
    }

    /// When `poll` next has work, even if no frame arrives.
    pub(super) fn deadline(&self) -> Option<Duration> {
        self.timers.earliest()
    }

    #[inline]
    fn read_clock(&mut self) {
        self.now = self.ethernet.io().now();
    }

    /// Transmits what a connection has to send.
    #[inline]
    fn send_now(&mut self, index: usize) {
        self.read_clock();
        self.advance(index);
        self.ethernet.flush();
    }

    fn next_hop(&self, peer: Ipv4Addr) -> Option<Ipv4Addr> {
        let hop = if self.subnet.contains_addr(&peer) { Some(peer) } else { self.gateway };
        hop.filter(|_| is_peer(self.subnet, peer))
    }

    fn listener_at(&self, port: u16) -> Option<(usize, ListenerEntry)> {
        self.listeners
            .iter()
            .enumerate()
            .find_map(|(index, listener)| Some((index, listener.filter(|listener| listener.port == port)?)))
    }

    fn local_port(&self, address: SocketAddr) -> io::Result<u16> {
        let ip = address.ip().to_canonical();
        let is_ours = ip.is_unspecified() || ip == self.ethernet.address();
        is_ours.then_some(address.port()).ok_or(ErrorKind::AddrNotAvailable.into())
    }

    fn wrong_address_message(&self) -> String {
        format!(
            "AF_XDP has only the address {}; use that or 0.0.0.0, or change XdpAddress",
            self.ethernet.address()
        )
    }

    fn unused_port(&mut self, peer: Option<SocketAddrV4>) -> io::Result<u16> {
        for _ in EPHEMERAL_PORTS {
            self.next_port = self.next_port.wrapping_add(1) | EPHEMERAL_PORTS.start();
            let port = self.next_port;
            if self.listener_at(port).is_none()
                && peer.is_none_or(|peer| self.flows.find(Flow { peer, port }).is_none())
            {
                return Ok(port);
            }
        }
        Err(ErrorKind::AddrNotAvailable.into())
    }
}

/// Resets the open connections. The kernel does not know them, so nothing else would tell their peers.
impl<Io: FrameIo> Drop for TcpStack<Io> {
    fn drop(&mut self) {
        self.abort_all(|slot_state| !matches!(slot_state, SlotState::Free | SlotState::Closing));
    }
}
