//! From a frame to its connection.

use std::io::ErrorKind;
use std::net::SocketAddrV4;

use smoltcp::iface::{SocketSet, SocketStorage};
use smoltcp::socket::tcp::State;
use smoltcp::wire::{
    ArpOperation, ArpPacket, ArpRepr, EthernetAddress, EthernetFrame, EthernetProtocol, IpProtocol,
    Ipv4Packet, TcpPacket,
};

use super::Stack;
use crate::xdp::connection::{Marks, Role};
use crate::xdp::flows::Flow;
use crate::xdp::options::is_peer;
use crate::xdp::wire::{Port, Wire};

/// So that a flood cannot keep the caller from its other work.
const FRAMES_PER_CALL: usize = 64;

/// A TCP segment for our address. Its checksums have not been verified.
struct Segment<'a> {
    sender: EthernetAddress,
    flow: Flow,
    packet: &'a [u8],
    tcp: TcpPacket<&'a [u8]>,
}

impl Segment<'_> {
    /// Whether it asks for a new connection. smoltcp checks again, but only after room has been made.
    fn is_sound_syn(&self) -> bool {
        let ip = Ipv4Packet::new_unchecked(self.packet);
        self.tcp.syn()
            && !(self.tcp.ack() || self.tcp.rst() || self.tcp.fin())
            && ip.verify_checksum()
            && self.tcp.verify_checksum(&ip.src_addr().into(), &ip.dst_addr().into())
    }
}

impl<W: Wire> Stack<W> {
    /// With no frame waiting, this is one look at the ring.
    #[inline]
    pub(super) fn take_frames(&mut self) {
        if let Some(first) = self.ethernet.wire.take() {
            self.take_frames_from(first);
        }
    }

    fn take_frames_from(&mut self, first: W::Frame) {
        self.read_clock();
        let mut first = Some(first);
        for _ in 0..FRAMES_PER_CALL {
            let Some(frame) = first.take().or_else(|| self.ethernet.wire.take()) else { break };
            self.take_frame(&frame);
            self.ethernet.wire.give_back(frame);
        }
        self.ethernet.wire.flush();
    }

    fn take_frame(&mut self, frame: &[u8]) {
        let Ok(frame) = EthernetFrame::new_checked(frame) else { return };
        let Some((ethertype, packet)) = self.ethernet.untag(&frame) else { return };
        match ethertype {
            EthernetProtocol::Ipv4
                if frame.dst_addr() == self.ethernet.mac && frame.src_addr().is_unicast() =>
            {
                if let Some(segment) = self.parse(frame.src_addr(), packet) {
                    self.take_segment(&segment);
                }
            }
            EthernetProtocol::Arp => self.take_arp(packet),
            _ => {}
        }
    }

