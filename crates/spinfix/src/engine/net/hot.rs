//! The few connections that a pinned loop reads on every turn, without waiting for an event.

use std::time::Duration;

use spinfix_transport::Transport;

use super::{ConnectionId, Net, Owner};

/// A hot socket leaves the hot set if it has been quiet for this long while another one was not.
const QUIET_TIMEOUT: Duration = Duration::from_millis(50);
/// After this many reads, a hot socket is taken out of epoll, which makes the kernel deliver its input faster. That
/// costs a system call, so it is not done for a short burst.
const READS_BEFORE_UNWATCH: u32 = 32;

impl<T: Transport> Net<T> {
    /// A session's connection has received bytes, so more are likely.
    #[inline]
    pub(in crate::engine) fn mark_hot(&mut self, id: ConnectionId) {
        let Some(connection) = &mut self.slots[id.0].connection else { return };
        connection.hot_reads = connection.hot_reads.saturating_add(1);
        self.last_input = connection.last_read;
        if self.max_hot > 0 && !self.hot.contains(&id.0) {
            connection.hot_reads = 1;
            self.add_hot(id.0);
        }
    }

    /// A socket that is out of epoll is not displaced. It stays until it goes quiet.
    fn add_hot(&mut self, index: usize) {
        if self.hot.len() >= self.max_hot {
            let is_watched =
                |hot: &usize| self.slots[*hot].connection.as_ref().is_none_or(|hot| hot.is_watched);
            let Some(oldest) = self.hot.iter().rposition(is_watched) else { return };
            self.hot.remove(oldest);
        }
        self.hot.insert(0, index);
    }

    /// Goes back to events for a connection. It stays hot if the transport cannot watch it again now.
    pub(in crate::engine) fn remove_hot(&mut self, id: ConnectionId) {
        if let Some(connection) = self.slots[id.0].connection.as_mut().filter(|hot| !hot.is_watched) {
            if self.transport.watch(&mut connection.stream).is_err() {
                return;
            }
            connection.is_watched = true;
            connection.hot_reads = 0;
        }
        self.hot.retain(|hot| *hot != id.0);
    }

    #[inline]
    pub(super) fn update_hot_sockets(&mut self) {
        for place in (0..self.hot.len()).rev() {
            let index = self.hot[place];
            let Some(hot) = &mut self.slots[index].connection else { continue };
            // A socket that cannot write needs events, to learn when it can.
            if hot.last_read + QUIET_TIMEOUT < self.last_input || !(hot.writable || hot.is_watched) {
                self.remove_hot(ConnectionId(index));
            } else if hot.is_watched && hot.writable && hot.hot_reads >= READS_BEFORE_UNWATCH {
                self.transport.unwatch(&mut hot.stream);
                hot.is_watched = false;
            }
        }
    }

    #[inline]
    pub(in crate::engine) fn has_no_hot_sockets(&self) -> bool {
        self.hot.is_empty()
    }

    #[inline]
    pub(in crate::engine) fn assume_hot_sockets_readable(
        &mut self,
        mut on_each: impl FnMut(ConnectionId, Owner),
    ) {
        for &index in &self.hot {
            if let Some(connection) = &mut self.slots[index].connection {
                connection.readable = true;
                on_each(ConnectionId(index), connection.owner);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::net::{TcpListener, TcpStream};

    use spinfix_session::Moment;
    use spinfix_transport::{KernelStream, KernelTcp, SocketOptions};

    use super::super::{Connection, EventSource};
    use super::*;
    use crate::config::Limits;
    use crate::sys::arena::{Arena, Pool};

    const FIRST: ConnectionId = ConnectionId(0);
    const SECOND: ConnectionId = ConnectionId(1);

    /// Two connections and room for one hot socket. The first is hot, and out of epoll.
    fn with_first_unwatched() -> (Net<KernelTcp>, [TcpStream; 2]) {
        let arena = Arena::new(2 * Limits::INPUT_LEN, [0; 3]).unwrap();
        let inputs = (0..2).map(|_| arena.block(Limits::INPUT_LEN, Pool::LargeInputs));
        let mut net = Net::new(KernelTcp::new().unwrap(), inputs, 1);
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let peers = [FIRST, SECOND].map(|id| {
            assert_eq!(connect(&mut net, &listener), id);
            listener.accept().unwrap().0
        });
        (0..READS_BEFORE_UNWATCH).for_each(|_| net.mark_hot(FIRST));
        net.update_hot_sockets();
        (net, peers)
    }

    fn connect(net: &mut Net<KernelTcp>, listener: &TcpListener) -> ConnectionId {
        net.connect(listener.local_addr().unwrap(), &SocketOptions::default(), 0, Moment(0)).unwrap()
    }

    fn connection(net: &mut Net<KernelTcp>, id: ConnectionId) -> &mut Connection<KernelStream> {
        net.slots[id.0].connection.as_mut().unwrap()
    }

    fn has_event(net: &mut Net<KernelTcp>, timeout: Duration) -> bool {
        let mut has_event = false;
        net.poll(timeout, |source| has_event |= matches!(source, EventSource::Connection(FIRST, _))).unwrap();
        has_event
    }

    #[test]
    fn an_unwatched_socket_stays_hot_and_gets_its_events_back_once_it_goes_quiet() {
        let (mut net, [mut peer, _other]) = with_first_unwatched();
        peer.write_all(b"8").unwrap();
        net.mark_hot(SECOND);
        assert!(!has_event(&mut net, Duration::ZERO) && net.hot == [0]);
        connection(&mut net, SECOND).last_read = Moment(0) + 2 * QUIET_TIMEOUT;
        net.mark_hot(SECOND);
        assert!(has_event(&mut net, Duration::from_secs(30)) && net.hot.is_empty());
    }

    #[test]
    fn a_slot_gets_its_events_while_its_generation_wraps() {
        let (mut net, _peers) = with_first_unwatched();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        net.close(FIRST);
        net.slots[0].generation = u32::MAX;
        for generation in [u32::MAX, 0] {
            assert_eq!(connect(&mut net, &listener), FIRST);
            assert_eq!(net.slots[0].generation, generation);
            assert!((0..2).any(|_| has_event(&mut net, Duration::from_secs(30))));
            net.close(FIRST);
        }
    }

    #[test]
    fn an_unwatched_socket_that_cannot_write_learns_when_it_can() {
        let (mut net, _peers) = with_first_unwatched();
        has_event(&mut net, Duration::ZERO);
        connection(&mut net, FIRST).writable = false;
        assert!(has_event(&mut net, Duration::from_secs(30)) && net.is_writable(FIRST));
    }
}
