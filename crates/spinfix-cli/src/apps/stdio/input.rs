//! Splits standard input into lines, on a separate thread.

use std::io::{self, BufRead, BufReader};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use crate::unicode::{self, BOM};

/// How many lines the thread reads ahead. After that, the program that writes to us blocks.
const LINES_AHEAD: usize = 256;
const MAX_LINE_LEN: usize = 4 << 20;

/// A line that is neither blank nor a comment.
pub struct InputLine {
    pub number: u64,
    pub text: Result<Vec<u8>, String>,
}

/// Starts the thread. The channel closes at the end of input.
pub fn spawn() -> io::Result<Receiver<InputLine>> {
    let (sender, receiver) = mpsc::sync_channel(LINES_AHEAD);
    thread::Builder::new().spawn(move || {
        let mut splitter = LineSplitter { number: 1, line: Vec::new(), follows_carriage_return: false };
        let mut emit = |input| sender.send(input).is_ok();
        if let Err(error) =
            unicode::as_utf8(io::stdin()).and_then(|input| splitter.split(BufReader::new(input), &mut emit))
        {
            emit(InputLine {
                number: splitter.number,
                text: Err(format!("cannot read standard input: {error}")),
            });
        }
    })?;
    Ok(receiver)
}

struct LineSplitter {
    number: u64,
    line: Vec<u8>,
    follows_carriage_return: bool,
}

impl LineSplitter {
    /// Stops when `emit` returns false.
    fn split(&mut self, input: impl BufRead, emit: &mut impl FnMut(InputLine) -> bool) -> io::Result<()> {
        for byte in input.bytes() {
            let byte = byte?;
            let follows_carriage_return = std::mem::replace(&mut self.follows_carriage_return, byte == b'\r');
            match byte {
                b'\n' if follows_carriage_return => {}
                b'\n' | b'\r' if !self.end_line().is_none_or(&mut *emit) => return Ok(()),
                b'\n' | b'\r' => {}
                _ if self.line.len() <= MAX_LINE_LEN => self.line.push(byte),
                _ => {}
            }
        }
        if let Some(last) = self.end_line() {
            emit(last);
        }
        Ok(())
    }

    fn end_line(&mut self) -> Option<InputLine> {
        let number = self.number;
        let line = std::mem::take(&mut self.line);
        self.number += 1;
        let text = match line.strip_prefix(BOM).unwrap_or(&line).trim_ascii() {
            _ if line.len() > MAX_LINE_LEN => Err(format!("it is longer than {} MiB", MAX_LINE_LEN >> 20)),
            [] | [b'#', ..] => return None,
            text => Ok(text.to_vec()),
        };
        Some(InputLine { number, text })
    }
}
