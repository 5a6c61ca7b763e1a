//! TCP over a [`Wire`]: the calls of the transport, on a fixed pool of smoltcp sockets.

mod input;
mod output;
mod pool;
#[cfg(test)]
mod scripted;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4};
use std::ops::RangeInclusive;
use std::time::Duration;

use smoltcp::iface::{Config, Interface};
use smoltcp::socket::tcp::State;
use smoltcp::time::Instant;
use smoltcp::wire::{EthernetAddress, HardwareAddress, Ipv4Cidr};

use super::XdpOptions;
use super::connection::{Connection, Marks, Role, Tuning};
use super::events::Events;
use super::flows::{Flow, Flows};
use super::neighbours::Neighbours;
use super::options::is_peer;
use super::timers::Timers;
use super::wire::{Ethernet, Port, Wire};
use crate::{Event, SocketOptions, Token};

/// Long enough for a reply to carry the ACK, which saves a system call ahead of that reply. Short enough not
/// to hold up a peer that uses Nagle's algorithm, as smoltcp's 10 ms would.
const ACK_DELAY: Duration = Duration::from_micros(200);
const EPHEMERAL_PORTS: RangeInclusive<u16> = 32_768..=65_535;

/// smoltcp's least retransmission time is a constant of one second, so its clock is made to run fast.
/// It measures round trips on the same clock, and so still waits longer on a long path.
/// The factor has a binary fraction, so that reading the clock takes no division.
#[derive(Clone, Copy)]
struct Pace(u64);

impl Pace {
    const FRACTION_BITS: u32 = 32;

    fn new(min_retransmit: Duration) -> Self {
        Self((1_000_000 << Self::FRACTION_BITS) / min_retransmit.as_micros() as u64)
    }

    #[inline]
    fn instant(self, real: Duration) -> Instant {
        Instant::from_micros(((real.as_micros() * u128::from(self.0)) >> Self::FRACTION_BITS) as i64)
    }

    #[inline]
    fn real(self, instant: Instant) -> Duration {
        let scaled = u128::from(instant.total_micros() as u64) << Self::FRACTION_BITS;
        Duration::from_micros(scaled.div_ceil(self.0.into()) as u64)
    }
}

#[derive(Clone, Copy)]
struct Door {
    port: u16,
    token: Token,
    tuning: Tuning,
}

pub(super) struct Stack<W: Wire> {
    ethernet: Ethernet<W>,
    interface: Interface,
    subnet: Ipv4Cidr,
    gateway: Option<Ipv4Addr>,
    pace: Pace,
    /// As last read from the wire.
    now: Duration,
    connections: Box<[Connection]>,
    free: Vec<usize>,
    doors: Box<[Option<Door>]>,
    /// The connections that wait to be accepted, oldest first.
    backlog: VecDeque<usize>,
    flows: Flows,
    neighbours: Neighbours,
    timers: Timers,
    /// Its sources are the connections, and then the doors.
    events: Events,
    next_port: u16,
}

impl<W: Wire> Stack<W> {
    pub(super) fn new(
        wire: W,
        mac: EthernetAddress,
        mtu: usize,
        options: &XdpOptions,
        seeds: [u64; 3],
    ) -> Self {
        let (count, subnet, pace) =
            (options.connections, options.subnet(), Pace::new(options.min_retransmit));
        let mut ethernet = Ethernet { wire, mac, address: options.address, mtu, vlan: options.vlan };
        let mut config = Config::new(HardwareAddress::Ip);
        config.random_seed = seeds[0];
        let port =
            &mut Port { ethernet: &mut ethernet, next_hop: mac, marks: &mut Marks::default(), arrived: None };
        let mut interface = Interface::new(config, port, Instant::ZERO);
        interface.update_ip_addrs(|addresses| addresses.extend([subnet.into()]));
        ethernet.ask_for(options.address);
        ethernet.wire.flush();
        let ack_delay = pace.instant(ACK_DELAY) - Instant::ZERO;
        Self {
            ethernet,
            interface,
            subnet,
            gateway: options.gateway,
            pace,
            now: Duration::ZERO,
            connections: (0..count).map(|_| Connection::new(options, ack_delay)).collect(),
            free: (0..count).rev().collect(),
            doors: vec![None; count].into(),
            backlog: VecDeque::with_capacity(count),
            flows: Flows::new(count, seeds[1]),
            neighbours: Neighbours::new(count),
            timers: Timers::new(count),
            events: Events::new(2 * count),
            next_port: seeds[2] as u16,
        }
    }

