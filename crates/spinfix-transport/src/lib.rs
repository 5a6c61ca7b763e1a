//! Byte streams for the loop. An internal crate of `spinfix`: depend on that instead.

mod kernel;
#[cfg(feature = "kit")]
pub mod kit;
mod proxy;
mod socket_options;
#[cfg_attr(not(feature = "tls"), path = "tls/absent.rs")]
mod tls;
mod tls_settings;
#[cfg(feature = "xdp")]
mod xdp;

use std::io;
use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

pub use kernel::{KernelListener, KernelStream, KernelTcp};
pub use proxy::{Proxied, ProxyOptions, ProxyReader};
pub use socket_options::SocketOptions;
#[cfg(feature = "tls")]
pub use tls::Tls;
pub use tls::TlsOptions;
pub use tls_settings::{PinnedCertificate, TlsPeer, TlsSettings};

#[cfg(feature = "xdp")]
pub use self::xdp::{Xdp, XdpError, XdpListener, XdpMode, XdpOptions, XdpStream};

/// The owner's name for a listener or a stream. `usize::MAX` is the transport's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token(pub usize);

/// A hint that a listener or a stream may be ready. It can repeat, and can be wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    /// Which one.
    pub token: Token,
    /// A read or an accept may succeed, or report the end.
    pub readable: bool,
    /// A write may succeed, or a connection attempt has ended.
    pub writable: bool,
}

/// Ends a [`Transport::poll`] early, or the next one, from any thread.
pub type Waker = Arc<dyn Fn() + Send + Sync>;

/// Reliable byte streams, driven by one thread. No call blocks, except `poll` for as long as it is told.
///
/// Events are edge-triggered: after a call has failed with `WouldBlock`, an event follows when it may succeed.
/// The owner may also try without waiting for one.
pub trait Transport {
    /// A listening endpoint. Dropping it stops listening.
    type Listener;
    /// One connection.
    type Stream;

    /// Listens, and returns the address that it got.
    fn listen(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<(Self::Listener, SocketAddr)>;

    /// Takes a waiting connection, with its peer's address.
    fn accept(
        &mut self,
        listener: &mut Self::Listener,
        token: Token,
    ) -> io::Result<(Self::Stream, SocketAddr)>;

    /// Starts to connect. [`finish_connect`](Self::finish_connect) tells how it went.
    fn connect(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<Self::Stream>;

    /// Succeeds once the connection is up.
    fn finish_connect(&mut self, stream: &mut Self::Stream) -> io::Result<()>;

    /// Reads into a buffer that is not empty. Zero bytes mean that the peer has closed.
    ///
    /// The owner goes on reading after a failed write or its own shutdown. Bytes that had arrived should come
    /// before the end or the error, also after a reset.
    fn read(&mut self, stream: &mut Self::Stream, buffer: &mut [u8]) -> io::Result<usize>;

    /// Writes as much as there is room for. After `WouldBlock`, the owner offers the same bytes first again.
    fn write(&mut self, stream: &mut Self::Stream, bytes: &[u8]) -> io::Result<usize>;

    /// Tells the peer, behind what was written, that nothing more will come. Reading goes on.
    fn shutdown(&mut self, stream: &mut Self::Stream) -> io::Result<()>;

    /// Ends a connection.
    fn close(&mut self, stream: Self::Stream);

    /// Reports what may be ready, waiting up to `timeout` for the first.
    fn poll(&mut self, timeout: Duration, on_event: impl FnMut(Event)) -> io::Result<()>;

    /// The way to end a `poll` early.
    fn waker(&self) -> Waker;

    /// Tries `options` before any stream needs them. An error stops the gateway's start, and each text, on what
    /// will not be as was asked, is logged.
    fn check(&mut self, options: &SocketOptions) -> io::Result<Vec<String>> {
        Ok(options.kernel_only_warnings())
    }

    /// When the bytes of the last read reached the host, in nanoseconds since 1970, if that is known.
    fn arrival(&self, _stream: &Self::Stream) -> Option<NonZeroU64> {
        None
    }

    /// Says that the owner reads this stream all the time, so its events may be left out if they have a cost.
    fn unwatch(&mut self, _stream: &mut Self::Stream) {}

    /// Undoes [`unwatch`](Self::unwatch). An event follows if the stream is ready now.
    fn watch(&mut self, _stream: &mut Self::Stream) -> io::Result<()> {
        Ok(())
    }

    /// Whether the peer has reset or closed the connection, or it has timed out, though bytes may be left to read.
    /// It consumes nothing, not even the pending error, and may cost a system call.
    #[doc(hidden)]
    fn has_peer_left(&mut self, _stream: &mut Self::Stream) -> bool {
        false
    }

    /// The client's address, once a read has taken a PROXY header that has one.
    #[doc(hidden)]
    fn proxied_peer(&self, _stream: &Self::Stream) -> Option<SocketAddr> {
        None
    }

    /// Whether the connection is up and its TLS handshake is not over.
    #[doc(hidden)]
    fn is_handshaking(&self, _stream: &Self::Stream) -> bool {
        false
    }

    /// What the TLS handshake has shown, once it is over.
    #[doc(hidden)]
    fn tls_peer<'a>(&self, _stream: &'a Self::Stream) -> Option<&'a Arc<TlsPeer>> {
        None
    }

    /// Whether the stream's TLS keys will soon be used up, so that it should be ended in order and made again.
    /// Only a write changes the answer, and about a million more writes succeed after it is true.
    #[doc(hidden)]
    fn is_near_record_limit(&self, _stream: &Self::Stream) -> bool {
        false
    }
}
