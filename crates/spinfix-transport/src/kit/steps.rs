//! The steps that the rules share: connecting, transferring bytes and waiting.

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::{CheckResult, Kit};

pub(super) const DIALER: usize = 0;
pub(super) const ACCEPTOR: usize = 1;
/// One thread cannot block in two transports at once, so it polls each in turn for this long.
pub(super) const POLL_SLICE: Duration = Duration::from_millis(1);
/// Writes and reads cycle through these sizes: a single byte, parts of a segment, and more than a buffer holds.
const SIZES: [usize; 7] = [1, 200, 100_000, 7, 1461, 30_000, 4096];

/// A stream or a listener on one side.
#[derive(Clone, Copy)]
pub(super) struct Endpoint {
    pub(super) side: usize,
    pub(super) id: usize,
}

/// A connection's ends, by side.
pub(super) type Pair = [Endpoint; 2];

/// Bytes to send and verify. Their pattern reveals loss, duplication and bytes from another stream.
pub(super) struct Transfer {
    from: Endpoint,
    to: Endpoint,
    len: usize,
    written: usize,
    /// The bytes after `written` that a blocked write offered. Some may already be sent, as in a TLS record.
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

    pub(super) fn is_written(&self) -> bool {
        self.written == self.len
    }

    /// Makes the transfer end `len` bytes after those already written.
    pub(super) fn set_remaining(&mut self, len: usize) {
        self.len = self.written + len;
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

/// The result of one step of [`Kit::wait_for`].
#[derive(PartialEq, Eq)]
pub(super) enum StepProgress {
    Done,
    Advanced,
    Stalled,
}

impl StepProgress {
    pub(super) fn of(is_done: bool, has_progress: bool) -> Self {
        match (is_done, has_progress) {
            (true, _) => Self::Done,
            (false, true) => Self::Advanced,
            (false, false) => Self::Stalled,
        }
    }
}

impl Kit<'_> {
    pub(super) fn name(&self, end: Endpoint) -> &'static str {
        self.sides[end.side].name()
    }

    pub(super) fn failed(&self, side: usize, call: &'static str) -> impl Fn(io::Error) -> String + use<> {
        let name = self.sides[side].name();
        move |error| format!("{name}'s {call} failed: {error}")
    }

    pub(super) fn is_readable(&self, end: Endpoint) -> bool {
        self.sides[end.side].readiness(end.id).readable
    }

    pub(super) fn is_writable(&self, end: Endpoint) -> bool {
        self.sides[end.side].readiness(end.id).writable
    }

    pub(super) fn poll_both(&mut self, may_wait: bool) -> CheckResult {
        let [dialer, acceptor] = &mut self.sides;
        let has_events = dialer.poll(Duration::ZERO)? | acceptor.poll(Duration::ZERO)?;
        if may_wait && !has_events && !acceptor.poll(POLL_SLICE)? {
            dialer.poll(POLL_SLICE)?;
        }
        Ok(())
    }

    /// Repeats `step` until it is done. After the timeout, `step` runs once more with its flag set, and then
    /// ignores readiness. That distinguishes a missing event from a call that really still blocks.
    pub(super) fn wait_for(
        &mut self,
        what: &str,
        mut step: impl FnMut(&mut Self, bool) -> CheckResult<StepProgress>,
    ) -> CheckResult {
        let mut last_progress = Instant::now();
        loop {
            let is_late = last_progress.elapsed() > self.stall_timeout;
            self.poll_both(false)?;
            match step(self, false)? {
                StepProgress::Done => return Ok(()),
                StepProgress::Advanced => last_progress = Instant::now(),
                StepProgress::Stalled if is_late => break,
                StepProgress::Stalled => self.poll_both(true)?,
            }
        }
        let waited = format!("waited {:?} for {what}", self.stall_timeout);
        match step(self, true) {
            Ok(StepProgress::Stalled) => Err(waited),
            _ => Err(format!("{waited}: a call had stopped blocking, but no event said so")),
        }
    }

    pub(super) fn listen(&mut self) -> CheckResult<(Endpoint, SocketAddr)> {
        let (id, address) =
            self.sides[ACCEPTOR].listen(self.address).map_err(self.failed(ACCEPTOR, "listen"))?;
        if address.port() == 0 || ![0, address.port()].contains(&self.address.port()) {
            return Err(format!("asked to listen on {}, the acceptor reports {address}", self.address));
        }
        let listener = Endpoint { side: ACCEPTOR, id };
        self.expect_no_connection(listener)?;
        Ok((listener, address))
    }

