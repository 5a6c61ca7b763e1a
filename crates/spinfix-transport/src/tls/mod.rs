//! TLS 1.2 and 1.3 over any transport.

mod certificate;
mod errors;
mod handshake;
mod options;
mod records;
mod trust;

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, TryRecvError};

use self::handshake::{Handshake, Progress, Workers};
pub use self::options::TlsOptions;
use self::records::{Below, Records};
use crate::{Event, SocketOptions, TlsPeer, Token, Transport, Waker};

/// Adds TLS to the streams whose options ask for it, and passes the others through.
///
/// A TLS failure is an error of the kind `InvalidData`. Unlike a plain stream, one with TLS allocates.
pub struct Tls<T> {
    below: T,
    workers: Workers,
    is_used: bool,
}

/// A listener of [`Tls`].
pub struct TlsListener<L> {
    below: L,
    options: Option<TlsOptions>,
}

/// A stream of [`Tls`].
pub struct TlsStream<S> {
    below: S,
    secure: Option<Box<Secure>>,
}

struct Secure {
    token: Token,
    state: State,
}

enum State {
    /// The stream below is not up yet.
    Connecting(Box<Handshake>),
    /// The handshake waits for the peer.
    Here(Box<Handshake>),
    /// The handshake is with a worker.
    Away(Receiver<Box<Handshake>>),
    Open(Box<Records>, Arc<TlsPeer>),
    Failed,
}

impl<T: Transport> Tls<T> {
    /// Handshakes run on `threads` threads, each of which first calls `on_start`.
    pub fn new(below: T, threads: usize, on_start: impl Fn() + Clone + Send + 'static) -> io::Result<Self> {
        Ok(Self { workers: Workers::start(threads, &below.waker(), on_start)?, below, is_used: false })
    }
}

impl Secure {
    fn new(
        token: Token,
        options: Option<&TlsOptions>,
        state: fn(Box<Handshake>) -> State,
    ) -> Option<Box<Self>> {
        options.map(|options| Box::new(Self { token, state: state(Handshake::new(options.clone())) }))
    }

    /// Takes the handshake as far as it can go now, and succeeds once it is over.
    fn open<T: Transport>(
        &mut self,
        below: &mut Below<'_, T>,
        workers: &Workers,
    ) -> io::Result<&mut Records> {
        while !matches!(self.state, State::Open(..)) {
            let state = std::mem::replace(&mut self.state, State::Failed);
            let outcome;
            (self.state, outcome) = self.step(state, below, workers);
            outcome?;
        }
        if let State::Open(records, _) = &mut self.state {
            Ok(records)
        } else {
            Err(ErrorKind::NotConnected.into())
        }
    }

    fn step<T: Transport>(
        &self,
        state: State,
        below: &mut Below<'_, T>,
        workers: &Workers,
    ) -> (State, io::Result<()>) {
        match state {
            State::Connecting(handshake) => match below.0.finish_connect(below.1) {
                Ok(()) => (State::Away(workers.submit(handshake, self.token)), Ok(())),
                error => (State::Connecting(handshake), error),
            },
            State::Away(returned) => match returned.try_recv() {
                Ok(handshake) => (State::Here(handshake), Ok(())),
                Err(TryRecvError::Empty) => (State::Away(returned), Err(ErrorKind::WouldBlock.into())),
                Err(TryRecvError::Disconnected) => {
                    (State::Failed, Err(io::Error::other("no thread does TLS handshakes")))
                }
            },
            State::Here(handshake) => match handshake.exchange(below) {
                Progress::Received(handshake) => (State::Away(workers.submit(handshake, self.token)), Ok(())),
                Progress::Blocked(handshake, error) => (State::Here(handshake), Err(error)),
                Progress::Open(records, peer) => (State::Open(records, peer), Ok(())),
                Progress::Failed(error) => (State::Failed, Err(error)),
            },
            other => (other, Err(ErrorKind::NotConnected.into())),
        }
    }
}

impl<T: Transport> Transport for Tls<T> {
    type Listener = TlsListener<T::Listener>;
    type Stream = TlsStream<T::Stream>;

