//! The part of a log that is being looked at.

use std::io::{self, Cursor, Read};
use std::ops::Range;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use flate2::read::MultiGzDecoder;

use crate::unicode;

/// The most text that one message may take: the gateway's default limit, with every byte escaped.
pub const MAX_MESSAGE_LEN: usize = 4 << 20;
const CHUNK_LEN: usize = 64 << 10;
/// How long a message that may go on in the next line waits for it, when a pipe falls silent.
const PATIENCE: Duration = Duration::from_secs(1);
const LOOKS_PER_BYTE: u64 = 32;

pub enum Failure {
    Read(io::Error),
    Write(io::Error),
}

#[derive(Clone, Copy)]
enum Wait {
    NotBegun,
    Until(Instant),
    GivenUp,
}

/// Positions count from the first byte that has not been consumed.
pub struct Window<'a> {
    buffer: Vec<u8>,
    start: usize,
    chunks: Receiver<io::Result<Vec<u8>>>,
    /// Called before each wait for input, and so not for each message of a file.
    flush: &'a dyn Fn() -> io::Result<()>,
    wait: Wait,
    failure: Option<Failure>,
    looks: u64,
    allowed_looks: u64,
}

impl<'a> Window<'a> {
    /// A thread reads the input, so that a wait can time out.
    pub fn new(input: Box<dyn Read + Send>, flush: &'a dyn Fn() -> io::Result<()>) -> io::Result<Self> {
        let (sender, chunks) = mpsc::sync_channel(2);
        thread::Builder::new().spawn(move || {
            if let Err(error) = read_chunks(input, &sender) {
                let _ = sender.send(Err(error));
            }
        })?;
        let allowed_looks = 8 * MAX_MESSAGE_LEN as u64;
        let (buffer, wait) = (Vec::new(), Wait::NotBegun);
        Ok(Self { buffer, start: 0, chunks, flush, wait, failure: None, looks: 0, allowed_looks })
    }

    /// What has been read so far.
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    pub fn slice(&self, range: Range<usize>) -> &[u8] {
        &self.bytes()[range]
    }

    /// A byte, which is waited for. `None` at the end of input, or if a silence after a line end lasts.
    #[inline]
    pub fn get(&mut self, at: usize) -> Option<u8> {
        self.looks += 1;
        self.buffer.get(self.start + at).copied().or_else(|| self.wait_for(at))
    }

    /// Whether `text` stands here, in any letter case. It waits for no more than it needs to tell.
    #[inline]
    pub fn has(&mut self, at: usize, text: &[u8]) -> bool {
        text.iter()
            .zip(at..)
            .all(|(wanted, at)| self.get(at).is_some_and(|byte| byte.eq_ignore_ascii_case(wanted)))
    }

    /// The position behind up to `limit` bytes of a kind.
    pub fn skip(&mut self, at: usize, limit: usize, is_of_kind: impl Fn(u8) -> bool) -> usize {
        (at..at + limit).find(|at| !self.get(*at).is_some_and(&is_of_kind)).unwrap_or(at + limit)
    }

    /// Whether looking ahead has been cheap so far. Asking this first keeps the time linear on any input.
    pub fn may_guess(&self) -> bool {
        self.looks <= self.allowed_looks
    }

    pub fn consume(&mut self, len: usize) {
        self.start += len;
        self.allowed_looks += LOOKS_PER_BYTE * len as u64;
        self.wait = Wait::NotBegun;
    }

    /// Waits for more input for as long as it takes. False at its end.
    pub fn extend(&mut self) -> bool {
        self.receive(None)
    }

    pub fn finish(self) -> Result<(), Failure> {
        self.failure.map_or(Ok(()), Err)
    }

    #[cold]
    fn wait_for(&mut self, at: usize) -> Option<u8> {
        while at >= self.bytes().len() {
            let deadline = match self.wait {
                Wait::GivenUp => return None,
                _ if !matches!(self.buffer.last(), Some(b'\n' | b'\r')) => None,
                Wait::Until(deadline) => Some(deadline),
                Wait::NotBegun => Some(Instant::now() + PATIENCE),
            };
            self.wait = deadline.map_or(self.wait, Wait::Until);
            if !self.receive(deadline) {
                self.wait = Wait::GivenUp;
            }
        }
        Some(self.bytes()[at])
    }

    fn receive(&mut self, deadline: Option<Instant>) -> bool {
        match self.failure.is_none().then(|| self.next_chunk(deadline)) {
            Some(Ok(Some(chunk))) => {
                if self.start >= self.buffer.len() / 2 {
                    self.buffer.drain(..std::mem::take(&mut self.start));
                }
                self.buffer.extend_from_slice(&chunk);
                return true;
            }
            Some(Err(failure)) => self.failure = Some(failure),
            _ => {}
        }
        false
    }

    fn next_chunk(&self, deadline: Option<Instant>) -> Result<Option<Vec<u8>>, Failure> {
        let chunk = match (self.chunks.try_recv(), deadline) {
            (Ok(chunk), _) => Ok(chunk),
            (Err(_), deadline) => {
                (self.flush)().map_err(Failure::Write)?;
                match deadline {
                    Some(deadline) => {
                        self.chunks.recv_timeout(deadline.saturating_duration_since(Instant::now()))
                    }
                    None => self.chunks.recv().map_err(RecvTimeoutError::from),
                }
            }
        };
        chunk.ok().transpose().map_err(Failure::Read)
    }
}

fn read_chunks(mut input: Box<dyn Read + Send>, chunks: &SyncSender<io::Result<Vec<u8>>>) -> io::Result<()> {
    let mut head = Vec::new();
    input.by_ref().take(3).read_to_end(&mut head)?;
    let is_gzip = head == [0x1f, 0x8b, 8];
    let input = Cursor::new(head).chain(input);
    let mut input =
        if is_gzip { unicode::as_utf8(MultiGzDecoder::new(input)) } else { unicode::as_utf8(input) }?;
    let mut buffer = vec![0; CHUNK_LEN];
    loop {
        match input.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
            Ok(len) if len == 0 || chunks.send(Ok(buffer[..len].to_vec())).is_err() => return Ok(()),
            Ok(_) => {}
        }
    }
}