    pub(super) fn expect_no_connection(&mut self, listener: Endpoint) -> CheckResult {
        match self.sides[ACCEPTOR].accept(listener.id).map_err(self.failed(ACCEPTOR, "accept"))? {
            Some((_, peer)) => Err(format!("the acceptor has a connection from {peer} that nobody made")),
            None => Ok(()),
        }
    }

    pub(super) fn expect_no_bytes(&mut self, end: Endpoint) -> CheckResult {
        match self.sides[end.side].read(end.id, &mut [0; 64]).map_err(self.failed(end.side, "read"))? {
            Some(len) => Err(format!("{} read {len} bytes where the read should block", self.name(end))),
            None => Ok(()),
        }
    }

    pub(super) fn pair(&mut self) -> CheckResult<Pair> {
        let (listener, address) = self.listen()?;
        let pairs = self.pairs(listener, address, 1)?;
        // A stream must outlive its listener.
        self.sides[ACCEPTOR].close(listener.id);
        Ok(pairs[0])
    }

    /// Opens `count` connections at once. Each sends its number, which completes any handshake and pairs the ends.
    pub(super) fn pairs(
        &mut self,
        listener: Endpoint,
        address: SocketAddr,
        count: usize,
    ) -> CheckResult<Vec<Pair>> {
        let dial = |_| Ok(Endpoint { side: DIALER, id: self.sides[DIALER].connect(address)? });
        let dialed =
            (0..count).map(dial).collect::<io::Result<Vec<_>>>().map_err(self.failed(DIALER, "connect"))?;
        let mut sent = vec![None; count];
        let mut accepted: Vec<(Endpoint, Vec<u8>)> = Vec::new();
        self.wait_for(
            "connections to be made, accepted and to carry their first bytes",
            |kit, ignore_readiness| {
                let mut has_progress = false;
                for (number, (end, sent)) in dialed.iter().zip(&mut sent).enumerate() {
                    has_progress |=
                        kit.send_number(*end, (number as u32).to_be_bytes(), sent, ignore_readiness)?;
                }
                if (ignore_readiness || kit.is_readable(listener))
                    && let Some((id, peer)) =
                        kit.sides[ACCEPTOR].accept(listener.id).map_err(kit.failed(ACCEPTOR, "accept"))?
                {
                    if peer.port() == 0 || peer.ip().is_unspecified() || accepted.len() == count {
                        return Err(format!("the acceptor has a connection from {peer} that nobody made"));
                    }
                    accepted.push((Endpoint { side: ACCEPTOR, id }, Vec::new()));
                    has_progress = true;
                }
                for (end, received) in &mut accepted {
                    let buffer = &mut [0; 4][received.len()..];
                    if !buffer.is_empty() && (ignore_readiness || kit.is_readable(*end)) {
                        let len = kit.read(*end, buffer)?;
                        received.extend(&buffer[..len]);
                        has_progress |= len > 0;
                    }
                }
                Ok(StepProgress::of(
                    accepted.iter().filter(|(_, received)| received.len() == 4).count() == count,
                    has_progress,
                ))
            },
        )?;
        let partner = |(end, number): (&Endpoint, u32)| {
            let found = accepted.iter().find(|(_, received)| *received == number.to_be_bytes());
            Ok([*end, found.ok_or("a connection's first bytes were corrupted")?.0])
        };
        dialed.iter().zip(0..).map(partner).collect()
    }

    /// Finishes connecting, and then writes `number`. `sent` is `None` until the connection is established, and
    /// then counts the bytes written. Returns whether there was progress.
    fn send_number(
        &mut self,
        end: Endpoint,
        number: [u8; 4],
        sent: &mut Option<usize>,
        ignore_readiness: bool,
    ) -> CheckResult<bool> {
        let before = *sent;
        match *sent {
            None if ignore_readiness || self.is_writable(end) || self.is_readable(end) => {
                let made = self.sides[DIALER]
                    .finish_connect(end.id)
                    .map_err(self.failed(DIALER, "finish_connect"))?;
                *sent = made.map(|()| 0);
            }
            Some(len @ ..4) if ignore_readiness || self.is_writable(end) => {
                *sent = Some(len + self.write(end, &number[len..])?)
            }
            _ => {}
        }
        Ok(*sent != before)
    }

