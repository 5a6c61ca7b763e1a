//! An entry in the ring from the loop to the message log's thread.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use bytemuck::{CheckedBitPattern, NoUninit};
use spinfix_session::DisconnectReason;

#[derive(Clone, Copy, PartialEq, Eq, NoUninit, CheckedBitPattern)]
#[repr(u8)]
pub(crate) enum EntryKind {
    Message,
    WithCredentials,
    Duplicate,
    Garbled,
    /// What a connection sent before this session refused it.
    Refused,
    /// What a refused connection sent, if it named no session. It goes to the folder's global log.
    Unidentified,
}

/// The logged bytes follow it.
#[derive(Clone, Copy, NoUninit, CheckedBitPattern)]
#[repr(C)]
pub(super) struct EntryHeader {
    pub(super) unix_nanos: u64,
    /// How many entries for the same file were left out before this one.
    pub(super) omitted: u64,
    pub(super) peer_ip: [u8; 16],
    pub(super) session: u32,
    pub(super) len: u32,
    pub(super) peer_port: u16,
    pub(super) kind: EntryKind,
    /// Why the connection was refused. It and the peer mean nothing for other kinds.
    pub(super) reason: DisconnectReason,
    pub(super) padding: [u8; 4],
}

impl EntryHeader {
    pub(super) fn peer(&self) -> SocketAddr {
        SocketAddr::new(Ipv6Addr::from(self.peer_ip).to_canonical(), self.peer_port)
    }
}

pub(super) fn ipv6_octets(ip: IpAddr) -> [u8; 16] {
    match ip {
        IpAddr::V4(ip) => ip.to_ipv6_mapped().octets(),
        IpAddr::V6(ip) => ip.octets(),
    }
}
