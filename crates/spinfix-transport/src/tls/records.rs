//! A connection whose handshake is over. Its records are sealed and opened on the caller's thread.

use std::io::{self, ErrorKind, Read, Write};

use rustls::Connection;

use super::handshake::explained;
use crate::Transport;

/// How often one call reads from below without getting plaintext, before it lets others have their turn.
const READS_PER_CALL: usize = 8;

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
}

impl Records {
    pub(super) fn new(connection: Connection, early: Vec<u8>) -> Self {
        Self { connection, early, sealed_len: 0 }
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
            if self.early.is_empty() {
                self.connection.read_tls(&mut below)?;
            } else {
                let taken = self.connection.read_tls(&mut &self.early[..])?;
                self.early.drain(..taken);
            }
            let processed = self.connection.process_new_packets();
            // An alert or a new key may be due. If it cannot leave now, it leaves with the next write.
            let _ = below.drain(&mut self.connection);
            processed.map_err(explained)?;
        }
        Err(ErrorKind::Interrupted.into())
    }

    pub(super) fn write<T: Transport>(&mut self, mut below: Below<'_, T>, bytes: &[u8]) -> io::Result<usize> {
        if self.sealed_len == 0 {
            below.drain(&mut self.connection)?;
            self.sealed_len = self.connection.writer().write(bytes)?;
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
