//! Allocating, evicting and freeing the slots of the connection pool.

use std::net::Ipv4Addr;

use smoltcp::wire::EthernetAddress;

use super::TcpStack;
use super::connection::{SlotState, StreamOptions, TcpConnection};
use super::flows::Flow;
use crate::xdp::frame_io::FrameIo;

impl<Io: FrameIo> TcpStack<Io> {
    /// Allocates a slot for a flow, evicting another connection if necessary. The slot's socket is still closed.
    pub(super) fn open(
        &mut self,
        flow: Flow,
        slot_state: SlotState,
        stream_options: StreamOptions,
        next_hop: Ipv4Addr,
        guess: Option<EthernetAddress>,
    ) -> Option<usize> {
        if self.free.is_empty() {
            self.abort(self.eviction_candidate()?);
        }
        let index = self.free.pop()?;
        self.connections[index].begin(
            slot_state,
            flow.peer,
            self.arp_cache.acquire(next_hop, guess),
            stream_options,
            self.now,
        );
        self.flows.insert(index, flow);
        Some(index)
    }

    /// The oldest of the connections that are cheapest to lose. In order, the loss is: nothing, our FIN, a
    /// handshake that the peer will repeat, or the last bytes of a closed stream.
    fn eviction_candidate(&self) -> Option<usize> {
        let cost = |connection: &TcpConnection| match connection.slot_state() {
            SlotState::Closing if connection.is_fin_acknowledged() => Some(0),
            SlotState::Closing if connection.socket().send_queue() == 0 => Some(1),
            SlotState::Accepting(_) => Some(2),
            SlotState::Closing => Some(3),
            _ => None,
        };
        let ranked = self.connections.iter().zip(0..);
        ranked
            .filter_map(|(each, index)| Some((cost(each)?, each.since(), index)))
            .min()
            .map(|(.., index)| index)
    }

    /// Ends a connection at once, with a reset unless the peer expects nothing more.
    pub(super) fn abort(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        let needs_reset = !connection.is_fin_acknowledged() && connection.sequence().acknowledged().is_some();
        connection.socket_mut().abort();
        if needs_reset && self.flows.of(index).is_some() {
            self.transmit(index, self.now);
        }
        self.end(index);
    }

    pub(super) fn abort_all(&mut self, matches: impl Fn(SlotState) -> bool) {
        for index in 0..self.connections.len() {
            if matches(self.connections[index].slot_state()) {
                self.abort(index);
            }
        }
        self.ethernet.flush();
    }

    /// Handles the end of a connection. If the caller has the stream, the slot and its unread bytes stay until
    /// `close`.
    pub(super) fn end(&mut self, index: usize) {
        match self.connections[index].slot_state() {
            SlotState::Connecting(token) | SlotState::Owned(token) => {
                self.detach(index);
                self.events.raise(index, token, true, true);
            }
            _ => self.release(index),
        }
    }

    pub(super) fn release(&mut self, index: usize) {
        self.detach(index);
        if let SlotState::InBacklog(_) = self.connections[index].slot_state() {
            self.backlog.retain(|waiting| *waiting != index);
        }
        self.connections[index].free();
        self.free.push(index);
    }

    /// Removes a connection from the flow table, so it receives and sends no more segments.
    pub(super) fn detach(&mut self, index: usize) {
        if self.flows.remove(index) {
            self.arp_cache.release(self.connections[index].hop());
        }
    }
}
