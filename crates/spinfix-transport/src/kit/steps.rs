//! What the rules are made of: connecting, moving bytes and waiting.

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::{Checked, Kit};

pub(super) const DIALER: usize = 0;
pub(super) const ACCEPTOR: usize = 1;
/// One thread cannot sleep in two transports at once, so it takes turns.
pub(super) const SLICE: Duration = Duration::from_millis(1);
/// Writes and reads go through these in turn: single bytes, parts of a segment, and more than a buffer holds.
const SIZES: [usize; 7] = [1, 200, 100_000, 7, 1461, 30_000, 4096];

/// A stream or a listener on one side.
#[derive(Clone, Copy)]
pub(super) struct End {
    pub(super) side: usize,
    pub(super) id: usize,
}

/// A connection's ends, by side.
pub(super) type Pair = [End; 2];

/// Bytes on their way, in a pattern that shows loss, repetition and bytes of another stream.
pub(super) struct Transfer {
    from: End,
    to: End,
    pub(super) len: usize,
    pub(super) written: usize,
    /// How many more bytes a write that blocked has offered. Some may be on their way, as in a TLS record.
    blocked: usize,
    read: usize,
    calls: usize,
}

impl Transfer {
    pub(super) fn new(pair: Pair, from: usize, len: usize) -> Self {
        Self { from: pair[from], to: pair[1 - from], len, written: 0, blocked: 0, read: 0, calls: 0 }
    }

    pub(super) fn is_done(&self) -> bool {
        self.read == self.len && self.written == self.len
    }

