//! The options of the AF_XDP transport.

use std::fmt;
use std::net::Ipv4Addr;
use std::ops::RangeInclusive;
use std::time::Duration;

use smoltcp::wire::Ipv4Cidr;

use super::error::XdpError;
use super::mode::XdpMode;

const CONNECTIONS: RangeInclusive<usize> = 1..=16_384;
const BUFFER_SIZES: RangeInclusive<usize> = 2048..=1 << 28;
const RETRANSMIT_TIMES: RangeInclusive<Duration> = Duration::from_millis(10)..=Duration::from_secs(1);

/// How an [`Xdp`](super::Xdp) is set up.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct XdpOptions {
    /// The name of an Ethernet interface. It needs no address in the kernel.
    pub interface: String,
    /// The transport's own address, which must not be assigned in the kernel.
    pub address: Ipv4Addr,
    /// The length of the subnet's prefix.
    pub prefix_len: u8,
    /// The router for peers outside the subnet.
    pub gateway: Option<Ipv4Addr>,
    /// The device's queue on which the traffic arrives.
    pub queue: u32,
    /// The ID in the 802.1Q tag of each frame, from 1 to 4094.
    pub vlan: Option<u16>,
    /// The mode to require. `None` selects the fastest that the device supports.
    pub mode: Option<XdpMode>,
    /// The maximum number of connections, including those not yet accepted. It also limits the number of listeners.
    pub connections: usize,
    /// The size of each connection's send buffer. [`SocketOptions`](crate::SocketOptions) can only lower it.
    pub send_buffer_size: usize,
    /// The size of each connection's receive buffer. [`SocketOptions`](crate::SocketOptions) cannot change it.
    pub receive_buffer_size: usize,
    /// The minimum retransmission timeout. It backs off to at most 60 times this value.
    pub min_retransmit: Duration,
}

impl XdpOptions {
    /// The defaults: no gateway, queue 0, no VLAN, any mode, 256 connections, 64 KiB each way, and 50 ms.
    pub fn new(interface: impl Into<String>, address: Ipv4Addr, prefix_len: u8) -> Self {
        Self {
            interface: interface.into(),
            address,
            prefix_len,
            gateway: None,
            queue: 0,
            vlan: None,
            mode: None,
            connections: 256,
            send_buffer_size: 1 << 16,
            // The largest window that needs no scaling.
            receive_buffer_size: u16::MAX.into(),
            // Just above the 40 ms for which Linux delays an ACK.
            min_retransmit: Duration::from_millis(50),
        }
    }

    /// Validates the options, without looking at the host.
    pub fn check(&self) -> Result<(), XdpError> {
        check_range("the prefix length", self.prefix_len, 1..=32)?;
        check_range("the number of connections", self.connections, CONNECTIONS)?;
        check_range("the send buffer size", self.send_buffer_size, BUFFER_SIZES)?;
        check_range("the receive buffer size", self.receive_buffer_size, BUFFER_SIZES)?;
        check_range("the minimum retransmission timeout", self.min_retransmit, RETRANSMIT_TIMES)?;
        if let Some(id) = self.vlan {
            check_range("the VLAN ID", id, 1..=4094)?;
        }
        let subnet = self.subnet();
        if !is_host(subnet, self.address) {
            return Err(XdpError::Invalid(format!("{subnet} is not the address of a host")));
        }
        match self.gateway {
            Some(gateway) if !is_peer(subnet, gateway) || !subnet.contains_addr(&gateway) => {
                Err(XdpError::Invalid(format!("the gateway {gateway} must be another host in {subnet}")))
            }
            _ => Ok(()),
        }
    }

    /// Call this only after `check` has succeeded.
    pub(super) fn subnet(&self) -> Ipv4Cidr {
        Ipv4Cidr::new(self.address, self.prefix_len)
    }
}

fn check_range<T: PartialOrd + fmt::Debug>(
    what: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), XdpError> {
    if range.contains(&value) {
        return Ok(());
    }
    let (min, max) = range.into_inner();
    Err(XdpError::Invalid(format!("{what} is {value:?}, and must be from {min:?} to {max:?}")))
}

fn is_host(subnet: Ipv4Cidr, address: Ipv4Addr) -> bool {
    !(address.is_unspecified()
        || address.is_loopback()
        || address.is_multicast()
        || address.is_broadcast()
        || subnet.broadcast() == Some(address))
}

/// Whether `address` can be the remote end of a connection.
pub(super) fn is_peer(subnet: Ipv4Cidr, address: Ipv4Addr) -> bool {
    is_host(subnet, address) && address != subnet.address()
}
