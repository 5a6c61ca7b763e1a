//! One transport under test, with its listeners and streams by number, and the readiness of each.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use super::CheckResult;
use crate::socket_options::SocketOptions;
use crate::transport::{Token, Transport, Waker};

/// Which calls may be tried. Each flag starts true, is cleared by `WouldBlock`, and is set again by an event.
#[derive(Clone, Copy)]
pub(super) struct SeenEvents {
    pub(super) readable: bool,
    pub(super) writable: bool,
}

/// The result of a call. `None` means `WouldBlock`.
pub(super) type Attempt<T> = io::Result<Option<T>>;

/// Hides the transport's type, so that each rule can be checked in both directions.
pub(super) trait Side {
    fn name(&self) -> &'static str;
    fn readiness(&self, id: usize) -> SeenEvents;
    fn listen(&mut self, address: SocketAddr) -> io::Result<(usize, SocketAddr)>;
    fn accept(&mut self, listener: usize) -> Attempt<(usize, SocketAddr)>;
    fn connect(&mut self, address: SocketAddr) -> io::Result<usize>;
    fn finish_connect(&mut self, stream: usize) -> Attempt<()>;
    fn read(&mut self, stream: usize, buffer: &mut [u8]) -> Attempt<usize>;
    fn write(&mut self, stream: usize, bytes: &[u8]) -> Attempt<usize>;
    fn shutdown(&mut self, stream: usize) -> io::Result<()>;
    fn unwatch(&mut self, stream: usize);
    fn watch(&mut self, stream: usize) -> io::Result<()>;
    fn close(&mut self, id: usize);
    fn close_all(&mut self);
    /// Returns whether there were events.
    fn poll(&mut self, timeout: Duration) -> CheckResult<bool>;
    fn waker(&self) -> Waker;
}

enum Handle<T: Transport> {
    Listener(T::Listener),
    Stream(T::Stream),
    Closed,
}

pub(super) struct TransportSide<'a, T: Transport> {
    name: &'static str,
    transport: &'a mut T,
    options: SocketOptions,
    handles: Vec<(Handle<T>, SeenEvents)>,
}

/// Uses both halves of the word, as the loop's tokens do, to catch a transport that truncates tokens.
fn token(id: usize) -> Token {
    Token(((id + 1) << (usize::BITS / 2)) | id)
}

fn id_in(token: Token) -> usize {
    token.0 & (usize::MAX >> (usize::BITS / 2))
}

fn attempt<R>(is_ready: &mut bool, mut call: impl FnMut() -> io::Result<R>) -> Attempt<R> {
    // A signal may interrupt a call, but not 100 times in a row.
    let is_interrupted =
        |outcome: &io::Result<R>| outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Interrupted);
    let outcome = (0..100).map(|_| call()).find(|outcome| !is_interrupted(outcome));
    match outcome.unwrap_or(Err(ErrorKind::Interrupted.into())) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => {
            *is_ready = false;
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

impl<'a, T: Transport> TransportSide<'a, T> {
    pub(super) fn new(name: &'static str, transport: &'a mut T, options: SocketOptions) -> Self {
        Self { name, transport, options, handles: Vec::new() }
    }

    fn insert(&mut self, handle: Handle<T>) -> usize {
        self.handles.push((handle, SeenEvents { readable: true, writable: true }));
        self.handles.len() - 1
    }

    fn stream(&mut self, id: usize) -> (&mut T, &mut T::Stream, &mut SeenEvents) {
        let (Handle::Stream(stream), readiness) = &mut self.handles[id] else {
            unreachable!("not an open stream")
        };
        (self.transport, stream, readiness)
    }
}

impl<T: Transport> Side for TransportSide<'_, T> {
    fn name(&self) -> &'static str {
        self.name
    }

    fn readiness(&self, id: usize) -> SeenEvents {
        self.handles[id].1
    }

    fn listen(&mut self, address: SocketAddr) -> io::Result<(usize, SocketAddr)> {
        let (listener, address) = self.transport.listen(address, &self.options, token(self.handles.len()))?;
        Ok((self.insert(Handle::Listener(listener)), address))
    }

    fn accept(&mut self, id: usize) -> Attempt<(usize, SocketAddr)> {
        let token = token(self.handles.len());
        let (Handle::Listener(listener), readiness) = &mut self.handles[id] else {
            unreachable!("not a listener")
        };
        let accepted = attempt(&mut readiness.readable, || self.transport.accept(listener, token))?;
        Ok(accepted.map(|(stream, peer)| (self.insert(Handle::Stream(stream)), peer)))
    }

    fn connect(&mut self, address: SocketAddr) -> io::Result<usize> {
        let stream = self.transport.connect(address, &self.options, token(self.handles.len()))?;
        Ok(self.insert(Handle::Stream(stream)))
    }

    fn finish_connect(&mut self, id: usize) -> Attempt<()> {
        // The loop retries `finish_connect` after any event for the stream.
        let (transport, stream, readiness) = self.stream(id);
        let mut is_ready = true;
        let outcome = attempt(&mut is_ready, || transport.finish_connect(stream));
        *readiness = SeenEvents { readable: is_ready, writable: is_ready };
        outcome
    }

    fn read(&mut self, id: usize, buffer: &mut [u8]) -> Attempt<usize> {
        let (transport, stream, readiness) = self.stream(id);
        attempt(&mut readiness.readable, || transport.read(stream, buffer))
    }

    fn write(&mut self, id: usize, bytes: &[u8]) -> Attempt<usize> {
        let (transport, stream, readiness) = self.stream(id);
        attempt(&mut readiness.writable, || transport.write(stream, bytes))
    }

    fn shutdown(&mut self, id: usize) -> io::Result<()> {
        let (transport, stream, _) = self.stream(id);
        transport.shutdown(stream)
    }

    fn unwatch(&mut self, id: usize) {
        let (transport, stream, _) = self.stream(id);
        transport.unwatch(stream);
    }

    fn watch(&mut self, id: usize) -> io::Result<()> {
        let (transport, stream, _) = self.stream(id);
        transport.watch(stream)
    }

    fn close(&mut self, id: usize) {
        if let Handle::Stream(stream) = std::mem::replace(&mut self.handles[id].0, Handle::Closed) {
            self.transport.close(stream);
        }
    }

    fn close_all(&mut self) {
        for id in 0..self.handles.len() {
            self.close(id);
        }
    }

    fn poll(&mut self, timeout: Duration) -> CheckResult<bool> {
        let mut has_events = false;
        let outcome = self.transport.poll(timeout, |event| {
            has_events = true;
            // Spurious events are allowed, so an event with an unknown token is not a violation.
            let id = id_in(event.token);
            if let Some((_, readiness)) = self.handles.get_mut(id).filter(|_| token(id) == event.token) {
                readiness.readable |= event.readable;
                readiness.writable |= event.writable;
            }
        });
        outcome.map(|()| has_events).map_err(|error| format!("{}'s poll failed: {error}", self.name))
    }

    fn waker(&self) -> Waker {
        self.transport.waker()
    }
}
