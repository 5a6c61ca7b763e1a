//! The threads that do the cryptography of handshakes, so that the loop does not.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering, fence};
use std::{io, thread};

use crossbeam_channel::{Receiver, Sender, bounded, unbounded};

use super::handshake::Handshake;
use crate::transport::{Token, Waker};

struct Job {
    handshake: Box<Handshake>,
    token: Token,
    reply: Sender<Box<Handshake>>,
}

/// The worker threads. Each stream has at most one job at a time, so the number of streams bounds the queues.
pub(super) struct Workers {
    jobs: Sender<Job>,
    /// The tokens of the streams whose job is finished.
    done: Receiver<Token>,
    /// Whether the loop is in a blocking `poll`. A spinning loop needs no wake-up.
    is_asleep: Arc<AtomicBool>,
}

impl Workers {
    /// The threads end when this is dropped.
    pub(super) fn start(
        count: usize,
        waker: &Waker,
        on_start: impl Fn() + Clone + Send + 'static,
    ) -> io::Result<Self> {
        let (jobs, queue) = unbounded::<Job>();
        let (finished, done) = unbounded();
        let is_asleep = Arc::new(AtomicBool::new(false));
        for _ in 0..count {
            let queue = queue.clone();
            let finished = finished.clone();
            let on_start = on_start.clone();
            let waker = Arc::clone(waker);
            let is_asleep = Arc::clone(&is_asleep);
            thread::Builder::new().name("spinfix-tls".into()).spawn(move || {
                on_start();
                for Job { mut handshake, token, reply } in queue {
                    handshake.process();
                    if reply.send(handshake).is_ok() && finished.send(token).is_ok() {
                        fence(Ordering::SeqCst);
                        if is_asleep.load(Ordering::Relaxed) {
                            waker();
                        }
                    }
                }
            })?;
        }
        Ok(Self { jobs, done, is_asleep })
    }

    /// Queues the handshake's next step. The returned receiver yields the handshake when that step is done.
    pub(super) fn submit(&self, handshake: Box<Handshake>, token: Token) -> Receiver<Box<Handshake>> {
        let (reply, receiver) = bounded(1);
        // If there is no thread, the job is dropped and the receiver reports `Disconnected`.
        let _ = self.jobs.send(Job { handshake, token, reply });
        receiver
    }

    /// The streams whose job has finished since the last call.
    pub(super) fn finished_streams(&self) -> impl Iterator<Item = Token> {
        self.done.try_iter()
    }

    /// Runs `sleep`, during which a finished job calls the waker. The argument of `sleep` says whether a job has
    /// already finished.
    pub(super) fn while_asleep<T>(&self, sleep: impl FnOnce(bool) -> T) -> T {
        self.is_asleep.store(true, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        let outcome = sleep(!self.done.is_empty());
        self.is_asleep.store(false, Ordering::Relaxed);
        outcome
    }
}
