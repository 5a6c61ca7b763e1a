//! Errors in setting up the AF_XDP transport.

use std::error::Error;
use std::io;
use std::net::Ipv4Addr;

use super::mode::XdpMode;

/// Why an [`Xdp`](super::Xdp) could not be created. Each message includes the remedy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages describe the variants")]
pub enum XdpError {
    #[error("AF_XDP: {0}")]
    Invalid(String),
    #[error(
        "AF_XDP: not permitted to {step}; run as root, or grant the capabilities with \
         `setcap cap_net_raw,cap_net_admin,cap_bpf,cap_ipc_lock+ep PROGRAM`"
    )]
    NotPermitted { step: &'static str },
    #[error("AF_XDP: there is no interface {name:?} in this network namespace; choose one of: {}", known.join(", "))]
    UnknownInterface { name: String, known: Vec<String> },
    #[error("AF_XDP: {interface} is not an Ethernet interface; choose one that is")]
    NotEthernet { interface: String },
    #[error("AF_XDP: {interface} is down; bring it up with `ip link set {interface} up`")]
    InterfaceDown { interface: String },
    #[error(
        "AF_XDP: the kernel has {address} on {interface}, and would get no more TCP traffic for it; \
         choose a free address, or remove this one with `ip address del`"
    )]
    AddressTaken { address: Ipv4Addr, interface: String },
    #[error(
        "AF_XDP: queue {queue} of {interface} is busy with another AF_XDP socket; \
         stop the process that has it, or choose another interface"
    )]
    QueueBusy { interface: String, queue: u32 },
    #[error("AF_XDP: {interface} has no queue {queue}; `ethtool -l {interface}` shows how many it has")]
    UnknownQueue { interface: String, queue: u32 },
    #[error(
        "AF_XDP: {interface} already has an XDP program, which `ip link show {interface}` names; \
         stop its owner, or choose another interface"
    )]
    InterfaceBusy { interface: String },
    #[error(
        "AF_XDP: {interface} does not support {mode} mode ({cause}); leave the mode automatic, or choose another"
    )]
    ModeUnsupported { interface: String, mode: XdpMode, cause: String },
    #[error(
        "AF_XDP: cannot lock the frames in memory; raise `ulimit -l` by 8 MiB (up to 72 MiB if the NIC's \
         receive ring has more than 1024 entries), or grant cap_ipc_lock"
    )]
    MemoryLock,
    #[error("AF_XDP: cannot {step} ({cause}); it needs Linux 5.9 or later with CONFIG_XDP_SOCKETS")]
    Host { step: &'static str, cause: String },
}

impl XdpError {
    /// Maps the error of a setup step that has no more specific variant.
    pub(super) fn host<E: Error + 'static>(step: &'static str) -> impl Fn(E) -> Self {
        move |error| match errno(&error) {
            Some(libc::EPERM) => Self::NotPermitted { step },
            _ => Self::Host { step, cause: root_cause(&error) },
        }
    }
}

fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

/// The OS error number in the chain of sources of a library's error.
pub(super) fn errno(error: &(dyn Error + 'static)) -> Option<i32> {
    causes(error).find_map(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error())
}

pub(super) fn root_cause(error: &(dyn Error + 'static)) -> String {
    causes(error).last().unwrap_or(error).to_string()
}
