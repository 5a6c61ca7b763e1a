//! All of the loop's sessions, by driver index.

use std::ops::{Index, IndexMut};
use std::sync::atomic::Ordering;

use spinfix_codec::DataFields;
use spinfix_session::DisconnectReason;

use super::{SessionDriver, events};
use crate::engine::context::{Context, MessageBuffers};
use crate::strategy::{Delivery, DeliveryHead, Refusal, SendHead, SendKind, SendToken};
use crate::sys::arena::Block;
use crate::telemetry::event_log::LogEvent;
use crate::types::session_info::SessionId;

const EVENTS_PER_TURN: usize = 256;

/// A removed session keeps its driver until a new session needs the index.
pub(in crate::engine) struct SessionDrivers {
    drivers: Vec<SessionDriver>,
    /// For decoding an event of a session that no longer has a driver.
    standard_data_fields: DataFields,
}

impl SessionDrivers {
    pub(in crate::engine) fn with_capacity(capacity: usize) -> Self {
        Self { drivers: Vec::with_capacity(capacity), standard_data_fields: DataFields::standard() }
    }

    #[inline]
    pub(in crate::engine) fn all(&self) -> &[SessionDriver] {
        &self.drivers
    }

    #[inline]
    pub(in crate::engine) fn all_mut(&mut self) -> &mut [SessionDriver] {
        &mut self.drivers
    }

    /// `None` if the session was removed, and another has taken its index.
    #[inline]
    pub(in crate::engine) fn find(&mut self, id: SessionId, context: &Context) -> Option<&mut SessionDriver> {
        let has_id = |index: usize| self.drivers.get(index).is_some_and(|driver| driver.state.id == id);
        // Until a session has been removed, each id is equal to its index.
        let index = if has_id(id.index()) {
            id.index()
        } else {
            context.table().driver_index(id).filter(|index| has_id(*index))?
        };
        self.drivers.get_mut(index)
    }

    /// Adds a driver, or puts it in the place of one whose journal is closed, and returns that one.
    /// `stopped` is why the session may not connect, if the loop already knows.
    pub(in crate::engine) fn install(
        &mut self,
        mut driver: SessionDriver,
        stopped: Option<DisconnectReason>,
        new_output_buffer: impl FnOnce() -> Block,
        context: &mut Context,
        buffers: &mut MessageBuffers,
    ) -> Option<SessionDriver> {
        let id = driver.state.id;
        let index = driver.state.index;
        driver.start(context, stopped);
        let Some(old) = self.drivers.get_mut(index) else {
            driver.set_output_buffer(new_output_buffer());
            self.drivers.push(driver);
            return None;
        };
        if old.state.id != id {
            // No send for the old session may reach the new peer, so those that are parked are refused now.
            while old.unpark(context, buffers.split().1) {}
            // Requests for a session that had no driver at the time are out of date.
            if let Some(requests) = context.table().requests(id) {
                requests.store(0, Ordering::Release);
            }
            if let Some(log) = context.message_log() {
                log.clear_omitted(index);
            }
        }
        context.strategy(old.state.strategy).remove_session();
        driver.inherit(old);
        Some(std::mem::replace(old, driver))
    }

    /// Refuses a send on a session that no longer has a driver.
    #[cold]
    pub(in crate::engine) fn refuse_for_removed(head: &SendHead, context: &mut Context) {
        if !matches!(head.kind(), SendKind::Send | SendKind::Reply) {
            return;
        }
        context.log(head.session(), LogEvent::SendRefused(Refusal::SessionRemoved));
        let sender = DeliveryHead::new(head.session(), SendToken::strategy_of(head.token()));
        let event = Delivery::without_message(sender.send_refused(head.token(), Refusal::SessionRemoved));
        if !events::send_cross_session(context, &event) {
            events::log_dropped(context, event.head());
        }
    }

    /// Gives a strategy the events from other strategies' sessions that wait for it. Returns whether anything moved.
    pub(in crate::engine) fn deliver_cross_session_events(
        &mut self,
        strategy: usize,
        context: &mut Context,
        buffers: &mut MessageBuffers,
    ) -> bool {
        let (decoder, copy) = buffers.split();
        for count in 0..EVENTS_PER_TURN {
            let Some(stored) = context.strategy(strategy).peek_cross_session_event(copy) else {
                return context.strategy(strategy).report_dropped_events(strategy) || count > 0;
            };
            let driver = self.find(stored.head().session(), context);
            if context.strategy(strategy).is_closed() {
                if let Some(driver) = driver {
                    driver.state.counts.dropped_events += 1;
                }
                events::log_dropped(context, stored.head());
            } else {
                let event = match driver {
                    Some(driver) => events::with_index(stored, decoder, driver.state.store.data_fields()),
                    None => events::with_index(stored, decoder, &self.standard_data_fields),
                };
                if !context.strategy(strategy).has_room(event.len(), 0) {
                    return count > 0;
                }
                context.strategy(strategy).deliver(&event);
            }
            context.strategy(strategy).pop_cross_session_event(&stored);
        }
        true
    }
}

impl Index<usize> for SessionDrivers {
    type Output = SessionDriver;

    #[inline]
    fn index(&self, index: usize) -> &SessionDriver {
        &self.drivers[index]
    }
}

impl IndexMut<usize> for SessionDrivers {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut SessionDriver {
        &mut self.drivers[index]
    }
}
