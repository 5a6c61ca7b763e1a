//! The Ethernet addresses of next hops.
//!
//! smoltcp's own table would hold up a write whenever an entry expires, and asks for one address a second in
//! all, so that a dead host could starve the rest. Here an address stays in use while it is asked for again.

use std::net::Ipv4Addr;
use std::time::Duration;

use smoltcp::wire::EthernetAddress;

const ASK_AGAIN: Duration = Duration::from_millis(250);
/// Only while there is something to send.
const REFRESH: Duration = Duration::from_secs(5);

pub(super) struct Neighbour {
    pub(super) address: Ipv4Addr,
    pub(super) mac: Option<EthernetAddress>,
    pub(super) next_question: Duration,
    connections: usize,
}

impl Neighbour {
    /// Whether to ask for it now. If so, it counts as asked.
    #[inline]
    pub(super) fn take_question(&mut self, now: Duration) -> bool {
        let is_due = self.next_question <= now;
        if is_due {
            self.next_question = now + ASK_AGAIN;
        }
        is_due
    }
}

/// Has room for one next hop for each connection.
pub(super) struct Neighbours(Vec<Neighbour>);

impl Neighbours {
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

    /// The entry for one more connection through `address`. A `guess` serves until ARP has answered.
    pub(super) fn hold(&mut self, address: Ipv4Addr, guess: Option<EthernetAddress>) -> usize {
        let hop = self.find(address).unwrap_or_else(|| {
            let new = Neighbour { address, mac: None, next_question: Duration::ZERO, connections: 0 };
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

    /// Takes in what ARP has said. Returns the entry if its connections have been waiting for that.
    pub(super) fn learn(&mut self, address: Ipv4Addr, mac: EthernetAddress, now: Duration) -> Option<usize> {
        let hop = self.find(address)?;
        self.0[hop].next_question = now + REFRESH;
        self.0[hop].mac.replace(mac).is_none().then_some(hop)
    }
}
