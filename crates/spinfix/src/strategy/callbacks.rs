//! The trait that a program implements.

use spinfix_session::Reject;

use super::event::Event;
use super::message::Message;
use super::outbox::Outbox;
use crate::types::session_info::SessionId;

/// The application logic for one or more sessions. The same code runs on a thread of its own or inline.
pub trait Strategy {
    /// An application message that passed validation and is in the journal.
    ///
    /// Returning acknowledges the message, after everything that this call has sent. If the process crashes before
    /// that, the message is delivered again. An error is sent to the peer as a reject.
    fn on_message(&mut self, message: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject>;

    /// Something happened on a session. Events come in order with its messages.
    fn on_event(&mut self, session: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        let _ = (session, event, out);
    }

    /// There is nothing to deliver. A strategy can send orders of its own here. A spinning thread calls it all the
    /// time, and a sleeping one about every 10 ms.
    fn on_idle(&mut self, out: &mut Outbox<'_>) {
        let _ = out;
    }
}

impl<S: Strategy + ?Sized> Strategy for Box<S> {
    #[inline]
    fn on_message(&mut self, message: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        S::on_message(self, message, out)
    }

    fn on_event(&mut self, session: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        S::on_event(self, session, event, out);
    }

    #[inline]
    fn on_idle(&mut self, out: &mut Outbox<'_>) {
        S::on_idle(self, out);
    }
}