    fn parse<'a>(&self, sender: EthernetAddress, packet: &'a [u8]) -> Option<Segment<'a>> {
        let ip = Ipv4Packet::new_checked(packet).ok()?;
        let is_ours = ip.next_header() == IpProtocol::Tcp
            && ip.dst_addr() == self.ethernet.address
            && is_peer(self.subnet, ip.src_addr())
            && !ip.more_frags()
            && ip.frag_offset() == 0;
        let tcp = TcpPacket::new_checked(ip.payload()).ok().filter(|_| is_ours)?;
        let flow = Flow { peer: SocketAddrV4::new(ip.src_addr(), tcp.src_port()), port: tcp.dst_port() };
        Some(Segment { sender, flow, packet, tcp })
    }

    fn take_segment(&mut self, segment: &Segment<'_>) {
        match self.flows.find(segment.flow) {
            // A peer that dials from a fixed port need not wait for TIME-WAIT to pass.
            Some(old) if self.connections[old].state() == State::TimeWait && segment.is_sound_syn() => {
                self.abort(old);
                self.greet(segment);
            }
            Some(index) if segment.is_sound_syn() && self.connections[index].is_synchronised() => {
                self.challenge(index, segment.flow);
            }
            Some(index) if self.connections[index].is_out_of_reach(&segment.tcp) => {}
            Some(index) => self.deliver(index, segment),
            None if segment.is_sound_syn() => self.greet(segment),
            None => self.refuse(segment),
        }
    }

    /// smoltcp has no backlog: a listening socket becomes the connection. So each SYN is given its own.
    fn greet(&mut self, syn: &Segment<'_>) {
        let Some((door, settings)) = self.door_at(syn.flow.port) else { return self.refuse(syn) };
        let Some(next_hop) = self.next_hop(*syn.flow.peer.ip()) else { return };
        // With no room the SYN is dropped, as by a full backlog, and the peer sends it again.
        if let Some(index) =
            self.open(syn.flow, Role::Knocking(door), settings.tuning, next_hop, Some(syn.sender))
        {
            match self.connections[index].socket_mut().listen(settings.port) {
                Ok(()) => self.deliver(index, syn),
                Err(_) => self.release(index),
            }
        }
    }

    /// smoltcp answers with a reset when no socket wants a segment.
    fn refuse(&mut self, segment: &Segment<'_>) {
        let (marks, arrived) = (&mut Marks::default(), Some(segment.packet));
        let port = &mut Port { ethernet: &mut self.ethernet, next_hop: segment.sender, marks, arrived };
        let none: &mut [SocketStorage<'_>] = &mut [];
        self.interface.poll_ingress_single(self.pace.instant(self.now), port, &mut SocketSet::new(none));
    }

    fn deliver(&mut self, index: usize, segment: &Segment<'_>) {
        let connection = &self.connections[index];
        let (old_state, old_len) = (connection.state(), connection.socket().recv_queue());
        self.feed(index, segment.packet);

        let connection = &mut self.connections[index];
        connection.keep_alive.iter_mut().for_each(|keep_alive| keep_alive.hear(self.now));
        let state = connection.state();
        if matches!(old_state, State::Listen | State::SynSent) && state != old_state {
            connection.marks.acknowledged = Some(segment.tcp.seq_number() + 1);
        }
        match (connection.role, state) {
            (Role::Dialing(_), State::Closed) => {
                connection.failure = Some(ErrorKind::ConnectionRefused);
                return self.end(index);
            }
            // As in the kernel, it can still be accepted, and its bytes read.
            (Role::Waiting(_), State::Closed) if connection.socket().can_recv() => return self.detach(index),
            // A reset during the handshake leaves a socket listening.
            (_, State::Closed | State::Listen) => return self.end(index),
            (_, State::SynSent | State::SynReceived) => {}
            (Role::Dialing(token), _) => {
                connection.role = Role::Owned(token);
                self.events.raise(index, token, true, true);
            }
            (Role::Knocking(door), _) => {
                connection.role = Role::Waiting(door);
                self.backlog.push_back(index);
                if let Some(settings) = self.doors[door] {
                    self.events.raise(self.connections.len() + door, settings.token, true, false);
                }
            }
            (Role::Owned(token), _) => {
                let readable = state != old_state || connection.socket().recv_queue() > old_len;
                let writable = connection.take_room_wanted();
                if readable || writable {
                    self.events.raise(index, token, readable, writable);
                }
            }
            (Role::Free | Role::Waiting(_) | Role::Closing, _) => {}
        }
        self.advance(index);
    }

    /// Gives an IP packet to a connection's socket.
    pub(super) fn feed(&mut self, index: usize, packet: &[u8]) {
        let connection = &mut self.connections[index];
        // Until its next hop is known a connection has sent nothing, so nothing can be meant for it.
        let Some(next_hop) = self.neighbours.get(connection.hop).mac else { return };
        let (marks, arrived) = (&mut connection.marks, Some(packet));
        let port = &mut Port { ethernet: &mut self.ethernet, next_hop, marks, arrived };
        self.interface.poll_ingress_single(self.pace.instant(self.now), port, &mut connection.set);
    }

    fn take_arp(&mut self, packet: &[u8]) {
        let Ok(ArpRepr::EthernetIpv4 {
            operation,
            source_hardware_addr: mac,
            source_protocol_addr: address,
            target_protocol_addr: target,
            ..
        }) = ArpPacket::new_checked(packet).and_then(|packet| ArpRepr::parse(&packet))
        else {
            return;
        };
        if target != self.ethernet.address || address == target || !mac.is_unicast() {
            return;
        }
        if operation == ArpOperation::Request {
            self.ethernet.answer(mac, address);
        }
        if let Some(hop) = self.neighbours.learn(address, mac, self.now) {
            for index in 0..self.connections.len() {
                if self.connections[index].hop == hop {
                    self.advance(index);
                }
            }
        }
    }
}
