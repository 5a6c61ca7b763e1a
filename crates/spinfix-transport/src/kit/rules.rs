//! The check of each rule.

use std::io::ErrorKind;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use super::steps::{ACCEPTOR, DIALER, Endpoint, POLL_SLICE, StepProgress, Transfer};
use super::{CheckResult, Kit};

/// A stream that accepts this many bytes while nobody reads has no back-pressure.
const MAX_BUFFERED: usize = 128 << 20;
/// After this many waits without an event, a stream counts as full.
const QUIET_WAITS: usize = 5;

impl Kit<'_> {
    pub(super) fn each_way(&mut self, check: fn(&mut Self, usize) -> CheckResult) -> CheckResult {
        check(self, DIALER).and_then(|()| check(self, ACCEPTOR))
    }

    pub(super) fn connect(&mut self) -> CheckResult {
        let (listener, address) = self.listen()?;
        // The second connection shows that the listener gets a new event.
        for _ in 0..2 {
            self.pairs(listener, address, 1)?;
            self.expect_no_connection(listener)?;
        }
        Ok(())
    }

    pub(super) fn refusal(&mut self) -> CheckResult {
        let (listener, address) = self.listen()?;
        self.sides[ACCEPTOR].close(listener.id);
        let expect_refused = |kind| match kind {
            ErrorKind::ConnectionRefused => Ok(()),
            kind => Err(format!("the dialer's error is {kind:?}, not ConnectionRefused")),
        };
        let end = match self.sides[DIALER].connect(address) {
            Ok(id) => Endpoint { side: DIALER, id },
            Err(error) => return expect_refused(error.kind()),
        };
        self.wait_for("the connection to be refused", |kit, ignore_readiness| {
            if !(ignore_readiness || kit.is_writable(end) || kit.is_readable(end)) {
                return Ok(StepProgress::Stalled);
            }
            match kit.sides[DIALER].finish_connect(end.id) {
                Ok(None) => Ok(StepProgress::Stalled),
                Ok(Some(())) => Err(format!("the dialer connected to {address}, where nothing listens")),
                Err(error) => expect_refused(error.kind()).map(|()| StepProgress::Done),
            }
        })
    }

    pub(super) fn data(&mut self) -> CheckResult {
        let pair = self.pair()?;
        for len in [1, 2, 200, 1460, 1461, 9000, 1 << 20] {
            self.exchange(&[pair], len)?;
            pair.into_iter().try_for_each(|end| self.expect_no_bytes(end))?;
        }
        Ok(())
    }

    pub(super) fn back_pressure(&mut self, from: usize) -> CheckResult {
        let pair = self.pair()?;
        let mut transfer = Transfer::new(pair, from, MAX_BUFFERED);
        let mut quiet_waits = 0;
        while quiet_waits < QUIET_WAITS {
            let has_progress = self.write_some(&mut transfer, false)?;
            quiet_waits = if has_progress { 0 } else { quiet_waits + 1 };
            self.poll_both(!has_progress)?;
        }
        if transfer.is_written() {
            return Err(format!("{} accepted {MAX_BUFFERED} bytes that nobody read", self.name(pair[from])));
        }
        // A stream that is full in one direction must still work in the other.
        self.complete(&mut [Transfer::new(pair, 1 - from, 200)])?;
        transfer.set_remaining(256 << 10);
        self.complete(&mut [transfer])
    }

    pub(super) fn half_close(&mut self, first: usize) -> CheckResult {
        let pair = self.pair()?;
        self.exchange(&[pair], 200)?;
        for from in [first, 1 - first] {
            let mut transfer = Transfer::new(pair, from, 2000);
            self.write_all(&mut transfer)?;
            self.sides[from].shutdown(pair[from].id).map_err(self.failed(from, "shutdown"))?;
            self.complete(&mut [transfer])?;
            self.expect_end(pair[1 - from], true)?;
        }
        Ok(())
    }

    pub(super) fn close(&mut self, closer: usize) -> CheckResult {
        let pair = self.pair()?;
        self.exchange(&[pair], 200)?;
        let remaining_end = pair[1 - closer];
        self.expect_no_bytes(remaining_end)?;
        self.sides[closer].close(pair[closer].id);
        self.expect_end(remaining_end, false)?;
        // Writes succeed until the peer's reset arrives, so they do not count as progress.
        self.wait_for(&format!("{}'s writes to fail", self.name(remaining_end)), |kit, ignore_readiness| {
            let may_write = ignore_readiness || kit.is_writable(remaining_end);
            Ok(StepProgress::of(
                may_write && kit.sides[remaining_end.side].write(remaining_end.id, &[0; 200]).is_err(),
                false,
            ))
        })
    }

    pub(super) fn many_connections(&mut self) -> CheckResult {
        let (listener, address) = self.listen()?;
        // Later rounds reuse the slots that earlier rounds freed.
        for closer in [DIALER, ACCEPTOR, DIALER] {
            let pairs = self.pairs(listener, address, self.connections)?;
            self.exchange(&pairs, 3000)?;
            for pair in &pairs {
                self.sides[closer].close(pair[closer].id);
            }
            for pair in pairs {
                self.expect_end(pair[1 - closer], false)?;
                self.sides[1 - closer].close(pair[1 - closer].id);
            }
        }
        Ok(())
    }

    pub(super) fn read_without_event(&mut self, from: usize) -> CheckResult {
        let hot = self.pair()?;
        let cold = self.pair()?;
        self.exchange(&[hot, cold], 200)?;
        self.poll_both(true)?;
        self.expect_no_bytes(hot[1 - from])?;
        self.expect_no_bytes(cold[1 - from])?;

        // The reading side is not polled until the hot stream's bytes, which are written last, have been read.
        let mut to_cold = Transfer::new(cold, from, 200);
        let mut to_hot = Transfer::new(hot, from, 200);
        let started = Instant::now();
        while !to_hot.is_done() {
            let is_late = started.elapsed() > self.stall_timeout;
            let has_progress = self.write_some(&mut to_cold, false)?
                || self.write_some(&mut to_hot, false)?
                || self.read_some(&mut to_hot, true)?;
            if is_late && !has_progress {
                return Err(format!(
                    "{} read nothing for as long as it was not polled",
                    self.name(hot[1 - from])
                ));
            }
            self.sides[from].poll(if has_progress { Duration::ZERO } else { POLL_SLICE })?;
        }
        self.complete(&mut [to_cold])
    }

    pub(super) fn watch_again(&mut self, from: usize) -> CheckResult {
        let pair = self.pair()?;
        let reader = pair[1 - from];
        self.exchange(&[pair], 200)?;
        // Repeated, because a leftover event can hide a missing event once.
        for _ in 0..3 {
            self.expect_no_bytes(reader)?;
            self.sides[reader.side].unwatch(reader.id);
            let mut transfer = Transfer::new(pair, from, 200);
            self.write_all(&mut transfer)?;
            self.poll_both(true)?;
            self.sides[reader.side].watch(reader.id).map_err(self.failed(reader.side, "watch"))?;
            self.complete(&mut [transfer])?;
        }
        Ok(())
    }

    pub(super) fn repeated_event(&mut self) -> CheckResult {
        let (listener, address) = self.listen()?;
        let pair = self.pairs(listener, address, 1)?[0];
        for _ in 0..3 {
            self.expect_no_connection(listener)?;
            let again = self.sides[DIALER].finish_connect(pair[DIALER].id);
            again
                .map_err(self.failed(DIALER, "finish_connect"))?
                .ok_or("finish_connect blocks after it succeeded")?;
            [pair, pair].into_iter().flatten().try_for_each(|end| self.expect_no_bytes(end))?;
            self.exchange(&[pair], 200)?;
        }
        self.sides[DIALER].shutdown(pair[DIALER].id).map_err(self.failed(DIALER, "shutdown"))?;
        (0..3).try_for_each(|_| self.expect_end(pair[ACCEPTOR], true))
    }

    pub(super) fn waker(&mut self, side: usize) -> CheckResult {
        let side = &mut self.sides[side];
        let waker = side.waker();
        let name = side.name();
        let mut sleep = |when: &str| {
            let started = Instant::now();
            side.poll(self.stall_timeout)?;
            if started.elapsed() < self.stall_timeout {
                Ok(())
            } else {
                Err(format!("{name} slept through a wake-up {when}"))
            }
        };
        // Repeated, because a leftover event can end one poll and so hide a waker that does nothing.
        for _ in 0..3 {
            waker();
            sleep("that came before its poll")?;
            thread::scope(|scope| {
                let (awake, asleep) = mpsc::channel::<()>();
                let waker = &waker;
                // The pause only makes it likely that the poll has begun. The rule holds either way.
                scope.spawn(move || asleep.recv_timeout(10 * POLL_SLICE).map_err(|_| waker()));
                sleep("from another thread").inspect(|()| _ = awake.send(()))
            })?;
        }
        Ok(())
    }
}
