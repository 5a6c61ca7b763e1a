//! TCP as two programs see it: bytes arrive late and in pieces, buffers fill, and connections break.

mod sockets;

use std::time::Duration;

use super::coverage::Case;
use super::node_id::NodeId;
use super::rng::Rng;
use super::trace::Trace;
use crate::transport::{Event, Token};

/// Connections are numbered from 0, in the order in which the initiator opens them.
pub(super) type ConnectionIndex = usize;

/// A place in the bytes that one node has written to a connection.
#[derive(Clone, Copy)]
pub(super) struct StreamPosition {
    pub(super) connection: ConnectionIndex,
    pub(super) offset: usize,
}

/// One direction of a connection.
#[derive(Default)]
struct Pipe {
    /// The bytes that have been written and not yet read.
    bytes: Vec<u8>,
    /// How many of `bytes` have arrived, and can be read.
    arrived: usize,
    total_written: usize,
    /// How many bytes in total had arrived when the reading gateway decided to end the connection.
    arrived_before_close: Option<usize>,
    is_shut_down: bool,
    has_eof_arrived: bool,
}

/// One end of a connection.
#[derive(Default)]
struct SimSocket {
    /// At the acceptor, `None` until the connection is accepted.
    token: Option<Token>,
    /// From this socket to the other.
    output: Pipe,
    is_closed: bool,
    /// If so, writes fail. Reads fail too, after they have returned the bytes that had arrived.
    is_reset: bool,
    is_write_blocked: bool,
    /// Whether the node's journal manager stalled while the socket was open. The journal may then have been full.
    had_journal_stall: bool,
    /// When the socket learns that the connection is cut. `None` if it never does.
    notices_cut_at: Option<Duration>,
}

#[derive(Default)]
struct SimConnection {
    sockets: [SimSocket; 2],
    is_established: bool,
    is_cut: bool,
    /// Whether a wall clock was off by more than `MaxLatency` while the connection was open.
    had_wrong_clock: bool,
}

pub(super) struct Network {
    connections: Vec<SimConnection>,
    /// All earlier connections are closed at both ends.
    first_open: ConnectionIndex,
    /// How many bytes a connection holds in each direction.
    pipe_capacity: usize,
    /// The token of the acceptor's listener, while it listens.
    listener: Option<Token>,
    accept_queue: Vec<ConnectionIndex>,
    /// For each node's next poll.
    events: [Vec<Event>; 2],
    /// The connection is cut after this many more bytes from this node have arrived.
    cut_after: Option<(NodeId, usize)>,
    /// The initiator's next Logon loses its ResetSeqNumFlag(141), and gets this MsgSeqNum.
    rewrite_logon_to: Option<u64>,
    /// The first connection that is opened after the faults have stopped. `None` until they stop.
    first_fault_free: Option<ConnectionIndex>,
    is_any_clock_wrong: bool,
}

impl Network {
    pub(super) fn new(pipe_capacity: usize) -> Self {
        Self {
            connections: Vec::new(),
            first_open: 0,
            pipe_capacity,
            listener: None,
            accept_queue: Vec::new(),
            events: Default::default(),
            cut_after: None,
            rewrite_logon_to: None,
            first_fault_free: None,
            is_any_clock_wrong: false,
        }
    }

    // Faults.

    pub(super) fn cut_after(&mut self, writer: NodeId, len: usize) {
        self.cut_after = Some((writer, len));
    }

    /// Cuts every connection without an event, because a host that loses power tells its peer nothing.
    pub(super) fn cut_silently(&mut self) {
        for connection in self.open_connections() {
            connection.is_cut |= connection.is_established;
        }
    }

    /// Makes the acceptor see the next Logon without its ResetSeqNumFlag(141), and with this MsgSeqNum.
    pub(super) fn rewrite_next_logon(&mut self, seq_num: u64) {
        self.rewrite_logon_to = Some(seq_num);
    }

    /// A connection that is already cut stays cut.
    pub(super) fn stop_faults(&mut self) {
        self.cut_after = None;
        self.first_fault_free = Some(self.connections.len());
    }

    pub(super) fn set_any_clock_wrong(&mut self, is_wrong: bool) {
        self.is_any_clock_wrong = is_wrong;
        for connection in self.open_connections() {
            connection.had_wrong_clock |= is_wrong;
        }
    }

    pub(super) fn note_journal_stall(&mut self, node: NodeId) {
        for connection in self.open_connections() {
            let socket = &mut connection.sockets[node];
            socket.had_journal_stall |= !socket.is_closed;
        }
    }

    fn open_connections(&mut self) -> &mut [SimConnection] {
        &mut self.connections[self.first_open..]
    }

    // What the operator and the checks ask.

    pub(super) fn is_connected(&self, node: NodeId) -> bool {
        let is_up =
            |connection: &SimConnection| connection.is_established && !connection.sockets[node].is_closed;
        self.connections[self.first_open..].iter().any(is_up)
    }

    pub(super) fn is_fault_free(&self, connection: ConnectionIndex) -> bool {
        self.first_fault_free.is_some_and(|first| connection >= first)
    }

    pub(super) fn had_wrong_clock(&self, connection: ConnectionIndex) -> bool {
        self.connections[connection].had_wrong_clock
    }

    pub(super) fn any_had_wrong_clock(&self) -> bool {
        self.connections.iter().any(|connection| connection.had_wrong_clock)
    }

    pub(super) fn had_journal_stall(&self, connection: ConnectionIndex, node: NodeId) -> bool {
        self.connections[connection].sockets[node].had_journal_stall
    }

