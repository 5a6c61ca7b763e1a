//! The AF_XDP socket, with its frame buffers (the UMEM) and its four rings.

use std::ops::Deref;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::{Ordering, fence};
use std::time::{Duration, Instant};
use std::{io, slice};

use memmap2::{MmapMut, MmapRaw};
use rustix::io::Errno;
use rustix::net::xdp::{
    SocketAddrXdp, SocketAddrXdpFlags, XDP_PGOFF_RX_RING, XDP_PGOFF_TX_RING, XDP_UMEM_PGOFF_COMPLETION_RING,
    XDP_UMEM_PGOFF_FILL_RING, XdpDesc, XdpDescOptions, XdpUmemReg, XdpUmemRegFlags,
};
use rustix::net::{AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType, sockopt};

use super::error::{XdpError, errno};
use super::frame_io::{FrameIo, MAX_FRAME_LEN};
use super::interface::InterfaceInfo;
use super::mode::XdpMode;
use super::options::XdpOptions;
use super::program::{self, Attachment};
use super::ring::{Consumer, Producer, Ring};

const FRAME_LEN: usize = 2048;
const _: () = assert!(MAX_FRAME_LEN <= FRAME_LEN);
const SEND_FRAMES: u32 = 512;
/// In copy mode the kernel sends at most 32 frames for each system call.
const SEND_BATCH: u32 = 16;
/// Frames are returned in batches, because the fill ring's cache lines are shared with the core that receives.
const REFILL_BATCH: u32 = 64;
/// The delay before the kernel is woken again for frames that it may not have sent.
const SEND_RETRY: Duration = Duration::from_millis(1);
/// The kernel frees a closed socket's queue in the background, so a quick restart must wait for the queue.
const BUSY_QUEUE_TIMEOUT: Duration = Duration::from_secs(1);

/// The number of receive buffers. In zero-copy mode the NIC holds one in each entry of its own ring. The same
/// number again is for frames that have arrived and are not yet recycled.
fn receive_frames(nic_ring_size: u32) -> u32 {
    2 * nic_ring_size.clamp(1024, 16_384).next_power_of_two()
}

/// A bound socket. Fields are dropped in order, so the frame buffers are unmapped last.
struct BoundSocket {
    socket: OwnedFd,
    rx: Consumer<XdpDesc>,
    tx: Producer<XdpDesc>,
    fill: Producer<u64>,
    completion: Consumer<u64>,
    /// The send buffers, and then the receive buffers.
    frames: MmapRaw,
}

impl BoundSocket {
    fn bind(mode: XdpMode, options: &XdpOptions, device: &InterfaceInfo) -> Result<Self, XdpError> {
        let socket =
            rustix::net::socket_with(AddressFamily::XDP, SocketType::RAW, SocketFlags::CLOEXEC, None);
        let socket = socket.map_err(io::Error::from).map_err(XdpError::host("open the socket"))?;
        let queue =
            Self::map(socket, receive_frames(device.ring_size)).map_err(|error| match errno(&error) {
                Some(libc::ENOBUFS) => XdpError::MemoryLock,
                _ => XdpError::host("set up the socket's rings")(error),
            })?;
        let copy_flag = match mode {
            XdpMode::ZeroCopy => SocketAddrXdpFlags::XDP_ZEROCOPY,
            XdpMode::Driver | XdpMode::Generic => SocketAddrXdpFlags::XDP_COPY,
        };
        // Without this flag, a driver that has run out of buffers busy-polls the fill ring.
        let flags = copy_flag | SocketAddrXdpFlags::XDP_USE_NEED_WAKEUP;
        let Err(error) =
            rustix::net::bind(&queue.socket, &SocketAddrXdp::new(flags, device.index, options.queue))
        else {
            return Ok(queue);
        };
        let interface = options.interface.clone();
        let queue = options.queue;
        Err(match error {
            Errno::BUSY => XdpError::QueueBusy { interface, queue },
            _ if mode == XdpMode::ZeroCopy => {
                XdpError::ModeUnsupported { interface, mode, cause: error.to_string() }
            }
            Errno::INVAL => XdpError::UnknownQueue { interface, queue },
            _ => XdpError::host("bind the socket")(io::Error::from(error)),
        })
    }