    fn byte(&self, offset: usize) -> u8 {
        let key = (offset as u64) << 20 ^ (2 * self.from.id + self.from.side) as u64;
        (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8
    }

    fn next_size(&mut self, left: usize) -> usize {
        self.calls += 1;
        SIZES[self.calls % SIZES.len()].min(left)
    }
}

/// How a step of a wait went.
#[derive(PartialEq, Eq)]
pub(super) enum Step {
    Done,
    Moved,
    Stuck,
}

impl Step {
    pub(super) fn of(is_done: bool, has_moved: bool) -> Self {
        match (is_done, has_moved) {
            (true, _) => Self::Done,
            (false, true) => Self::Moved,
            (false, false) => Self::Stuck,
        }
    }
}

impl Kit<'_> {
    pub(super) fn name(&self, end: End) -> &'static str {
        self.sides[end.side].name()
    }

    pub(super) fn failed(&self, side: usize, call: &'static str) -> impl Fn(io::Error) -> String + use<> {
        let name = self.sides[side].name();
        move |error| format!("{name}'s {call} failed: {error}")
    }

    pub(super) fn is_readable(&self, end: End) -> bool {
        self.sides[end.side].readiness(end.id).readable
    }

    pub(super) fn is_writable(&self, end: End) -> bool {
        self.sides[end.side].readiness(end.id).writable
    }

    pub(super) fn poll_both(&mut self, may_wait: bool) -> Checked {
        let [dialer, acceptor] = &mut self.sides;
        let has_events = dialer.poll(Duration::ZERO)? | acceptor.poll(Duration::ZERO)?;
        if may_wait && !has_events && !acceptor.poll(SLICE)? {
            dialer.poll(SLICE)?;
        }
        Ok(())
    }

    /// Repeats `step` until it is done. Its flag says to try calls that no event has announced: that happens once,
    /// when patience has run out, to tell a missing event from a missing result.
    pub(super) fn wait_for(
        &mut self,
        what: &str,
        mut step: impl FnMut(&mut Self, bool) -> Checked<Step>,
    ) -> Checked {
        let mut last_move = Instant::now();
        loop {
            let is_late = last_move.elapsed() > self.patience;
            self.poll_both(false)?;
            match step(self, false)? {
                Step::Done => return Ok(()),
                Step::Moved => last_move = Instant::now(),
                Step::Stuck if is_late => break,
                Step::Stuck => self.poll_both(true)?,
            }
        }
        let waited = format!("waited {:?} for {what}", self.patience);
        match step(self, true) {
            Ok(Step::Stuck) => Err(waited),
            _ => Err(format!("{waited}: a call had stopped blocking, but no event said so")),
        }
    }

    pub(super) fn listen(&mut self) -> Checked<(End, SocketAddr)> {
        let (id, address) =
            self.sides[ACCEPTOR].listen(self.address).map_err(self.failed(ACCEPTOR, "listen"))?;
        if address.port() == 0 || ![0, address.port()].contains(&self.address.port()) {
            return Err(format!("asked to listen on {}, the acceptor reports {address}", self.address));
        }
        let listener = End { side: ACCEPTOR, id };
        self.expect_no_connection(listener)?;
        Ok((listener, address))
    }

    pub(super) fn expect_no_connection(&mut self, listener: End) -> Checked {
        match self.sides[ACCEPTOR].accept(listener.id).map_err(self.failed(ACCEPTOR, "accept"))? {
            Some((_, peer)) => Err(format!("the acceptor has a connection from {peer} that nobody made")),
            None => Ok(()),
        }
    }

    pub(super) fn expect_no_bytes(&mut self, end: End) -> Checked {
        match self.sides[end.side].read(end.id, &mut [0; 64]).map_err(self.failed(end.side, "read"))? {
            Some(len) => Err(format!("{} read {len} bytes where the read should block", self.name(end))),
            None => Ok(()),
        }
    }

    pub(super) fn pair(&mut self) -> Checked<Pair> {
        let (listener, address) = self.listen()?;
        let pairs = self.pairs(listener, address, 1)?;
        // A stream must outlive its listener.
        self.sides[ACCEPTOR].close(listener.id);
        Ok(pairs[0])
    }

    /// Dials `count` connections at once. Each says its number, which ends any handshake and pairs the ends.
    pub(super) fn pairs(&mut self, listener: End, address: SocketAddr, count: usize) -> Checked<Vec<Pair>> {
        let dial = |_| Ok(End { side: DIALER, id: self.sides[DIALER].connect(address)? });
        let dialed =
            (0..count).map(dial).collect::<io::Result<Vec<_>>>().map_err(self.failed(DIALER, "connect"))?;
        let mut said = vec![None; count];
        let mut accepted: Vec<(End, Vec<u8>)> = Vec::new();
        self.wait_for("connections to be made, accepted and to carry their first bytes", |kit, anyway| {
            let mut has_moved = false;
            for (number, (end, said)) in dialed.iter().zip(&mut said).enumerate() {
                has_moved |= kit.introduce(*end, (number as u32).to_be_bytes(), said, anyway)?;
            }
            if (anyway || kit.is_readable(listener))
                && let Some((id, peer)) =
                    kit.sides[ACCEPTOR].accept(listener.id).map_err(kit.failed(ACCEPTOR, "accept"))?
            {
                if peer.port() == 0 || peer.ip().is_unspecified() || accepted.len() == count {
                    return Err(format!("the acceptor has a connection from {peer} that nobody made"));
                }
                accepted.push((End { side: ACCEPTOR, id }, Vec::new()));
                has_moved = true;
            }
            for (end, heard) in &mut accepted {
                let buffer = &mut [0; 4][heard.len()..];
                if !buffer.is_empty() && (anyway || kit.is_readable(*end)) {
                    let len = kit.read(*end, buffer)?;
                    heard.extend(&buffer[..len]);
                    has_moved |= len > 0;
                }
            }
            Ok(Step::of(accepted.iter().filter(|(_, heard)| heard.len() == 4).count() == count, has_moved))
        })?;
        let partner = |(end, number): (&End, u32)| {
            let found = accepted.iter().find(|(_, heard)| *heard == number.to_be_bytes());
            Ok([*end, found.ok_or("a connection's first bytes arrived changed")?.0])
        };
        dialed.iter().zip(0..).map(partner).collect()
    }

    /// `said` counts the bytes written, from the time that the connection is up. Returns whether anything moved.
    fn introduce(
        &mut self,
        end: End,
        number: [u8; 4],
        said: &mut Option<usize>,
        anyway: bool,
    ) -> Checked<bool> {
        let before = *said;
        match *said {
            None if anyway || self.is_writable(end) || self.is_readable(end) => {
                let made = self.sides[DIALER]
                    .finish_connect(end.id)
                    .map_err(self.failed(DIALER, "finish_connect"))?;
                *said = made.map(|()| 0);
            }
            Some(len @ ..4) if anyway || self.is_writable(end) => {
                *said = Some(len + self.write(end, &number[len..])?)
            }
            _ => {}
        }
        Ok(*said != before)
    }

    /// Zero means that it would block.
    fn write(&mut self, end: End, bytes: &[u8]) -> Checked<usize> {
        match self.sides[end.side].write(end.id, bytes).map_err(self.failed(end.side, "write"))? {
            Some(len) if len == 0 || len > bytes.len() => {
                Err(format!("{} says that it wrote {len} of {} bytes", self.name(end), bytes.len()))
            }
            len => Ok(len.unwrap_or(0)),
        }
    }

    /// Zero means that it would block.
    fn read(&mut self, end: End, buffer: &mut [u8]) -> Checked<usize> {
        match self.sides[end.side].read(end.id, buffer).map_err(self.failed(end.side, "read"))? {
            Some(0) => Err(format!("{} read the end of a stream that has more to come", self.name(end))),
            Some(len) if len > buffer.len() => {
                Err(format!("{} says that it read {len} bytes into {}", self.name(end), buffer.len()))
            }
            len => Ok(len.unwrap_or(0)),
        }
    }

    /// Writes once. Returns whether anything moved.
    pub(super) fn write_some(&mut self, transfer: &mut Transfer, anyway: bool) -> Checked<bool> {
        if transfer.written == transfer.len || !(anyway || self.is_writable(transfer.from)) {
            return Ok(false);
        }
        let size = transfer.next_size(transfer.len - transfer.written).max(transfer.blocked);
        let bytes: Vec<u8> = (transfer.written..).take(size).map(|offset| transfer.byte(offset)).collect();
        let len = self.write(transfer.from, &bytes)?;
        transfer.written += len;
        transfer.blocked = if len == 0 { size } else { transfer.blocked.saturating_sub(len) };
        Ok(len > 0)
    }

    /// Reads once. Returns whether anything moved.
    pub(super) fn read_some(&mut self, transfer: &mut Transfer, anyway: bool) -> Checked<bool> {
        if transfer.read == transfer.len || !(anyway || self.is_readable(transfer.to)) {
            return Ok(false);
        }
        let mut buffer = vec![0; transfer.next_size(transfer.len - transfer.read)];
        let len = self.read(transfer.to, &mut buffer)?;
        let offered = transfer.written + transfer.blocked;
        let is_wrong = |&(offset, byte): &(usize, &u8)| offset >= offered || *byte != transfer.byte(offset);
        if let Some((offset, _)) = (transfer.read..).zip(&buffer[..len]).find(is_wrong) {
            return Err(format!(
                "byte {offset} that {} read is not what was written",
                self.name(transfer.to)
            ));
        }
        transfer.read += len;
        Ok(len > 0)
    }

    pub(super) fn write_all(&mut self, transfer: &mut Transfer) -> Checked {
        self.wait_for("room for a small write", |kit, anyway| {
            let has_moved = kit.write_some(transfer, anyway)?;
            Ok(Step::of(transfer.written == transfer.len, has_moved))
        })
    }

    pub(super) fn complete(&mut self, transfers: &mut [Transfer]) -> Checked {
        self.wait_for("bytes to be written and read", |kit, anyway| {
            let mut has_moved = false;
            for transfer in &mut *transfers {
                has_moved |= kit.write_some(transfer, anyway)? | kit.read_some(transfer, anyway)?;
            }
            Ok(Step::of(transfers.iter().all(Transfer::is_done), has_moved))
        })
    }

    /// Sends `len` bytes each way on each connection, all at once.
    pub(super) fn exchange(&mut self, pairs: &[Pair], len: usize) -> Checked {
        let both_ways = |pair: &Pair| [DIALER, ACCEPTOR].map(|from| Transfer::new(*pair, from, len));
        self.complete(&mut pairs.iter().flat_map(both_ways).collect::<Vec<_>>())
    }

    /// Waits for a read of zero bytes or, unless the end `is_orderly`, for an error.
    pub(super) fn expect_end(&mut self, end: End, is_orderly: bool) -> Checked {
        self.wait_for(&format!("{} to read the end", self.name(end)), |kit, anyway| {
            if !(anyway || kit.is_readable(end)) {
                return Ok(Step::Stuck);
            }
            match kit.sides[end.side].read(end.id, &mut [0; 64]) {
                Ok(None) => Ok(Step::Stuck),
                Ok(Some(1..)) => Err(format!("{} read bytes that nobody wrote", kit.name(end))),
                Err(error) if is_orderly => Err(kit.failed(end.side, "read of the end")(error)),
                Ok(Some(0)) | Err(_) => Ok(Step::Done),
            }
        })
    }
}
