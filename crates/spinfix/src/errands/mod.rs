//! Hashing, signing and a program's own hooks, away from the loop. A job travels in a box that was made at the
//! start, so the loop allocates nothing for it.

mod keys;

use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;

use crossbeam_channel::{Receiver, Sender, bounded};
use spinfix_codec::{Decoder, Message, ShortText};
use spinfix_session::Moment;
use spinfix_transport::TlsPeer;

pub(crate) use self::keys::Keys;
use crate::clock::Clock;
use crate::control::Shared;
use crate::engine::MAX_LOGON_LEN;
use crate::{Denial, Error, LogonAttempt, SessionStatus, Timestamp};

pub(crate) enum Task {
    Authenticate {
        slot: usize,
        peer: SocketAddr,
        tls: Option<Arc<TlsPeer>>,
        now: Timestamp,
        may_change_password: bool,
    },
    Sign,
    Settle,
}

pub(crate) enum Outcome {
    /// Nothing was to come of it, or it was too late.
    Nothing,
    Verdict(usize, Result<SessionStatus, Denial>),
    /// The credentials have taken the Logon's place in the bytes.
    Signed(Result<(), ShortText<200>>),
}

pub(crate) struct Errand {
    pub(crate) link: usize,
    /// Tells the answer that is waited for from one that comes too late.
    pub(crate) ticket: u64,
    task: Task,
    keys: Option<Arc<Keys>>,
    deadline: Moment,
    pub(crate) bytes: Vec<u8>,
    pub(crate) outcome: Outcome,
}

/// The loop's end.
pub(crate) struct Errands {
    #[expect(clippy::vec_box, reason = "the boxes are what travels")]
    free: Vec<Box<Errand>>,
    jobs: Sender<Box<Errand>>,
    done: Receiver<Box<Errand>>,
    last_ticket: u64,
}

impl Errands {
    /// Up to `capacity` can be under way at once.
    pub(crate) fn new(capacity: usize, shared: Arc<Shared>, clock: Clock) -> (Self, Runner) {
        let ((jobs, queue), (finished, done)) = (bounded(capacity), bounded(capacity));
        let errand = |_| {
            Box::new(Errand {
                link: 0,
                ticket: 0,
                task: Task::Settle,
                keys: None,
                deadline: Moment(0),
                bytes: Vec::with_capacity(MAX_LOGON_LEN),
                outcome: Outcome::Nothing,
            })
        };
        let runner = Runner {
            queue,
            finished,
            shared,
            clock,
            hooks_running: Arc::new(()),
            max_hooks_running: capacity / 2,
        };
        (Self { free: (0..capacity).map(errand).collect(), jobs, done, last_ticket: 0 }, runner)
    }

    /// Returns the errand's ticket, or `None` if too many are under way.
    pub(crate) fn submit(
        &mut self,
        link: usize,
        keys: &Arc<Keys>,
        task: Task,
        logon: &[u8],
        deadline: Moment,
    ) -> Option<u64> {
        let mut errand = self.free.pop()?;
        self.last_ticket += 1;
        (errand.link, errand.ticket, errand.task, errand.deadline) = (link, self.last_ticket, task, deadline);
        errand.keys = Some(Arc::clone(keys));
        errand.bytes.extend_from_slice(&logon[..logon.len().min(MAX_LOGON_LEN)]);
        self.jobs
            .try_send(errand)
            .map_err(|refused| self.recycle(refused.into_inner()))
            .ok()
            .map(|()| self.last_ticket)
    }

    /// How many can be away at once.
    pub(crate) fn capacity(&self) -> usize {
        self.free.capacity()
    }

    #[inline]
    pub(crate) fn take_done(&mut self) -> Option<Box<Errand>> {
        if self.free.len() == self.free.capacity() { None } else { self.done.try_recv().ok() }
    }

    pub(crate) fn recycle(&mut self, mut errand: Box<Errand>) {
        errand.keys = None;
        errand.bytes.fill(0);
        errand.bytes.clear();
        self.free.push(errand);
    }
}

