//! The ARP cache: the Ethernet addresses of next hops.
//!
//! smoltcp's own cache is not used. It delays a write whenever an entry expires. It also sends only one ARP request
//! a second in total, so a dead host could starve the others. Here an entry stays in use while it is refreshed.

use std::net::Ipv4Addr;
use std::time::Duration;

use smoltcp::wire::EthernetAddress;

const ARP_RETRY_INTERVAL: Duration = Duration::from_millis(250);
/// An entry is refreshed only while there is something to send.
const REFRESH_INTERVAL: Duration = Duration::from_secs(5);

pub(super) struct Neighbour {
    address: Ipv4Addr,
    mac: Option<EthernetAddress>,
    next_request: Duration,
    connections: usize,
}

impl Neighbour {
    #[inline]
    pub(super) fn address(&self) -> Ipv4Addr {
        self.address
    }

    #[inline]
    pub(super) fn mac(&self) -> Option<EthernetAddress> {
        self.mac
    }

    /// The earliest time for the next ARP request.
    #[inline]
    pub(super) fn next_request(&self) -> Duration {
        self.next_request
    }

    /// Whether an ARP request is due. If so, it is counted as sent.
    #[inline]
    pub(super) fn take_due_request(&mut self, now: Duration) -> bool {
        let is_due = self.next_request <= now;
        if is_due {
            self.next_request = now + ARP_RETRY_INTERVAL;
        }
        is_due
    }
}

/// Has room for one next hop for each connection.
pub(super) struct ArpCache(Vec<Neighbour>);

impl ArpCache {
    pub(super) fn new(connections: usize) -> Self {
        Self(Vec::with_capacity(connections))
    }

    #[inline]
    pub(super) fn get(&mut self, hop: usize) -> &mut Neighbour {
        &mut self.0[hop]
    }

    fn find(&self, address: Ipv4Addr) -> Option<usize> {
        self.0.iter().position(|neighbour| neighbour.connections > 0 && neighbour.address == address)
    }

    /// Adds a connection through `address`, and returns the entry's index. `guess` is used until an ARP reply
    /// arrives.
    pub(super) fn acquire(&mut self, address: Ipv4Addr, guess: Option<EthernetAddress>) -> usize {
        let hop = self.find(address).unwrap_or_else(|| {
            let new = Neighbour { address, mac: None, next_request: Duration::ZERO, connections: 0 };
            match self.0.iter().position(|neighbour| neighbour.connections == 0) {
                Some(unused) => {
                    self.0[unused] = new;
                    unused
                }
                None => {
                    self.0.push(new);
                    self.0.len() - 1
                }
            }
        });
        self.0[hop].mac = self.0[hop].mac.or(guess);
        self.0[hop].connections += 1;
        hop
    }

    pub(super) fn release(&mut self, hop: usize) {
        self.0[hop].connections -= 1;
    }

    /// Records the sender of an ARP packet. Returns the entry's index if its connections were waiting for the
    /// address.
    pub(super) fn learn(&mut self, address: Ipv4Addr, mac: EthernetAddress, now: Duration) -> Option<usize> {
        let hop = self.find(address)?;
        self.0[hop].next_request = now + REFRESH_INTERVAL;
        self.0[hop].mac.replace(mac).is_none().then_some(hop)
    }
}
