//! What a gateway serves to operators, away from the loop: the control socket and metrics.

mod calls;
mod commands;
mod control_socket;
mod http;
mod prometheus;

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

/// Each has a thread, so that a slow one holds up no other.
const MAX_CLIENTS: usize = 16;
const MAX_REQUEST_LEN: usize = 8192;
/// For a client to make its request, and to take each part of the answer.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(5);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// A listener with its thread. Dropping it ends both.
pub(crate) struct Service {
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
        let (listener, answer) = (Arc::new((listener, AtomicBool::new(false))), Arc::new(answer));
        let shared = Arc::clone(&listener);
        let accept = move || {
            let (listener, is_closed) = &*shared;
            while !is_closed.load(Ordering::Acquire) {
                // An accept that waits holds a descriptor meanwhile, which may be the last.
                let _ = calls::wait_until_readable(listener);
                match listener.accept() {
                    Ok((client, _)) if Arc::strong_count(&answer) <= MAX_CLIENTS => {
                        let answer = Arc::clone(&answer);
                        let serve = move || {
                            client.set_write_timeout(Some(CLIENT_TIMEOUT)).and_then(|()| answer(&client))
                        };
                        // Whatever fails here, the client sees its connection closed.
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
        // On Linux this ends the poll.
        if listener.shutdown(Shutdown::Both).is_ok() {
            self.thread.take().into_iter().for_each(|thread| _ = thread.join());
        }
    }
}

/// Reads until `is_whole`, within the limits of length and time.
fn read_request(mut client: &Socket, is_whole: impl Fn(&[u8]) -> bool) -> io::Result<String> {
    let (deadline, mut request, mut len) = (Instant::now() + CLIENT_TIMEOUT, [0; MAX_REQUEST_LEN], 0);
    while !is_whole(&request[..len]) {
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

/// A program in C may not ignore SIGPIPE, as one in Rust does.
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
