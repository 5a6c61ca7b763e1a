//! The costly half of a handshake, on threads of its own. The loop only moves the bytes.

use std::io::{self, ErrorKind, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering, fence};
use std::thread;

use crossbeam_channel::{Receiver, Sender, bounded, unbounded};
use rustls::{Connection, ProtocolVersion};

use super::TlsOptions;
use super::certificate::Names;
use super::errors::{CLOSED_IN_HANDSHAKE, Stage, explained};
use super::records::{Below, Records};
use crate::{TlsPeer, Token, Transport, Waker};

/// A handshake between two steps.
pub(super) struct Handshake {
    options: TlsOptions,
    connection: Option<Connection>,
    /// Bytes from the peer that rustls has not been given.
    received: Vec<u8>,
    /// Set once it is over.
    outcome: Option<io::Result<Arc<TlsPeer>>>,
}

/// Where a handshake stands after its bytes have been moved.
pub(super) enum Progress {
    /// The peer's bytes wait for a worker.
    Received(Box<Handshake>),
    /// The stream below would block, or was interrupted.
    Blocked(Box<Handshake>, io::Error),
    Open(Box<Records>, Arc<TlsPeer>),
    /// The kind is `UnexpectedEof` if a client closed without having sent a byte.
    Failed(io::Error),
}

fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

impl Handshake {
    pub(super) fn new(options: TlsOptions) -> Box<Self> {
        Box::new(Self { options, connection: None, received: Vec::new(), outcome: None })
    }

    /// The loop's part: sends what the last step has made, and receives for the next.
    ///
    /// A failed write does not end it. The peer's alert or its first messages may still be there to read.
    pub(super) fn exchange<T: Transport>(mut self: Box<Self>, below: &mut Below<'_, T>) -> Progress {
        let sent = self.connection.as_mut().map_or(Ok(()), |connection| below.drain(connection));
        match (self.outcome.take(), sent) {
            (Some(Err(error)), _) => Progress::Failed(error),
            (outcome, Err(error)) if is_transient(&error) => {
                self.outcome = outcome;
                Progress::Blocked(self, error)
            }
            (Some(Ok(peer)), _) => match self.connection {
                Some(connection) => {
                    let records = Records::new(connection, self.received, self.options.record_limit());
                    Progress::Open(Box::new(records), peer)
                }
                None => Progress::Failed(ErrorKind::NotConnected.into()),
            },
            (None, sent) => self.receive(below, sent.is_err()),
        }
    }

    fn receive(mut self: Box<Self>, below: &mut impl Read, has_write_failed: bool) -> Progress {
        let mut buffer = [0; 8192];
        let error = match below.read(&mut buffer) {
            Ok(0) => ErrorKind::UnexpectedEof.into(),
            Ok(len) => {
                self.received.extend_from_slice(&buffer[..len]);
                return Progress::Received(self);
            }
            Err(error) if is_transient(&error) && !has_write_failed => return Progress::Blocked(self, error),
            Err(error) => error,
        };
        let is_closed =
            has_write_failed || matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset);
        Progress::Failed(match self.connection {
            Some(_) if is_closed => io::Error::new(ErrorKind::InvalidData, CLOSED_IN_HANDSHAKE),
            _ => error,
        })
    }

    /// A worker's part.
    fn step(&mut self) -> io::Result<Option<Arc<TlsPeer>>> {
        let connection = match &mut self.connection {
            Some(connection) => connection,
            none => none.insert(self.options.connection().map_err(|error| explained(&error, Stage::Hello))?),
        };
        while connection.is_handshaking() && !self.received.is_empty() {
            let taken = connection.read_tls(&mut &self.received[..]).map_err(|_| {
                let cause = "the peer's handshake message is too large; it must send fewer certificates";
                io::Error::new(ErrorKind::InvalidData, cause)
            })?;
            self.received.drain(..taken);
            match connection.process_new_packets() {
                // Messages came between the handshake's end and the fault. `Records` reports it after them.
                Err(_) if !connection.is_handshaking() && connection.reader().into_first_chunk().is_ok() => {}
                Err(error) => return Err(explained(&error, Stage::of(connection))),
                Ok(_) if taken == 0 => {
                    return Err(io::Error::new(ErrorKind::InvalidData, CLOSED_IN_HANDSHAKE));
                }
                Ok(_) => {}
            }
        }
        Ok((!connection.is_handshaking()).then(|| Arc::new(peer_of(connection))))
    }
}

fn peer_of(connection: &Connection) -> TlsPeer {
    let certificate = connection.peer_certificates().and_then(<[_]>::first).map(|der| der.to_vec());
    let names = certificate.as_deref().map(Names::of).unwrap_or_default().into_vec();
    let server_name = if let Connection::Server(server) = connection {
        server.server_name().map(str::to_owned)
    } else {
        None
    };
    let is_1_2 = connection.protocol_version() == Some(ProtocolVersion::TLSv1_2);
    TlsPeer { is_1_2, server_name, certificate, names }
}

struct Job {
    handshake: Box<Handshake>,
    token: Token,
    back: Sender<Box<Handshake>>,
}

/// The threads. A stream has at most one job with them, so the queues are as bounded as the streams are.
pub(super) struct Workers {
    jobs: Sender<Job>,
    /// The streams whose handshake has come back.
    pub(super) done: Receiver<Token>,
    /// Whether the owner is in a poll that sleeps. A spinning one needs no wake-up.
    is_asleep: Arc<AtomicBool>,
}

impl Workers {
    /// The threads end when this is dropped.
    pub(super) fn start(
        count: usize,
        waker: &Waker,
        on_start: impl Fn() + Clone + Send + 'static,
    ) -> io::Result<Self> {
        let ((jobs, queue), (finished, done)) = (unbounded::<Job>(), unbounded());
        let is_asleep = Arc::new(AtomicBool::new(false));
        for _ in 0..count {
            let (queue, finished, on_start) = (queue.clone(), finished.clone(), on_start.clone());
            let (waker, is_asleep) = (Arc::clone(waker), Arc::clone(&is_asleep));
            thread::Builder::new().name("spinfix-tls".into()).spawn(move || {
                on_start();
                for Job { mut handshake, token, back } in queue {
                    handshake.outcome = handshake.step().transpose();
                    if back.send(handshake).is_ok() && finished.send(token).is_ok() {
                        fence(Ordering::SeqCst);
                        if is_asleep.load(Ordering::Relaxed) {
                            waker();
                        }
                    }
                }
            })?;
        }
        Ok(Self { jobs, done, is_asleep })
    }

    /// Has the next step taken. The handshake comes back through the receiver.
    pub(super) fn submit(&self, handshake: Box<Handshake>, token: Token) -> Receiver<Box<Handshake>> {
        let (back, returned) = bounded(1);
        // Without threads the job is dropped, and the receiver says so.
        let _ = self.jobs.send(Job { handshake, token, back });
        returned
    }

    /// Runs `sleep`, which is told whether there is work already, while the threads know to wake it.
    pub(super) fn asleep<T>(&self, sleep: impl FnOnce(bool) -> T) -> T {
        self.is_asleep.store(true, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        let outcome = sleep(!self.done.is_empty());
        self.is_asleep.store(false, Ordering::Relaxed);
        outcome
    }
}
