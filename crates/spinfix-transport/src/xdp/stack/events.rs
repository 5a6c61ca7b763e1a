//! Events that wait for the next `poll`.

use crate::transport::{Event, Token};

/// Holds at most one event for each source, so it never allocates.
pub(super) struct EventQueue {
    sources: Vec<usize>,
    /// For each source: whether it is in `sources`, and its event unless that was cancelled.
    pending: Box<[(bool, Option<Event>)]>,
}

impl EventQueue {
    pub(super) fn new(sources: usize) -> Self {
        Self { sources: Vec::with_capacity(sources), pending: vec![(false, None); sources].into() }
    }

    #[inline]
    pub(super) fn raise(&mut self, source: usize, token: Token, readable: bool, writable: bool) {
        let (is_listed, event) = &mut self.pending[source];
        let event = event.get_or_insert(Event { token, readable, writable });
        event.readable |= readable;
        event.writable |= writable;
        if !std::mem::replace(is_listed, true) {
            self.sources.push(source);
        }
    }

    pub(super) fn cancel(&mut self, source: usize) {
        self.pending[source].1 = None;
    }

    /// Reports and removes all events. Returns whether there were any.
    #[inline]
    pub(super) fn drain(&mut self, mut on_event: impl FnMut(Event)) -> bool {
        let mut has_events = false;
        for source in self.sources.drain(..) {
            if let (_, Some(event)) = std::mem::take(&mut self.pending[source]) {
                on_event(event);
                has_events = true;
            }
        }
        has_events
    }
}
