//! What a [`Control`](crate::Control) asks of sessions.

use spinfix_transport::Transport;

use super::Engine;
use super::context::Context;
use super::dial::Dialer;
use super::link::Link;
use crate::DisconnectReason::{Requested, ResetFailed};
use crate::control::Request;

impl<T: Transport> Engine<T> {
    pub(super) fn take_requests(&mut self) -> bool {
        self.control.requests.take(|index, request| {
            let link = &mut self.links[index];
            match request {
                Request::Reset => link.wants_reset = true,
                Request::LogOut => {
                    let (session, mut desk) = link.parts(&mut self.context);
                    session.log_out(&mut desk, Requested.into());
                }
            }
            // That makes the session look at its timers and set its deadline anew.
            link.deadline = self.context.now.moment;
            self.link_agenda.mark(index);
        })
    }
}

impl Link {
    pub(super) fn try_reset(&mut self, context: &mut Context) -> bool {
        let (session, mut desk) = self.parts(context);
        self.wants_reset = !session.reset(&mut desk);
        if !self.wants_reset && self.out_of_service.take_if(|reason| *reason == ResetFailed).is_some() {
            self.dialer.iter_mut().for_each(Dialer::resume);
        }
        !self.wants_reset
    }
}
