//! The wrapped transport's stream as `Read` and `Write`, which rustls needs.

use std::io::{self, ErrorKind, Read, Write};

use rustls::Connection;

use crate::transport::Transport;

pub(super) struct InnerIo<'a, T: Transport> {
    transport: &'a mut T,
    stream: &'a mut T::Stream,
}

impl<'a, T: Transport> InnerIo<'a, T> {
    pub(super) fn new(transport: &'a mut T, stream: &'a mut T::Stream) -> Self {
        Self { transport, stream }
    }

    pub(super) fn finish_connect(&mut self) -> io::Result<()> {
        self.transport.finish_connect(self.stream)
    }

    /// Writes the records that rustls has queued.
    pub(super) fn write_queued(&mut self, connection: &mut Connection) -> io::Result<()> {
        while connection.wants_write() {
            if connection.write_tls(self)? == 0 {
                return Err(ErrorKind::WriteZero.into());
            }
        }
        Ok(())
    }
}

impl<T: Transport> Read for InnerIo<'_, T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.transport.read(self.stream, buffer)
    }
}

impl<T: Transport> Write for InnerIo<'_, T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.transport.write(self.stream, bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
