//! The control socket and the metrics server. Both run on their own threads, off the loop.

mod commands;
mod control_socket;
mod http;
mod prometheus;
mod request;
mod syscalls;

use std::io::{self, ErrorKind, Read};
use std::net::Shutdown;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use socket2::Socket;

use crate::sys::affinity::SpareCores;
use crate::types::error::Error;

pub(crate) use self::control_socket::ControlSocket;
pub(crate) use self::http::serve_metrics;

/// Each client has a thread, so that a slow client does not delay the others.
const MAX_CLIENTS: usize = 16;
const MAX_REQUEST_LEN: usize = 8192;
/// How long a client may take to send its request, and to read each part of the reply.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(5);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// A listening socket and the thread that accepts its clients. Dropping it closes the socket and ends the thread.
pub(crate) struct Service {
    /// The socket, and whether it has been closed.
    listener: Arc<(Socket, AtomicBool)>,
    thread: Option<JoinHandle<()>>,
}

impl Service {
    fn start(
        name: &'static str,
        listener: Socket,
        spare: &SpareCores,
        answer: impl Fn(&Socket) -> io::Result<()> + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        listener.set_nonblocking(true).map_err(Error::host("set up a listener"))?;
        let listener = Arc::new((listener, AtomicBool::new(false)));
        let answer = Arc::new(answer);
        let shared = Arc::clone(&listener);
        let accept = move || {
            let (listener, is_closed) = &*shared;
            while !is_closed.load(Ordering::Acquire) {
                // A blocking accept reserves a descriptor while it waits, and that may be the last free one.
                let _ = syscalls::wait_until_readable(listener);
                match listener.accept() {
                    // Each client's thread holds one reference to `answer`.
                    Ok((client, _)) if Arc::strong_count(&answer) <= MAX_CLIENTS => {
                        let answer = Arc::clone(&answer);
                        let serve = move || {
                            client.set_write_timeout(Some(CLIENT_TIMEOUT)).and_then(|()| answer(&client))
                        };
                        // If anything fails here, the client sees its connection close.
                        let _ = thread::Builder::new().name(name.into()).spawn(serve);
                    }
                    Err(_) if !is_closed.load(Ordering::Acquire) => thread::sleep(ACCEPT_RETRY),
                    _ => {}
                }
            }
        };
        Ok(Self { thread: Some(spare.spawn(name, accept)?), listener })
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        let (listener, is_closed) = &*self.listener;
        is_closed.store(true, Ordering::Release);
        // The shutdown wakes the thread from its poll.
        if listener.shutdown(Shutdown::Both).is_ok()
            && let Some(thread) = self.thread.take()
        {
            let _ = thread.join();
        }
    }
}

/// Reads until `is_complete` returns true, within `MAX_REQUEST_LEN` and `CLIENT_TIMEOUT`.
fn read_request(mut client: &Socket, is_complete: impl Fn(&[u8]) -> bool) -> io::Result<String> {
    let deadline = Instant::now() + CLIENT_TIMEOUT;
    let mut request = [0; MAX_REQUEST_LEN];
    let mut len = 0;
    while !is_complete(&request[..len]) {
        let left = deadline.checked_duration_since(Instant::now()).ok_or(ErrorKind::TimedOut)?;
        client.set_read_timeout(Some(left.max(Duration::from_millis(1))))?;
        match client.read(&mut request[len..]) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(more) => len += more,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(String::from_utf8_lossy(&request[..len]).into_owned())
}

/// Sends with `MSG_NOSIGNAL`: unlike a Rust program, a C program that embeds the gateway may not be ignoring
/// SIGPIPE.
fn send(client: &Socket, text: &str) -> io::Result<()> {
    let mut rest = text.as_bytes();
    while !rest.is_empty() {
        match client.send_with_flags(rest, libc::MSG_NOSIGNAL) {
            Ok(sent) => rest = &rest[sent..],
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
