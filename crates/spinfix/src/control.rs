//! Telling a running gateway what to do, from any thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};

use spinfix_auth::Secret;

use crate::SessionId;
use crate::errands::Keys;
use crate::strategy::LoopSignals;

/// Something asked of one session. Each is a bit, so asking never blocks and asking twice is asking once.
#[derive(Clone, Copy)]
pub(crate) enum Request {
    LogOut = 1,
    Reset = 2,
}

pub(crate) struct Requests {
    any: AtomicBool,
    by_session: Box<[AtomicU8]>,
}

impl Requests {
    pub(crate) fn new(sessions: usize) -> Self {
        Self { any: AtomicBool::new(false), by_session: (0..sessions).map(|_| AtomicU8::new(0)).collect() }
    }

    /// Calls `act` with each request since the last call, and returns whether there was one.
    #[inline]
    pub(crate) fn take(&self, mut act: impl FnMut(usize, Request)) -> bool {
        let any = self.any.load(Ordering::Relaxed) && self.any.swap(false, Ordering::Acquire);
        for (index, bits) in self.by_session.iter().enumerate().take_while(|_| any) {
            let bits = bits.swap(0, Ordering::AcqRel);
            [Request::LogOut, Request::Reset]
                .into_iter()
                .filter(|request| bits & *request as u8 != 0)
                .for_each(|request| act(index, request));
        }
        any
    }
}

/// Steers a gateway from any thread, a strategy's included. No call waits for the loop: the outcome comes as an
/// [`Event`](crate::Event). A session of another gateway, or a gateway that has ended, is ignored.
#[derive(Clone)]
pub struct Control {
    pub(crate) signals: Arc<LoopSignals>,
    pub(crate) requests: Arc<Requests>,
    pub(crate) keys: Arc<[Arc<Keys>]>,
}

impl Control {
    /// Logs every session out and ends the gateway.
    pub fn stop(&self) {
        self.signals.stop_requested.store(true, Ordering::Release);
        self.signals.wake();
    }

    /// Logs a session out in good order. An initiator dials again after its `ReconnectInterval`.
    pub fn log_out(&self, session: SessionId) {
        self.ask(session, Request::LogOut);
    }

    /// Starts a session's sequence numbers again at 1: at once if it is down, and otherwise, as soon as it has
    /// no gap, by a TestRequest and an exchange of Logons. This also frees a session that is held after such an
    /// exchange went wrong.
    pub fn reset(&self, session: SessionId) {
        self.ask(session, Request::Reset);
    }

    /// Has an initiator ask for this password at its next Logon. [`Terms::session_status`](crate::Terms) or the
    /// Logout tells how that went. The gateway keeps no password on the disk, so the program must bring the new
    /// one in its configuration at the next start. This call may wait for a signing that is under way.
    pub fn change_password(&self, session: SessionId, new_password: &str) {
        self.keys
            .get(session.index())
            .into_iter()
            .for_each(|keys| keys.credentials.change_to(Secret::new(new_password)));
    }

    fn ask(&self, session: SessionId, request: Request) {
        if let Some(bits) = self.requests.by_session.get(session.index()) {
            bits.fetch_or(request as u8, Ordering::AcqRel);
            self.requests.any.store(true, Ordering::Release);
            self.signals.wake();
        }
    }
}
