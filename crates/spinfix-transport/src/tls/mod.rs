//! TLS 1.2 and 1.3 over any transport.

mod errors;
mod handshake;
mod inner_io;
mod records;
mod workers;

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, TryRecvError};

use self::handshake::{ExchangeOutcome, Handshake};
use self::inner_io::InnerIo;
use self::records::RecordLayer;
use self::workers::Workers;
use crate::socket_options::SocketOptions;
use crate::tls_config::{TlsOptions, TlsPeer};
use crate::transport::{Event, Token, Transport, Waker};

/// Adds TLS to the streams that have [`TlsOptions`], and passes other streams through.
///
/// A TLS failure is an error of the kind `InvalidData`. Unlike a plain stream, a TLS stream allocates.
pub struct Tls<T> {
    inner: T,
    workers: Workers,
    /// Whether any listener or stream has had TLS. Until then, `poll` skips the workers.
    is_used: bool,
}

/// A listener of [`Tls`].
pub struct TlsListener<L> {
    inner: L,
    options: Option<TlsOptions>,
}

/// A stream of [`Tls`].
pub struct TlsStream<S> {
    inner: S,
    tls: Option<Box<TlsState>>,
}

struct TlsState {
    token: Token,
    phase: TlsPhase,
}

enum TlsPhase {
    /// The inner stream is not connected yet.
    Connecting(Box<Handshake>),
    /// The handshake waits for the peer.
    AwaitingPeer(Box<Handshake>),
    /// A worker is processing the handshake.
    AwaitingWorker(Receiver<Box<Handshake>>),
    Open(Box<RecordLayer>, Arc<TlsPeer>),
    Failed,
}

impl<T: Transport> Tls<T> {
    /// Handshakes run on `threads` threads, each of which first calls `on_start`.
    pub fn new(inner: T, threads: usize, on_start: impl Fn() + Clone + Send + 'static) -> io::Result<Self> {
        Ok(Self { workers: Workers::start(threads, &inner.waker(), on_start)?, inner, is_used: false })
    }
}

impl TlsState {
    fn new(
        token: Token,
        options: Option<&TlsOptions>,
        phase: fn(Box<Handshake>) -> TlsPhase,
    ) -> Option<Box<Self>> {
        options.map(|options| Box::new(Self { token, phase: phase(Handshake::new(options.clone())) }))
    }

    /// Advances the handshake as far as possible without blocking. Succeeds once the handshake is complete.
    fn complete_handshake<T: Transport>(
        &mut self,
        inner: &mut InnerIo<'_, T>,
        workers: &Workers,
    ) -> io::Result<&mut RecordLayer> {
        while !matches!(self.phase, TlsPhase::Open(..)) {
            let phase = std::mem::replace(&mut self.phase, TlsPhase::Failed);
            let (next, outcome) = self.step(phase, inner, workers);
            self.phase = next;
            outcome?;
        }
        if let TlsPhase::Open(records, _) = &mut self.phase {
            Ok(records)
        } else {
            Err(ErrorKind::NotConnected.into())
        }
    }

