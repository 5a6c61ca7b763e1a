//! The client's connection. It sends requests, and spins until each has a reply.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::thread::yield_now;

use anyhow::{Result, bail};
use spinfix_codec::{Frame, Framer};

use crate::deadline::{Deadline, TIMEOUT};
use crate::socket::{prepare, ready};

/// The maximum number of unanswered requests. It is enough to keep a server busy, and still fits the kernel's
/// buffers: nanofix gives up on a full socket.
const WINDOW: usize = 512;
const MAX_REPLY_LEN: usize = 512;

/// Encoded requests, one after another.
#[derive(Default)]
pub struct Requests {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Requests {
    pub fn push(&mut self, frame: &[u8]) {
        self.bytes.extend_from_slice(frame);
        self.ends.push(self.bytes.len());
    }
}

/// A buffer for the replies. It is allocated before the clock starts, and checked after the clock stops.
pub struct Replies {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Replies {
    pub fn room_for(requests: &Requests) -> Self {
        // Not zeroes, whose pages would be faulted in while the clock runs.
        let count = requests.ends.len();
        Self { bytes: vec![0xff; count * MAX_REPLY_LEN], ends: Vec::with_capacity(count) }
    }

    pub fn frames(&self) -> impl Iterator<Item = &[u8]> {
        self.ends.iter().scan(0, |start, &end| Some(&self.bytes[std::mem::replace(start, end)..end]))
    }

    fn split_frames(&mut self, received: usize) -> Result<()> {
        loop {
            let start = self.ends.last().copied().unwrap_or(0);
            match Framer::default().next(&self.bytes[start..received], MAX_REPLY_LEN) {
                Frame::Complete(len) => self.ends.push(start + len),
                Frame::Incomplete(_) => return Ok(()),
                other => bail!("a reply is not a frame: {other:?}"),
            }
        }
    }
}

pub struct Connection {
    stream: TcpStream,
    /// Whether a thread of the server needs this core in order to answer.
    yields: bool,
}

impl Connection {
    pub fn connect(address: SocketAddr, yields: bool) -> Result<Self> {
        let stream = TcpStream::connect_timeout(&address, TIMEOUT)?;
        prepare(&stream)?;
        Ok(Self { stream, yields })
    }

    pub fn exchange(&mut self, requests: &Requests, replies: &mut Replies) -> Result<()> {
        let total = requests.ends.len();
        let mut sent = 0;
        let mut received = 0;
        // Set at the first idle poll, so that reading the clock overlaps the server's work.
        let mut deadline = None;
        while replies.ends.len() < total {
            let allowed = requests.ends[total.min(replies.ends.len() + WINDOW) - 1];
            // Refill the window only when half of it is free, which keeps the writes large.
            let has_room = allowed - sent >= requests.ends[0] * WINDOW / 2 || allowed == requests.bytes.len();
            if sent < allowed && has_room {
                sent += ready(self.stream.write(&requests.bytes[sent..allowed]))?.unwrap_or(0);
            }
            match ready(self.stream.read(&mut replies.bytes[received..]))? {
                Some(0) => bail!("the server disconnected after {} of {total} replies", replies.ends.len()),
                Some(count) => {
                    received += count;
                    deadline = None;
                    replies.split_frames(received)?;
                }
                None => {
                    deadline.get_or_insert_with(Deadline::new).check("a reply")?;
                    if self.yields {
                        yield_now();
                    }
                }
            }
        }
        Ok(())
    }
}