    /// Returns 0 if the write would block.
    fn write(&mut self, end: Endpoint, bytes: &[u8]) -> CheckResult<usize> {
        match self.sides[end.side].write(end.id, bytes).map_err(self.failed(end.side, "write"))? {
            Some(len) if len == 0 || len > bytes.len() => {
                Err(format!("{} says that it wrote {len} of {} bytes", self.name(end), bytes.len()))
            }
            len => Ok(len.unwrap_or(0)),
        }
    }

    /// Returns 0 if the read would block.
    fn read(&mut self, end: Endpoint, buffer: &mut [u8]) -> CheckResult<usize> {
        match self.sides[end.side].read(end.id, buffer).map_err(self.failed(end.side, "read"))? {
            Some(0) => Err(format!("{} read the end of a stream that has more to come", self.name(end))),
            Some(len) if len > buffer.len() => {
                Err(format!("{} says that it read {len} bytes into {}", self.name(end), buffer.len()))
            }
            len => Ok(len.unwrap_or(0)),
        }
    }

    /// Writes once. Returns whether there was progress.
    pub(super) fn write_some(
        &mut self,
        transfer: &mut Transfer,
        ignore_readiness: bool,
    ) -> CheckResult<bool> {
        if transfer.is_written() || !(ignore_readiness || self.is_writable(transfer.from)) {
            return Ok(false);
        }
        let size = transfer.next_size(transfer.len - transfer.written).max(transfer.blocked);
        let bytes: Vec<u8> = (transfer.written..).take(size).map(|offset| transfer.byte(offset)).collect();
        let len = self.write(transfer.from, &bytes)?;
        transfer.written += len;
        transfer.blocked = if len == 0 { size } else { transfer.blocked.saturating_sub(len) };
        Ok(len > 0)
    }

    /// Reads once. Returns whether there was progress.
    pub(super) fn read_some(&mut self, transfer: &mut Transfer, ignore_readiness: bool) -> CheckResult<bool> {
        if transfer.read == transfer.len || !(ignore_readiness || self.is_readable(transfer.to)) {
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

    pub(super) fn write_all(&mut self, transfer: &mut Transfer) -> CheckResult {
        self.wait_for("room for a small write", |kit, ignore_readiness| {
            let has_progress = kit.write_some(transfer, ignore_readiness)?;
            Ok(StepProgress::of(transfer.is_written(), has_progress))
        })
    }

    pub(super) fn complete(&mut self, transfers: &mut [Transfer]) -> CheckResult {
        self.wait_for("bytes to be written and read", |kit, ignore_readiness| {
            let mut has_progress = false;
            for transfer in &mut *transfers {
                has_progress |= kit.write_some(transfer, ignore_readiness)?
                    | kit.read_some(transfer, ignore_readiness)?;
            }
            Ok(StepProgress::of(transfers.iter().all(Transfer::is_done), has_progress))
        })
    }

    /// Sends `len` bytes each way on each connection, all at once.
    pub(super) fn exchange(&mut self, pairs: &[Pair], len: usize) -> CheckResult {
        let both_ways = |pair: &Pair| [DIALER, ACCEPTOR].map(|from| Transfer::new(*pair, from, len));
        self.complete(&mut pairs.iter().flat_map(both_ways).collect::<Vec<_>>())
    }

    /// Waits for a read of zero bytes. Unless `is_orderly`, a read error also counts as the end.
    pub(super) fn expect_end(&mut self, end: Endpoint, is_orderly: bool) -> CheckResult {
        self.wait_for(&format!("{} to read the end", self.name(end)), |kit, ignore_readiness| {
            if !(ignore_readiness || kit.is_readable(end)) {
                return Ok(StepProgress::Stalled);
            }
            match kit.sides[end.side].read(end.id, &mut [0; 64]) {
                Ok(None) => Ok(StepProgress::Stalled),
                Ok(Some(1..)) => Err(format!("{} read bytes that nobody wrote", kit.name(end))),
                Err(error) if is_orderly => Err(kit.failed(end.side, "read of the end")(error)),
                Ok(Some(0)) | Err(_) => Ok(StepProgress::Done),
            }
        })
    }
}
