//! The send path and the timers: what a connection sends, and when.

use std::io::ErrorKind;
use std::net::SocketAddrV4;
use std::time::Duration;

use smoltcp::phy::ChecksumCapabilities;
use smoltcp::socket::tcp::State;
use smoltcp::wire::{
    IPV4_HEADER_LEN, IpProtocol, Ipv4Packet, Ipv4Repr, TCP_HEADER_LEN, TcpControl, TcpPacket, TcpRepr,
    TcpSeqNumber,
};

use super::connection::SlotState;
use super::flows::Flow;
use super::keep_alive::KeepAliveAction;
use super::{ACK_DELAY, TcpStack};
use crate::xdp::frame_io::FrameIo;

const ARP_TIMEOUT: Duration = Duration::from_secs(3);
/// The time allowed for a handshake, and for a closed stream to finish sending.
const OPEN_CLOSE_TIMEOUT: Duration = Duration::from_secs(30);
/// The delay before a connection that found no free send buffer tries again.
const NO_ROOM_RETRY: Duration = Duration::from_micros(100);
const TIMERS_PER_CALL: usize = 64;

impl<Io: FrameIo> TcpStack<Io> {
    #[inline]
    pub(super) fn run_timers(&mut self) {
        if self.timers.earliest().is_none() {
            return;
        }
        self.read_clock();
        for _ in 0..TIMERS_PER_CALL {
            let Some(index) = self.timers.take_due(self.now) else { break };
            self.advance(index);
        }
        self.ethernet.flush();
    }

    /// Queues the segments that a connection has to send now, and sets its timer for what is due later.
    pub(super) fn advance(&mut self, index: usize) {
        let Some(flow) = self.flows.of(index) else { return };
        let connection = &mut self.connections[index];
        let is_resolved = self.arp_cache.get(connection.hop()).mac().is_some();
        let (timeout, failure) = if is_resolved {
            (OPEN_CLOSE_TIMEOUT, ErrorKind::TimedOut)
        } else {
            (ARP_TIMEOUT, ErrorKind::HostUnreachable)
        };
        if !matches!(connection.slot_state(), SlotState::Owned(_) | SlotState::InBacklog(_)) {
            // As with the kernel's TCP, closing a stream that has unread bytes sends a reset.
            let has_unread = connection.slot_state() == SlotState::Closing && connection.socket().can_recv();
            if has_unread || connection.since() + timeout <= self.now {
                connection.set_failure(failure);
                return self.abort(index);
            }
            self.timers.wake_by(index, connection.since() + timeout);
        }
        if connection.state() == State::TimeWait && !connection.is_parked() {
            // Send the last ACK and stop polling smoltcp, which would discard unread bytes at the end of TIME-WAIT.
            connection.park();
            return self.transmit(index, self.now + ACK_DELAY);
        }

        if !self.keep_alive(index, flow) {
            self.connections[index].set_failure(ErrorKind::TimedOut);
            return self.abort(index);
        }

        let mut next = self.next_output(index);
        if next.is_none() && self.connections[index].socket().send_queue() > 0 {
            self.restart_retransmission(index, flow);
            next = self.next_output(index);
        }
        if next.is_some_and(|at| at <= self.now) {
            self.transmit(index, self.now);
            let retry = match self.arp_cache.get(self.connections[index].hop()) {
                neighbour if neighbour.mac().is_none() => neighbour.next_request(),
                _ => self.now + NO_ROOM_RETRY,
            };
            next = match self.next_output(index) {
                Some(at) if at > self.now => Some(at),
                None if self.connections[index].socket().send_queue() == 0 => None,
                // In FIN-WAIT-2, smoltcp may ask to probe a zero window for ever.
                _ if self.connections[index].is_fin_acknowledged() => None,
                _ => Some(retry),
            };
        }
        if let Some(at) = next {
            self.timers.wake_by(index, at);
        }
    }

    /// Probes a silent peer when that is due. Returns false if the peer has not answered any probe.
    #[inline]
    fn keep_alive(&mut self, index: usize, flow: Flow) -> bool {
        let connection = &mut self.connections[index];
        let is_open = matches!(connection.slot_state(), SlotState::Owned(_) | SlotState::InBacklog(_))
            && !connection.is_parked();
        let Some(keep_alive) = connection.keep_alive_mut().filter(|_| is_open) else { return true };
        let step = keep_alive.step(self.now);
        let due = keep_alive.due();
        match step {
            KeepAliveAction::Wait => {}
            KeepAliveAction::Probe => self.probe(index, flow),
            KeepAliveAction::GiveUp => return false,
        }
        self.timers.wake_by(index, due);
        true
    }

