//! Waking a manager thread without blocking.

use crossbeam_channel::Sender;

/// Tells one manager thread that one journal has work for it. The default notifies nobody.
#[derive(Clone, Default)]
pub(crate) struct Notifier {
    channel: Option<Sender<u64>>,
    journal_id: u64,
}

impl Notifier {
    /// `channel` is `None` if the manager has no threads.
    pub(crate) fn new(channel: Option<Sender<u64>>, journal_id: u64) -> Self {
        Self { channel, journal_id }
    }

    pub(crate) fn notify(&self) {
        if let Some(channel) = &self.channel {
            // A thread whose channel is full visits every journal, so a failed send loses nothing.
            let _ = channel.try_send(self.journal_id);
        }
    }
}