    fn step<T: Transport>(
        &self,
        phase: TlsPhase,
        inner: &mut InnerIo<'_, T>,
        workers: &Workers,
    ) -> (TlsPhase, io::Result<()>) {
        match phase {
            TlsPhase::Connecting(handshake) => match inner.finish_connect() {
                Ok(()) => (TlsPhase::AwaitingWorker(workers.submit(handshake, self.token)), Ok(())),
                error => (TlsPhase::Connecting(handshake), error),
            },
            TlsPhase::AwaitingWorker(receiver) => match receiver.try_recv() {
                Ok(handshake) => (TlsPhase::AwaitingPeer(handshake), Ok(())),
                Err(TryRecvError::Empty) => {
                    (TlsPhase::AwaitingWorker(receiver), Err(ErrorKind::WouldBlock.into()))
                }
                Err(TryRecvError::Disconnected) => {
                    (TlsPhase::Failed, Err(io::Error::other("no TLS handshake thread is running")))
                }
            },
            TlsPhase::AwaitingPeer(handshake) => match handshake.exchange(inner) {
                ExchangeOutcome::Received(handshake) => {
                    (TlsPhase::AwaitingWorker(workers.submit(handshake, self.token)), Ok(()))
                }
                ExchangeOutcome::Blocked(handshake, error) => (TlsPhase::AwaitingPeer(handshake), Err(error)),
                ExchangeOutcome::Open(records, peer) => (TlsPhase::Open(records, peer), Ok(())),
                ExchangeOutcome::Failed(error) => (TlsPhase::Failed, Err(error)),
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
        let (inner, address) = self.inner.listen(address, options, token)?;
        self.is_used |= options.tls.is_some();
        Ok((TlsListener { inner, options: options.tls.clone() }, address))
    }

    fn accept(
        &mut self,
        listener: &mut Self::Listener,
        token: Token,
    ) -> io::Result<(Self::Stream, SocketAddr)> {
        let (inner, peer) = self.inner.accept(&mut listener.inner, token)?;
        Ok((
            TlsStream { inner, tls: TlsState::new(token, listener.options.as_ref(), TlsPhase::AwaitingPeer) },
            peer,
        ))
    }

    fn connect(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<Self::Stream> {
        let inner = self.inner.connect(address, options, token)?;
        self.is_used |= options.tls.is_some();
        Ok(TlsStream { inner, tls: TlsState::new(token, options.tls.as_ref(), TlsPhase::Connecting) })
    }

    fn finish_connect(&mut self, stream: &mut Self::Stream) -> io::Result<()> {
        match &mut stream.tls {
            None => self.inner.finish_connect(&mut stream.inner),
            Some(tls) => tls
                .complete_handshake(&mut InnerIo::new(&mut self.inner, &mut stream.inner), &self.workers)
                .map(drop),
        }
    }

    #[inline]
    fn read(&mut self, stream: &mut Self::Stream, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(tls) = &mut stream.tls else { return self.inner.read(&mut stream.inner, buffer) };
        let mut inner = InnerIo::new(&mut self.inner, &mut stream.inner);
        match tls.complete_handshake(&mut inner, &self.workers) {
            Ok(records) => records.read(inner, buffer),
            // A health check connects and then closes. That is not a TLS failure.
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(0),
            Err(error) => Err(error),
        }
    }

    #[inline]
    fn write(&mut self, stream: &mut Self::Stream, bytes: &[u8]) -> io::Result<usize> {
        let Some(tls) = &mut stream.tls else { return self.inner.write(&mut stream.inner, bytes) };
        let mut inner = InnerIo::new(&mut self.inner, &mut stream.inner);
        tls.complete_handshake(&mut inner, &self.workers)?.write(inner, bytes)
    }

    fn shutdown(&mut self, stream: &mut Self::Stream) -> io::Result<()> {
        if let Some(TlsPhase::Open(records, _)) = stream.tls.as_mut().map(|tls| &mut tls.phase) {
            records.send_close_notify(InnerIo::new(&mut self.inner, &mut stream.inner));
        }
        self.inner.shutdown(&mut stream.inner)
    }

    fn close(&mut self, stream: Self::Stream) {
        self.inner.close(stream.inner);
    }

    #[inline]
    fn poll(&mut self, timeout: Duration, mut on_event: impl FnMut(Event)) -> io::Result<()> {
        if !self.is_used {
            return self.inner.poll(timeout, on_event);
        }
        // In TLS a read may need to write first, and a write may need to read, so every event reports both.
        let mut report_ready = |token| on_event(Event { token, readable: true, writable: true });
        let mut poll = |timeout| self.inner.poll(timeout, |event| report_ready(event.token));
        match timeout {
            Duration::ZERO => poll(timeout)?,
            _ => {
                self.workers.while_asleep(|has_work| poll(if has_work { Duration::ZERO } else { timeout }))?
            }
        }
        self.workers.finished_streams().for_each(report_ready);
        Ok(())
    }

    fn waker(&self) -> Waker {
        self.inner.waker()
    }

    fn check(&mut self, options: &SocketOptions) -> io::Result<Vec<String>> {
        self.inner.check(options)
    }

    #[inline]
    fn arrival(&self, stream: &Self::Stream) -> Option<std::num::NonZeroU64> {
        self.inner.arrival(&stream.inner)
    }

    fn unwatch(&mut self, stream: &mut Self::Stream) {
        self.inner.unwatch(&mut stream.inner);
    }

    fn watch(&mut self, stream: &mut Self::Stream) -> io::Result<()> {
        self.inner.watch(&mut stream.inner)
    }

    fn has_peer_left(&mut self, stream: &mut Self::Stream) -> bool {
        self.inner.has_peer_left(&mut stream.inner)
    }

    fn proxied_peer(&self, stream: &Self::Stream) -> Option<SocketAddr> {
        self.inner.proxied_peer(&stream.inner)
    }

    fn is_handshaking(&self, stream: &Self::Stream) -> bool {
        stream
            .tls
            .as_ref()
            .is_some_and(|tls| matches!(tls.phase, TlsPhase::AwaitingPeer(_) | TlsPhase::AwaitingWorker(_)))
    }

    fn tls_peer<'a>(&self, stream: &'a Self::Stream) -> Option<&'a Arc<TlsPeer>> {
        if let TlsPhase::Open(_, peer) = &stream.tls.as_ref()?.phase { Some(peer) } else { None }
    }

    #[inline]
    fn is_near_record_limit(&self, stream: &Self::Stream) -> bool {
        let phase = stream.tls.as_ref().map(|tls| &tls.phase);
        matches!(phase, Some(TlsPhase::Open(records, _)) if records.is_near_limit())
    }
}
