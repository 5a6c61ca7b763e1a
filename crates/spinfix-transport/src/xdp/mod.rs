//! Kernel bypass: an AF_XDP socket carries the frames, and smoltcp runs TCP. See `docs/kernel-bypass.md`.

mod error;
mod frame_io;
mod interface;
mod mode;
mod notifier;
mod options;
mod program;
mod ring;
mod socket;
mod stack;

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

pub use self::error::XdpError;
use self::frame_io::FrameIo;
use self::interface::InterfaceInfo;
pub use self::mode::XdpMode;
use self::notifier::XdpNotifier;
pub use self::options::XdpOptions;
use self::socket::XdpSocket;
use self::stack::TcpStack;
use crate::socket_options::SocketOptions;
use crate::transport::{Event, Token, Transport, Waker};

/// TCP over IPv4 in user space, on one queue of one interface.
///
/// After [`new`](Self::new), only the messages of `check` and of a failed `listen` allocate. It makes system calls
/// only to send, to wake a driver that asks for it, and to sleep in `poll`. There is no background thread, so
/// delayed ACKs and retransmissions need regular calls to `poll`.
pub struct Xdp {
    stack: TcpStack<XdpSocket>,
    notifier: Arc<XdpNotifier>,
    waker: Waker,
    queue_warning: Option<String>,
}

/// A listening port of an [`Xdp`]. Dropping it resets the connections that have not been accepted.
pub struct XdpListener {
    index: usize,
    notifier: Arc<XdpNotifier>,
}

/// A connection of an [`Xdp`]. It keeps its slot in the connection pool until it is passed to `close`.
#[derive(Debug)]
#[must_use]
pub struct XdpStream(usize);

impl Xdp {
    /// Attaches to the interface, in the network namespace of the calling thread, and allocates all memory.
    pub fn new(options: &XdpOptions) -> Result<Self, XdpError> {
        options.check()?;
        let device = InterfaceInfo::find(options)?;
        let notifier =
            Arc::new(XdpNotifier::new(options.connections).map_err(XdpError::host("create an eventfd"))?);
        let socket = XdpSocket::open(options, &device)?;
        let seeds = [0, 1, 2].map(|which| RandomState::new().hash_one(which));
        let stack = TcpStack::new(socket, device.mac, device.mtu, options, seeds);
        let queue_warning = device.queues.warning(options);
        Ok(Self {
            stack,
            notifier: Arc::clone(&notifier),
            waker: Arc::new(move || notifier.wake()),
            queue_warning,
        })
    }

    /// The mode in use.
    pub fn mode(&self) -> XdpMode {
        self.stack.io().mode()
    }

    /// Returns the stack, after closing the listeners that were dropped. Every call goes through here, because any
    /// call may process a SYN.
    #[inline]
    fn stack(&mut self) -> &mut TcpStack<XdpSocket> {
        self.notifier.take_dropped(|listener| self.stack.stop_listening(listener));
        &mut self.stack
    }

    /// Returns whether there were events.
    #[inline]
    fn poll_once(&mut self, on_event: impl FnMut(Event)) -> io::Result<bool> {
        self.stack.io_mut().maintain()?;
        Ok(self.stack().poll(on_event))
    }

    fn sleep(&mut self, timeout: Duration, mut on_event: impl FnMut(Event)) -> io::Result<()> {
        let end = self.stack.io().now().saturating_add(timeout);
        loop {
            let socket = self.stack.io();
            let until =
                [self.stack.deadline(), socket.deadline()].into_iter().flatten().fold(end, Duration::min);
            let is_woken = self.notifier.sleep(socket, until.saturating_sub(socket.now()))?;
            if self.poll_once(&mut on_event)? || is_woken || self.stack.io().now() >= end {
                return Ok(());
            }
        }
    }
}

impl Drop for XdpListener {
    fn drop(&mut self) {
        self.notifier.drop_listener(self.index);
    }
}

impl Transport for Xdp {
    type Listener = XdpListener;
    type Stream = XdpStream;

    fn listen(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<(XdpListener, SocketAddr)> {
        let (index, address) = self.stack().listen(address, options, token)?;
        Ok((XdpListener { index, notifier: Arc::clone(&self.notifier) }, address))
    }

    fn accept(&mut self, listener: &mut XdpListener, token: Token) -> io::Result<(XdpStream, SocketAddr)> {
        self.stack().accept(listener.index, token).map(|(index, peer)| (XdpStream(index), peer))
    }

    fn connect(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<XdpStream> {
        self.stack().connect(address, options, token).map(XdpStream)
    }

    fn finish_connect(&mut self, stream: &mut XdpStream) -> io::Result<()> {
        self.stack().finish_connect(stream.0)
    }

    #[inline]
    fn read(&mut self, stream: &mut XdpStream, buffer: &mut [u8]) -> io::Result<usize> {
        self.stack().read(stream.0, buffer)
    }

    #[inline]
    fn write(&mut self, stream: &mut XdpStream, bytes: &[u8]) -> io::Result<usize> {
        self.stack().write(stream.0, bytes)
    }

    fn shutdown(&mut self, stream: &mut XdpStream) -> io::Result<()> {
        self.stack().shutdown(stream.0)
    }

    fn close(&mut self, stream: XdpStream) {
        self.stack().close(stream.0);
    }

    #[inline]
    fn poll(&mut self, timeout: Duration, mut on_event: impl FnMut(Event)) -> io::Result<()> {
        if self.poll_once(&mut on_event)? || timeout.is_zero() {
            Ok(())
        } else {
            self.sleep(timeout, on_event)
        }
    }

    fn waker(&self) -> Waker {
        Arc::clone(&self.waker)
    }

    fn has_peer_left(&mut self, stream: &mut XdpStream) -> bool {
        self.stack().has_peer_left(stream.0)
    }

    fn check(&mut self, options: &SocketOptions) -> io::Result<Vec<String>> {
        Ok(self.queue_warning.iter().cloned().chain(self.stack.warnings(options)).collect())
    }
}
