//! The kernel's TCP, through mio. Every call goes through libc, so that OpenOnload and XLIO can intercept it.

mod options;
mod timestamps;

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr};
use std::num::NonZeroU64;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll};

use self::options::new_socket;
use crate::socket_options::SocketOptions;
use crate::transport::{Event, Token, Transport, Waker};

const WAKER: mio::Token = mio::Token(usize::MAX);
const EVENTS_PER_POLL: usize = 256;
/// The kernel lowers this to `net.core.somaxconn`.
const BACKLOG: i32 = 4096;

/// TCP sockets of the operating system.
pub struct KernelTcp {
    poll: Poll,
    events: Events,
    waker: Arc<mio::Waker>,
}

/// A listening socket of [`KernelTcp`].
pub struct KernelListener {
    socket: TcpListener,
    has_timestamps: bool,
}

/// A connection of [`KernelTcp`].
pub struct KernelStream {
    socket: TcpStream,
    token: mio::Token,
    has_timestamps: bool,
    arrival: Option<NonZeroU64>,
    is_watched: bool,
}

impl AsFd for KernelListener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl AsFd for KernelStream {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl KernelTcp {
    /// A transport with no sockets yet.
    pub fn new() -> io::Result<Self> {
        let poll = Poll::new()?;
        let waker = Arc::new(mio::Waker::new(poll.registry(), WAKER)?);
        Ok(Self { poll, events: Events::with_capacity(EVENTS_PER_POLL), waker })
    }

    fn register(
        &mut self,
        socket: TcpStream,
        token: Token,
        has_timestamps: bool,
    ) -> io::Result<KernelStream> {
        let mut stream = KernelStream {
            socket,
            token: mio::Token(token.0),
            has_timestamps,
            arrival: None,
            is_watched: false,
        };
        self.watch(&mut stream)?;
        Ok(stream)
    }
}

impl Transport for KernelTcp {
    type Listener = KernelListener;
    type Stream = KernelStream;

    fn listen(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<(KernelListener, SocketAddr)> {
        // Accepted sockets inherit the options, which saves system calls between connect and ready.
        let socket = new_socket(address, options)?;
        socket.bind(&address.into())?;
        socket.listen(BACKLOG)?;
        let mut listener = TcpListener::from_std(socket.into());
        self.poll.registry().register(&mut listener, mio::Token(token.0), Interest::READABLE)?;
        let address = listener.local_addr()?;
        Ok((KernelListener { socket: listener, has_timestamps: options.timestamps }, address))
    }

    fn accept(
        &mut self,
        listener: &mut KernelListener,
        token: Token,
    ) -> io::Result<(KernelStream, SocketAddr)> {
        let (stream, peer) = listener.socket.accept()?;
        Ok((self.register(stream, token, listener.has_timestamps)?, peer))
    }

    fn connect(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<KernelStream> {
        let socket = new_socket(address, options)?;
        if let Some(source) = options.source {
            socket.bind(&source.into())?;
        }
        match socket.connect(&address.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => self.register(TcpStream::from_std(socket.into()), token, options.timestamps),
        }
    }

    fn finish_connect(&mut self, stream: &mut KernelStream) -> io::Result<()> {
        let was_established =
            |error: &io::Error| matches!(error.kind(), ErrorKind::ConnectionReset | ErrorKind::BrokenPipe);
        match (stream.socket.take_error()?, stream.socket.peer_addr()) {
            // The peer sent data and then reset the connection at once. That data can still be read.
            (Some(error), _) if was_established(&error) && matches!(stream.socket.peek(&mut [0]), Ok(1)) => {
                Ok(())
            }
            (Some(error), _) => Err(error),
            (None, Err(error)) if error.kind() == ErrorKind::NotConnected => {
                Err(ErrorKind::WouldBlock.into())
            }
            (None, peer) => peer.map(drop),
        }
    }

    #[inline]
    fn read(&mut self, stream: &mut KernelStream, buffer: &mut [u8]) -> io::Result<usize> {
        if !stream.has_timestamps {
            return stream.socket.read(buffer);
        }
        let (len, arrival) = timestamps::read(&stream.socket, buffer)?;
        stream.arrival = arrival;
        Ok(len)
    }

    #[inline]
    fn write(&mut self, stream: &mut KernelStream, bytes: &[u8]) -> io::Result<usize> {
        stream.socket.write(bytes)
    }

    fn shutdown(&mut self, stream: &mut KernelStream) -> io::Result<()> {
        stream.socket.shutdown(Shutdown::Write)
    }

    // Closing the only descriptor of a socket also removes the socket from the epoll set.
    fn close(&mut self, stream: KernelStream) {
        drop(stream);
    }

    fn poll(&mut self, timeout: Duration, mut on_event: impl FnMut(Event)) -> io::Result<()> {
        match self.poll.poll(&mut self.events, Some(timeout)) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(()),
            result => result?,
        }
        for event in self.events.iter().filter(|event| event.token() != WAKER) {
            on_event(Event {
                token: Token(event.token().0),
                readable: event.is_readable() || event.is_read_closed() || event.is_error(),
                writable: event.is_writable() || event.is_write_closed() || event.is_error(),
            });
        }
        Ok(())
    }

    fn waker(&self) -> Waker {
        let waker = Arc::clone(&self.waker);
        // A wake-up that fails costs at most one poll's timeout.
        Arc::new(move || _ = waker.wake())
    }

    fn check(&mut self, options: &SocketOptions) -> io::Result<Vec<String>> {
        options::check(options)
    }

    #[inline]
    fn arrival(&self, stream: &KernelStream) -> Option<NonZeroU64> {
        stream.arrival
    }

    fn has_peer_left(&mut self, stream: &mut KernelStream) -> bool {
        let mut entry = libc::pollfd { fd: stream.socket.as_raw_fd(), events: libc::POLLRDHUP, revents: 0 };
        // SAFETY: the pointer is to one entry, which outlives the call.
        let ready = unsafe { libc::poll(&raw mut entry, 1, 0) };
        ready == 1 && entry.revents & (libc::POLLRDHUP | libc::POLLHUP | libc::POLLERR) != 0
    }

    // While a socket is in the epoll set, the kernel locks the set and updates its ready list for each segment.
    fn unwatch(&mut self, stream: &mut KernelStream) {
        if stream.is_watched && self.poll.registry().deregister(&mut stream.socket).is_ok() {
            stream.is_watched = false;
        }
    }

    fn watch(&mut self, stream: &mut KernelStream) -> io::Result<()> {
        if !stream.is_watched {
            let interest = Interest::READABLE | Interest::WRITABLE;
            self.poll.registry().register(&mut stream.socket, stream.token, interest)?;
            stream.is_watched = true;
        }
        Ok(())
    }
}
