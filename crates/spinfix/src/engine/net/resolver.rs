//! Host names, resolved on other threads at every connect.

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::thread;

use crossbeam_channel::{Receiver, Sender, bounded};
use spinfix_codec::ShortText;

use crate::config::RemoteHost;
use crate::sys::wake::LoopSignals;

/// The first addresses of a host, in the resolver's order.
pub(in crate::engine) type Addresses = [Option<SocketAddr>; 8];

pub(in crate::engine) type Resolution = Result<Addresses, ShortText<160>>;

/// The loop's ends of the channels. Each query and each answer starts with a driver index and a query id.
pub(crate) struct Resolver {
    queries: Sender<(usize, u64, Arc<RemoteHost>)>,
    answers: Receiver<(usize, u64, Resolution)>,
    /// Ids count across sessions, since a reload may give a driver index to another session during a look-up.
    last_query_id: u64,
}

impl Resolver {
    /// Also returns the work for a thread, which ends when the resolver is dropped.
    pub(crate) fn new(sessions: usize, signals: Arc<LoopSignals>) -> (Self, impl FnOnce() + Send + 'static) {
        let (queries, pending) = bounded::<(usize, u64, Arc<RemoteHost>)>(sessions);
        let (results, answers) = bounded(sessions);
        let serve = move || {
            for (driver_index, query_id, host) in pending {
                let results = results.clone();
                let signals = Arc::clone(&signals);
                // A look-up cannot be interrupted, so each has its own thread, and a slow one delays no other.
                // If the thread cannot be started, the attempt times out.
                let _ = thread::Builder::new().name("spinfix-lookup".into()).spawn(move || {
                    if results.send((driver_index, query_id, look_up(&host))).is_ok() {
                        signals.wake();
                    }
                });
            }
        };
        (Self { queries, answers, last_query_id: 0 }, serve)
    }

    /// Returns the query's id. If the channel is full, no answer comes and the attempt times out.
    pub(in crate::engine) fn query(&mut self, driver_index: usize, host: &Arc<RemoteHost>) -> u64 {
        self.last_query_id += 1;
        let _ = self.queries.try_send((driver_index, self.last_query_id, Arc::clone(host)));
        self.last_query_id
    }

    pub(in crate::engine) fn take_answer(&self) -> Option<(usize, u64, Resolution)> {
        self.answers.try_recv().ok()
    }
}

fn look_up(host: &RemoteHost) -> Resolution {
    let mut found = (host.name.as_str(), host.port).to_socket_addrs().map_err(ShortText::of)?;
    Ok(std::array::from_fn(|_| found.next()))
}
