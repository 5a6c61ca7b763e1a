//! A read that also returns the kernel's receive timestamp.

use std::io;
use std::num::NonZeroU64;
use std::os::fd::AsRawFd;

/// The only control message that our sockets request. `times[0]` is the software timestamp.
#[repr(C)]
struct TimestampMessage {
    header: libc::cmsghdr,
    times: [libc::timespec; 3],
}

/// Returns the length read, and the arrival time of the last segment in nanoseconds since the Unix epoch.
pub(super) fn read(socket: &impl AsRawFd, buffer: &mut [u8]) -> io::Result<(usize, Option<NonZeroU64>)> {
    // SAFETY: it is a plain C structure, for which all zeroes are valid.
    let mut message: libc::msghdr = unsafe { std::mem::zeroed() };
    // SAFETY: it holds only plain C structures, for which all zeroes are valid.
    let mut control: TimestampMessage = unsafe { std::mem::zeroed() };
    let mut bytes = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
    message.msg_iov = &raw mut bytes;
    message.msg_iovlen = 1;
    message.msg_control = (&raw mut control).cast();
    message.msg_controllen = size_of::<TimestampMessage>() as _;
    // SAFETY: each pointer in `message` is valid for writes of the length given with it, and outlives the call.
    let len = unsafe { libc::recvmsg(socket.as_raw_fd(), &raw mut message, 0) };
    let len = usize::try_from(len).map_err(|_| io::Error::last_os_error())?;
    let TimestampMessage { header, times: [time, ..] } = control;
    let is_timestamp = (header.cmsg_level, header.cmsg_type) == (libc::SOL_SOCKET, libc::SCM_TIMESTAMPING);
    let nanos = (time.tv_sec as u64).wrapping_mul(1_000_000_000).wrapping_add(time.tv_nsec as u64);
    Ok((len, NonZeroU64::new(nanos).filter(|_| is_timestamp)))
}
