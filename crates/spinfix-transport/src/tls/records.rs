//! A TLS connection after its handshake. Records are encrypted and decrypted on the caller's thread.

use std::io::{self, ErrorKind, Read, Write};

use rustls::{Connection, Error};

use super::errors::{TlsStage, to_io_error};
use super::inner_io::InnerIo;
use crate::tls_config::options::hard_record_limit;
use crate::transport::Transport;

/// The most reads of the inner stream that one call makes without getting plaintext, so other streams are not
/// starved.
const READS_PER_CALL: usize = 8;
/// The most plaintext in one record.
const MAX_RECORD_LEN: usize = 1 << 14;
/// The records that are held in reserve for a clean logout.
const RESERVED_RECORDS: u64 = 1 << 20;

pub(super) struct RecordLayer {
    connection: Connection,
    /// Bytes that followed the handshake in its last read.
    leftover: Vec<u8>,
    /// The length of plaintext that is already encrypted. It is reported as written once its records are sent.
    encrypted_len: usize,
    /// How many more records may be written before the connection should be replaced, if there is a limit.
    records_left: Option<u64>,
    /// The error that ended the connection. `read` reports it after the plaintext that came before it.
    failure: Option<Error>,
}

impl RecordLayer {
    pub(super) fn new(mut connection: Connection, leftover: Vec<u8>, record_limit: Option<u64>) -> Self {
        let records_left = (connection.negotiated_cipher_suite().and_then(hard_record_limit))
            .map(|limit| limit.saturating_sub(RESERVED_RECORDS).min(record_limit.unwrap_or(u64::MAX)));
        // If rustls met an error just after the handshake, it returns that error again here.
        let failure = connection.process_new_packets().err();
        Self { connection, leftover, encrypted_len: 0, records_left, failure }
    }

    pub(super) fn is_near_limit(&self) -> bool {
        self.records_left == Some(0)
    }

    fn check_failure(&self) -> io::Result<()> {
        self.failure.as_ref().map_or(Ok(()), |error| Err(to_io_error(error, TlsStage::Open)))
    }

    pub(super) fn read<T: Transport>(
        &mut self,
        mut inner: InnerIo<'_, T>,
        buffer: &mut [u8],
    ) -> io::Result<usize> {
        for _ in 0..READS_PER_CALL {
            match self.connection.reader().read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                // Many peers close without a close_notify. FIX's own framing detects a truncated message.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(0),
                result => return result,
            }
            self.check_failure()?;
            if self.leftover.is_empty() {
                self.connection.read_tls(&mut inner)?;
            } else {
                let consumed = self.connection.read_tls(&mut &self.leftover[..])?;
                self.leftover.drain(..consumed);
            }
            self.failure = self.connection.process_new_packets().err();
            // rustls may have queued an alert or a key update. If that cannot be sent now, the next write sends it.
            let _ = inner.write_queued(&mut self.connection);
        }
        Err(ErrorKind::Interrupted.into())
    }

    pub(super) fn write<T: Transport>(
        &mut self,
        mut inner: InnerIo<'_, T>,
        bytes: &[u8],
    ) -> io::Result<usize> {
        self.check_failure()?;
        if self.encrypted_len == 0 {
            inner.write_queued(&mut self.connection)?;
            let encrypted = self.connection.writer().write(bytes);
            self.encrypted_len = encrypted.map_err(|_| to_io_error(&Error::EncryptError, TlsStage::Open))?;
            if let Some(left) = &mut self.records_left {
                *left = left.saturating_sub(self.encrypted_len.div_ceil(MAX_RECORD_LEN) as u64);
            }
        }
        inner.write_queued(&mut self.connection)?;
        let written = self.encrypted_len.min(bytes.len());
        self.encrypted_len -= written;
        Ok(written)
    }

    pub(super) fn send_close_notify<T: Transport>(&mut self, mut inner: InnerIo<'_, T>) {
        self.connection.send_close_notify();
        // If this fails, the peer still sees the end of the inner stream.
        let _ = inner.write_queued(&mut self.connection);
    }
}
