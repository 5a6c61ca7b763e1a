//! What a [`Control`](crate::Control) asks of sessions without waiting.

use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam_channel::{Receiver, Sender, bounded};
use spinfix_transport::Transport;

use super::Engine;
use super::context::Context;
use super::link::Link;
use crate::DisconnectReason::{Disabled, Requested, ResetFailed};
use crate::SessionId;
use crate::directory::Directory;

/// Something asked of one session. Each is a bit, so asking never blocks and asking twice is asking once.
#[derive(Clone, Copy)]
pub(crate) enum Request {
    LogOut = 1,
    Reset = 2,
    Disable = 4,
    Enable = 8,
}

/// Which sessions have requests. The bits themselves are in the directory.
pub(crate) struct Requests {
    any: AtomicBool,
    sender: Sender<SessionId>,
    receiver: Receiver<SessionId>,
    /// The channel was full, so any session may have requests.
    has_overflowed: AtomicBool,
}

impl Requests {
    pub(crate) fn new(sessions: usize) -> Self {
        let (sender, receiver) = bounded(sessions);
        Self { any: AtomicBool::new(false), sender, receiver, has_overflowed: AtomicBool::new(false) }
    }

    pub(crate) fn make(&self, directory: &Directory, session: SessionId, request: Request) {
        // Enabling is done last, so one that came before a disabling must be taken back.
        let outdated = if matches!(request, Request::Disable) { Request::Enable as u8 } else { 0 };
        if let Some(bits) = directory.requests(session) {
            let _ = bits.fetch_update(Ordering::AcqRel, Ordering::Acquire, |bits| {
                Some(bits & !outdated | request as u8)
            });
            if self.sender.try_send(session).is_err() {
                self.has_overflowed.store(true, Ordering::Release);
            }
            self.any.swap(true, Ordering::Release);
        }
    }
}

impl<T: Transport> Engine<T> {
    #[inline]
    pub(super) fn take_requests(&mut self) -> bool {
        let any = &self.shared.requests.any;
        any.load(Ordering::Relaxed) && any.swap(false, Ordering::Acquire) && self.act_on_requests()
    }

    #[cold]
    fn act_on_requests(&mut self) -> bool {
        for _ in 0..self.shared.requests.receiver.len() {
            if let Ok(session) = self.shared.requests.receiver.try_recv() {
                self.act_on_requests_for(session);
            }
        }
        if self.shared.requests.has_overflowed.swap(false, Ordering::Acquire) {
            (0..self.links.len()).for_each(|index| self.act_on_requests_for(self.links[index].books.id));
        }
        true
    }

    fn act_on_requests_for(&mut self, session: SessionId) {
        let bits = self.shared.directory.requests(session).map_or(0, |bits| bits.swap(0, Ordering::AcqRel));
        let Some(index) = self.link_index(session).filter(|_| bits != 0) else { return };
        self.take_earlier_sends();
        let link = &mut self.links[index];
        if link.keys.is_template || !(link.has_journal() || link.returns) {
            return;
        }
        [Request::LogOut, Request::Reset, Request::Disable, Request::Enable]
            .into_iter()
            .filter(|request| bits & *request as u8 != 0)
            .for_each(|request| link.obey(&mut self.context, request));
        // That makes the session look at its timers and set its deadline anew.
        link.deadline = self.context.now.moment;
        self.link_agenda.mark(index);
    }
}

impl Link {
    fn obey(&mut self, context: &mut Context, request: Request) {
        match request {
            Request::Reset => self.wants_reset = true,
            Request::LogOut => self.log_out(context, Requested.into()),
            Request::Disable => {
                (self.config.auth.slot.is_enabled, self.is_switched_off) = (false, true);
                self.log_out(context, Disabled.because("by an operator"));
            }
            Request::Enable => {
                (self.config.auth.slot.is_enabled, self.is_switched_off) = (true, false);
                self.resume();
            }
        }
    }

    /// Takes over what outlasts a reload: what an operator has asked for, and what has been counted.
    pub(super) fn succeed(&mut self, old: &mut Self) {
        (self.is_switched_off, self.wants_reset) = (old.is_switched_off, old.wants_reset);
        self.config.auth.slot.is_enabled &= !old.is_switched_off;
        (self.books.counts, self.books.last_disconnect) = (old.books.counts, old.books.last_disconnect);
        self.books.pace.succeed(&mut old.books.pace);
    }

    pub(super) fn try_reset(&mut self, context: &mut Context) -> bool {
        let (session, mut desk) = self.parts(context);
        self.wants_reset = !session.reset(&mut desk);
        if !self.wants_reset {
            self.release_hold();
        }
        !self.wants_reset
    }

    /// An operator has seen to the numbers.
    pub(super) fn release_hold(&mut self) {
        if self.retired.take_if(|reason| *reason == ResetFailed).is_some() {
            self.resume();
        }
    }
}