    /// Sends a keep-alive probe: a sequence number that the peer has already acknowledged, which forces an ACK.
    #[cold]
    fn probe(&mut self, index: usize, flow: Flow) {
        let connection = &self.connections[index];
        let sequence = connection.sequence();
        let neighbour = self.arp_cache.get(connection.hop());
        if let (Some(next_hop), Some(ack_number)) = (neighbour.mac(), sequence.acknowledged()) {
            let seq_number = sequence.written() - connection.socket().send_queue() - 1;
            let ours = SocketAddrV4::new(self.ethernet.address(), flow.port);
            self.ethernet
                .send_packet(next_hop, &bare_ack(ours, flow.peer, seq_number, ack_number, sequence.window()));
        }
        if neighbour.take_due_request(self.now) {
            self.ethernet.send_arp_request(neighbour.address());
        }
    }

    /// When smoltcp wants to send next.
    #[inline]
    pub(super) fn next_output(&mut self, index: usize) -> Option<Duration> {
        let at = self.connections[index].poll_at(&mut self.interface, self.clock.instant(self.now))?;
        Some(self.clock.real(at))
    }

    pub(super) fn transmit(&mut self, index: usize, now: Duration) {
        let connection = &mut self.connections[index];
        let neighbour = self.arp_cache.get(connection.hop());
        if let Some(next_hop) = neighbour.mac() {
            connection.poll_egress(
                &mut self.interface,
                &mut self.ethernet,
                next_hop,
                self.clock.instant(now),
            );
        }
        if neighbour.take_due_request(now) {
            self.ethernet.send_arp_request(neighbour.address());
        }
    }

    /// If a peer closes its window while bytes are in flight, smoltcp can be left with those bytes and no timer.
    /// This feeds smoltcp an open window and three duplicate ACKs. It then retransmits, and the peer's answer
    /// corrects the window.
    #[cold]
    fn restart_retransmission(&mut self, index: usize, flow: Flow) {
        let connection = &self.connections[index];
        let ack_number = connection.sequence().written() - connection.socket().send_queue();
        if let Some(packet) = self.synthetic_ack(index, flow, ack_number) {
            for _ in 0..4 {
                self.feed(index, &packet);
            }
        }
    }

    /// Answers a SYN with a challenge ACK (RFC 5961). A peer that has rebooted replies to that with a reset.
    /// smoltcp ignores the SYN, so this feeds it an ACK of bytes that were never sent. That changes none of its
    /// state, and it answers at most once per minimum retransmission timeout.
    #[cold]
    pub(super) fn challenge(&mut self, index: usize, flow: Flow) {
        let beyond_our_fin = self.connections[index].sequence().written() + 2;
        if let Some(packet) = self.synthetic_ack(index, flow, beyond_our_fin) {
            self.feed(index, &packet);
        }
    }

    /// Builds an ACK that appears to come from the peer, with a window of 1, for `feed`.
    fn synthetic_ack(
        &self,
        index: usize,
        flow: Flow,
        ack_number: TcpSeqNumber,
    ) -> Option<[u8; IPV4_HEADER_LEN + TCP_HEADER_LEN]> {
        let seq_number = self.connections[index].sequence().acknowledged()?;
        Some(bare_ack(
            flow.peer,
            SocketAddrV4::new(self.ethernet.address(), flow.port),
            seq_number,
            ack_number,
            1,
        ))
    }
}

fn bare_ack(
    from: SocketAddrV4,
    to: SocketAddrV4,
    seq_number: TcpSeqNumber,
    ack_number: TcpSeqNumber,
    window_len: u16,
) -> [u8; IPV4_HEADER_LEN + TCP_HEADER_LEN] {
    let src_addr = *from.ip();
    let dst_addr = *to.ip();
    let ip = Ipv4Repr {
        src_addr,
        dst_addr,
        next_header: IpProtocol::Tcp,
        payload_len: TCP_HEADER_LEN,
        hop_limit: 64,
    };
    let tcp = TcpRepr {
        src_port: from.port(),
        dst_port: to.port(),
        control: TcpControl::None,
        seq_number,
        ack_number: Some(ack_number),
        window_len,
        window_scale: None,
        max_seg_size: None,
        sack_permitted: false,
        sack_ranges: [None; 3],
        timestamp: None,
        payload: &[],
    };
    let mut packet = [0; IPV4_HEADER_LEN + TCP_HEADER_LEN];
    let checksums = ChecksumCapabilities::default();
    ip.emit(&mut Ipv4Packet::new_unchecked(&mut packet), &checksums);
    let segment = &mut TcpPacket::new_unchecked(&mut packet[IPV4_HEADER_LEN..]);
    tcp.emit(segment, &src_addr.into(), &dst_addr.into(), &checksums);
    packet
}
