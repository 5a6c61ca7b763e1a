//! Received messages as lines.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::{Mutex, PoisonError};

use spinfix::{Message, SessionInfo};
use spinfix_codec::{Field, Scanner, write_trailer};

pub struct Output {
    /// Not buffered, so that a line has left when its write returns.
    file: Mutex<File>,
    names_sessions: bool,
}

impl Output {
    pub fn new(names_sessions: bool) -> io::Result<Self> {
        Ok(Self { file: Mutex::new(io::stdout().as_fd().try_clone_to_owned()?.into()), names_sessions })
    }

    pub fn print(&self, message: &Message<'_>, session: &SessionInfo) -> io::Result<()> {
        let mut line = Vec::with_capacity(2 * message.bytes().len());
        // A reload may have added to a single session.
        if self.names_sessions || message.session().index() > 0 {
            write!(line, "{} ", session.name())?;
        }
        if message.deliveries() > 1 {
            write!(line, "redelivered ")?;
        }
        write_fields(&mut line, message)?;
        line.push(b'\n');
        self.file.lock().unwrap_or_else(PoisonError::into_inner).write_all(&line)
    }

    /// Whether a write is under way.
    pub fn is_blocked(&self) -> bool {
        self.file.try_lock().is_err()
    }
}

fn write_fields(line: &mut Vec<u8>, message: &Message<'_>) -> io::Result<()> {
    let mut frame = message.bytes().to_vec();
    let end_of = |field: Field| field.value().as_ptr_range().end.addr() - message.bytes().as_ptr().addr();
    if message.iter().any(|field| field.tag().is_password()) {
        for field in message.iter().filter(|field| field.tag().is_credential()) {
            frame[end_of(field) - field.value().len()..end_of(field)].fill(b'*');
        }
        write_trailer(&mut frame, Scanner::detect());
    }
    let mut start = 0;
    for field in message.iter() {
        let end = end_of(field);
        for &byte in &frame[start..end] {
            match byte {
                b' '..=b'~' if byte != b'|' && byte != b'\\' => line.push(byte),
                _ => write!(line, "\\x{byte:02x}")?,
            }
        }
        line.push(b'|');
        start = end + 1;
    }
    Ok(())
}
