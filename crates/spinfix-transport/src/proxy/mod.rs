//! The PROXY protocol, versions 1 and 2, by which a load balancer passes on its client's address.

mod header;

use std::io;
use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;

pub use self::header::ProxyReader;
use crate::{Event, SocketOptions, TlsPeer, Token, Transport, Waker};

/// Makes a listener demand a PROXY header at the start of each connection.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ProxyOptions {
    /// Who may send it. `None` allows anyone.
    pub senders: Option<Arc<[IpNet]>>,
}

impl ProxyOptions {
    fn allows(&self, sender: SocketAddr) -> bool {
        let has_it = |network: &IpNet| network.contains(&sender.ip().to_canonical());
        self.senders.as_ref().is_none_or(|networks| networks.iter().any(has_it))
    }
}

/// Takes the PROXY header off the streams of listeners whose options ask for that, and passes the others through.
/// TLS goes on top. Only the text of a refusal allocates.
pub struct Proxied<T>(T);

/// A listener of [`Proxied`].
pub struct ProxiedListener<L> {
    below: L,
    options: Option<ProxyOptions>,
}

/// A stream of [`Proxied`].
pub struct ProxiedStream<S> {
    below: S,
    is_header_pending: bool,
    reader: ProxyReader,
}

impl<T: Transport> Proxied<T> {
    /// Wraps a transport.
    pub fn new(below: T) -> Self {
        Self(below)
    }

    #[cold]
    fn read_start(&mut self, stream: &mut ProxiedStream<T::Stream>, buffer: &mut [u8]) -> io::Result<usize> {
        let outcome = stream.reader.read(|space| self.0.read(&mut stream.below, space), buffer);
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
        let (below, address) = self.0.listen(address, options, token)?;
        Ok((ProxiedListener { below, options: options.proxy.clone() }, address))
    }

    fn accept(
        &mut self,
        listener: &mut Self::Listener,
        token: Token,
    ) -> io::Result<(Self::Stream, SocketAddr)> {
        let (below, sender) = self.0.accept(&mut listener.below, token)?;
        let reader =
            ProxyReader::new(listener.options.as_ref().is_some_and(|options| options.allows(sender)));
        Ok((ProxiedStream { below, is_header_pending: listener.options.is_some(), reader }, sender))
    }

    fn connect(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<Self::Stream> {
        let below = self.0.connect(address, options, token)?;
        Ok(ProxiedStream { below, is_header_pending: false, reader: ProxyReader::new(false) })
    }

    fn finish_connect(&mut self, stream: &mut Self::Stream) -> io::Result<()> {
        self.0.finish_connect(&mut stream.below)
    }

    #[inline]
    fn read(&mut self, stream: &mut Self::Stream, buffer: &mut [u8]) -> io::Result<usize> {
        if stream.is_header_pending {
            self.read_start(stream, buffer)
        } else {
            self.0.read(&mut stream.below, buffer)
        }
    }

    #[inline]
    fn write(&mut self, stream: &mut Self::Stream, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(&mut stream.below, bytes)
    }

    fn shutdown(&mut self, stream: &mut Self::Stream) -> io::Result<()> {
        self.0.shutdown(&mut stream.below)
    }

    fn close(&mut self, stream: Self::Stream) {
        self.0.close(stream.below);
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
        self.0.arrival(&stream.below)
    }

    fn unwatch(&mut self, stream: &mut Self::Stream) {
        self.0.unwatch(&mut stream.below);
    }

    fn watch(&mut self, stream: &mut Self::Stream) -> io::Result<()> {
        self.0.watch(&mut stream.below)
    }

    fn has_peer_left(&mut self, stream: &mut Self::Stream) -> bool {
        self.0.has_peer_left(&mut stream.below)
    }

    fn proxied_peer(&self, stream: &Self::Stream) -> Option<SocketAddr> {
        stream.reader.source()
    }

    fn is_handshaking(&self, stream: &Self::Stream) -> bool {
        self.0.is_handshaking(&stream.below)
    }

    fn tls_peer<'a>(&self, stream: &'a Self::Stream) -> Option<&'a Arc<TlsPeer>> {
        self.0.tls_peer(&stream.below)
    }

    #[inline]
    fn is_near_record_limit(&self, stream: &Self::Stream) -> bool {
        self.0.is_near_record_limit(&stream.below)
    }
}
