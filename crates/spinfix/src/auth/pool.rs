//! Threads for hashing, signing and the program's hooks. Jobs are allocated at the start and reused, so the loop
//! allocates nothing.

use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;

use crossbeam_channel::{Receiver, Sender, bounded};
use spinfix_auth::{Denial, LogonAttempt};
use spinfix_codec::{Decoder, Message, ShortText, Timestamp};
use spinfix_session::{Moment, SessionStatus};
use spinfix_transport::TlsPeer;

use super::credentials::{SessionCredentials, Verdict};
use crate::config::Limits;
use crate::sys::clock::Clock;
use crate::sys::wake::LoopSignals;
use crate::types::error::Error;

/// Creates the session for a peer that has authenticated with a template. It gets the template's driver index, the
/// credentials that were checked, and the Logon.
pub(crate) type CreateSession =
    dyn Fn(usize, &Arc<SessionCredentials>, &Message<'_>) -> Result<(), Error> + Send + Sync;

pub(crate) enum AuthTask {
    Authenticate {
        connection: usize,
        peer: SocketAddr,
        tls: Option<Arc<TlsPeer>>,
        now: Timestamp,
        may_change_password: bool,
    },
    Sign,
    RecordPasswordChange,
}

#[derive(Clone, Copy)]
pub(crate) enum AuthOutcome {
    /// The task has no result, or its deadline had passed.
    Nothing,
    Checked {
        connection: usize,
        verdict: Verdict,
    },
    /// After success, the job's bytes are the credentials to add to the Logon.
    Signed(Result<(), ShortText<200>>),
}

pub(crate) struct AuthJob {
    driver_index: usize,
    /// Distinguishes the result that the loop waits for from one that comes too late.
    ticket: u64,
    task: AuthTask,
    credentials: Option<Arc<SessionCredentials>>,
    deadline: Moment,
    bytes: Vec<u8>,
    outcome: AuthOutcome,
}

impl AuthJob {
    pub(crate) fn driver_index(&self) -> usize {
        self.driver_index
    }

    pub(crate) fn ticket(&self) -> u64 {
        self.ticket
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn outcome(&self) -> AuthOutcome {
        self.outcome
    }
}

/// The loop's end of the pool.
pub(crate) struct AuthPool {
    #[expect(clippy::vec_box, reason = "the boxes go through the channels")]
    free: Vec<Box<AuthJob>>,
    jobs: Sender<Box<AuthJob>>,
    finished: Receiver<Box<AuthJob>>,
    last_ticket: u64,
}

impl AuthPool {
    /// Up to `capacity` jobs can be in progress. Each of the pool's threads runs a clone of the worker.
    pub(crate) fn new(
        capacity: usize,
        signals: Arc<LoopSignals>,
        clock: Clock,
        create_session: Arc<CreateSession>,
    ) -> (Self, AuthWorker) {
        let (jobs, queue) = bounded(capacity);
        let (results, finished) = bounded(capacity);
        let job = |_| {
            Box::new(AuthJob {
                driver_index: 0,
                ticket: 0,
                task: AuthTask::Sign,
                credentials: None,
                deadline: Moment(0),
                bytes: Vec::with_capacity(Limits::INPUT_LEN),
                outcome: AuthOutcome::Nothing,
            })
        };
        let worker = AuthWorker {
            queue,
            results,
            signals,
            clock,
            create_session,
            hooks_running: Arc::new(()),
            max_hooks_running: capacity / 2,
        };
        (Self { free: (0..capacity).map(job).collect(), jobs, finished, last_ticket: 0 }, worker)
    }

    /// Returns the job's ticket, or `None` if the pool is full.
    pub(crate) fn submit(
        &mut self,
        driver_index: usize,
        credentials: &Arc<SessionCredentials>,
        task: AuthTask,
        logon: &[u8],
        deadline: Moment,
    ) -> Option<u64> {
        let mut job = self.free.pop()?;
        self.last_ticket += 1;
        job.driver_index = driver_index;
        job.ticket = self.last_ticket;
        job.task = task;
        job.deadline = deadline;
        job.credentials = Some(Arc::clone(credentials));
        job.bytes.extend_from_slice(&logon[..logon.len().min(Limits::INPUT_LEN)]);
        if let Err(refused) = self.jobs.try_send(job) {
            self.recycle(refused.into_inner());
            return None;
        }
        Some(self.last_ticket)
    }

    pub(crate) fn capacity(&self) -> usize {
        self.free.capacity()
    }

    /// The job must be given back with [`recycle`](Self::recycle).
    #[inline]
    pub(crate) fn take_finished(&mut self) -> Option<Box<AuthJob>> {
        if self.free.len() == self.free.capacity() { None } else { self.finished.try_recv().ok() }
    }

    pub(crate) fn recycle(&mut self, mut job: Box<AuthJob>) {
        job.credentials = None;
        job.bytes.fill(0);
        job.bytes.clear();
        self.free.push(job);
    }
}

#[derive(Clone)]
pub(crate) struct AuthWorker {
    queue: Receiver<Box<AuthJob>>,
    results: Sender<Box<AuthJob>>,
    signals: Arc<LoopSignals>,
    clock: Clock,
    create_session: Arc<CreateSession>,
    /// Each thread that runs a program's hook holds a clone, so its count limits those threads.
    hooks_running: Arc<()>,
    max_hooks_running: usize,
}

impl AuthWorker {
    /// Runs until the [`AuthPool`] is dropped.
    pub(crate) fn run(self) {
        let runner = JobRunner {
            results: self.results,
            signals: self.signals,
            clock: self.clock,
            create_session: self.create_session,
        };
        for mut job in &self.queue {
            let Some(credentials) = job.credentials.take() else { continue };
            if matches!(job.task, AuthTask::RecordPasswordChange) || !credentials.has_hook() {
                runner.run(job, &credentials, true);
                continue;
            }
            // A hook may block for ever, so each call gets a thread. Together they may hold only half of the jobs.
            let (pass_job, passed_job) = bounded(1);
            let running = Arc::clone(&self.hooks_running);
            let is_below_limit = Arc::strong_count(&running) <= self.max_hooks_running;
            let own_runner = runner.clone();
            let own_credentials = Arc::clone(&credentials);
            let work = move || {
                if let Ok(job) = passed_job.recv() {
                    own_runner.run(job, &own_credentials, true);
                }
                drop(running);
            };
            if is_below_limit && thread::Builder::new().name("spinfix-hook".into()).spawn(work).is_ok() {
                let _ = pass_job.send(job);
            } else {
                runner.run(job, &credentials, false);
            }
        }
    }
}

#[derive(Clone)]
struct JobRunner {
    results: Sender<Box<AuthJob>>,
    signals: Arc<LoopSignals>,
    clock: Clock,
    create_session: Arc<CreateSession>,
}

impl JobRunner {
    /// Without `may_run`, a check or a signing fails at once.
    fn run(&self, mut job: Box<AuthJob>, credentials: &Arc<SessionCredentials>, may_run: bool) {
        let is_late = self.clock.read() >= job.deadline || self.signals.has_ended();
        job.outcome = match std::mem::replace(&mut job.task, AuthTask::Sign) {
            AuthTask::RecordPasswordChange => {
                credentials.record_password_change();
                AuthOutcome::Nothing
            }
            _ if is_late => AuthOutcome::Nothing,
            AuthTask::Authenticate { connection, peer, tls, now, may_change_password } => {
                let check = || {
                    let mut decoder = Decoder::new(job.bytes.len());
                    let logon = decoder
                        .decode(&job.bytes, credentials.data_fields())
                        .map_err(Denial::bad_credentials)?;
                    let certificate = tls.as_ref().and_then(|tls| tls.certificate.as_deref());
                    let attempt = LogonAttempt::new(credentials.session_name(), peer, *logon, now)
                        .with_certificate(certificate);
                    let status = credentials.authenticate(attempt, may_change_password)?;
                    if credentials.is_template() {
                        (self.create_session)(job.driver_index, credentials, &logon)
                            .map_err(|error| Denial::new(SessionStatus::LOGONS_NOT_ALLOWED, error))?;
                    }
                    Ok(status)
                };
                let verdict = catch_panic(may_run, check)
                    .unwrap_or_else(|why| Err(Denial::new(SessionStatus::LOGONS_NOT_ALLOWED, why)));
                AuthOutcome::Checked { connection, verdict }
            }
            AuthTask::Sign => {
                let signed = catch_panic(may_run, || credentials.sign(&job.bytes))
                    .unwrap_or_else(|why| Err(why.into()));
                job.bytes.clear();
                if let Ok(fields) = &signed {
                    job.bytes.extend_from_slice(fields.expose());
                }
                AuthOutcome::Signed(signed.map(drop).map_err(ShortText::of))
            }
        };
        if self.results.send(job).is_ok() {
            self.signals.wake();
        }
    }
}

fn catch_panic<T>(may_run: bool, work: impl FnOnce() -> T) -> Result<T, &'static str> {
    if !may_run {
        return Err("too many of the program's hooks have not returned");
    }
    catch_unwind(AssertUnwindSafe(work)).map_err(|_| "the program's hook panicked")
}
