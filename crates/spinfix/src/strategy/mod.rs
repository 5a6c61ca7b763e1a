//! What a strategy sees, and its side of the rings.

mod entry;
mod event;
mod message;
mod outbox;
mod placement;
mod port;
mod rings;
mod setup;
mod signals;

pub(crate) use self::entry::{Delivery, DeliveryHead, DeliveryKind, SendHead, SendKind};
pub use self::event::{Event, Refusal};
pub use self::message::{Message, MessageId};
pub use self::outbox::{Outbox, Replied, SendError, SendToken};
pub use self::placement::{Idle, Placement};
pub(crate) use self::port::Port;
pub use self::rings::Rings;
pub(crate) use self::signals::{LaneSignals, LoopSignals};
use crate::{Reject, SessionId};

/// The application behind one or more sessions. The same code runs on a thread of its own or inline.
pub trait Strategy {
    /// An application message that passed validation and is in the journal.
    ///
    /// Returning acknowledges it, behind whatever was sent meanwhile; after a crash before that, it is
    /// delivered again. An error is sent to the peer.
    fn on_message(&mut self, message: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject>;

    /// Something happened on a session. Events come in order with its messages.
    fn on_event(&mut self, session: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        let _ = (session, event, out);
    }

    /// There is nothing to deliver, so this is the place to start orders. A spinning thread calls it all the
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

/// The longest that a sleeping thread leaves [`Strategy::on_idle`] uncalled.
pub(crate) const IDLE_INTERVAL: std::time::Duration = std::time::Duration::from_millis(10);
