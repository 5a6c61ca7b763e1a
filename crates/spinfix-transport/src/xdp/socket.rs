//! The AF_XDP socket: its frames and its four rings.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::{Duration, Instant};

use rustix::io::Errno;
use rustix::net::SendFlags;
use xdp::nic::NicIndex;
use xdp::slab::Slab;
use xdp::socket::{XdpSocket, XdpSocketBuilder};
use xdp::umem::{FrameSize, UmemCfgBuilder};
use xdp::{CompletionRing, FillRing, Packet, RingConfigBuilder, Rings, RxRing, TxRing, Umem};

use super::device::Device;
use super::error::{describe, errno};
use super::program::{self, Attachment};
use super::wire::{MAX_FRAME_LEN, Wire};
use super::{XdpError, XdpMode, XdpOptions};

const RECEIVE_FRAMES: u32 = 2048;
const SEND_FRAMES: u32 = 512;
/// Every frame fits, so a send never finds the ring full.
const SEND_RING: u32 = (RECEIVE_FRAMES + SEND_FRAMES).next_power_of_two();
/// When it copies, the kernel takes at most 32 frames in one call.
const SEND_BATCH: usize = 16;
/// The fill ring's cache lines are shared with the core that receives, so they are seldom written.
const REFILL_BATCH: usize = 64;
/// How soon frames that the kernel did not take are offered again.
const SEND_RETRY: Duration = Duration::from_millis(1);
/// The kernel frees a closed socket's queue in the background, which a quick restart must wait for.
const BUSY_QUEUE_PATIENCE: Duration = Duration::from_secs(1);

/// Fields drop in order: the program first, and the frames last.
pub(super) struct Socket {
    _attachment: Attachment,
    socket: XdpSocket,
    rx: RxRing,
    tx: TxRing,
    fill: FillRing,
    completion: CompletionRing,
    umem: Umem,
    pub(super) mode: XdpMode,
    started: Instant,
    /// Frames that the fill ring is short of.
    owed: usize,
    /// Frames in the send ring that the kernel has not been told of.
    unannounced: usize,
    retry_at: Option<Duration>,
    is_device_gone: bool,
}

