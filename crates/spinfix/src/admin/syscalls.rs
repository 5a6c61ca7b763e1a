//! Socket calls that the standard library lacks. They go through libc, so that OpenOnload and XLIO can
//! intercept them.

use std::io;
use std::os::fd::AsRawFd;

use socket2::Socket;

fn checked(outcome: libc::c_int) -> io::Result<()> {
    if outcome < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

pub(super) fn wait_until_readable(socket: &Socket) -> io::Result<()> {
    let mut wanted = libc::pollfd { fd: socket.as_raw_fd(), events: libc::POLLIN, revents: 0 };
    // SAFETY: the pointer is to one structure, which outlives the call.
    checked(unsafe { libc::poll(&raw mut wanted, 1, -1) })
}

/// Sets mode 0600. Linux gives the socket's file the mode that the socket has when it is bound.
pub(super) fn make_private(socket: &Socket) -> io::Result<()> {
    // SAFETY: the call takes only numbers, and the descriptor is open.
    checked(unsafe { libc::fchmod(socket.as_raw_fd(), 0o600) })
}

/// Whether the client of a Unix socket runs as this process's user, or as root.
pub(super) fn is_from_owner(client: &Socket) -> io::Result<bool> {
    let mut peer = libc::ucred { pid: 0, uid: libc::uid_t::MAX, gid: 0 };
    let mut len = size_of_val(&peer) as libc::socklen_t;
    // SAFETY: both pointers are to values that outlive the call, and `len` is the size of `peer`.
    checked(unsafe {
        libc::getsockopt(
            client.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_PEERCRED,
            (&raw mut peer).cast(),
            &raw mut len,
        )
    })?;
    Ok(peer.uid == 0 || peer.uid == rustix::process::geteuid().as_raw())
}
