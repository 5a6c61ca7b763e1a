//! The [`Transport`] trait, and the types in its signatures.

use std::io;
use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use crate::socket_options::SocketOptions;
use crate::tls_config::TlsPeer;

/// The caller's identifier for a listener or a stream. `usize::MAX` is reserved for the transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token(pub usize);

/// A hint that a listener or a stream may be ready. Events can be repeated or spurious.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    /// The listener or stream that the event is about.
    pub token: Token,
    /// A read or an accept may succeed, or may report the end of the stream.
    pub readable: bool,
    /// A write may succeed, or a connection attempt has ended.
    pub writable: bool,
}

/// Interrupts the current [`Transport::poll`], or else the next one. Any thread may call it.
pub type Waker = Arc<dyn Fn() + Send + Sync>;

/// Reliable byte streams, driven by one thread. Only `poll` blocks, and for no longer than its timeout.
///
/// Events are edge-triggered: after a call has failed with `WouldBlock`, an event follows when the call may
/// succeed. The caller may also retry without waiting for an event.
pub trait Transport {
    /// A listening endpoint. Dropping it stops listening.
    type Listener;
    /// One connection.
    type Stream;

    /// Starts to listen, and returns the address that was bound.
    fn listen(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<(Self::Listener, SocketAddr)>;

    /// Accepts a waiting connection, and returns it with the peer's address.
    fn accept(
        &mut self,
        listener: &mut Self::Listener,
        token: Token,
    ) -> io::Result<(Self::Stream, SocketAddr)>;

    /// Starts to connect. [`finish_connect`](Self::finish_connect) reports the result.
    fn connect(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<Self::Stream>;

    /// Succeeds once the connection is established.
    fn finish_connect(&mut self, stream: &mut Self::Stream) -> io::Result<()>;

    /// Reads into `buffer`, which is not empty. `Ok(0)` means that the peer has closed.
    ///
    /// The caller continues to read after a failed write or its own `shutdown`. Return the bytes that have already
    /// arrived before reporting the end of the stream or an error, even after a reset.
    fn read(&mut self, stream: &mut Self::Stream, buffer: &mut [u8]) -> io::Result<usize>;

    /// Writes as much as there is room for. After `WouldBlock`, the caller's next write starts with the same bytes.
    fn write(&mut self, stream: &mut Self::Stream, bytes: &[u8]) -> io::Result<usize>;

    /// Closes the sending side, after the bytes already written. The stream can still be read.
    fn shutdown(&mut self, stream: &mut Self::Stream) -> io::Result<()>;

    /// Closes a connection.
    fn close(&mut self, stream: Self::Stream);

    /// Reports the listeners and streams that may be ready. Waits up to `timeout` for the first event.
    fn poll(&mut self, timeout: Duration, on_event: impl FnMut(Event)) -> io::Result<()>;

    /// Returns a waker that interrupts `poll`.
    fn waker(&self) -> Waker;

    /// Checks `options` before any stream uses them. An error stops the gateway from starting. Each returned string
    /// is logged as a warning, and describes an option that cannot be applied in full.
    fn check(&mut self, options: &SocketOptions) -> io::Result<Vec<String>> {
        Ok(options.kernel_only_warnings())
    }

    /// When the bytes of the last read reached the host, in nanoseconds since the Unix epoch, if known.
    fn arrival(&self, _stream: &Self::Stream) -> Option<NonZeroU64> {
        None
    }

    /// Tells the transport that the caller busy-polls this stream, so its events may be omitted to save time.
    fn unwatch(&mut self, _stream: &mut Self::Stream) {}

    /// Undoes [`unwatch`](Self::unwatch). An event follows if the stream is ready now.
    fn watch(&mut self, _stream: &mut Self::Stream) -> io::Result<()> {
        Ok(())
    }

    /// Whether the connection was reset, closed by the peer or timed out. There may still be bytes to read. This
    /// consumes nothing, not even the pending error, and may cost a system call.
    #[doc(hidden)]
    fn has_peer_left(&mut self, _stream: &mut Self::Stream) -> bool {
        false
    }

    /// The client's address from the PROXY header, once `read` has consumed a header that has an address.
    #[doc(hidden)]
    fn proxied_peer(&self, _stream: &Self::Stream) -> Option<SocketAddr> {
        None
    }

    /// Whether the connection is established and its TLS handshake is still in progress.
    #[doc(hidden)]
    fn is_handshaking(&self, _stream: &Self::Stream) -> bool {
        false
    }

    /// What the TLS handshake established about the peer, once it is complete.
    #[doc(hidden)]
    fn tls_peer<'a>(&self, _stream: &'a Self::Stream) -> Option<&'a Arc<TlsPeer>> {
        None
    }

    /// Whether the stream's TLS keys are near their usage limit, so the caller should log out and reconnect. Only a
    /// write changes the answer. About a million more writes succeed after it becomes true.
    #[doc(hidden)]
    fn is_near_record_limit(&self, _stream: &Self::Stream) -> bool {
        false
    }
}
