//! The Ethernet layer: headers, VLAN tags and ARP. smoltcp sees only IP packets.

use std::net::Ipv4Addr;

use smoltcp::phy::{self, DeviceCapabilities, Medium};
use smoltcp::time::Instant;
use smoltcp::wire::{
    ArpOperation, ArpPacket, ArpRepr, ETHERNET_HEADER_LEN, EthernetAddress, EthernetFrame, EthernetProtocol,
    EthernetRepr, IPV4_HEADER_LEN, TcpPacket,
};

use super::sequence::SequenceTracker;
use crate::xdp::frame_io::{FrameIo, VLAN_ETHER_TYPE, VLAN_ID_MASK, VLAN_TAG_LEN};

/// Not every device pads a shorter frame.
const MIN_FRAME_LEN: usize = 60;

/// The frame I/O, with our addresses on the link.
pub(super) struct Ethernet<Io> {
    io: Io,
    mac: EthernetAddress,
    address: Ipv4Addr,
    mtu: usize,
    vlan: Option<u16>,
}

impl<Io: FrameIo> Ethernet<Io> {
    pub(super) fn new(
        io: Io,
        mac: EthernetAddress,
        address: Ipv4Addr,
        mtu: usize,
        vlan: Option<u16>,
    ) -> Self {
        Self { io, mac, address, mtu, vlan }
    }

    #[inline]
    pub(super) fn io(&self) -> &Io {
        &self.io
    }

    #[inline]
    pub(super) fn io_mut(&mut self) -> &mut Io {
        &mut self.io
    }

    #[inline]
    pub(super) fn mac(&self) -> EthernetAddress {
        self.mac
    }

    #[inline]
    pub(super) fn address(&self) -> Ipv4Addr {
        self.address
    }

    /// Transmits the queued frames.
    #[inline]
    pub(super) fn flush(&mut self) {
        self.io.flush();
    }

    #[inline]
    fn send<R>(
        &mut self,
        to: EthernetAddress,
        ethertype: EthernetProtocol,
        len: usize,
        fill: impl FnOnce(&mut [u8]) -> R,
    ) -> R {
        let (outer_type, tag_len) = match self.vlan {
            Some(_) => (VLAN_ETHER_TYPE.into(), VLAN_TAG_LEN),
            None => (ethertype, 0),
        };
        let header = EthernetRepr { src_addr: self.mac, dst_addr: to, ethertype: outer_type };
        self.io.send(tag_len + (ETHERNET_HEADER_LEN + len).max(MIN_FRAME_LEN), |frame| {
            let mut frame = EthernetFrame::new_unchecked(frame);
            header.emit(&mut frame);
            let (tag, payload) = frame.payload_mut().split_at_mut(tag_len);
            if let Some(id) = self.vlan {
                tag.copy_from_slice([id, ethertype.into()].map(u16::to_be_bytes).as_flattened());
            }
            let (packet, padding) = payload.split_at_mut(len);
            padding.fill(0);
            fill(packet)
        })
    }

    /// Returns a frame's EtherType and payload, or `None` if it is tagged for another VLAN. An untagged frame is
    /// accepted, because the NIC may have stripped our tag.
    #[inline]
    pub(super) fn untag<'a>(&self, frame: &EthernetFrame<&'a [u8]>) -> Option<(EthernetProtocol, &'a [u8])> {
        if u16::from(frame.ethertype()) != VLAN_ETHER_TYPE {
            return Some((frame.ethertype(), frame.payload()));
        }
        let (&[id_high, id_low, type_high, type_low], packet) = frame.payload().split_first_chunk()?;
        let is_ours = self.vlan == Some(u16::from_be_bytes([id_high, id_low]) & VLAN_ID_MASK);
        is_ours.then(|| (u16::from_be_bytes([type_high, type_low]).into(), packet))
    }

    /// Sends an IP packet that was built outside smoltcp.
    pub(super) fn send_packet(&mut self, to: EthernetAddress, packet: &[u8]) {
        self.send(to, EthernetProtocol::Ipv4, packet.len(), |space| space.copy_from_slice(packet));
    }

    /// Broadcasts an ARP request for `address`. A request for our own address announces it (gratuitous ARP).
    pub(super) fn send_arp_request(&mut self, address: Ipv4Addr) {
        self.send_arp(EthernetAddress::BROADCAST, ArpOperation::Request, EthernetAddress([0; 6]), address);
    }

    pub(super) fn send_arp_reply(&mut self, mac: EthernetAddress, address: Ipv4Addr) {
        self.send_arp(mac, ArpOperation::Reply, mac, address);
    }

    fn send_arp(
        &mut self,
        to: EthernetAddress,
        operation: ArpOperation,
        mac: EthernetAddress,
        address: Ipv4Addr,
    ) {
        let arp = ArpRepr::EthernetIpv4 {
            operation,
            source_hardware_addr: self.mac,
            source_protocol_addr: self.address,
            target_hardware_addr: mac,
            target_protocol_addr: address,
        };
        self.send(to, EthernetProtocol::Arp, arp.buffer_len(), |packet| {
            arp.emit(&mut ArpPacket::new_unchecked(packet));
        });
    }
}

/// The device that smoltcp gets for one call on one connection. It yields at most one received packet.
pub(super) struct ConnectionDevice<'a, Io> {
    ethernet: &'a mut Ethernet<Io>,
    next_hop: EthernetAddress,
    sequence: &'a mut SequenceTracker,
    received: Option<&'a [u8]>,
}

impl<'a, Io> ConnectionDevice<'a, Io> {
    #[inline]
    pub(super) fn new(
        ethernet: &'a mut Ethernet<Io>,
        next_hop: EthernetAddress,
        sequence: &'a mut SequenceTracker,
        received: Option<&'a [u8]>,
    ) -> Self {
        Self { ethernet, next_hop, sequence, received }
    }
}

pub(super) struct ReceivedPacket<'a>(&'a [u8]);

impl<'p, Io: FrameIo> phy::Device for ConnectionDevice<'p, Io> {
    type RxToken<'a>
        = ReceivedPacket<'a>
    where
        Self: 'a;
    type TxToken<'a>
        = &'a mut ConnectionDevice<'p, Io>
    where
        Self: 'a;

    #[inline]
    fn receive(&mut self, _: Instant) -> Option<(ReceivedPacket<'_>, &mut Self)> {
        Some((ReceivedPacket(self.received.take()?), self))
    }

    #[inline]
    fn transmit(&mut self, _: Instant) -> Option<&mut Self> {
        self.ethernet.io.has_room().then_some(self)
    }

    #[inline]
    fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        capabilities.medium = Medium::Ip;
        capabilities.max_transmission_unit = self.ethernet.mtu;
        capabilities
    }
}

impl phy::RxToken for ReceivedPacket<'_> {
    #[inline]
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        read(self.0)
    }
}

impl<Io: FrameIo> phy::TxToken for &mut ConnectionDevice<'_, Io> {
    #[inline]
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, len: usize, fill: F) -> R {
        self.ethernet.send(self.next_hop, EthernetProtocol::Ipv4, len, |packet| {
            let result = fill(packet);
            // smoltcp receives only TCP, so it sends only TCP. It adds no IP options.
            self.sequence.on_segment_sent(&TcpPacket::new_unchecked(&packet[IPV4_HEADER_LEN..]));
            result
        })
    }
}
