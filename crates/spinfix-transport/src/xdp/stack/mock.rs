//! Test support: a stack whose frames stay in memory. The test plays the peer and sets the clock.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::time::Duration;

use smoltcp::phy::ChecksumCapabilities;
use smoltcp::wire::{
    ArpOperation, ArpPacket, ArpRepr, EthernetAddress, EthernetFrame, EthernetProtocol, EthernetRepr,
    IpProtocol, Ipv4Packet, Ipv4Repr, TcpControl, TcpPacket, TcpRepr, TcpSeqNumber,
};

use super::TcpStack;
use crate::socket_options::SocketOptions;
use crate::transport::Token;
use crate::xdp::frame_io::FrameIo;
use crate::xdp::options::XdpOptions;

pub(super) const OUR_IP: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
pub(super) const PEER_IP: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
pub(super) const PORT: u16 = 9878;
pub(super) const PEER_MAC: EthernetAddress = EthernetAddress([2, 0, 0, 0, 0, 2]);
const OUR_MAC: EthernetAddress = EthernetAddress([2, 0, 0, 0, 0, 1]);

/// Plain data, which a test reads and sets directly.
#[derive(Default)]
pub(super) struct MockIo {
    pub(super) now: Duration,
    pub(super) arriving: VecDeque<Vec<u8>>,
    queued: Vec<Vec<u8>>,
    pub(super) sent: Vec<Vec<u8>>,
    /// The flushes that had frames to send. Each would be a system call on a real socket.
    pub(super) flushes: usize,
    pub(super) is_full: bool,
}

impl FrameIo for MockIo {
    type Frame = Vec<u8>;

    fn now(&self) -> Duration {
        self.now
    }

    fn receive(&mut self) -> Option<Vec<u8>> {
        self.arriving.pop_front()
    }

    fn recycle(&mut self, _: Vec<u8>) {}

    fn has_room(&mut self) -> bool {
        !self.is_full
    }

    fn send<R>(&mut self, len: usize, fill: impl FnOnce(&mut [u8]) -> R) -> R {
        let mut frame = vec![0; len];
        let result = fill(&mut frame);
        if !self.is_full {
            self.queued.push(frame);
        }
        result
    }

    fn flush(&mut self) {
        self.flushes += usize::from(!self.queued.is_empty());
        self.sent.append(&mut self.queued);
    }
}

/// The peer's end of a connection.
#[derive(Clone, Copy)]
pub(super) struct Peer {
    pub(super) port: u16,
    pub(super) seq: TcpSeqNumber,
    pub(super) ack: Option<TcpSeqNumber>,
    pub(super) window: u16,
}

impl Peer {
    pub(super) fn new(port: u16) -> Self {
        Self { port, seq: TcpSeqNumber(i32::MAX - 100), ack: None, window: 10_000 }
    }

    pub(super) fn frame(&mut self, control: TcpControl, payload: &[u8]) -> Vec<u8> {
        let is_syn = control == TcpControl::Syn;
        let tcp = TcpRepr {
            src_port: self.port,
            dst_port: PORT,
            control,
            seq_number: self.seq,
            ack_number: self.ack,
            window_len: self.window,
            window_scale: is_syn.then_some(0),
            max_seg_size: is_syn.then_some(1460),
            sack_permitted: is_syn,
            sack_ranges: [None; 3],
            timestamp: None,
            payload,
        };
        self.seq += tcp.segment_len();
        let payload_len = tcp.buffer_len();
        let ip = Ipv4Repr {
            src_addr: PEER_IP,
            dst_addr: OUR_IP,
            next_header: IpProtocol::Tcp,
            payload_len,
            hop_limit: 64,
        };
        frame(PEER_MAC, EthernetProtocol::Ipv4, ip.buffer_len() + payload_len, |packet| {
            let mut packet = Ipv4Packet::new_unchecked(packet);
            let checksums = ChecksumCapabilities::default();
            ip.emit(&mut packet, &checksums);
            tcp.emit(
                &mut TcpPacket::new_unchecked(packet.payload_mut()),
                &PEER_IP.into(),
                &OUR_IP.into(),
                &checksums,
            );
        })
    }
}

