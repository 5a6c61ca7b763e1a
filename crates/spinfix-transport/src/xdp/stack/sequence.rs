//! Our own copy of the TCP sequence variables that smoltcp keeps private.

use smoltcp::wire::{TcpPacket, TcpSeqNumber};

/// Follows one connection's sequence numbers by watching what it sends.
#[derive(Default)]
pub(super) struct SequenceTracker {
    acknowledged: Option<TcpSeqNumber>,
    written: TcpSeqNumber,
    window: u16,
}

impl SequenceTracker {
    /// The last acknowledgement number that we sent, or are about to send in the handshake.
    #[inline]
    pub(super) fn acknowledged(&self) -> Option<TcpSeqNumber> {
        self.acknowledged
    }

    /// The sequence number after the last byte written.
    pub(super) fn written(&self) -> TcpSeqNumber {
        self.written
    }

    /// The window field of our last segment.
    pub(super) fn window(&self) -> u16 {
        self.window
    }

    pub(super) fn on_syn_received(&mut self, syn: &TcpPacket<&[u8]>) {
        self.acknowledged = Some(syn.seq_number() + 1);
    }

    #[inline]
    pub(super) fn on_write(&mut self, len: usize) {
        self.written += len;
    }

    #[inline]
    pub(super) fn on_segment_sent(&mut self, segment: &TcpPacket<&[u8]>) {
        if segment.syn() {
            self.written = segment.seq_number() + 1;
        }
        if segment.ack() && !segment.rst() {
            self.acknowledged = Some(segment.ack_number());
            self.window = segment.window_len();
        }
    }
}
