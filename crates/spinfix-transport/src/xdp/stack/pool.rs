//! How connections get a place in the pool, and give it up.

use std::net::Ipv4Addr;

use smoltcp::wire::EthernetAddress;

use super::Stack;
use crate::xdp::connection::{Connection, Role, Tuning};
use crate::xdp::flows::Flow;
use crate::xdp::wire::Wire;

impl<W: Wire> Stack<W> {
    /// Finds a place for a flow. Its socket is still closed.
    pub(super) fn open(
        &mut self,
        flow: Flow,
        role: Role,
        tuning: Tuning,
        next_hop: Ipv4Addr,
        guess: Option<EthernetAddress>,
    ) -> Option<usize> {
        if self.free.is_empty() {
            self.abort(self.most_expendable()?);
        }
        let index = self.free.pop()?;
        self.connections[index].begin(
            role,
            flow.peer,
            self.neighbours.hold(next_hop, guess),
            tuning,
            self.now,
        );
        self.flows.insert(index, flow);
        Some(index)
    }

    /// The oldest of those whose loss costs least: nothing, a repeated SYN, or a closed stream's last bytes.
    fn most_expendable(&self) -> Option<usize> {
        let cost = |connection: &Connection| match connection.role {
            Role::Closing if connection.has_said_all() => Some(0),
            Role::Closing if connection.socket().send_queue() == 0 => Some(1),
            Role::Knocking(_) => Some(2),
            Role::Closing => Some(3),
            _ => None,
        };
        let ranked = self.connections.iter().zip(0..);
        ranked
            .filter_map(|(each, index)| Some((cost(each)?, each.since, index)))
            .min()
            .map(|(.., index)| index)
    }

    /// Ends a connection at once, with a reset unless the peer expects nothing more.
    pub(super) fn abort(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        let is_reset_owed = !connection.has_said_all() && connection.marks.acknowledged.is_some();
        connection.socket_mut().abort();
        if is_reset_owed && self.flows.of(index).is_some() {
            self.transmit(index, self.now);
        }
        self.end(index);
    }

    pub(super) fn abort_all(&mut self, is_meant: impl Fn(Role) -> bool) {
        for index in 0..self.connections.len() {
            if is_meant(self.connections[index].role) {
                self.abort(index);
            }
        }
        self.ethernet.wire.flush();
    }

    /// Takes a connection off the network. An owner keeps its place, with what is unread, until it closes.
    pub(super) fn end(&mut self, index: usize) {
        match self.connections[index].role {
            Role::Dialing(token) | Role::Owned(token) => {
                self.detach(index);
                self.events.raise(index, token, true, true);
            }
            _ => self.release(index),
        }
    }

    pub(super) fn release(&mut self, index: usize) {
        self.detach(index);
        let connection = &mut self.connections[index];
        connection.socket_mut().abort();
        if let Role::Waiting(_) = std::mem::replace(&mut connection.role, Role::Free) {
            self.backlog.retain(|waiting| *waiting != index);
        }
        self.free.push(index);
    }

    pub(super) fn detach(&mut self, index: usize) {
        if self.flows.remove(index) {
            self.neighbours.release(self.connections[index].hop);
        }
    }
}