    /// Whether the reading gateway ended the connection, and all bytes from `writer` up to `end` had arrived by then.
    pub(super) fn arrived_before_close(&self, writer: NodeId, end: StreamPosition) -> bool {
        let pipe = &self.connections[end.connection].sockets[writer].output;
        pipe.arrived_before_close.is_some_and(|arrived| end.offset <= arrived)
    }

    // Moving bytes.

    /// Completes connects, moves bytes and reports cuts. Returns whether there was anything to do.
    pub(super) fn step(&mut self, rng: &mut Rng, trace: &mut Trace) -> bool {
        let is_closed = |connection: &SimConnection| connection.sockets.iter().all(|socket| socket.is_closed);
        while self.connections.get(self.first_open).is_some_and(is_closed) {
            self.first_open += 1;
        }
        let mut has_worked = false;
        for index in self.first_open..self.connections.len() {
            has_worked |= self.handshake(index, trace);
            for node in NodeId::BOTH {
                has_worked |= self.transmit(index, node, rng, trace);
                let socket = &mut self.connections[index].sockets[node];
                if socket.notices_cut_at.is_some_and(|time| time <= trace.now()) {
                    socket.notices_cut_at = None;
                    self.report_cut(index, node, rng);
                    has_worked = true;
                }
            }
        }
        has_worked
    }

    /// Establishes or refuses a new connection. Returns whether the connection was new.
    fn handshake(&mut self, index: ConnectionIndex, trace: &mut Trace) -> bool {
        let connection = &mut self.connections[index];
        if connection.is_established || connection.is_cut {
            return false;
        }
        if let Some(token) = self.listener {
            connection.is_established = true;
            self.accept_queue.push(index);
            self.events[NodeId::Acceptor].push(Event { token, readable: true, writable: false });
        } else {
            trace.count(Case::ConnectionRefused);
            connection.is_cut = true;
            connection.sockets[NodeId::Initiator].is_reset = true;
            connection.sockets[NodeId::Acceptor].is_closed = true;
        }
        self.push_event(index, NodeId::Initiator, false, true);
        true
    }

    /// Lets some of the bytes that `writer` has in flight arrive. Returns whether anything was in flight.
    fn transmit(&mut self, index: ConnectionIndex, writer: NodeId, rng: &mut Rng, trace: &mut Trace) -> bool {
        let connection = &self.connections[index];
        let pipe = &connection.sockets[writer].output;
        let in_flight = pipe.bytes.len() - pipe.arrived;
        if connection.is_cut || (in_flight == 0 && pipe.is_shut_down == pipe.has_eof_arrived) {
            return false;
        }
        let mut len = self.maybe_shorten(in_flight, rng);
        let connection = &mut self.connections[index];
        if connection.sockets[writer.peer()].is_closed && len > 0 {
            connection.is_cut = true;
            connection.sockets[writer].notices_cut_at = Some(trace.now());
            return true;
        }
        match self.cut_after {
            Some((node, left)) if node == writer && left < len => {
                self.cut_after = None;
                len = left;
                connection.cut(writer, len, rng, trace);
            }
            Some((node, left)) if node == writer => self.cut_after = Some((writer, left - len)),
            _ => {}
        }
        let pipe = &mut connection.sockets[writer].output;
        pipe.arrived += len;
        pipe.has_eof_arrived = pipe.is_shut_down && pipe.arrived == pipe.bytes.len();
        self.push_event(index, writer.peer(), true, false);
        true
    }

    /// The node sees either a reset or, as it would through a proxy, an end of file after the last bytes that arrived.
    fn report_cut(&mut self, index: ConnectionIndex, node: NodeId, rng: &mut Rng) {
        let sockets = &mut self.connections[index].sockets;
        if rng.one_in(2) {
            sockets[node].is_reset = true;
        } else {
            sockets[node.peer()].output.has_eof_arrived = true;
        }
        self.push_event(index, node, true, true);
    }

    /// Usually `len`. Until the faults stop, sometimes less.
    fn maybe_shorten(&self, len: usize, rng: &mut Rng) -> usize {
        if self.first_fault_free.is_none() && len > 1 && rng.one_in(5) {
            rng.in_range(1..=len - 1)
        } else {
            len
        }
    }

    fn push_event(&mut self, index: ConnectionIndex, node: NodeId, readable: bool, writable: bool) {
        let socket = &self.connections[index].sockets[node];
        if let Some(token) = socket.token.filter(|_| !socket.is_closed) {
            self.events[node].push(Event { token, readable, writable });
        }
    }
}

impl SimConnection {
    /// Cuts the connection after the next `last_len` bytes from `writer`.
    fn cut(&mut self, writer: NodeId, last_len: usize, rng: &mut Rng, trace: &mut Trace) {
        self.is_cut = true;
        trace.count(Case::Cut);
        for socket in &mut self.sockets {
            if rng.one_in(8) {
                socket.notices_cut_at = None;
                trace.count(Case::SilentCut);
            } else {
                socket.notices_cut_at = Some(trace.now() + rng.duration_up_to(Duration::from_millis(300)));
            }
        }
        let pipe = &self.sockets[writer].output;
        let lost = &pipe.bytes[pipe.arrived + last_len..];
        if !lost.starts_with(b"8=F") {
            trace.count(Case::CutInsideMessage);
        }
        trace.log(writer, || format!("is cut off, and its last {} bytes are lost", lost.len()));
    }
}