/// The work for each of the threads, which end when the loop's end is dropped.
#[derive(Clone)]
pub(crate) struct Runner {
    queue: Receiver<Box<Errand>>,
    finished: Sender<Box<Errand>>,
    shared: Arc<Shared>,
    clock: Clock,
    /// Each thread that runs a program's hook holds a clone.
    hooks_running: Arc<()>,
    max_hooks_running: usize,
}

impl Runner {
    pub(crate) fn run(self) {
        for mut errand in &self.queue {
            let Some(keys) = errand.keys.take() else { continue };
            if matches!(errand.task, Task::Settle) || (keys.authenticator.is_none() && keys.signer.is_none())
            {
                self.carrier().carry_out(errand, &keys, true);
                continue;
            }
            // A hook may block for ever, so each gets a thread, and together they may hold only half of the boxes.
            let ((hand_over, handed), running) = (bounded(1), Arc::clone(&self.hooks_running));
            let (carrier, own_keys) = (self.carrier(), Arc::clone(&keys));
            let has_thread = Arc::strong_count(&running) <= self.max_hooks_running
                && thread::Builder::new()
                    .name("spinfix-hook".into())
                    .spawn(move || {
                        handed
                            .recv()
                            .map(|errand| (carrier.carry_out(errand, &own_keys, true), drop(running)))
                            .is_ok()
                    })
                    .is_ok();
            if has_thread {
                _ = hand_over.send(errand)
            } else {
                self.carrier().carry_out(errand, &keys, false)
            }
        }
    }

    fn carrier(&self) -> Carrier {
        Carrier { finished: self.finished.clone(), shared: Arc::clone(&self.shared), clock: self.clock }
    }
}

struct Carrier {
    finished: Sender<Box<Errand>>,
    shared: Arc<Shared>,
    clock: Clock,
}

impl Carrier {
    fn carry_out(&self, mut errand: Box<Errand>, keys: &Arc<Keys>, can_run: bool) {
        let task = std::mem::replace(&mut errand.task, Task::Settle);
        let is_wanted =
            self.clock.read() < errand.deadline && !self.shared.signals.has_ended.load(Ordering::Acquire);
        let (link, bytes) = (errand.link, &mut errand.bytes);
        errand.outcome = match task {
            Task::Settle => {
                keys.settle();
                Outcome::Nothing
            }
            _ if !is_wanted => Outcome::Nothing,
            Task::Authenticate { slot, peer, tls, now, may_change_password } => {
                let check = || {
                    let mut decoder = Decoder::new(bytes.len());
                    let logon = decoder.decode(bytes, &keys.data_fields).map_err(Denial::bad_credentials)?;
                    let certificate = tls.as_ref().and_then(|tls| tls.certificate.as_deref());
                    let attempt =
                        LogonAttempt::new(&keys.session, peer, *logon, now).with_certificate(certificate);
                    let status = keys.authenticate(attempt, may_change_password)?;
                    if keys.is_template {
                        self.enrol((link, keys), &logon)?;
                    }
                    Ok(status)
                };
                Outcome::Verdict(
                    slot,
                    guarded(can_run, check)
                        .unwrap_or_else(|why| Err(Denial::new(SessionStatus::LOGONS_NOT_ALLOWED, why))),
                )
            }
            Task::Sign => {
                let signed = guarded(can_run, || keys.sign(bytes)).unwrap_or_else(|why| Err(why.into()));
                bytes.clear();
                Outcome::Signed(
                    signed
                        .map(|credentials| bytes.extend_from_slice(credentials.expose()))
                        .map_err(ShortText::of),
                )
            }
        };
        if self.finished.send(errand).is_ok() {
            self.shared.signals.wake();
        }
    }

    fn enrol(&self, template: (usize, &Arc<Keys>), logon: &Message<'_>) -> Result<(), Denial> {
        let outcome = self
            .shared
            .roster()
            .as_mut()
            .map_or(Err(Error::Stopped), |roster| roster.enrol(&self.shared, template, logon));
        outcome.map_err(|error| Denial::new(SessionStatus::LOGONS_NOT_ALLOWED, error))
    }
}

fn guarded<T>(can_run: bool, work: impl FnOnce() -> T) -> Result<T, &'static str> {
    if !can_run {
        return Err("too many of the program's hooks have not returned");
    }
    catch_unwind(AssertUnwindSafe(work)).map_err(|_| "the program's hook panicked")
}
