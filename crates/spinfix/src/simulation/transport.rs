//! The [`Transport`] of a simulated gateway. It uses the simulated network, and shows each write to the checker.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use super::environment::{Environment, SharedEnvironment};
use super::network::ConnectionIndex;
use super::node_id::NodeId;
use crate::sys::test_hooks::crash_point;
use crate::transport::{Event, SocketOptions, Token, Transport, Waker};

pub(super) struct SimTransport {
    env: SharedEnvironment,
    node: NodeId,
}

/// Dropping it closes the listener, as the end of a process does.
pub(super) struct SimListener(SharedEnvironment);

/// Dropping it closes the socket, as the end of a process does.
pub(super) struct SimStream {
    env: SharedEnvironment,
    node: NodeId,
    connection: ConnectionIndex,
}

impl Drop for SimListener {
    fn drop(&mut self) {
        let Environment { network, trace, .. } = &mut *self.0.lock();
        network.close_listener(trace.now());
    }
}

impl Drop for SimStream {
    fn drop(&mut self) {
        let Environment { network, trace, .. } = &mut *self.env.lock();
        trace.log(self.node, || format!("closes connection {}", self.connection));
        network.close(self.connection, self.node, trace.now());
    }
}

impl SimTransport {
    pub(super) fn new(env: SharedEnvironment, node: NodeId) -> Self {
        Self { env, node }
    }

    fn stream(&self, connection: ConnectionIndex) -> SimStream {
        SimStream { env: self.env.clone(), node: self.node, connection }
    }
}

impl Transport for SimTransport {
    type Listener = SimListener;
    type Stream = SimStream;

    fn listen(
        &mut self,
        address: SocketAddr,
        _: &SocketOptions,
        token: Token,
    ) -> io::Result<(SimListener, SocketAddr)> {
        self.env.lock().network.listen(token);
        Ok((SimListener(self.env.clone()), address))
    }

    fn accept(&mut self, _: &mut SimListener, token: Token) -> io::Result<(SimStream, SocketAddr)> {
        let connection = self.env.lock().network.accept(token)?;
        Ok((self.stream(connection), (Ipv4Addr::LOCALHOST, 2).into()))
    }

    fn connect(&mut self, _: SocketAddr, _: &SocketOptions, token: Token) -> io::Result<SimStream> {
        let connection = self.env.lock().network.connect(token);
        Ok(self.stream(connection))
    }

    fn finish_connect(&mut self, stream: &mut SimStream) -> io::Result<()> {
        self.env.lock().network.finish_connect(stream.connection)
    }

    fn read(&mut self, stream: &mut SimStream, buffer: &mut [u8]) -> io::Result<usize> {
        let Environment { network, rng, trace, .. } = &mut *self.env.lock();
        network.read(stream.connection, self.node, buffer, rng, trace)
    }

    fn write(&mut self, stream: &mut SimStream, bytes: &[u8]) -> io::Result<usize> {
        crash_point();
        let Environment { network, checker, rng, trace, .. } = &mut *self.env.lock();
        let (start, len) = network.write(stream.connection, self.node, bytes, rng, trace)?;
        checker.on_write(self.node, start, bytes, len, trace);
        Ok(len)
    }

    fn shutdown(&mut self, stream: &mut SimStream) -> io::Result<()> {
        self.env.lock().network.shutdown(stream.connection, self.node);
        Ok(())
    }

    fn close(&mut self, stream: SimStream) {
        self.env.lock().network.note_deliberate_close(stream.connection, self.node);
    }

    fn poll(&mut self, _: Duration, on_event: impl FnMut(Event)) -> io::Result<()> {
        self.env.lock().network.poll(self.node, on_event);
        Ok(())
    }

    fn waker(&self) -> Waker {
        Arc::new(|| {})
    }
}
