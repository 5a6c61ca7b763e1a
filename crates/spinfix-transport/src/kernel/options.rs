//! Giving a socket its options, and saying which one the host refused.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;

use libc::c_int;
use socket2::{Domain, Socket, TcpKeepalive, Type};

use crate::SocketOptions;
use crate::socket_options::{KEEP_ALIVE_PROBES, probe_interval};

pub(super) fn socket_for(address: SocketAddr, options: &SocketOptions) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    socket.set_reuse_address(true)?;
    socket.set_tcp_nodelay(options.nodelay)?;
    options.send_buffer_size.map_or(Ok(()), |size| socket.set_send_buffer_size(size))?;
    options.receive_buffer_size.map_or(Ok(()), |size| socket.set_recv_buffer_size(size))?;
    if options.is_ipv6_only && address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    if let Some(time) = options.keep_alive {
        let probes = TcpKeepalive::new().with_interval(probe_interval(time)).with_retries(KEEP_ALIVE_PROBES);
        socket
            .set_tcp_keepalive(&probes.with_time(time))
            .map_err(refused("SocketKeepAlive", "turn it off"))?;
    }
    if let Some(device) = &options.device {
        socket
            .bind_device(Some(device.as_bytes()))
            .map_err(refused("SocketDevice", "`ip link` lists them"))?;
    }
    if let Some(time) = options.busy_poll {
        let micros = c_int::try_from(time.as_micros()).unwrap_or(c_int::MAX);
        let hint = "more than net.core.busy_read needs CAP_NET_ADMIN on some kernels";
        set(&socket, libc::SO_BUSY_POLL, micros).map_err(refused("SocketBusyPoll", hint))?;
    }
    if options.timestamps {
        let flags = libc::SOF_TIMESTAMPING_RX_SOFTWARE | libc::SOF_TIMESTAMPING_SOFTWARE;
        set(&socket, libc::SO_TIMESTAMPING, flags as c_int)
            .map_err(refused("SocketTimestamps", "turn it off"))?;
    }
    Ok(socket)
}

/// Makes a socket to no purpose, since the kernel lowers a buffer's size without a word.
pub(super) fn check(options: &SocketOptions) -> io::Result<Vec<String>> {
    let socket = socket_for((Ipv4Addr::UNSPECIFIED, 0).into(), options)?;
    if let Some(source) = options.source {
        // The port may still be held by the last run's connection.
        let anywhere = SocketAddr::new(source.ip(), 0);
        let bound = socket_for(anywhere, options)?.bind(&anywhere.into());
        if let Err(error) = bound {
            return Ok(vec![format!("cannot dial from {} now: {error}", source.ip())]);
        }
    }
    let sizes = [
        ("SocketSendBufferSize", options.send_buffer_size, socket.send_buffer_size()?, "wmem_max"),
        ("SocketReceiveBufferSize", options.receive_buffer_size, socket.recv_buffer_size()?, "rmem_max"),
    ];
    let lowered = |(key, asked, doubled, limit): (_, Option<usize>, usize, _)| {
        // Linux doubles what it grants, for its own bookkeeping.
        let granted = doubled / 2;
        let asked = asked.filter(|asked| granted < *asked)?;
        Some(format!("{key} is {asked}, and the host grants {granted}; raise net.core.{limit}"))
    };
    Ok(sizes.into_iter().filter_map(lowered).collect())
}

fn refused(key: &'static str, hint: &'static str) -> impl Fn(io::Error) -> io::Error {
    move |error| io::Error::new(ErrorKind::InvalidInput, format!("the host refuses {key}: {error}; {hint}"))
}

/// For the options that socket2 does not have.
fn set(socket: &Socket, option: c_int, value: c_int) -> io::Result<()> {
    let (fd, len) = (socket.as_raw_fd(), size_of::<c_int>() as libc::socklen_t);
    // SAFETY: the pointer is to `len` bytes that outlive the call, which only reads them.
    let outcome = unsafe { libc::setsockopt(fd, libc::SOL_SOCKET, option, (&raw const value).cast(), len) };
    if outcome == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