fn frame(
    src_addr: EthernetAddress,
    ethertype: EthernetProtocol,
    len: usize,
    fill: impl FnOnce(&mut [u8]),
) -> Vec<u8> {
    let mut frame = EthernetFrame::new_unchecked(vec![0; 14 + len]);
    EthernetRepr { src_addr, dst_addr: OUR_MAC, ethertype }.emit(&mut frame);
    fill(frame.payload_mut());
    frame.into_inner()
}

pub(super) fn arp_reply(mac: EthernetAddress) -> Vec<u8> {
    let arp = ArpRepr::EthernetIpv4 {
        operation: ArpOperation::Reply,
        source_hardware_addr: mac,
        source_protocol_addr: PEER_IP,
        target_hardware_addr: OUR_MAC,
        target_protocol_addr: OUR_IP,
    };
    frame(mac, EthernetProtocol::Arp, arp.buffer_len(), |packet| {
        arp.emit(&mut ArpPacket::new_unchecked(packet))
    })
}

impl TcpStack<MockIo> {
    /// A stack with listener 0 on `PORT`, without keep-alive.
    pub(super) fn mock(change: impl FnOnce(&mut XdpOptions)) -> Self {
        let mut options = XdpOptions { connections: 4, ..XdpOptions::new("mock", OUR_IP, 24) };
        change(&mut options);
        let mut stack = Self::new(MockIo::default(), OUR_MAC, 1500, &options, [1, 0x9e37_79b9_7f4a_7c15, 3]);
        let socket = SocketOptions { keep_alive: None, ..SocketOptions::default() };
        stack.listen((OUR_IP, PORT).into(), &socket, Token(0)).unwrap();
        stack
    }

    pub(super) fn inject(&mut self, frame: Vec<u8>) {
        self.io_mut().arriving.push_back(frame);
        self.poll(drop);
    }

    /// Advances the clock, and polls at each deadline as a sleeping loop would.
    pub(super) fn advance_time(&mut self, time: Duration) {
        let end = self.io().now + time;
        while let Some(at) = self.deadline().filter(|at| *at <= end) {
            self.io_mut().now = at.max(self.io().now);
            self.poll(drop);
        }
        self.io_mut().now = end;
    }

    /// The TCP segments that have been sent since the last call.
    pub(super) fn segments(&mut self) -> Vec<TcpPacket<Vec<u8>>> {
        let frames = self.io_mut().sent.drain(..).map(EthernetFrame::new_unchecked);
        let tcp = |frame: EthernetFrame<Vec<u8>>| {
            TcpPacket::new_unchecked(Ipv4Packet::new_unchecked(&frame.into_inner()[14..]).payload().to_vec())
        };
        frames.filter(|frame| frame.ethertype() == EthernetProtocol::Ipv4).map(tcp).collect()
    }

    pub(super) fn sent_bytes(&mut self) -> Vec<u8> {
        let payload =
            |segment: &TcpPacket<Vec<u8>>| TcpPacket::new_unchecked(segment.as_ref()).payload().to_vec();
        self.segments().iter().flat_map(payload).collect()
    }

    /// Connects the peer from `port` and accepts the connection. Returns `None` if the pool is full.
    pub(super) fn accept_from(&mut self, port: u16) -> Option<(usize, Peer)> {
        let mut peer = Peer::new(port);
        self.segments();
        self.inject(peer.frame(TcpControl::Syn, &[]));
        let answer =
            self.segments().into_iter().find(|segment| segment.syn() && segment.dst_port() == port)?;
        peer.ack = Some(answer.seq_number() + 1);
        self.inject(arp_reply(PEER_MAC));
        self.inject(peer.frame(TcpControl::None, &[]));
        Some((self.accept(0, Token(port.into())).ok()?.0, peer))
    }
}
