//! Events that wait for the next `poll`.

use crate::{Event, Token};

/// At most one event for each source, so it never grows.
pub(super) struct Events {
    sources: Vec<usize>,
    /// For each source, whether it is in `sources`, and its event unless that has been taken back.
    pending: Box<[(bool, Option<Event>)]>,
}

impl Events {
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

    pub(super) fn take_back(&mut self, source: usize) {
        self.pending[source].1 = None;
    }

    /// Returns whether there were any.
    #[inline]
    pub(super) fn drain(&mut self, mut on_event: impl FnMut(Event)) -> bool {
        let events = self.sources.drain(..).filter_map(|source| std::mem::take(&mut self.pending[source]).1);
        events.fold(false, |_, event| {
            on_event(event);
            true
        })
    }
}
