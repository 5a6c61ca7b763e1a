//! Calling a strategy with a message or an event.

use super::callbacks::Strategy;
use super::delivery::{Delivery, DeliveryKind};
use super::outbox::Outbox;
use super::port::Port;

/// Calls the strategy, and then acknowledges. [`Port::can_answer`] must be true.
#[inline]
pub(crate) fn dispatch(strategy: &mut (impl Strategy + ?Sized), delivery: &Delivery<'_>, port: &mut Port) {
    let head = delivery.head();
    let delivered_at = port.now();
    let mut out = Outbox::for_delivery(port, head.session(), head.id());
    let failed_reply;
    if head.kind() == DeliveryKind::Message
        && let Some(message) = delivery.message()
    {
        let outcome = strategy.on_message(message, &mut out);
        failed_reply = out.failed_reply();
        if let Err(reject) = outcome {
            port.reject(&message, &reject);
        }
    } else {
        if let Some(event) = delivery.event() {
            strategy.on_event(head.session(), event, &mut out);
        }
        failed_reply = out.failed_reply();
    }
    if let Some(error) = failed_reply {
        port.report_failed_reply(head.session(), error);
    }
    if head.kind().needs_acknowledgement() {
        port.acknowledge(delivery, delivered_at);
    }
}
