//! The receive path: from a frame to its connection.

use std::io::ErrorKind;
use std::net::SocketAddrV4;

use smoltcp::iface::{SocketSet, SocketStorage};
use smoltcp::socket::tcp::State;
use smoltcp::wire::{
    ArpOperation, ArpPacket, ArpRepr, EthernetAddress, EthernetFrame, EthernetProtocol, IpProtocol,
    Ipv4Packet, TcpPacket,
};

use super::TcpStack;
use super::connection::SlotState;
use super::ethernet::ConnectionDevice;
use super::flows::Flow;
use super::sequence::SequenceTracker;
use crate::xdp::frame_io::FrameIo;
use crate::xdp::options::is_peer;

/// A limit, so that a flood cannot starve the caller's other work.
const FRAMES_PER_CALL: usize = 64;

/// A TCP segment for our address. Its checksums have not been verified.
struct TcpSegment<'a> {
    sender: EthernetAddress,
    flow: Flow,
    packet: &'a [u8],
    tcp: TcpPacket<&'a [u8]>,
}

impl TcpSegment<'_> {
    /// Whether it is a valid request for a new connection. smoltcp checks this too, but by then another connection
    /// may have been evicted.
    fn is_valid_syn(&self) -> bool {
        let ip = Ipv4Packet::new_unchecked(self.packet);
        self.tcp.syn()
            && !(self.tcp.ack() || self.tcp.rst() || self.tcp.fin())
            && ip.verify_checksum()
            && self.tcp.verify_checksum(&ip.src_addr().into(), &ip.dst_addr().into())
    }
}

impl<Io: FrameIo> TcpStack<Io> {
    /// If no frame is waiting, this costs one check of the RX ring.
    #[inline]
    pub(super) fn receive_frames(&mut self) {
        if let Some(first) = self.ethernet.io_mut().receive() {
            self.receive_frames_from(first);
        }
    }

    fn receive_frames_from(&mut self, first: Io::Frame) {
        self.read_clock();
        let mut first = Some(first);
        for _ in 0..FRAMES_PER_CALL {
            let Some(frame) = first.take().or_else(|| self.ethernet.io_mut().receive()) else { break };
            self.process_frame(&frame);
            self.ethernet.io_mut().recycle(frame);
        }
        self.ethernet.flush();
    }

    fn process_frame(&mut self, frame: &[u8]) {
        let Ok(frame) = EthernetFrame::new_checked(frame) else { return };
        let Some((ethertype, packet)) = self.ethernet.untag(&frame) else { return };
        match ethertype {
            EthernetProtocol::Ipv4
                if frame.dst_addr() == self.ethernet.mac() && frame.src_addr().is_unicast() =>
            {
                if let Some(segment) = self.parse(frame.src_addr(), packet) {
                    self.process_segment(&segment);
                }
            }
            EthernetProtocol::Arp => self.process_arp(packet),
            _ => {}
        }
    }