    fn listen(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<(Self::Listener, SocketAddr)> {
        let (below, address) = self.below.listen(address, options, token)?;
        self.is_used |= options.tls.is_some();
        Ok((TlsListener { below, options: options.tls.clone() }, address))
    }

    fn accept(
        &mut self,
        listener: &mut Self::Listener,
        token: Token,
    ) -> io::Result<(Self::Stream, SocketAddr)> {
        let (below, peer) = self.below.accept(&mut listener.below, token)?;
        Ok((TlsStream { below, secure: Secure::new(token, listener.options.as_ref(), State::Here) }, peer))
    }

    fn connect(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<Self::Stream> {
        let below = self.below.connect(address, options, token)?;
        self.is_used |= options.tls.is_some();
        Ok(TlsStream { below, secure: Secure::new(token, options.tls.as_ref(), State::Connecting) })
    }

    fn finish_connect(&mut self, stream: &mut Self::Stream) -> io::Result<()> {
        match &mut stream.secure {
            None => self.below.finish_connect(&mut stream.below),
            Some(secure) => {
                secure.open(&mut Below(&mut self.below, &mut stream.below), &self.workers).map(drop)
            }
        }
    }

    #[inline]
    fn read(&mut self, stream: &mut Self::Stream, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(secure) = &mut stream.secure else { return self.below.read(&mut stream.below, buffer) };
        let mut below = Below(&mut self.below, &mut stream.below);
        match secure.open(&mut below, &self.workers) {
            Ok(records) => records.read(below, buffer),
            // A health check connects and closes, which is no failure of TLS.
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(0),
            Err(error) => Err(error),
        }
    }

    #[inline]
    fn write(&mut self, stream: &mut Self::Stream, bytes: &[u8]) -> io::Result<usize> {
        let Some(secure) = &mut stream.secure else { return self.below.write(&mut stream.below, bytes) };
        let mut below = Below(&mut self.below, &mut stream.below);
        secure.open(&mut below, &self.workers)?.write(below, bytes)
    }

    fn shutdown(&mut self, stream: &mut Self::Stream) -> io::Result<()> {
        if let Some(State::Open(records, _)) = stream.secure.as_mut().map(|secure| &mut secure.state) {
            records.say_goodbye(Below(&mut self.below, &mut stream.below));
        }
        self.below.shutdown(&mut stream.below)
    }

    fn close(&mut self, stream: Self::Stream) {
        self.below.close(stream.below);
    }

    #[inline]
    fn poll(&mut self, timeout: Duration, mut on_event: impl FnMut(Event)) -> io::Result<()> {
        if !self.is_used {
            return self.below.poll(timeout, on_event);
        }
        // In TLS a read may be waiting to write, and a write to read.
        let mut both_ways = |token| on_event(Event { token, readable: true, writable: true });
        let mut poll = |timeout| self.below.poll(timeout, |event| both_ways(event.token));
        match timeout {
            Duration::ZERO => poll(timeout)?,
            _ => self.workers.asleep(|has_work| poll(if has_work { Duration::ZERO } else { timeout }))?,
        }
        self.workers.done.try_iter().for_each(both_ways);
        Ok(())
    }

    fn waker(&self) -> Waker {
        self.below.waker()
    }

    fn check(&mut self, options: &SocketOptions) -> io::Result<Vec<String>> {
        self.below.check(options)
    }

    #[inline]
    fn arrival(&self, stream: &Self::Stream) -> Option<std::num::NonZeroU64> {
        self.below.arrival(&stream.below)
    }

    fn unwatch(&mut self, stream: &mut Self::Stream) {
        self.below.unwatch(&mut stream.below);
    }

    fn watch(&mut self, stream: &mut Self::Stream) -> io::Result<()> {
        self.below.watch(&mut stream.below)
    }

    fn has_peer_left(&mut self, stream: &mut Self::Stream) -> bool {
        self.below.has_peer_left(&mut stream.below)
    }

    fn proxied_peer(&self, stream: &Self::Stream) -> Option<SocketAddr> {
        self.below.proxied_peer(&stream.below)
    }

    fn is_handshaking(&self, stream: &Self::Stream) -> bool {
        stream.secure.as_ref().is_some_and(|secure| matches!(secure.state, State::Here(_) | State::Away(_)))
    }

    fn tls_peer<'a>(&self, stream: &'a Self::Stream) -> Option<&'a Arc<TlsPeer>> {
        if let State::Open(_, peer) = &stream.secure.as_ref()?.state { Some(peer) } else { None }
    }

    #[inline]
    fn is_near_record_limit(&self, stream: &Self::Stream) -> bool {
        let state = stream.secure.as_ref().map(|secure| &secure.state);
        matches!(state, Some(State::Open(records, _)) if records.is_near_limit())
    }
}
