//! A sliding window over a log, which is read on demand.

use std::io::{self, Cursor, Read};
use std::ops::Range;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use flate2::read::MultiGzDecoder;

use crate::unicode;

/// The maximum length of one message in a log: the gateway's default limit, with every byte escaped.
pub const MAX_MESSAGE_LEN: usize = 4 << 20;
const CHUNK_LEN: usize = 64 << 10;
/// How long to wait on a silent pipe for the next line of a message that may continue.
const NEXT_LINE_TIMEOUT: Duration = Duration::from_secs(1);
/// The look-ahead budget: how many times each consumed byte may be read, on average.
const READS_PER_BYTE: u64 = 32;

pub enum StreamError {
    Read(io::Error),
    Write(io::Error),
}

/// The state of the wait for a message's next line.
#[derive(Clone, Copy)]
enum NextLineWait {
    NotStarted,
    Until(Instant),
    TimedOut,
}

/// Positions count from the first byte that has not been consumed.
pub struct LogWindow<'a> {
    buffer: Vec<u8>,
    start: usize,
    chunks: Receiver<io::Result<Vec<u8>>>,
    /// Flushes the output. It is called only before waiting for input, not after every message.
    flush: &'a dyn Fn() -> io::Result<()>,
    wait: NextLineWait,
    failure: Option<StreamError>,
    reads: u64,
    read_budget: u64,
}

impl<'a> LogWindow<'a> {
    /// A thread reads the input, so that a wait can time out.
    pub fn new(input: Box<dyn Read + Send>, flush: &'a dyn Fn() -> io::Result<()>) -> io::Result<Self> {
        let (sender, chunks) = mpsc::sync_channel(2);
        thread::Builder::new().spawn(move || {
            if let Err(error) = read_chunks(input, &sender) {
                let _ = sender.send(Err(error));
            }
        })?;
        let read_budget = 8 * MAX_MESSAGE_LEN as u64;
        Ok(Self {
            buffer: Vec::new(),
            start: 0,
            chunks,
            flush,
            wait: NextLineWait::NotStarted,
            failure: None,
            reads: 0,
            read_budget,
        })
    }

    /// What has been read so far.
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    pub fn slice(&self, range: Range<usize>) -> &[u8] {
        &self.bytes()[range]
    }

    /// The byte at `at`, waiting for it if necessary. Returns `None` at the end of input, or if no more input
    /// follows a line end within [`NEXT_LINE_TIMEOUT`].
    #[inline]
    pub fn get(&mut self, at: usize) -> Option<u8> {
        self.reads += 1;
        self.buffer.get(self.start + at).copied().or_else(|| self.wait_for(at))
    }

    /// Whether `text` is at `at`, in any letter case. It waits for no more input than it needs to decide.
    #[inline]
    pub fn has(&mut self, at: usize, text: &[u8]) -> bool {
        text.iter()
            .zip(at..)
            .all(|(wanted, at)| self.get(at).is_some_and(|byte| byte.eq_ignore_ascii_case(wanted)))
    }

    /// The position after up to `limit` bytes that satisfy `predicate`.
    pub fn skip(&mut self, at: usize, limit: usize, predicate: impl Fn(u8) -> bool) -> usize {
        (at..at + limit).find(|at| !self.get(*at).is_some_and(&predicate)).unwrap_or(at + limit)
    }

    /// Whether the look-ahead budget has not been used up. Checking this before each look-ahead keeps the
    /// time linear on any input.
    pub fn may_look_ahead(&self) -> bool {
        self.reads <= self.read_budget
    }

    pub fn consume(&mut self, len: usize) {
        self.start += len;
        self.read_budget += READS_PER_BYTE * len as u64;
        self.wait = NextLineWait::NotStarted;
    }

    /// Waits for more input, without a timeout. Returns false at the end of input.
    pub fn extend(&mut self) -> bool {
        self.receive(None)
    }

    pub fn finish(self) -> Result<(), StreamError> {
        self.failure.map_or(Ok(()), Err)
    }

    #[cold]
    fn wait_for(&mut self, at: usize) -> Option<u8> {
        while at >= self.bytes().len() {
            let deadline = match self.wait {
                NextLineWait::TimedOut => return None,
                _ if !matches!(self.buffer.last(), Some(b'\n' | b'\r')) => None,
                NextLineWait::Until(deadline) => Some(deadline),
                NextLineWait::NotStarted => Some(Instant::now() + NEXT_LINE_TIMEOUT),
            };
            self.wait = deadline.map_or(self.wait, NextLineWait::Until);
            if !self.receive(deadline) {
                self.wait = NextLineWait::TimedOut;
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

    fn next_chunk(&self, deadline: Option<Instant>) -> Result<Option<Vec<u8>>, StreamError> {
        let chunk = match (self.chunks.try_recv(), deadline) {
            (Ok(chunk), _) => Ok(chunk),
            (Err(_), deadline) => {
                (self.flush)().map_err(StreamError::Write)?;
                match deadline {
                    Some(deadline) => {
                        self.chunks.recv_timeout(deadline.saturating_duration_since(Instant::now()))
                    }
                    None => self.chunks.recv().map_err(RecvTimeoutError::from),
                }
            }
        };
        chunk.ok().transpose().map_err(StreamError::Read)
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
