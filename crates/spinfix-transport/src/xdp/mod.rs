//! Kernel bypass: frames through an AF_XDP socket, and TCP by smoltcp. See `docs/kernel-bypass.md`.

mod connection;
mod device;
mod error;
mod events;
mod flows;
mod keep_alive;
mod neighbours;
mod options;
mod program;
mod ring;
mod signals;
mod socket;
mod stack;
mod timers;
mod wire;

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use self::device::Device;
pub use self::error::XdpError;
pub use self::options::{XdpMode, XdpOptions};
use self::signals::Signals;
use self::socket::Socket;
use self::stack::Stack;
use self::wire::Wire;
use crate::{Event, SocketOptions, Token, Transport, Waker};

/// TCP over IPv4 in user space, on one queue of one interface.
///
/// Nothing allocates after [`new`](Self::new) but the texts of `check` and of a `listen` that fails. The only system
/// calls are one to send, one to wake a driver that asks for it, and those of a `poll` that sleeps. Nothing moves
/// between calls: delayed ACKs and retransmissions need `poll`.
pub struct Xdp {
    stack: Stack<Socket>,
    signals: Arc<Signals>,
    waker: Waker,
    queue_warning: Option<String>,
}

/// A port that an [`Xdp`] listens on. Dropping it resets the connections that wait there.
pub struct XdpListener {
    door: usize,
    signals: Arc<Signals>,
}

/// A connection of an [`Xdp`]. It keeps its place in the pool until it is given to `close`.
#[derive(Debug)]
#[must_use]
pub struct XdpStream(usize);

impl Xdp {
    /// Attaches to the interface, in the network namespace of the calling thread, and sets all memory aside.
    pub fn new(options: &XdpOptions) -> Result<Self, XdpError> {
        options.check()?;
        let device = Device::find(options)?;
        let signals = Arc::new(Signals::new(options.connections).map_err(XdpError::host("make an eventfd"))?);
        let socket = Socket::open(options, &device)?;
        let seeds = [0, 1, 2].map(|which| RandomState::new().hash_one(which));
        let stack = Stack::new(socket, device.mac, device.mtu, options, seeds);
        let queue_warning = device.queues.warning(options);
        Ok(Self {
            stack,
            signals: Arc::clone(&signals),
            waker: Arc::new(move || signals.wake()),
            queue_warning,
        })
    }

    /// The mode in use.
    pub fn mode(&self) -> XdpMode {
        self.stack.wire().mode
    }

    /// The stack, after it has heard of dropped listeners. Any call can take in a SYN, so each comes this way.
    #[inline]
    fn stack(&mut self) -> &mut Stack<Socket> {
        self.signals.take_dropped(|door| self.stack.stop_listening(door));
        &mut self.stack
    }

    /// Returns whether there were events.
    #[inline]
    fn poll_once(&mut self, on_event: impl FnMut(Event)) -> io::Result<bool> {
        self.stack.wire_mut().tend()?;
        Ok(self.stack().poll(on_event))
    }

    fn sleep(&mut self, timeout: Duration, mut on_event: impl FnMut(Event)) -> io::Result<()> {
        let end = self.stack.wire().now().saturating_add(timeout);
        loop {
            let socket = self.stack.wire();
            let until =
                [self.stack.deadline(), socket.deadline()].into_iter().flatten().fold(end, Duration::min);
            let is_woken = self.signals.sleep(socket, until.saturating_sub(socket.now()))?;
            if self.poll_once(&mut on_event)? || is_woken || self.stack.wire().now() >= end {
                return Ok(());
            }
        }
    }
}

impl Drop for XdpListener {
    fn drop(&mut self) {
        self.signals.drop_listener(self.door);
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
        let (door, address) = self.stack().listen(address, options, token)?;
        Ok((XdpListener { door, signals: Arc::clone(&self.signals) }, address))
    }

    fn accept(&mut self, listener: &mut XdpListener, token: Token) -> io::Result<(XdpStream, SocketAddr)> {
        self.stack().accept(listener.door, token).map(|(index, peer)| (XdpStream(index), peer))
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
