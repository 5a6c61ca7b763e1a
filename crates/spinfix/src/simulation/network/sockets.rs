//! The socket calls that a node makes on the [`Network`]. Events are edge-triggered, like those of epoll.

use std::io::{self, ErrorKind};
use std::mem;
use std::time::Duration;

use spinfix_codec::{Frame, Framer};

use super::{ConnectionIndex, Network, SimConnection, StreamPosition};
use crate::simulation::coverage::Case;
use crate::simulation::frame::without_reset_flag;
use crate::simulation::node_id::NodeId;
use crate::simulation::rng::Rng;
use crate::simulation::trace::Trace;
use crate::transport::{Event, Token};

impl Network {
    pub(crate) fn listen(&mut self, token: Token) {
        self.listener = Some(token);
    }

    pub(crate) fn close_listener(&mut self, now: Duration) {
        self.listener = None;
        for index in mem::take(&mut self.accept_queue) {
            self.close(index, NodeId::Acceptor, now);
        }
    }

    pub(crate) fn accept(&mut self, token: Token) -> io::Result<ConnectionIndex> {
        if self.accept_queue.is_empty() {
            return Err(ErrorKind::WouldBlock.into());
        }
        let index = self.accept_queue.remove(0);
        self.connections[index].sockets[NodeId::Acceptor].token = Some(token);
        Ok(index)
    }

    pub(crate) fn connect(&mut self, token: Token) -> ConnectionIndex {
        let mut connection =
            SimConnection { had_wrong_clock: self.is_any_clock_wrong, ..SimConnection::default() };
        connection.sockets[NodeId::Initiator].token = Some(token);
        self.connections.push(connection);
        self.connections.len() - 1
    }

    pub(crate) fn finish_connect(&self, index: ConnectionIndex) -> io::Result<()> {
        let connection = &self.connections[index];
        if connection.is_established {
            Ok(())
        } else if connection.sockets[NodeId::Initiator].is_reset {
            Err(ErrorKind::ConnectionRefused.into())
        } else {
            Err(ErrorKind::WouldBlock.into())
        }
    }

    pub(crate) fn read(
        &mut self,
        index: ConnectionIndex,
        node: NodeId,
        buffer: &mut [u8],
        rng: &mut Rng,
        trace: &mut Trace,
    ) -> io::Result<usize> {
        let peer = node.peer();
        let arrived = self.connections[index].sockets[peer].output.arrived;
        let len = self.maybe_shorten(arrived.min(buffer.len()), rng);
        let sockets = &mut self.connections[index].sockets;
        if sockets[node].is_reset && len == 0 {
            return Err(ErrorKind::ConnectionReset.into());
        }
        let input = &mut sockets[peer].output;
        if len == 0 {
            return if input.has_eof_arrived { Ok(0) } else { Err(ErrorKind::WouldBlock.into()) };
        }
        buffer[..len].copy_from_slice(&input.bytes[..len]);
        input.bytes.drain(..len);
        input.arrived -= len;
        match Framer::default().next(&buffer[..len], usize::MAX) {
            Frame::Incomplete(_) => trace.count(Case::SplitRead),
            Frame::Complete(first_len) if first_len < len => trace.count(Case::MergedRead),
            _ => {}
        }
        if mem::take(&mut sockets[peer].is_write_blocked) {
            self.push_event(index, peer, false, true);
        }
        Ok(len)
    }

    /// Returns where in the stream the bytes start, and how many of them were written.
    pub(crate) fn write(
        &mut self,
        index: ConnectionIndex,
        node: NodeId,
        bytes: &[u8],
        rng: &mut Rng,
        trace: &mut Trace,
    ) -> io::Result<(StreamPosition, usize)> {
        let sockets = &self.connections[index].sockets;
        let room = self.pipe_capacity.saturating_sub(sockets[node].output.bytes.len());
        let has_input = sockets[node.peer()].output.arrived > 0;
        let len = self.maybe_shorten(bytes.len().min(room), rng);
        let socket = &mut self.connections[index].sockets[node];
        if socket.is_reset {
            if has_input {
                trace.count(Case::WriteFailedWithInputPending);
            }
            return Err(ErrorKind::BrokenPipe.into());
        }
        if len == 0 {
            socket.is_write_blocked = true;
            trace.count(Case::FullSendBuffer);
            return Err(ErrorKind::WouldBlock.into());
        }
        if len < bytes.len() {
            trace.count(Case::ShortWrite);
        }
        let offset = socket.output.total_written;
        let is_logon = node == NodeId::Initiator && offset == 0;
        let seq_num = self.rewrite_logon_to.take_if(|_| is_logon);
        let rewritten = seq_num.and_then(|seq_num| without_reset_flag(&bytes[..len], seq_num));
        if rewritten.is_some() {
            trace.count(Case::ResetFlagIgnored);
        }
        socket.output.bytes.extend_from_slice(rewritten.as_deref().unwrap_or(&bytes[..len]));
        socket.output.total_written += len;
        Ok((StreamPosition { connection: index, offset }, len))
    }

    pub(crate) fn shutdown(&mut self, index: ConnectionIndex, node: NodeId) {
        self.note_deliberate_close(index, node);
        self.connections[index].sockets[node].output.is_shut_down = true;
    }

    /// The node's gateway has decided to end the connection. This is not called when its process is killed.
    pub(crate) fn note_deliberate_close(&mut self, index: ConnectionIndex, node: NodeId) {
        let input = &mut self.connections[index].sockets[node.peer()].output;
        let in_flight = input.bytes.len() - input.arrived;
        input.arrived_before_close.get_or_insert(input.total_written.saturating_sub(in_flight));
    }

    /// As in Linux, closing with unread input resets the connection, and drops the output that is still in flight.
    pub(crate) fn close(&mut self, index: ConnectionIndex, node: NodeId, now: Duration) {
        let connection = &mut self.connections[index];
        connection.sockets[node].is_closed = true;
        connection.sockets[node].output.is_shut_down = true;
        if connection.sockets[node.peer()].output.arrived > 0 && !connection.is_cut {
            connection.is_cut = true;
            connection.sockets[node.peer()].notices_cut_at = Some(now);
        }
    }

    pub(crate) fn poll(&mut self, node: NodeId, on_event: impl FnMut(Event)) {
        self.events[node].drain(..).for_each(on_event);
    }

    /// For the end of a process.
    pub(crate) fn discard_events(&mut self, node: NodeId) {
        self.events[node].clear();
    }
}