impl Socket {
    /// Takes the mode that is wanted, or else the first that works.
    pub(super) fn open(options: &XdpOptions, device: &Device) -> Result<Self, XdpError> {
        let open = |mode| Self::open_in(mode, options, device);
        match options.mode {
            Some(mode) => open(mode),
            // A veth has no zero-copy, and its driver mode only adds a queue and a copy to each frame's way.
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

    fn open_in(mode: XdpMode, options: &XdpOptions, device: &Device) -> Result<Self, XdpError> {
        let started = Instant::now();
        let (socket, rings, umem) = loop {
            match bind(mode, options, device) {
                Err(XdpError::QueueBusy { .. }) if started.elapsed() < BUSY_QUEUE_PATIENCE => {
                    std::thread::sleep(BUSY_QUEUE_PATIENCE / 50);
                }
                outcome => break outcome?,
            }
        };
        let Rings { rx_ring: Some(rx), tx_ring: Some(tx), fill_ring: fill, completion_ring: completion } =
            rings
        else {
            unreachable!("both rings were asked for")
        };
        Ok(Self {
            _attachment: program::attach(options, device.index, mode, &socket)?,
            socket,
            rx,
            tx,
            fill,
            completion,
            umem,
            mode,
            started,
            owed: 0,
            unannounced: 0,
            retry_at: None,
            is_device_gone: false,
        })
    }

    /// When [`tend`](Self::tend) has work next.
    pub(super) fn deadline(&self) -> Option<Duration> {
        self.retry_at
    }

    /// Makes up for what failed earlier, and reports an interface that no longer exists.
    #[inline]
    pub(super) fn tend(&mut self) -> io::Result<()> {
        if self.retry_at.is_some_and(|at| at <= self.now()) {
            self.announce();
        }
        if self.owed >= REFILL_BATCH {
            self.reclaim();
            self.refill();
        }
        if self.is_device_gone { Err(Errno::NODEV.into()) } else { Ok(()) }
    }

    fn announce(&mut self) {
        let outcome = rustix::net::send(&*self, &[], SendFlags::DONTWAIT);
        self.unannounced = 0;
        self.is_device_gone |= outcome == Err(Errno::NXIO);
        // Any other failure is a busy device or a link that is down.
        self.retry_at = outcome.is_err().then(|| self.now() + SEND_RETRY);
        self.reclaim();
    }

    fn reclaim(&mut self) {
        self.completion.dequeue(&mut self.umem, SEND_RING as usize);
    }

    fn refill(&mut self) {
        // SAFETY: the ring belongs to this `umem`, which outlives it.
        self.owed -= unsafe { self.fill.enqueue(&mut self.umem, self.owed) };
    }
}

fn bind(mode: XdpMode, options: &XdpOptions, device: &Device) -> Result<(XdpSocket, Rings, Umem), XdpError> {
    const SET_UP: &str = "set up the socket's rings";
    let mut builder = XdpSocketBuilder::new().map_err(XdpError::host("open the socket"))?;
    let frame_count = RECEIVE_FRAMES + SEND_FRAMES;
    let frames = UmemCfgBuilder { frame_size: FrameSize::TwoK, frame_count, ..Default::default() };
    let mut umem =
        Umem::map(frames.build().map_err(XdpError::host(SET_UP))?).map_err(XdpError::host(SET_UP))?;
    let sizes = RingConfigBuilder {
        rx_count: RECEIVE_FRAMES,
        fill_count: RECEIVE_FRAMES,
        tx_count: SEND_RING,
        completion_count: SEND_RING,
    };
    // Without "need wakeup", whose flag the crate does not show, a driver looks at the fill ring unasked.
    let (mut rings, mut flags) =
        builder.build_rings(&umem, sizes.build().map_err(XdpError::host(SET_UP))?).map_err(|error| {
            if errno(&error) == Some(libc::ENOBUFS) {
                XdpError::MemoryLock
            } else {
                XdpError::host(SET_UP)(error)
            }
        })?;
    // SAFETY: the ring belongs to this `umem`, and is not used without it.
    unsafe { rings.fill_ring.enqueue(&mut umem, RECEIVE_FRAMES as usize) };
    if mode == XdpMode::ZeroCopy {
        flags.force_zerocopy();
    } else {
        flags.force_copy();
    }
    let (interface, queue) = (options.interface.clone(), options.queue);
    let socket =
        builder.bind(NicIndex::new(device.index), queue, flags).map_err(|error| match errno(&error) {
            Some(libc::EBUSY) => XdpError::QueueBusy { interface, queue },
            _ if mode == XdpMode::ZeroCopy => {
                XdpError::ModeUnsupported { interface, mode, cause: describe(&error) }
            }
            Some(libc::EINVAL) => XdpError::UnknownQueue { interface, queue },
            _ => XdpError::host("bind the socket")(error),
        })?;
    Ok((socket, rings, umem))
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: `self.socket` owns the descriptor, and keeps it open for as long as it is borrowed.
        unsafe { BorrowedFd::borrow_raw(self.socket.as_raw_fd()) }
    }
}

impl Wire for Socket {
    type Frame = Packet;

    #[inline]
    fn now(&self) -> Duration {
        self.started.elapsed()
    }

    #[inline]
    fn take(&mut self) -> Option<Packet> {
        let mut one = One(None);
        // SAFETY: the ring belongs to this `umem`, and the stack gives each frame back within the same call.
        unsafe { self.rx.recv(&self.umem, &mut one) };
        one.0
    }

    #[inline]
    fn give_back(&mut self, frame: Packet) {
        self.umem.free_packet(frame);
        self.owed += 1;
        if self.owed >= REFILL_BATCH {
            self.refill();
        }
    }

    #[inline]
    fn has_room(&mut self) -> bool {
        if self.umem.allocatable() == 0 {
            self.reclaim();
        }
        self.umem.allocatable() > 0
    }

    #[inline]
    fn send<R>(&mut self, len: usize, fill: impl FnOnce(&mut [u8]) -> R) -> R {
        // SAFETY: the packet goes to the send ring below, and so does not outlive `umem`.
        let Some(mut packet) = (unsafe { self.umem.alloc() }) else {
            return fill(&mut [0; MAX_FRAME_LEN][..len]);
        };
        packet.adjust_tail(len as i32).expect("a frame holds the largest packet");
        let result = fill(&mut packet);
        // SAFETY: the packet is of the `umem` that this ring belongs to.
        self.unannounced += unsafe { self.tx.send(&mut One(Some(packet))) };
        if self.unannounced == SEND_BATCH {
            self.announce();
        }
        result
    }

    #[inline]
    fn flush(&mut self) {
        if self.unannounced > 0 {
            self.announce();
        }
    }
}

/// The rings deal in batches, and the stack in single frames.
struct One(Option<Packet>);

impl Slab for One {
    fn available(&self) -> usize {
        1 - self.len()
    }

    fn len(&self) -> usize {
        self.0.is_some().into()
    }

    fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    fn push_front(&mut self, packet: Packet) -> Option<Packet> {
        self.0.replace(packet)
    }

    fn pop_back(&mut self) -> Option<Packet> {
        self.0.take()
    }
}
