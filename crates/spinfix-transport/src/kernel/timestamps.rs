//! A read that also tells when the kernel received the bytes.

use std::io;
use std::num::NonZeroU64;
use std::os::fd::AsRawFd;

/// The one control message that our sockets ask for. Its first time is the kernel's own.
#[repr(C)]
struct Control {
    header: libc::cmsghdr,
    times: [libc::timespec; 3],
}

/// The length, and the arrival of the last segment read, in nanoseconds since 1970.
pub(super) fn read(socket: &impl AsRawFd, buffer: &mut [u8]) -> io::Result<(usize, Option<NonZeroU64>)> {
    // SAFETY: both are plain C structures, for which zeroes are a value.
    let (mut message, mut control): (libc::msghdr, Control) = unsafe { std::mem::zeroed() };
    let mut bytes = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
    (message.msg_iov, message.msg_iovlen) = (&raw mut bytes, 1);
    (message.msg_control, message.msg_controllen) = ((&raw mut control).cast(), size_of::<Control>() as _);
    // SAFETY: each pointer in `message` is to as many writable bytes as stands beside it, and they outlive the call.
    let len = unsafe { libc::recvmsg(socket.as_raw_fd(), &raw mut message, 0) };
    let len = usize::try_from(len).map_err(|_| io::Error::last_os_error())?;
    let Control { header, times: [time, ..] } = control;
    let is_time = (header.cmsg_level, header.cmsg_type) == (libc::SOL_SOCKET, libc::SCM_TIMESTAMPING);
    let nanos = (time.tv_sec as u64).wrapping_mul(1_000_000_000).wrapping_add(time.tv_nsec as u64);
    Ok((len, NonZeroU64::new(nanos).filter(|_| is_time)))
}