    fn map(socket: OwnedFd, receive_frames: u32) -> io::Result<Self> {
        let frames = MmapRaw::from(MmapMut::map_anon((SEND_FRAMES + receive_frames) as usize * FRAME_LEN)?);
        let region = XdpUmemReg {
            addr: frames.as_mut_ptr() as u64,
            len: frames.len() as u64,
            chunk_size: FRAME_LEN as u32,
            headroom: 0,
            flags: XdpUmemRegFlags::empty(),
            tx_metadata_len: 0,
        };
        sockopt::set_xdp_umem_reg(&socket, region)?;
        // The kernel may return a frame before it advances the ring's consumer counter. With rings of twice the
        // size, a push never fails.
        let fill_size = 2 * receive_frames;
        let tx_size = 2 * SEND_FRAMES;
        sockopt::set_xdp_umem_fill_ring_size(&socket, fill_size)?;
        sockopt::set_xdp_rx_ring_size(&socket, receive_frames)?;
        sockopt::set_xdp_tx_ring_size(&socket, tx_size)?;
        sockopt::set_xdp_umem_completion_ring_size(&socket, tx_size)?;
        let offsets = sockopt::xdp_mmap_offsets(&socket)?;
        let mut fill = Producer::new(Ring::map(&socket, XDP_UMEM_PGOFF_FILL_RING, offsets.fr, fill_size)?);
        for frame in SEND_FRAMES..SEND_FRAMES + receive_frames {
            fill.push(address_of(frame));
        }
        fill.publish();
        Ok(Self {
            rx: Consumer::new(Ring::map(&socket, XDP_PGOFF_RX_RING, offsets.rx, receive_frames)?),
            tx: Producer::new(Ring::map(&socket, XDP_PGOFF_TX_RING, offsets.tx, tx_size)?),
            completion: Consumer::new(Ring::map(
                &socket,
                XDP_UMEM_PGOFF_COMPLETION_RING,
                offsets.cr,
                tx_size,
            )?),
            fill,
            socket,
            frames,
        })
    }
}

fn address_of(frame: u32) -> u64 {
    u64::from(frame) * FRAME_LEN as u64
}

/// Fields are dropped in order, so the program is detached first.
pub(super) struct XdpSocket {
    _attachment: Attachment,
    queue: BoundSocket,
    /// The addresses of the send buffers that the kernel is not using.
    free: Vec<u64>,
    mode: XdpMode,
    started: Instant,
    retry_at: Option<Duration>,
    is_device_gone: bool,
}

impl XdpSocket {
    /// Opens the socket in the configured mode, or else in the fastest mode that works.
    pub(super) fn open(options: &XdpOptions, device: &InterfaceInfo) -> Result<Self, XdpError> {
        let open = |mode| Self::open_in(mode, options, device);
        match options.mode {
            Some(mode) => open(mode),
            // A veth has no zero-copy mode, and its driver mode only adds a queue and a copy for each frame.
            None if device.is_veth => open(XdpMode::Generic),
            None => [XdpMode::Driver, XdpMode::Generic].into_iter().fold(
                open(XdpMode::ZeroCopy),
                |outcome, next| match outcome {
                    Err(XdpError::ModeUnsupported { .. }) => open(next),
                    outcome => outcome,
                },
            ),
        }
    }

    fn open_in(mode: XdpMode, options: &XdpOptions, device: &InterfaceInfo) -> Result<Self, XdpError> {
        let started = Instant::now();
        let queue = loop {
            match BoundSocket::bind(mode, options, device) {
                Err(XdpError::QueueBusy { .. }) if started.elapsed() < BUSY_QUEUE_TIMEOUT => {
                    std::thread::sleep(BUSY_QUEUE_TIMEOUT / 50);
                }
                outcome => break outcome?,
            }
        };
        Ok(Self {
            _attachment: program::attach(options, device.index, mode, &queue.socket)?,
            queue,
            free: (0..SEND_FRAMES).map(address_of).collect(),
            mode,
            started,
            retry_at: None,
            is_device_gone: false,
        })
    }

    pub(super) fn mode(&self) -> XdpMode {
        self.mode
    }

    /// When [`maintain`](Self::tend) next has work.
    pub(super) fn deadline(&self) -> Option<Duration> {
        self.retry_at
    }

