//! The costly half of a handshake, on threads of its own. The loop only moves the bytes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering, fence};
use std::{io, thread};

use crossbeam_channel::{Receiver, Sender, bounded, unbounded};
use rustls::{AlertDescription, CertificateError, Connection, Error};
use x509_cert::Certificate;
use x509_cert::der::Decode;
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

use super::TlsOptions;
use crate::{TlsPeer, Token, Waker};

/// A handshake between two steps.
pub(super) struct Handshake {
    options: TlsOptions,
    pub(super) connection: Option<Connection>,
    /// Bytes from the peer that rustls has not been given.
    pub(super) received: Vec<u8>,
    /// Set once it is over.
    pub(super) outcome: Option<io::Result<Arc<TlsPeer>>>,
}

impl Handshake {
    pub(super) fn new(options: TlsOptions) -> Box<Self> {
        Box::new(Self { options, connection: None, received: Vec::new(), outcome: None })
    }

    fn step(&mut self) -> io::Result<Option<Arc<TlsPeer>>> {
        let connection = match &mut self.connection {
            Some(connection) => connection,
            none => none.insert(self.options.connection().map_err(explained)?),
        };
        while connection.is_handshaking() && !self.received.is_empty() {
            let taken = connection.read_tls(&mut &self.received[..])?;
            self.received.drain(..taken);
            connection.process_new_packets().map_err(explained)?;
            if taken == 0 {
                return Err(io::Error::new(io::ErrorKind::InvalidData, "the peer ended the handshake"));
            }
        }
        Ok((!connection.is_handshaking()).then(|| Arc::new(peer_of(connection))))
    }
}

fn peer_of(connection: &Connection) -> TlsPeer {
    let certificate = connection.peer_certificates().and_then(<[_]>::first).map(|der| der.to_vec());
    let mut names = Vec::new();
    if let Some(parsed) = certificate.as_deref().and_then(|der| Certificate::from_der(der).ok()) {
        let subject = parsed.tbs_certificate();
        names.extend(subject.subject().common_name().ok().flatten().map(|name| name.value().into_owned()));
        let alternatives = subject.get_extension::<SubjectAltName>().ok().flatten().map(|(_, names)| names.0);
        names.extend(alternatives.into_iter().flatten().filter_map(|name| {
            if let GeneralName::DnsName(name) = name { Some(name.to_string()) } else { None }
        }));
    }
    let server_name = if let Connection::Server(server) = connection {
        server.server_name().map(str::to_owned)
    } else {
        None
    };
    TlsPeer { server_name, certificate, names }
}

/// A TLS failure as an I/O error of the kind `InvalidData`, in words where rustls has only a code.
pub(super) fn explained(error: Error) -> io::Error {
    let words = match &error {
        Error::NoCertificatesPresented => "the peer showed no client certificate",
        Error::InvalidCertificate(CertificateError::Expired) => "the peer's certificate has expired",
        Error::InvalidCertificate(CertificateError::UnknownIssuer) => {
            "the peer's certificate is from nobody whom we trust"
        }
        Error::AlertReceived(AlertDescription::CertificateRequired) => {
            "the peer demands a client certificate"
        }
        Error::AlertReceived(AlertDescription::CertificateExpired) => {
            "the peer says that our certificate has expired"
        }
        Error::AlertReceived(AlertDescription::UnknownCA) => {
            "the peer does not trust the issuer of our certificate"
        }
        Error::AlertReceived(AlertDescription::HandshakeFailure) => {
            "the peer gave up the handshake; it may demand a client certificate"
        }
        Error::InvalidMessage(rustls::InvalidMessage::InvalidContentType) => "the peer does not speak TLS",
        _ => return io::Error::new(io::ErrorKind::InvalidData, error),
    };
    io::Error::new(io::ErrorKind::InvalidData, words)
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
