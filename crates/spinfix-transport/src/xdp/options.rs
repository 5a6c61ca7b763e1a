//! What the transport is given.

use std::fmt;
use std::net::Ipv4Addr;
use std::ops::RangeInclusive;
use std::time::Duration;

use smoltcp::wire::Ipv4Cidr;

use super::XdpError;

const CONNECTIONS: RangeInclusive<usize> = 1..=16_384;
const BUFFER_SIZES: RangeInclusive<usize> = 2048..=1 << 28;
const RETRANSMIT_TIMES: RangeInclusive<Duration> = Duration::from_millis(10)..=Duration::from_secs(1);

/// How frames get between the device and the transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum XdpMode {
    /// The device reads and writes the transport's own memory.
    ZeroCopy,
    /// The driver runs the program, and the kernel copies each frame.
    Driver,
    /// The kernel runs the program behind the driver, and copies each frame. Every device can do this.
    Generic,
}

impl fmt::Display for XdpMode {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::ZeroCopy => "zero-copy",
            Self::Driver => "driver",
            Self::Generic => "generic",
        })
    }
}

/// How an [`Xdp`](super::Xdp) is set up.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct XdpOptions {
    /// The name of an Ethernet interface. It needs no address in the kernel.
    pub interface: String,
    /// The transport's own address, which the kernel must not have.
    pub address: Ipv4Addr,
    /// The length of the subnet's prefix.
    pub prefix_len: u8,
    /// The router for peers outside the subnet.
    pub gateway: Option<Ipv4Addr>,
    /// The device's queue on which the traffic arrives.
    pub queue: u32,
    /// The ID in the 802.1Q tag of each frame, from 1 to 4094.
    pub vlan: Option<u16>,
    /// The mode to insist on. `None` takes the fastest that the device has.
    pub mode: Option<XdpMode>,
    /// The most connections at once, those that wait to be accepted included. Also the most listeners.
    pub connections: usize,
    /// Each connection's send buffer. A stream's own `send_buffer_size` can only lower it.
    pub send_buffer_size: usize,
    /// Each connection's receive buffer. A stream's own `receive_buffer_size` has no effect.
    pub receive_buffer_size: usize,
    /// The least time before a segment is sent again. It backs off to 60 times as much.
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
            // Just above the 40 ms for which Linux holds back an ACK.
            min_retransmit: Duration::from_millis(50),
        }
    }

    /// Checks what can be checked without the host.
    pub fn check(&self) -> Result<(), XdpError> {
        within("the prefix length", self.prefix_len, 1..=32)?;
        within("the number of connections", self.connections, CONNECTIONS)?;
        within("the send buffer size", self.send_buffer_size, BUFFER_SIZES)?;
        within("the receive buffer size", self.receive_buffer_size, BUFFER_SIZES)?;
        within("the least retransmission time", self.min_retransmit, RETRANSMIT_TIMES)?;
        self.vlan.map_or(Ok(()), |id| within("the VLAN ID", id, 1..=4094))?;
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

    /// Only for options that have been checked.
    pub(super) fn subnet(&self) -> Ipv4Cidr {
        Ipv4Cidr::new(self.address, self.prefix_len)
    }
}

fn within<T: PartialOrd + fmt::Debug>(
    what: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), XdpError> {
    if range.contains(&value) {
        return Ok(());
    }
    let (least, most) = range.into_inner();
    Err(XdpError::Invalid(format!("{what} is {value:?}, and must be from {least:?} to {most:?}")))
}

fn is_host(subnet: Ipv4Cidr, address: Ipv4Addr) -> bool {
    !(address.is_unspecified()
        || address.is_loopback()
        || address.is_multicast()
        || address.is_broadcast()
        || subnet.broadcast() == Some(address))
}

/// Whether a connection can have this address at its other end.
pub(super) fn is_peer(subnet: Ipv4Cidr, address: Ipv4Addr) -> bool {
    is_host(subnet, address) && address != subnet.address()
}
