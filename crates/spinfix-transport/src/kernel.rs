//! The kernel's TCP, through mio. Every call goes through libc, where OpenOnload and XLIO take over.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll};
use socket2::{Domain, Socket, Type};

use crate::{Event, SocketOptions, Token, Transport, Waker};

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

impl KernelTcp {
    /// A transport with no sockets yet.
    pub fn new() -> io::Result<Self> {
        let poll = Poll::new()?;
        let waker = Arc::new(mio::Waker::new(poll.registry(), WAKER)?);
        Ok(Self { poll, events: Events::with_capacity(EVENTS_PER_POLL), waker })
    }

    fn register(&self, mut stream: TcpStream, token: Token) -> io::Result<TcpStream> {
        self.poll.registry().register(
            &mut stream,
            mio::Token(token.0),
            Interest::READABLE | Interest::WRITABLE,
        )?;
        Ok(stream)
    }
}

fn socket_for(address: SocketAddr, options: &SocketOptions) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    socket.set_reuse_address(true)?;
    socket.set_tcp_nodelay(options.nodelay)?;
    options.send_buffer_size.map_or(Ok(()), |size| socket.set_send_buffer_size(size))?;
    options.receive_buffer_size.map_or(Ok(()), |size| socket.set_recv_buffer_size(size))?;
    Ok(socket)
}

impl Transport for KernelTcp {
    type Listener = TcpListener;
    type Stream = TcpStream;

    fn listen(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<(TcpListener, SocketAddr)> {
        // Accepted sockets inherit the options, which saves system calls between connect and ready.
        let socket = socket_for(address, options)?;
        socket.bind(&address.into())?;
        socket.listen(BACKLOG)?;
        let mut listener = TcpListener::from_std(socket.into());
        self.poll.registry().register(&mut listener, mio::Token(token.0), Interest::READABLE)?;
        let address = listener.local_addr()?;
        Ok((listener, address))
    }

    fn accept(&mut self, listener: &mut TcpListener, token: Token) -> io::Result<(TcpStream, SocketAddr)> {
        let (stream, peer) = listener.accept()?;
        Ok((self.register(stream, token)?, peer))
    }

    fn connect(
        &mut self,
        address: SocketAddr,
        options: &SocketOptions,
        token: Token,
    ) -> io::Result<TcpStream> {
        let socket = socket_for(address, options)?;
        options.source.map_or(Ok(()), |source| socket.bind(&source.into()))?;
        match socket.connect(&address.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => self.register(TcpStream::from_std(socket.into()), token),
        }
    }

    fn finish_connect(&mut self, stream: &mut TcpStream) -> io::Result<()> {
        match (stream.take_error()?, stream.peer_addr()) {
            (Some(error), _) => Err(error),
            (None, Err(error)) if error.kind() == ErrorKind::NotConnected => {
                Err(ErrorKind::WouldBlock.into())
            }
            (None, peer) => peer.map(drop),
        }
    }

    #[inline]
    fn read(&mut self, stream: &mut TcpStream, buffer: &mut [u8]) -> io::Result<usize> {
        stream.read(buffer)
    }

    #[inline]
    fn write(&mut self, stream: &mut TcpStream, bytes: &[u8]) -> io::Result<usize> {
        stream.write(bytes)
    }

    fn shutdown(&mut self, stream: &mut TcpStream) -> io::Result<()> {
        stream.shutdown(Shutdown::Write)
    }

    // Closing the only descriptor of a socket also takes it out of the poll set.
    fn close(&mut self, stream: TcpStream) {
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
}
