//! What a strategy sees, and its side of the rings.

mod callbacks;
mod delivery;
mod dispatch;
mod event;
mod message;
mod outbox;
mod port;
mod rings;
mod send;
mod send_entry;

pub use self::callbacks::Strategy;
pub(crate) use self::delivery::{Delivery, DeliveryHead, DeliveryKind};
pub(crate) use self::dispatch::dispatch;
pub use self::event::{Event, Refusal};
pub use self::message::{Message, MessageId};
pub use self::outbox::{Outbox, Replied};
pub(crate) use self::port::Port;
pub use self::rings::Rings;
pub use self::send::{SendError, SendToken};
pub(crate) use self::send_entry::{SendHead, SendKind};