    /// Retries a failed send, wakes a driver that waits for buffers, and reports an interface that was removed.
    #[inline]
    pub(super) fn maintain(&mut self) -> io::Result<()> {
        if self.retry_at.is_some_and(|at| at <= self.now()) {
            self.wake_sender();
        }
        if self.queue.fill.needs_wakeup() {
            self.queue.fill.publish();
            // This call only wakes the driver. If it fails, the flag stays set and the next call retries.
            _ = rustix::net::recv(&*self, &mut [0u8; 0], RecvFlags::DONTWAIT);
        }
        if self.is_device_gone { Err(Errno::NODEV.into()) } else { Ok(()) }
    }

    fn submit(&mut self) {
        self.queue.tx.publish();
        let is_driver_awake = self.mode == XdpMode::ZeroCopy && {
            // The driver sets its flag and then reads the ring, so either it sees our frames or we see its flag.
            fence(Ordering::SeqCst);
            !self.queue.tx.needs_wakeup()
        };
        if is_driver_awake {
            // Only a system call reports a removed device, so schedule one.
            self.retry_at = self.retry_at.or_else(|| Some(self.now() + SEND_RETRY));
        } else {
            self.wake_sender();
        }
    }

    fn wake_sender(&mut self) {
        let outcome = rustix::net::send(&*self, &[], SendFlags::DONTWAIT);
        self.is_device_gone |= outcome == Err(Errno::NXIO);
        // Any other failure is a busy device or a link that is down.
        self.retry_at = outcome.is_err().then(|| self.now() + SEND_RETRY);
        self.reclaim();
    }

    fn reclaim(&mut self) {
        while let Some(address) = self.queue.completion.pop() {
            self.free.push(address);
        }
    }
}

impl AsFd for XdpSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.queue.socket.as_fd()
    }
}

/// A received frame. The stack recycles it before the call that received it returns.
pub(super) struct RxFrame {
    start: *const u8,
    descriptor: XdpDesc,
}

impl Deref for RxFrame {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the kernel's descriptor lies inside the frame buffers, which outlive this frame. The kernel does
        // not write to the buffer until it is recycled.
        unsafe { slice::from_raw_parts(self.start, self.descriptor.len as usize) }
    }
}

impl FrameIo for XdpSocket {
    type Frame = RxFrame;

    #[inline]
    fn now(&self) -> Duration {
        self.started.elapsed()
    }

    #[inline]
    fn receive(&mut self) -> Option<RxFrame> {
        let descriptor = self.queue.rx.pop()?;
        Some(RxFrame { start: self.queue.frames.as_ptr().wrapping_add(descriptor.addr as usize), descriptor })
    }

    #[inline]
    fn recycle(&mut self, frame: RxFrame) {
        self.queue.fill.push(frame.descriptor.addr & !(FRAME_LEN as u64 - 1));
        if self.queue.fill.unpublished() >= REFILL_BATCH {
            self.queue.fill.publish();
        }
    }

    #[inline]
    fn has_room(&mut self) -> bool {
        if self.free.is_empty() {
            self.reclaim();
        }
        !self.free.is_empty()
    }

    #[inline]
    fn send<R>(&mut self, len: usize, fill: impl FnOnce(&mut [u8]) -> R) -> R {
        let buffer = if self.has_room() { self.free.pop() } else { None };
        let Some(addr) = buffer else {
            return fill(&mut [0; MAX_FRAME_LEN][..len]);
        };
        // SAFETY: a free frame lies inside the mapping, and neither the kernel nor anyone else uses it.
        let frame = unsafe {
            slice::from_raw_parts_mut(self.queue.frames.as_mut_ptr().add(addr as usize), FRAME_LEN)
        };
        let result = fill(&mut frame[..len]);
        self.queue.tx.push(XdpDesc { addr, len: len as u32, options: XdpDescOptions::empty() });
        if self.queue.tx.unpublished() >= SEND_BATCH {
            self.submit();
        }
        result
    }

    #[inline]
    fn flush(&mut self) {
        if self.queue.tx.unpublished() > 0 {
            self.submit();
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn there_are_frames_for_twice_the_ring_of_the_nic() {
        let frames = [0, 512, 1024, 2047, 4096, 8160, u32::MAX].map(super::receive_frames);
        assert_eq!(frames, [2048, 2048, 2048, 4096, 8192, 16_384, 32_768]);
    }
}
