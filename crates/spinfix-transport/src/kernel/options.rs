//! Creates sockets with their options. An error names the option that the host refused.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;

use libc::c_int;
use socket2::{Domain, Socket, TcpKeepalive, Type};

use crate::socket_options::{KEEP_ALIVE_PROBES, SocketOptions, probe_interval};

pub(super) fn new_socket(address: SocketAddr, options: &SocketOptions) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    socket.set_reuse_address(true)?;
    socket.set_tcp_nodelay(options.nodelay)?;
    if let Some(size) = options.send_buffer_size {
        socket.set_send_buffer_size(size)?;
    }
    if let Some(size) = options.receive_buffer_size {
        socket.set_recv_buffer_size(size)?;
    }
    if options.is_ipv6_only && address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    if let Some(time) = options.keep_alive {
        let probes = TcpKeepalive::new().with_interval(probe_interval(time)).with_retries(KEEP_ALIVE_PROBES);
        socket
            .set_tcp_keepalive(&probes.with_time(time))
            .map_err(option_error("SocketKeepAlive", "turn it off"))?;
    }
    if let Some(device) = &options.device {
        socket
            .bind_device(Some(device.as_bytes()))
            .map_err(option_error("SocketDevice", "`ip link` lists the devices"))?;
    }
    if let Some(time) = options.busy_poll {
        let micros = c_int::try_from(time.as_micros()).unwrap_or(c_int::MAX);
        let hint = "a value above net.core.busy_read needs CAP_NET_ADMIN on some kernels";
        set_int_option(&socket, libc::SO_BUSY_POLL, micros).map_err(option_error("SocketBusyPoll", hint))?;
    }
    if options.timestamps {
        let flags = libc::SOF_TIMESTAMPING_RX_SOFTWARE | libc::SOF_TIMESTAMPING_SOFTWARE;
        set_int_option(&socket, libc::SO_TIMESTAMPING, flags as c_int)
            .map_err(option_error("SocketTimestamps", "turn it off"))?;
    }
    Ok(socket)
}

/// Tries the options on a temporary socket and reads the buffer sizes back, because the kernel caps them silently.
pub(super) fn check(options: &SocketOptions) -> io::Result<Vec<String>> {
    let socket = new_socket((Ipv4Addr::UNSPECIFIED, 0).into(), options)?;
    if let Some(source) = options.source {
        // Bind to any port: the previous run's connection may still hold the configured one.
        let any_port = SocketAddr::new(source.ip(), 0);
        let bound = new_socket(any_port, options)?.bind(&any_port.into());
        if let Err(error) = bound {
            return Ok(vec![format!("cannot dial from {} now: {error}", source.ip())]);
        }
    }
    let sizes = [
        ("SocketSendBufferSize", options.send_buffer_size, socket.send_buffer_size()?, "wmem_max"),
        ("SocketReceiveBufferSize", options.receive_buffer_size, socket.recv_buffer_size()?, "rmem_max"),
    ];
    let warn_if_capped = |(key, asked, doubled, limit): (_, Option<usize>, usize, _)| {
        // Linux doubles what it grants, for its own bookkeeping.
        let granted = doubled / 2;
        let asked = asked.filter(|asked| granted < *asked)?;
        Some(format!("{key} is {asked}, and the host grants {granted}; raise net.core.{limit}"))
    };
    Ok(sizes.into_iter().filter_map(warn_if_capped).collect())
}

fn option_error(key: &'static str, hint: &'static str) -> impl Fn(io::Error) -> io::Error {
    move |error| io::Error::new(ErrorKind::InvalidInput, format!("the host refuses {key}: {error}; {hint}"))
}

/// Sets a `SOL_SOCKET` option that socket2 has no method for.
fn set_int_option(socket: &Socket, option: c_int, value: c_int) -> io::Result<()> {
    let fd = socket.as_raw_fd();
    let len = size_of::<c_int>() as libc::socklen_t;
    // SAFETY: the pointer is to `len` bytes that outlive the call, which only reads them.
    let outcome = unsafe { libc::setsockopt(fd, libc::SOL_SOCKET, option, (&raw const value).cast(), len) };
    if outcome == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
