//! The message log. The loop copies frames into a ring, and a thread masks and writes them.

mod line;
mod writer;

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use bytemuck::{CheckedBitPattern, NoUninit};
use crossbeam_channel::{Sender, bounded};
use spinfix_session::Now;

pub(crate) use self::writer::{Target, Writer};
use crate::directory::Directory;
use crate::rate::{Rate, Throttle};
use crate::ring::{self, footprint};
use crate::{DisconnectReason, SessionId};

/// The ring is twice this, which is some 60,000 orders.
const LEAST_ROOM: usize = 8 << 20;
/// How much of what took no sequence number is logged: from strangers, and as much again from sessions.
const ODDITIES: Rate = Rate { count: 100, window: Duration::from_secs(10) };
pub(crate) const MAX_ODDITY_LEN: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq, NoUninit, CheckedBitPattern)]
#[repr(u8)]
pub(crate) enum Kind {
    Message,
    /// One that holds credentials.
    Secret,
    Duplicate,
    Garbled,
    /// What a connection sent before it was turned away from this session.
    Refused,
    /// The same from one that named no session. It goes to the log that the folder's sessions share.
    Stranger,
}

#[derive(Clone, Copy, NoUninit, CheckedBitPattern)]
#[repr(C)]
struct Head {
    unix_nanos: u64,
    /// How many entries for the same file were left out before this one.
    omitted: u64,
    peer_ip: [u8; 16],
    session: u32,
    len: u32,
    peer_port: u16,
    kind: Kind,
    reason: DisconnectReason,
    padding: [u8; 4],
}

impl Head {
    fn peer(&self) -> SocketAddr {
        SocketAddr::new(Ipv6Addr::from(self.peer_ip).to_canonical(), self.peer_port)
    }
}

/// The loop's end. It never waits: what finds no room is counted, and the log says so.
pub(crate) struct Tap {
    ring: ring::Sender,
    directory: Arc<Directory>,
    /// For each link, and last for strangers.
    omitted: Box<[u64]>,
    from_sessions: Throttle,
    from_strangers: Throttle,
    /// Dropping it ends the writer.
    _running: Sender<()>,
}

impl Tap {
    pub(crate) fn new(directory: Arc<Directory>, largest: usize) -> (Self, Writer) {
        let (ring, entries) = ring::ring(footprint(size_of::<Head>() + largest).max(LEAST_ROOM));
        let ((_running, running), [from_sessions, from_strangers]) =
            (bounded(0), [ODDITIES; 2].map(Throttle::new));
        let omitted = vec![0; directory.capacity() + 1].into();
        (
            Self { ring, directory, omitted, from_sessions, from_strangers, _running },
            Writer::new(entries, running),
        )
    }

    /// Another session has taken this link.
    pub(crate) fn forget_omitted(&mut self, link: usize) {
        self.omitted[link] = 0;
    }

    pub(crate) fn write(&mut self, session: SessionId, kind: Kind, bytes: &[u8], now: Now) {
        self.push(
            session,
            kind,
            bytes,
            now,
            (SocketAddr::from(([0; 16], 0)), DisconnectReason::InvalidLogon),
        );
    }

    /// `refusal` is from whom the bytes came and why that connection was closed.
    pub(crate) fn push(
        &mut self,
        session: SessionId,
        kind: Kind,
        bytes: &[u8],
        now: Now,
        refusal: (SocketAddr, DisconnectReason),
    ) {
        let (is_admitted, max_len) = match kind {
            Kind::Message | Kind::Secret => (true, usize::MAX),
            Kind::Duplicate | Kind::Garbled => (self.from_sessions.admit(now.moment), MAX_ODDITY_LEN),
            Kind::Refused | Kind::Stranger => (self.from_strangers.admit(now.moment), MAX_ODDITY_LEN),
        };
        let file =
            self.directory.link(session).filter(|_| kind != Kind::Stranger).unwrap_or(self.omitted.len() - 1);
        let (bytes, omitted, (peer, reason)) =
            (&bytes[..bytes.len().min(max_len)], &mut self.omitted[file], refusal);
        let head = Head {
            unix_nanos: now.unix_nanos,
            omitted: *omitted,
            peer_ip: match peer.ip() {
                IpAddr::V4(ip) => ip.to_ipv6_mapped().octets(),
                IpAddr::V6(ip) => ip.octets(),
            },
            session: session.0,
            len: bytes.len() as u32,
            peer_port: peer.port(),
            kind,
            reason,
            padding: [0; 4],
        };
        let fill = |space: &mut [u8]| {
            let (head_space, rest) = space.split_at_mut(size_of::<Head>());
            head_space.copy_from_slice(bytemuck::bytes_of(&head));
            rest.copy_from_slice(bytes);
            Ok::<_, ()>(space.len())
        };
        let is_written = is_admitted && self.ring.write(size_of::<Head>() + bytes.len(), fill).is_some();
        *omitted = if is_written { 0 } else { *omitted + 1 };
    }
}
