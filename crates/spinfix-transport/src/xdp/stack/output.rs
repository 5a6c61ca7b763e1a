//! What a connection sends, and when.

use std::io::ErrorKind;
use std::net::SocketAddrV4;
use std::time::Duration;

use smoltcp::iface::PollResult;
use smoltcp::phy::ChecksumCapabilities;
use smoltcp::socket::tcp::State;
use smoltcp::wire::{
    IPV4_HEADER_LEN, IpProtocol, Ipv4Packet, Ipv4Repr, TCP_HEADER_LEN, TcpControl, TcpPacket, TcpRepr,
    TcpSeqNumber,
};

use super::{ACK_DELAY, Stack};
use crate::xdp::connection::Role;
use crate::xdp::flows::Flow;
use crate::xdp::keep_alive::Step;
use crate::xdp::wire::{Port, Wire};

const ARP_TIMEOUT: Duration = Duration::from_secs(3);
/// For a handshake, and for a connection that its owner has closed.
const PATIENCE: Duration = Duration::from_secs(30);
/// How soon a connection that found no free frame tries again.
const NO_ROOM_RETRY: Duration = Duration::from_micros(100);
const TIMERS_PER_CALL: usize = 64;

impl<W: Wire> Stack<W> {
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
        self.ethernet.wire.flush();
    }

    /// Queues what a connection has to send now, and sets its timer for the rest.
    pub(super) fn advance(&mut self, index: usize) {
        let Some(flow) = self.flows.of(index) else { return };
        let connection = &mut self.connections[index];
        let is_resolved = self.neighbours.get(connection.hop).mac.is_some();
        let (patience, failure) = if is_resolved {
            (PATIENCE, ErrorKind::TimedOut)
        } else {
            (ARP_TIMEOUT, ErrorKind::HostUnreachable)
        };
        if !matches!(connection.role, Role::Owned(_) | Role::Waiting(_)) {
            // Like the kernel, a closed stream tells its peer with a reset that bytes went unread.
            let has_unread = connection.role == Role::Closing && connection.socket().can_recv();
            if has_unread || connection.since + patience <= self.now {
                connection.failure = Some(failure);
                return self.abort(index);
            }
            self.timers.wake_by(index, connection.since + patience);
        }
        if connection.state() == State::TimeWait && !connection.is_resting {
            // This is smoltcp's last turn, because it would end TIME-WAIT by wiping what is unread.
            connection.is_resting = true;
            return self.transmit(index, self.now + ACK_DELAY);
        }

        if !self.keep_alive(index, flow) {
            self.connections[index].failure = Some(ErrorKind::TimedOut);
            return self.abort(index);
        }

        let mut next = self.next_output(index);
        if next.is_none() && self.connections[index].socket().send_queue() > 0 {
            self.restart_retransmission(index, flow);
            next = self.next_output(index);
        }
        if next.is_some_and(|at| at <= self.now) {
            self.transmit(index, self.now);
            let retry = match self.neighbours.get(self.connections[index].hop) {
                neighbour if neighbour.mac.is_none() => neighbour.next_question,
                _ => self.now + NO_ROOM_RETRY,
            };
            next = match self.next_output(index) {
                Some(at) if at > self.now => Some(at),
                None if self.connections[index].socket().send_queue() == 0 => None,
                // In FIN-WAIT-2, smoltcp can want to probe a shut window without end.
                _ if self.connections[index].has_said_all() => None,
                _ => Some(retry),
            };
        }
        if let Some(at) = next {
            self.timers.wake_by(index, at);
        }
    }

    /// Probes a peer that has been silent for long. Returns false once it is given up.
    #[inline]
    fn keep_alive(&mut self, index: usize, flow: Flow) -> bool {
        let connection = &mut self.connections[index];
        let is_open = matches!(connection.role, Role::Owned(_) | Role::Waiting(_)) && !connection.is_resting;
        let Some(keep_alive) = connection.keep_alive.as_mut().filter(|_| is_open) else { return true };
        let (step, due) = (keep_alive.step(self.now), keep_alive.due());
        match step {
            Step::Wait => {}
            Step::Probe => self.probe(index, flow),
            Step::GiveUp => return false,
        }
        self.timers.wake_by(index, due);
        true
    }

    /// Sends a number that the peer has already acknowledged, which it must answer.
    #[cold]
    fn probe(&mut self, index: usize, flow: Flow) {
        let connection = &self.connections[index];
        let (marks, neighbour) = (&connection.marks, self.neighbours.get(connection.hop));
        if let (Some(next_hop), Some(ack_number)) = (neighbour.mac, marks.acknowledged) {
            let seq_number = marks.written - connection.socket().send_queue() - 1;
            let ours = SocketAddrV4::new(self.ethernet.address, flow.port);
            self.ethernet
                .send_packet(next_hop, &bare_ack(ours, flow.peer, seq_number, ack_number, marks.window));
        }
        if neighbour.take_question(self.now) {
            self.ethernet.ask_for(neighbour.address);
        }
    }

    /// When smoltcp wants to send next.
    #[inline]
    pub(super) fn next_output(&mut self, index: usize) -> Option<Duration> {
        let connection = &self.connections[index];
        if connection.is_resting {
            return None;
        }
        self.interface.poll_at(self.pace.instant(self.now), &connection.set).map(|at| self.pace.real(at))
    }

    pub(super) fn transmit(&mut self, index: usize, now: Duration) {
        let connection = &mut self.connections[index];
        let neighbour = self.neighbours.get(connection.hop);
        if let Some(next_hop) = neighbour.mac {
            let most = connection.socket().send_queue() + 1;
            let port = &mut Port {
                ethernet: &mut self.ethernet,
                next_hop,
                marks: &mut connection.marks,
                arrived: None,
            };
            // Each call sends one segment, and only a bare ACK or FIN carries no byte.
            for _ in 0..most {
                if self.interface.poll_egress(self.pace.instant(now), port, &mut connection.set)
                    == PollResult::None
                {
                    break;
                }
            }
        }
        if neighbour.take_question(now) {
            self.ethernet.ask_for(neighbour.address);
        }
    }

    /// When a peer shuts its window on bytes in flight, smoltcp can be left with those bytes and no timer.
    /// It is shown an open window and three duplicate ACKs, so it sends again, and the answer sets it right.
    #[cold]
    fn restart_retransmission(&mut self, index: usize, flow: Flow) {
        let connection = &self.connections[index];
        let ack_number = connection.marks.written - connection.socket().send_queue();
        if let Some(packet) = self.ack_as_from_peer(index, flow, ack_number) {
            (0..4).for_each(|_| self.feed(index, &packet));
        }
    }

    /// Answers a SYN with a bare ACK (RFC 5961), to which a peer that has rebooted replies with a reset.
    /// smoltcp ignores the SYN, so it is shown an ACK of more than was ever sent. That changes nothing in it, and
    /// it answers at most once in the least retransmission time.
    #[cold]
    pub(super) fn challenge(&mut self, index: usize, flow: Flow) {
        let beyond_our_fin = self.connections[index].marks.written + 2;
        if let Some(packet) = self.ack_as_from_peer(index, flow, beyond_our_fin) {
            self.feed(index, &packet);
        }
    }

    /// An IP packet for `feed`, with a window of 1.
    fn ack_as_from_peer(
        &self,
        index: usize,
        flow: Flow,
        ack_number: TcpSeqNumber,
    ) -> Option<[u8; IPV4_HEADER_LEN + TCP_HEADER_LEN]> {
        let seq_number = self.connections[index].marks.acknowledged?;
        Some(bare_ack(
            flow.peer,
            SocketAddrV4::new(self.ethernet.address, flow.port),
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
    let (src_addr, dst_addr) = (*from.ip(), *to.ip());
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
    let (mut packet, checksums) = ([0; IPV4_HEADER_LEN + TCP_HEADER_LEN], ChecksumCapabilities::default());
    ip.emit(&mut Ipv4Packet::new_unchecked(&mut packet), &checksums);
    let segment = &mut TcpPacket::new_unchecked(&mut packet[IPV4_HEADER_LEN..]);
    tcp.emit(segment, &src_addr.into(), &dst_addr.into(), &checksums);
    packet
}
