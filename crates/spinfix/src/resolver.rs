//! Host names, resolved away from the loop at every connect.

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::thread;

use crossbeam_channel::{Receiver, Sender, bounded};
use spinfix_codec::ShortText;

use crate::config::Host;
use crate::strategy::LoopSignals;

/// The first addresses of a host, in the resolver's order.
pub(crate) type Addresses = [Option<SocketAddr>; 8];

pub(crate) struct Question {
    pub(crate) link: usize,
    /// Tells a late answer from the one that is waited for.
    pub(crate) attempt: u64,
    pub(crate) host: Arc<Host>,
}

pub(crate) struct Answer {
    pub(crate) link: usize,
    pub(crate) attempt: u64,
    pub(crate) addresses: Result<Addresses, ShortText<160>>,
}

/// The loop's ends of the channels.
pub(crate) struct Resolver {
    pub(crate) questions: Sender<Question>,
    pub(crate) answers: Receiver<Answer>,
    last_attempt: u64,
}

impl Resolver {
    /// Also returns the work for a thread, which ends when the resolver is dropped.
    pub(crate) fn new(sessions: usize, signals: Arc<LoopSignals>) -> (Self, impl FnOnce() + Send + 'static) {
        let ((questions, asked), (answered, answers)) = (bounded::<Question>(sessions), bounded(sessions));
        let serve = move || {
            for Question { link, attempt, host } in asked {
                let (answered, signals) = (answered.clone(), Arc::clone(&signals));
                // A look-up cannot be interrupted, so each has a thread, and a slow one holds up no other.
                // If that thread cannot be had, the attempt times out.
                let _ = thread::Builder::new().name("spinfix-lookup".into()).spawn(move || {
                    if answered.send(Answer { link, attempt, addresses: look_up(&host) }).is_ok() {
                        signals.wake();
                    }
                });
            }
        };
        (Self { questions, answers, last_attempt: 0 }, serve)
    }

    /// It counts across sessions, since a reload may put another in the place of the one that asked.
    pub(crate) fn next_attempt(&mut self) -> u64 {
        self.last_attempt += 1;
        self.last_attempt
    }
}

fn look_up(host: &Host) -> Result<Addresses, ShortText<160>> {
    let mut found = (host.name.as_str(), host.port).to_socket_addrs().map_err(ShortText::of)?;
    Ok(std::array::from_fn(|_| found.next()))
}
