//! The few connections that a pinned loop reads on every turn, without waiting for an event.

use std::time::Duration;

use spinfix_transport::Transport;

use super::{Net, Owner};

/// A hot socket that has been quiet for this long, while another is not, goes back to events.
const COOLING: Duration = Duration::from_millis(50);
/// A hot socket that has brought bytes this often is taken off the transport's watch, which speeds up its
/// delivery. Each change is a system call, so a short burst does not earn one.
const SETTLING_READS: u32 = 32;

impl<T: Transport> Net<T> {
    /// A session's connection has brought bytes, so more are likely.
    #[inline]
    pub(in crate::engine) fn heat(&mut self, index: usize) {
        let Some(connection) = &mut self.slots[index].connection else { return };
        connection.hot_reads = connection.hot_reads.saturating_add(1);
        self.last_heated = connection.last_read;
        if self.max_hot > 0 && !self.hot.contains(&index) {
            connection.hot_reads = 1;
            self.admit(index);
        }
    }

    /// Those that have settled keep their places until they cool.
    fn admit(&mut self, index: usize) {
        if self.hot.len() >= self.max_hot {
            let is_watched =
                |hot: &usize| self.slots[*hot].connection.as_ref().is_none_or(|hot| hot.is_watched);
            let Some(oldest) = self.hot.iter().rposition(is_watched) else { return };
            self.hot.remove(oldest);
        }
        self.hot.insert(0, index);
    }

    /// Leaves a connection to the transport's events, unless the transport cannot watch it again now.
    pub(in crate::engine) fn cool(&mut self, index: usize) {
        if let Some(connection) = self.slots[index].connection.as_mut().filter(|hot| !hot.is_watched) {
            if self.transport.watch(&mut connection.stream).is_err() {
                return;
            }
            (connection.is_watched, connection.hot_reads) = (true, 0);
        }
        self.hot.retain(|hot| *hot != index);
    }

    #[inline]
    pub(super) fn tend_hot_sockets(&mut self) {
        for place in (0..self.hot.len()).rev() {
            let index = self.hot[place];
            let Some(hot) = &mut self.slots[index].connection else { continue };
            // Only an event tells of room to write.
            if hot.last_read + COOLING < self.last_heated || !(hot.writable || hot.is_watched) {
                self.cool(index);
            } else if hot.is_watched && hot.writable && hot.hot_reads >= SETTLING_READS {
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
    pub(in crate::engine) fn assume_hot_sockets_readable(&mut self, mut mark: impl FnMut(usize, Owner)) {
        for &index in &self.hot {
            if let Some(connection) = &mut self.slots[index].connection {
                connection.readable = true;
                mark(index, connection.owner);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::net::{TcpListener, TcpStream};

    use spinfix_session::Moment;
    use spinfix_transport::{KernelTcp, SocketOptions};

    use super::super::{INPUT_LEN, Target};
    use super::*;
    use crate::arena::{Arena, Pool};

    /// Two connections with one hot place, which the first has settled in.
    fn settled() -> (Net<KernelTcp>, [TcpStream; 2]) {
        let (arena, listener) =
            (Arena::new(2 * INPUT_LEN, [0; 3]).unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
        let inputs = (0..2).map(|_| arena.block(INPUT_LEN, Pool::LargeInputs));
        let (mut net, address) =
            (Net::new(KernelTcp::new().unwrap(), inputs, 1), listener.local_addr().unwrap());
        let peers = [0, 1].map(|link| {
            let dial = |tcp: &mut KernelTcp, token| {
                Ok((tcp.connect(address, &SocketOptions::default(), token)?, address))
            };
            assert_eq!(net.open(Owner::Session(link), Moment(0), dial).unwrap(), link);
            listener.accept().unwrap().0
        });
        (0..SETTLING_READS).for_each(|_| net.heat(0));
        net.tend_hot_sockets();
        (net, peers)
    }

    fn has_event(net: &mut Net<KernelTcp>, timeout: Duration) -> bool {
        let mut has_event = false;
        net.poll(timeout, |target| has_event |= matches!(target, Target::Slot(0, _))).unwrap();
        has_event
    }

    #[test]
    fn a_settled_socket_keeps_its_place_and_gets_its_events_back_once_it_cools() {
        let (mut net, [mut peer, _other]) = settled();
        peer.write_all(b"8").unwrap();
        net.heat(1);
        assert!(!has_event(&mut net, Duration::ZERO) && net.hot == [0]);
        net.connection(1).unwrap().last_read = Moment(0) + 2 * COOLING;
        net.heat(1);
        assert!(has_event(&mut net, Duration::from_secs(30)) && net.hot.is_empty());
    }

    #[test]
    fn a_slot_gets_its_events_while_its_generation_wraps() {
        let (mut net, _peers) = settled();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        net.close(0);
        net.slots[0].generation = u32::MAX;
        for generation in [u32::MAX, 0] {
            let dial = |tcp: &mut KernelTcp, token| {
                Ok((tcp.connect(address, &SocketOptions::default(), token)?, address))
            };
            assert_eq!(net.open(Owner::Session(0), Moment(0), dial).unwrap(), 0);
            assert_eq!(net.slots[0].generation, generation);
            assert!((0..2).any(|_| has_event(&mut net, Duration::from_secs(30))));
            net.close(0);
        }
    }

    #[test]
    fn a_settled_socket_that_cannot_write_is_told_of_room() {
        let (mut net, _peers) = settled();
        has_event(&mut net, Duration::ZERO);
        net.connection(0).unwrap().writable = false;
        assert!(has_event(&mut net, Duration::from_secs(30)) && net.connection(0).unwrap().writable);
    }
}
