//! Prints received messages as lines on standard output.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::{Mutex, OnceLock, PoisonError};

use anyhow::{Context, bail, ensure};
use spinfix::{Config, Message, Outbox, SessionInfo};
use spinfix_codec::{SOH, Scanner, write_trailer};

pub struct Printer {
    /// Not buffered, so that a line is out of the process before its message is acknowledged.
    file: Mutex<File>,
    shows_session_names: bool,
    write_error: OnceLock<io::Error>,
}

impl Printer {
    pub fn new(config: &Config) -> anyhow::Result<Self> {
        let file = io::stdout().as_fd().try_clone_to_owned().context("cannot use standard output")?;
        let shows_session_names =
            config.sessions().len() > 1 || config.sessions().any(|(_, session)| session.is_template());
        Ok(Self { file: Mutex::new(file.into()), shows_session_names, write_error: OnceLock::new() })
    }

    /// Call this from a strategy. If the write fails, the strategy fails and the message stays unacknowledged.
    pub fn print(&self, message: &Message<'_>, is_invalid: bool, out: &Outbox<'_>) {
        if let Err(error) = self.write_line(message, is_invalid, out.session(message.session())) {
            self.write_error.get_or_init(|| error);
            // Returning would acknowledge the message. Unlike `panic!`, this unwinds without printing anything.
            std::panic::resume_unwind(Box::new(()));
        }
    }

    pub fn has_failed(&self) -> bool {
        self.write_error.get().is_some()
    }

    /// Fails unless every line was written. Call this after the gateway has stopped.
    pub fn check(&self) -> anyhow::Result<()> {
        const KEPT: &str = "what was not printed is delivered again at the next start";
        if let Some(error) = self.write_error.get() {
            bail!("cannot write to standard output: {error}; {KEPT}");
        }
        ensure!(self.file.try_lock().is_ok(), "nothing reads standard output; {KEPT}");
        Ok(())
    }

    fn write_line(&self, message: &Message<'_>, is_invalid: bool, session: &SessionInfo) -> io::Result<()> {
        let mut line = Vec::with_capacity(2 * message.bytes().len());
        // A reload may have added sessions to a configuration that had only one.
        if self.shows_session_names || message.session().index() > 0 {
            write!(line, "{} ", session.name())?;
        }
        if message.deliveries() > 1 {
            write!(line, "redelivered ")?;
        }
        if is_invalid {
            write!(line, "invalid ")?;
        }
        write_fields(&mut line, message)?;
        line.push(b'\n');
        self.file.lock().unwrap_or_else(PoisonError::into_inner).write_all(&line)
    }
}

/// Writes the frame with secrets masked. Bytes of an invalid message that belong to no field are written too.
fn write_fields(line: &mut Vec<u8>, message: &Message<'_>) -> io::Result<()> {
    let mut frame = message.bytes().to_vec();
    let mut is_in_value = vec![false; frame.len()];
    let holds_password = message.iter().any(|field| field.tag().is_password());
    for field in message.iter() {
        let start = field.value().as_ptr().addr() - message.bytes().as_ptr().addr();
        let value = start..start + field.value().len();
        is_in_value[value.clone()].fill(true);
        if holds_password && field.tag().is_credential() {
            frame[value].fill(b'*');
        }
    }
    if holds_password {
        write_trailer(&mut frame, Scanner::detect());
    }
    for (byte, is_in_value) in frame.into_iter().zip(is_in_value) {
        match byte {
            SOH if !is_in_value => line.push(b'|'),
            b' '..=b'~' if byte != b'|' && byte != b'\\' => line.push(byte),
            _ => write!(line, "\\x{byte:02x}")?,
        }
    }
    Ok(())
}
