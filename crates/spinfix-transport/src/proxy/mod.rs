//! The PROXY protocol, versions 1 and 2, which a load balancer uses to pass on its client's address.

mod header;

use std::io;
use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

pub use self::header::ProxyReader;
use crate::socket_options::{ProxyOptions, SocketOptions};
use crate::tls_config::TlsPeer;
use crate::transport::{Event, Token, Transport, Waker};

/// Strips the PROXY header from each stream whose listener has [`ProxyOptions`], and passes other streams through.
/// The TLS layer wraps this one. It allocates only for the error message when it refuses a connection.
pub struct Proxied<T>(T);

/// A listener of [`Proxied`].
pub struct ProxiedListener<L> {
    inner: L,
    options: Option<ProxyOptions>,
}

/// A stream of [`Proxied`].
pub struct ProxiedStream<S> {
    inner: S,
    is_header_pending: bool,
    reader: ProxyReader,
}

impl<T: Transport> Proxied<T> {
    /// Wraps a transport.
    pub fn new(inner: T) -> Self {
        Self(inner)
    }

    #[cold]
    fn read_with_header(
        &mut self,
        stream: &mut ProxiedStream<T::Stream>,
        buffer: &mut [u8],
    ) -> io::Result<usize> {
        let outcome = stream.reader.read(|space| self.0.read(&mut stream.inner, space), buffer);
        stream.is_header_pending = !stream.reader.is_done();
        outcome
    }
}

impl<T: Transport> Transport for Proxied<T> {
    type Listener = ProxiedListener<T::Listener>;
    type Stream = ProxiedStream<T::Stream>;

    fn listen(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<(Self::Listener, SocketAddr)> {
        let (inner, address) = self.0.listen(address, options, token)?;
        Ok((ProxiedListener { inner, options: options.proxy.clone() }, address))
    }

    fn accept(
        &mut self,
        listener: &mut Self::Listener,
        token: Token,
    ) -> io::Result<(Self::Stream, SocketAddr)> {
        let (inner, sender) = self.0.accept(&mut listener.inner, token)?;
        let reader =
            ProxyReader::new(listener.options.as_ref().is_some_and(|options| options.allows(sender)));
        Ok((ProxiedStream { inner, is_header_pending: listener.options.is_some(), reader }, sender))
    }

    fn connect(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<Self::Stream> {
        let inner = self.0.connect(address, options, token)?;
        Ok(ProxiedStream { inner, is_header_pending: false, reader: ProxyReader::new(false) })
    }

    fn finish_connect(&mut self, stream: &mut Self::Stream) -> io::Result<()> {
        self.0.finish_connect(&mut stream.inner)
    }

    #[inline]
    fn read(&mut self, stream: &mut Self::Stream, buffer: &mut [u8]) -> io::Result<usize> {
        if stream.is_header_pending {
            self.read_with_header(stream, buffer)
        } else {
            self.0.read(&mut stream.inner, buffer)
        }
    }

    #[inline]
    fn write(&mut self, stream: &mut Self::Stream, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(&mut stream.inner, bytes)
    }

    fn shutdown(&mut self, stream: &mut Self::Stream) -> io::Result<()> {
        self.0.shutdown(&mut stream.inner)
    }

    fn close(&mut self, stream: Self::Stream) {
        self.0.close(stream.inner);
    }

    #[inline]
    fn poll(&mut self, timeout: Duration, on_event: impl FnMut(Event)) -> io::Result<()> {
        self.0.poll(timeout, on_event)
    }

    fn waker(&self) -> Waker {
        self.0.waker()
    }

    fn check(&mut self, options: &SocketOptions) -> io::Result<Vec<String>> {
        self.0.check(options)
    }

    #[inline]
    fn arrival(&self, stream: &Self::Stream) -> Option<NonZeroU64> {
        self.0.arrival(&stream.inner)
    }

    fn unwatch(&mut self, stream: &mut Self::Stream) {
        self.0.unwatch(&mut stream.inner);
    }

    fn watch(&mut self, stream: &mut Self::Stream) -> io::Result<()> {
        self.0.watch(&mut stream.inner)
    }

    fn has_peer_left(&mut self, stream: &mut Self::Stream) -> bool {
        self.0.has_peer_left(&mut stream.inner)
    }

    fn proxied_peer(&self, stream: &Self::Stream) -> Option<SocketAddr> {
        stream.reader.source()
    }

    fn is_handshaking(&self, stream: &Self::Stream) -> bool {
        self.0.is_handshaking(&stream.inner)
    }

    fn tls_peer<'a>(&self, stream: &'a Self::Stream) -> Option<&'a Arc<TlsPeer>> {
        self.0.tls_peer(&stream.inner)
    }

    #[inline]
    fn is_near_record_limit(&self, stream: &Self::Stream) -> bool {
        self.0.is_near_record_limit(&stream.inner)
    }
}
