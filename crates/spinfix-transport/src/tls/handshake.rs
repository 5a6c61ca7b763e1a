//! A TLS handshake. The loop only reads and writes its bytes, and a worker thread does the cryptography.

use std::io::{self, ErrorKind, Read};
use std::sync::Arc;

use rustls::{Connection, ProtocolVersion};

use super::errors::{CLOSED_IN_HANDSHAKE, TlsStage, to_io_error};
use super::inner_io::InnerIo;
use super::records::RecordLayer;
use crate::tls_config::certificate::SubjectNames;
use crate::tls_config::{TlsOptions, TlsPeer};
use crate::transport::Transport;

/// A handshake in progress. It moves between the loop and a worker.
pub(super) struct Handshake {
    options: TlsOptions,
    connection: Option<Connection>,
    /// Bytes from the peer that rustls has not processed yet.
    received: Vec<u8>,
    /// Set when the handshake has succeeded or failed.
    outcome: Option<io::Result<Arc<TlsPeer>>>,
}

/// The result of [`Handshake::exchange`].
pub(super) enum ExchangeOutcome {
    /// Bytes have arrived, and a worker must process them.
    Received(Box<Handshake>),
    /// The inner stream would block, or was interrupted.
    Blocked(Box<Handshake>, io::Error),
    Open(Box<RecordLayer>, Arc<TlsPeer>),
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

    /// Runs on the loop: sends the output of the last step, and reads the input for the next.
    ///
    /// A failed write does not end the handshake, because the peer's alert or first messages may still be readable.
    pub(super) fn exchange<T: Transport>(mut self: Box<Self>, inner: &mut InnerIo<'_, T>) -> ExchangeOutcome {
        let sent = self.connection.as_mut().map_or(Ok(()), |connection| inner.write_queued(connection));
        match (self.outcome.take(), sent) {
            (Some(Err(error)), _) => ExchangeOutcome::Failed(error),
            (outcome, Err(error)) if is_transient(&error) => {
                self.outcome = outcome;
                ExchangeOutcome::Blocked(self, error)
            }
            (Some(Ok(peer)), _) => match self.connection {
                Some(connection) => {
                    let records = RecordLayer::new(connection, self.received, self.options.record_limit());
                    ExchangeOutcome::Open(Box::new(records), peer)
                }
                None => ExchangeOutcome::Failed(ErrorKind::NotConnected.into()),
            },
            (None, sent) => self.receive(inner, sent.is_err()),
        }
    }

    fn receive(mut self: Box<Self>, inner: &mut impl Read, has_write_failed: bool) -> ExchangeOutcome {
        let mut buffer = [0; 8192];
        let error = match inner.read(&mut buffer) {
            Ok(0) => ErrorKind::UnexpectedEof.into(),
            Ok(len) => {
                self.received.extend_from_slice(&buffer[..len]);
                return ExchangeOutcome::Received(self);
            }
            Err(error) if is_transient(&error) && !has_write_failed => {
                return ExchangeOutcome::Blocked(self, error);
            }
            Err(error) => error,
        };
        let is_closed =
            has_write_failed || matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset);
        ExchangeOutcome::Failed(match self.connection {
            Some(_) if is_closed => io::Error::new(ErrorKind::InvalidData, CLOSED_IN_HANDSHAKE),
            _ => error,
        })
    }

    /// Runs on a worker: processes the bytes that `exchange` received.
    pub(super) fn process(&mut self) {
        self.outcome = self.step().transpose();
    }

    /// Returns the peer once the handshake is complete.
    fn step(&mut self) -> io::Result<Option<Arc<TlsPeer>>> {
        let connection = match &mut self.connection {
            Some(connection) => connection,
            none => none
                .insert(self.options.new_connection().map_err(|error| to_io_error(&error, TlsStage::Hello))?),
        };
        while connection.is_handshaking() && !self.received.is_empty() {
            let consumed = connection.read_tls(&mut &self.received[..]).map_err(|_| {
                let cause = "the peer's handshake message is too large; it must send fewer certificates";
                io::Error::new(ErrorKind::InvalidData, cause)
            })?;
            self.received.drain(..consumed);
            match connection.process_new_packets() {
                // The handshake completed and messages arrived before the error. `RecordLayer` reports it after them.
                Err(_) if !connection.is_handshaking() && connection.reader().into_first_chunk().is_ok() => {}
                Err(error) => return Err(to_io_error(&error, TlsStage::of(connection))),
                Ok(_) if consumed == 0 => {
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
    let names = certificate.as_deref().map(SubjectNames::of).unwrap_or_default().into_vec();
    let server_name = if let Connection::Server(server) = connection {
        server.server_name().map(str::to_owned)
    } else {
        None
    };
    let is_1_2 = connection.protocol_version() == Some(ProtocolVersion::TLSv1_2);
    TlsPeer { is_1_2, server_name, certificate, names }
}
