//! The interface between the TCP stack and the AF_XDP socket: Ethernet frames and a clock.

use std::ops::Deref;
use std::time::Duration;

use smoltcp::wire::ETHERNET_HEADER_LEN;

/// The socket's frame buffers have no room for jumbo frames.
pub(super) const MAX_MTU: usize = 1500;
pub(super) const MAX_FRAME_LEN: usize = ETHERNET_HEADER_LEN + VLAN_TAG_LEN + MAX_MTU;
pub(super) const VLAN_ETHER_TYPE: u16 = 0x8100;
pub(super) const VLAN_ID_MASK: u16 = 0x0fff;
pub(super) const VLAN_TAG_LEN: usize = 4;

/// All of the TCP stack's I/O. Tests replace the socket with a mock.
pub(super) trait FrameIo {
    type Frame: Deref<Target = [u8]>;

    /// The time since the start.
    fn now(&self) -> Duration;
    /// The next frame that has arrived.
    fn receive(&mut self) -> Option<Self::Frame>;
    /// Returns a received frame's buffer for reuse.
    fn recycle(&mut self, frame: Self::Frame);
    /// Whether a buffer is free for `send`.
    fn has_room(&mut self) -> bool;
    /// Queues a frame. If no buffer is free, the frame is dropped.
    fn send<R>(&mut self, len: usize, fill: impl FnOnce(&mut [u8]) -> R) -> R;
    /// Transmits the queued frames.
    fn flush(&mut self);
}