    fn parse<'a>(&self, sender: EthernetAddress, packet: &'a [u8]) -> Option<TcpSegment<'a>> {
        let ip = Ipv4Packet::new_checked(packet).ok()?;
        let is_ours = ip.next_header() == IpProtocol::Tcp
            && ip.dst_addr() == self.ethernet.address()
            && is_peer(self.subnet, ip.src_addr())
            && !ip.more_frags()
            && ip.frag_offset() == 0;
        let tcp = TcpPacket::new_checked(ip.payload()).ok().filter(|_| is_ours)?;
        let flow = Flow { peer: SocketAddrV4::new(ip.src_addr(), tcp.src_port()), port: tcp.dst_port() };
        Some(TcpSegment { sender, flow, packet, tcp })
    }

    fn process_segment(&mut self, segment: &TcpSegment<'_>) {
        match self.flows.find(segment.flow) {
            // A peer that connects from a fixed port need not wait for TIME-WAIT to end.
            Some(old) if self.connections[old].state() == State::TimeWait && segment.is_valid_syn() => {
                self.abort(old);
                self.process_syn(segment);
            }
            Some(index) if segment.is_valid_syn() && self.connections[index].is_synchronised() => {
                self.challenge(index, segment.flow);
            }
            Some(index) if self.connections[index].is_far_outside_window(&segment.tcp) => {}
            Some(index) => self.deliver(index, segment),
            None if segment.is_valid_syn() => self.process_syn(segment),
            None => self.send_reset(segment),
        }
    }

    /// smoltcp has no backlog: a listening socket becomes the connection. So each SYN gets its own listening
    /// socket.
    fn process_syn(&mut self, syn: &TcpSegment<'_>) {
        let Some((listener, entry)) = self.listener_at(syn.flow.port) else { return self.send_reset(syn) };
        let Some(next_hop) = self.next_hop(*syn.flow.peer.ip()) else { return };
        // If there is no slot, the SYN is dropped, as with a full backlog. The peer will retransmit it.
        if let Some(index) = self.open(
            syn.flow,
            SlotState::Accepting(listener),
            entry.stream_options,
            next_hop,
            Some(syn.sender),
        ) {
            match self.connections[index].socket_mut().listen(entry.port) {
                Ok(()) => self.deliver(index, syn),
                Err(_) => self.release(index),
            }
        }
    }

    /// Answers a segment with a reset. smoltcp does that when no socket accepts the segment.
    fn send_reset(&mut self, segment: &TcpSegment<'_>) {
        let mut sequence = SequenceTracker::default();
        let device = &mut ConnectionDevice::new(
            &mut self.ethernet,
            segment.sender,
            &mut sequence,
            Some(segment.packet),
        );
        let no_sockets: &mut [SocketStorage<'_>] = &mut [];
        self.interface.poll_ingress_single(
            self.clock.instant(self.now),
            device,
            &mut SocketSet::new(no_sockets),
        );
    }

    fn deliver(&mut self, index: usize, segment: &TcpSegment<'_>) {
        let connection = &self.connections[index];
        let old_state = connection.state();
        let old_len = connection.socket().recv_queue();
        self.feed(index, segment.packet);

        let connection = &mut self.connections[index];
        if let Some(keep_alive) = connection.keep_alive_mut() {
            keep_alive.reset(self.now);
        }
        let state = connection.state();
        if matches!(old_state, State::Listen | State::SynSent) && state != old_state {
            connection.on_syn_received(&segment.tcp);
        }
        match (connection.slot_state(), state) {
            (SlotState::Connecting(_), State::Closed) => {
                connection.set_failure(ErrorKind::ConnectionRefused);
                return self.end(index);
            }
            // As with the kernel's TCP, a reset connection can still be accepted and its bytes read.
            (SlotState::InBacklog(_), State::Closed) if connection.socket().can_recv() => {
                return self.detach(index);
            }
            // A reset during the handshake leaves a socket listening.
            (_, State::Closed | State::Listen) => return self.end(index),
            (_, State::SynSent | State::SynReceived) => {}
            (SlotState::Connecting(token), _) => {
                connection.set_owned(token);
                self.events.raise(index, token, true, true);
            }
            (SlotState::Accepting(listener), _) => {
                connection.enter_backlog(listener);
                self.backlog.push_back(index);
                if let Some(entry) = self.listeners[listener] {
                    self.events.raise(self.connections.len() + listener, entry.token, true, false);
                }
            }
            (SlotState::Owned(token), _) => {
                let readable = state != old_state || connection.socket().recv_queue() > old_len;
                let writable = connection.take_writable_event();
                if readable || writable {
                    self.events.raise(index, token, readable, writable);
                }
            }
            (SlotState::Free | SlotState::InBacklog(_) | SlotState::Closing, _) => {}
        }
        self.advance(index);
    }

    /// Gives an IP packet to a connection's socket.
    pub(super) fn feed(&mut self, index: usize, packet: &[u8]) {
        let connection = &mut self.connections[index];
        // A connection sends nothing until its next hop is resolved, so no packet can be meant for it yet.
        let Some(next_hop) = self.arp_cache.get(connection.hop()).mac() else { return };
        let now = self.clock.instant(self.now);
        connection.poll_ingress(&mut self.interface, &mut self.ethernet, next_hop, now, packet);
    }

    fn process_arp(&mut self, packet: &[u8]) {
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
        if target != self.ethernet.address() || address == target || !mac.is_unicast() {
            return;
        }
        if operation == ArpOperation::Request {
            self.ethernet.send_arp_reply(mac, address);
        }
        if let Some(hop) = self.arp_cache.learn(address, mac, self.now) {
            for index in 0..self.connections.len() {
                if self.connections[index].hop() == hop {
                    self.advance(index);
                }
            }
        }
    }
}
