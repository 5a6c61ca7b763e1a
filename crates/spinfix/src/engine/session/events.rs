//! Events that go to a strategy without passing through a session's journal.

use spinfix_codec::{DataFields, Decoder};

use crate::engine::context::Context;
use crate::strategy::{Delivery, DeliveryHead};
use crate::telemetry::event_log::LogEvent;

/// Delivers an event to a strategy other than its session's, or keeps it in memory, so that a stalled strategy never
/// delays another's session. Returns false if the event is lost.
pub(super) fn send_cross_session(context: &mut Context, event: &Delivery<'_>) -> bool {
    let strategy = context.strategy(event.head().strategy());
    if !strategy.has_cross_session_events() && strategy.has_room(event.len(), 0) {
        strategy.deliver(event);
        return true;
    }
    !strategy.is_closed() && strategy.push_cross_session_event(&event.with_spans(&[]))
}

/// Logs an event that its strategy will not get. A strategy that still runs is told later how many there were.
#[cold]
pub(super) fn log_dropped(context: &mut Context, head: &DeliveryHead) {
    let strategy = context.strategy(head.strategy());
    if strategy.is_closed() {
        context.log(head.session(), LogEvent::EventTooLate(head.kind()));
    } else if strategy.count_dropped_event(head.session()) {
        context.log(head.session(), LogEvent::EventDropped(head.kind()));
    }
}

/// An event waits without its field index. This builds the index again.
pub(super) fn with_index<'a>(
    event: Delivery<'a>,
    decoder: &'a mut Decoder,
    data_fields: &DataFields,
) -> Delivery<'a> {
    if !event.head().kind().carries_frame() {
        return event;
    }
    event.with_spans(
        decoder.decode_leniently(event.bytes(), data_fields).map_or(&[], |(message, _)| message.spans()),
    )
}