    pub(super) fn wire(&self) -> &W {
        &self.ethernet.wire
    }

    pub(super) fn wire_mut(&mut self) -> &mut W {
        &mut self.ethernet.wire
    }

    /// What will not be as `options` ask.
    pub(super) fn warnings(&self, options: &SocketOptions) -> Vec<String> {
        let mut warnings = options.kernel_only_warnings();
        // The pool is never empty, and its buffers are all alike.
        let socket = self.connections[0].socket();
        let (send, receive) = (socket.send_capacity(), socket.recv_capacity());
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
            warnings.push(format!("cannot dial from {}: {}", source.ip(), self.only_address()));
        }
        warnings
    }

    /// Returns the door and its address.
    pub(super) fn listen(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<(usize, SocketAddr)> {
        let explain = |error: io::Error| io::Error::new(error.kind(), self.only_address());
        let port = match self.local_port(address).map_err(explain)? {
            0 => self.unused_port(None)?,
            port if self.door_at(port).is_some() => return Err(ErrorKind::AddrInUse.into()),
            port => port,
        };
        let door = self.doors.iter().position(Option::is_none).ok_or(ErrorKind::OutOfMemory)?;
        self.doors[door] = Some(Door { port, token, tuning: options.into() });
        Ok((door, (self.ethernet.address, port).into()))
    }

    /// Resets the connections that have not been accepted.
    pub(super) fn stop_listening(&mut self, door: usize) {
        self.doors[door] = None;
        self.events.take_back(self.connections.len() + door);
        self.abort_all(|role| role == Role::Knocking(door) || role == Role::Waiting(door));
    }

    pub(super) fn accept(&mut self, door: usize, token: Token) -> io::Result<(usize, SocketAddr)> {
        self.take_frames();
        let is_here = |index: &usize| self.connections[*index].role == Role::Waiting(door);
        let first = self.backlog.iter().position(is_here).and_then(|place| self.backlog.remove(place));
        let index = first.ok_or(ErrorKind::WouldBlock)?;
        self.connections[index].role = Role::Owned(token);
        self.events.raise(index, token, true, true);
        Ok((index, self.connections[index].peer.into()))
    }

    pub(super) fn connect(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<usize> {
        let IpAddr::V4(ip) = address.ip().to_canonical() else { return Err(ErrorKind::Unsupported.into()) };
        // These errors are bare kinds, because a text would allocate on the loop.
        let next_hop = self.next_hop(ip).ok_or(ErrorKind::NetworkUnreachable)?;
        let peer = SocketAddrV4::new(ip, address.port());
        let port = match options.source.map_or(Ok(0), |source| self.local_port(source))? {
            0 => self.unused_port(Some(peer))?,
            port => port,
        };
        let flow = Flow { peer, port };
        self.read_clock();
        match self.flows.find(flow) {
            Some(old) if self.connections[old].role == Role::Closing => self.abort(old),
            Some(_) => return Err(ErrorKind::AddrInUse.into()),
            None => {}
        }
        let opened = self.open(flow, Role::Dialing(token), options.into(), next_hop, None);
        let outcome = opened.ok_or(ErrorKind::OutOfMemory).and_then(|index| {
            let socket = self.connections[index].socket_mut();
            if socket.connect(self.interface.context(), peer, (self.ethernet.address, port)).is_err() {
                self.release(index);
                return Err(ErrorKind::InvalidInput);
            }
            self.advance(index);
            Ok(index)
        });
        self.ethernet.wire.flush();
        Ok(outcome?)
    }

    pub(super) fn finish_connect(&mut self, index: usize) -> io::Result<()> {
        self.take_frames();
        self.connections[index].check_made()
    }

    #[inline]
    pub(super) fn read(&mut self, index: usize, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.connections[index].socket().can_recv() {
            self.take_frames();
        }
        let len = self.connections[index].read(buffer)?;
        // The window may have opened. An old time does to find that out, and saves reading the clock.
        if self.next_output(index).is_some_and(|at| at <= self.now) {
            self.push(index);
        }
        Ok(len)
    }

    #[inline]
    pub(super) fn write(&mut self, index: usize, bytes: &[u8]) -> io::Result<usize> {
        if self.connections[index].room() < bytes.len() {
            self.take_frames();
        }
        let len = self.connections[index].write(bytes)?;
        self.push(index);
        Ok(len)
    }

    pub(super) fn has_peer_left(&mut self, index: usize) -> bool {
        self.take_frames();
        let state = self.connections[index].state();
        matches!(state, State::CloseWait | State::LastAck | State::Closing | State::TimeWait | State::Closed)
    }

    pub(super) fn shutdown(&mut self, index: usize) -> io::Result<()> {
        let connection = &mut self.connections[index];
        if connection.check_made().is_err() || connection.state() == State::Closed {
            return Err(ErrorKind::NotConnected.into());
        }
        connection.socket_mut().close();
        self.push(index);
        Ok(())
    }

    pub(super) fn close(&mut self, index: usize) {
        self.read_clock();
        self.events.take_back(index);
        let connection = &mut self.connections[index];
        let was_made = connection.check_made().is_ok();
        (connection.role, connection.since) = (Role::Closing, self.now);
        if was_made && self.flows.of(index).is_some() {
            connection.socket_mut().close();
            self.advance(index);
        } else {
            self.abort(index);
        }
        self.ethernet.wire.flush();
    }

    /// Takes in frames, runs the timers that are due and reports the events. Returns whether there were any.
    #[inline]
    pub(super) fn poll(&mut self, on_event: impl FnMut(Event)) -> bool {
        self.take_frames();
        self.run_timers();
        self.events.drain(on_event)
    }

    /// When `poll` has work even if no frame comes.
    pub(super) fn deadline(&self) -> Option<Duration> {
        self.timers.earliest()
    }

    #[inline]
    fn read_clock(&mut self) {
        self.now = self.ethernet.wire.now();
    }

    /// Puts what a connection has to send on the wire.
    #[inline]
    fn push(&mut self, index: usize) {
        self.read_clock();
        self.advance(index);
        self.ethernet.wire.flush();
    }

    fn next_hop(&self, peer: Ipv4Addr) -> Option<Ipv4Addr> {
        let hop = if self.subnet.contains_addr(&peer) { Some(peer) } else { self.gateway };
        hop.filter(|_| is_peer(self.subnet, peer))
    }

    fn door_at(&self, port: u16) -> Option<(usize, Door)> {
        self.doors
            .iter()
            .enumerate()
            .find_map(|(index, door)| Some((index, door.filter(|door| door.port == port)?)))
    }

    fn local_port(&self, address: SocketAddr) -> io::Result<u16> {
        let ip = address.ip().to_canonical();
        let is_ours = ip.is_unspecified() || ip == self.ethernet.address;
        is_ours.then_some(address.port()).ok_or(ErrorKind::AddrNotAvailable.into())
    }

    fn only_address(&self) -> String {
        format!(
            "AF_XDP has only the address {}; use that or 0.0.0.0, or change XdpAddress",
            self.ethernet.address
        )
    }

    fn unused_port(&mut self, peer: Option<SocketAddrV4>) -> io::Result<u16> {
        for _ in EPHEMERAL_PORTS {
            self.next_port = self.next_port.wrapping_add(1) | EPHEMERAL_PORTS.start();
            let port = self.next_port;
            if self.door_at(port).is_none()
                && peer.is_none_or(|peer| self.flows.find(Flow { peer, port }).is_none())
            {
                return Ok(port);
            }
        }
        Err(ErrorKind::AddrNotAvailable.into())
    }
}

/// The kernel knows nothing of these connections, so nobody else would tell their peers.
impl<W: Wire> Drop for Stack<W> {
    fn drop(&mut self) {
        self.abort_all(|role| !matches!(role, Role::Free | Role::Closing));
    }
}
