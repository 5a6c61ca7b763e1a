//! A connection whose handshake is over. Its records are sealed and opened on the caller's thread.

use std::io::{self, ErrorKind, Read, Write};

use rustls::{Connection, Error, SupportedCipherSuite};

use super::errors::{Stage, explained};
use crate::Transport;

/// How often one call reads from below without getting plaintext, before it lets others have their turn.
const READS_PER_CALL: usize = 8;
/// The most plaintext in one record.
const RECORD_LEN: usize = 1 << 14;
/// The records that are kept for an orderly end.
const SPARE_RECORDS: u64 = 1 << 20;

/// How many records rustls sends with a suite before it closes the connection. TLS 1.3 changes its keys instead.
pub(super) fn hard_record_limit(suite: SupportedCipherSuite) -> Option<u64> {
    let SupportedCipherSuite::Tls12(suite) = suite else { return None };
    Some(suite.common.confidentiality_limit).filter(|limit| *limit < u64::MAX)
}

/// The stream below, as rustls wants it.
pub(super) struct Below<'a, T: Transport>(pub(super) &'a mut T, pub(super) &'a mut T::Stream);

impl<T: Transport> Below<'_, T> {
    /// Writes out what rustls has queued.
    pub(super) fn drain(&mut self, connection: &mut Connection) -> io::Result<()> {
        while connection.wants_write() {
            if connection.write_tls(self)? == 0 {
                return Err(ErrorKind::WriteZero.into());
            }
        }
        Ok(())
    }
}

impl<T: Transport> Read for Below<'_, T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(self.1, buffer)
    }
}

impl<T: Transport> Write for Below<'_, T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(self.1, bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) struct Records {
    connection: Connection,
    /// What came behind the handshake in its last read.
    early: Vec<u8>,
    /// Plaintext that is sealed, and counts as written once its records have left.
    sealed_len: usize,
    /// How many more records may be written before the connection should be replaced, if there is a limit.
    records_left: Option<u64>,
    /// What ended the connection. Reads report it once the plaintext before it has been taken.
    failure: Option<Error>,
}

impl Records {
    pub(super) fn new(mut connection: Connection, early: Vec<u8>, record_limit: Option<u64>) -> Self {
        let records_left = (connection.negotiated_cipher_suite().and_then(hard_record_limit))
            .map(|limit| limit.saturating_sub(SPARE_RECORDS).min(record_limit.unwrap_or(u64::MAX)));
        // rustls repeats an error that it has met behind the handshake.
        let failure = connection.process_new_packets().err();
        Self { connection, early, sealed_len: 0, records_left, failure }
    }

    pub(super) fn is_near_limit(&self) -> bool {
        self.records_left == Some(0)
    }

    fn check_failure(&self) -> io::Result<()> {
        self.failure.as_ref().map_or(Ok(()), |error| Err(explained(error, Stage::Open)))
    }

    pub(super) fn read<T: Transport>(
        &mut self,
        mut below: Below<'_, T>,
        buffer: &mut [u8],
    ) -> io::Result<usize> {
        for _ in 0..READS_PER_CALL {
            match self.connection.reader().read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                // Many peers close without saying so in TLS. FIX's own framing shows a message that was cut.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(0),
                result => return result,
            }
            self.check_failure()?;
            if self.early.is_empty() {
                self.connection.read_tls(&mut below)?;
            } else {
                let taken = self.connection.read_tls(&mut &self.early[..])?;
                self.early.drain(..taken);
            }
            self.failure = self.connection.process_new_packets().err();
            // An alert or a new key may be due. If it cannot leave now, it leaves with the next write.
            let _ = below.drain(&mut self.connection);
        }
        Err(ErrorKind::Interrupted.into())
    }

    pub(super) fn write<T: Transport>(&mut self, mut below: Below<'_, T>, bytes: &[u8]) -> io::Result<usize> {
        self.check_failure()?;
        if self.sealed_len == 0 {
            below.drain(&mut self.connection)?;
            let sealed = self.connection.writer().write(bytes);
            self.sealed_len = sealed.map_err(|_| explained(&Error::EncryptError, Stage::Open))?;
            if let Some(left) = &mut self.records_left {
                *left = left.saturating_sub(self.sealed_len.div_ceil(RECORD_LEN) as u64);
            }
        }
        below.drain(&mut self.connection)?;
        let written = self.sealed_len.min(bytes.len());
        self.sealed_len -= written;
        Ok(written)
    }

    pub(super) fn say_goodbye<T: Transport>(&mut self, mut below: Below<'_, T>) {
        self.connection.send_close_notify();
        // The end of the stream below says the same.
        let _ = below.drain(&mut self.connection);
    }
}
