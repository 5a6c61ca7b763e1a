//! Ethernet below smoltcp, which sees only IP packets.

use std::net::Ipv4Addr;
use std::ops::Deref;
use std::time::Duration;

use smoltcp::phy::{self, DeviceCapabilities, Medium};
use smoltcp::time::Instant;
use smoltcp::wire::{
    ArpOperation, ArpPacket, ArpRepr, ETHERNET_HEADER_LEN, EthernetAddress, EthernetFrame, EthernetProtocol,
    EthernetRepr, IPV4_HEADER_LEN, TcpPacket,
};

use super::connection::Marks;
use super::device::MAX_MTU;

pub(super) const MAX_FRAME_LEN: usize = ETHERNET_HEADER_LEN + VLAN_TAG_LEN + MAX_MTU;
pub(super) const VLAN_ETHER_TYPE: u16 = 0x8100;
pub(super) const VLAN_ID_MASK: u16 = 0x0fff;
const VLAN_TAG_LEN: usize = 4;
/// Not every device pads a shorter frame.
const MIN_FRAME_LEN: usize = 60;

/// The stack's outside world: frames and time.
pub(super) trait Wire {
    type Frame: Deref<Target = [u8]>;

    /// The time since the start.
    fn now(&self) -> Duration;
    /// The next frame that has arrived.
    fn take(&mut self) -> Option<Self::Frame>;
    fn give_back(&mut self, frame: Self::Frame);
    fn has_room(&mut self) -> bool;
    /// Queues a frame. Without room it is lost.
    fn send<R>(&mut self, len: usize, fill: impl FnOnce(&mut [u8]) -> R) -> R;
    /// Puts what is queued on the wire.
    fn flush(&mut self);
}

/// A wire, and who we are on it.
pub(super) struct Ethernet<W> {
    pub(super) wire: W,
    pub(super) mac: EthernetAddress,
    pub(super) address: Ipv4Addr,
    pub(super) mtu: usize,
    pub(super) vlan: Option<u16>,
}

impl<W: Wire> Ethernet<W> {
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
        self.wire.send(tag_len + (ETHERNET_HEADER_LEN + len).max(MIN_FRAME_LEN), |frame| {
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

    /// A frame's type and packet, unless it has another VLAN's tag. The NIC may have stripped ours.
    #[inline]
    pub(super) fn untag<'a>(&self, frame: &EthernetFrame<&'a [u8]>) -> Option<(EthernetProtocol, &'a [u8])> {
        if u16::from(frame.ethertype()) != VLAN_ETHER_TYPE {
            return Some((frame.ethertype(), frame.payload()));
        }
        let (&[id_high, id_low, type_high, type_low], packet) = frame.payload().split_first_chunk()?;
        let is_ours = self.vlan == Some(u16::from_be_bytes([id_high, id_low]) & VLAN_ID_MASK);
        is_ours.then(|| (u16::from_be_bytes([type_high, type_low]).into(), packet))
    }

    /// Sends an IP packet that smoltcp has not made.
    pub(super) fn send_packet(&mut self, to: EthernetAddress, packet: &[u8]) {
        self.send(to, EthernetProtocol::Ipv4, packet.len(), |space| space.copy_from_slice(packet));
    }

    /// Asks who has `address`. Asking for our own tells the subnet where it is now.
    pub(super) fn ask_for(&mut self, address: Ipv4Addr) {
        self.send_arp(EthernetAddress::BROADCAST, ArpOperation::Request, EthernetAddress([0; 6]), address);
    }

    pub(super) fn answer(&mut self, mac: EthernetAddress, address: Ipv4Addr) {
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

/// smoltcp's device for one call about one connection.
pub(super) struct Port<'a, W> {
    pub(super) ethernet: &'a mut Ethernet<W>,
    pub(super) next_hop: EthernetAddress,
    pub(super) marks: &'a mut Marks,
    pub(super) arrived: Option<&'a [u8]>,
}

pub(super) struct Arrived<'a>(&'a [u8]);

impl<'p, W: Wire> phy::Device for Port<'p, W> {
    type RxToken<'a>
        = Arrived<'a>
    where
        Self: 'a;
    type TxToken<'a>
        = &'a mut Port<'p, W>
    where
        Self: 'a;

    #[inline]
    fn receive(&mut self, _: Instant) -> Option<(Arrived<'_>, &mut Self)> {
        Some((Arrived(self.arrived.take()?), self))
    }

    #[inline]
    fn transmit(&mut self, _: Instant) -> Option<&mut Self> {
        self.ethernet.wire.has_room().then_some(self)
    }

    #[inline]
    fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        (capabilities.medium, capabilities.max_transmission_unit) = (Medium::Ip, self.ethernet.mtu);
        capabilities
    }
}

impl phy::RxToken for Arrived<'_> {
    #[inline]
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        read(self.0)
    }
}

impl<W: Wire> phy::TxToken for &mut Port<'_, W> {
    #[inline]
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, len: usize, fill: F) -> R {
        self.ethernet.send(self.next_hop, EthernetProtocol::Ipv4, len, |packet| {
            let result = fill(packet);
            // smoltcp is given only TCP, so it sends only TCP, and with no IP options.
            self.marks.note_sent(&TcpPacket::new_unchecked(&packet[IPV4_HEADER_LEN..]));
            result
        })
    }
}
