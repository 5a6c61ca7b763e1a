//! Checks whether an interface supports AF_XDP, without attaching anything to it.

use anyhow::{Context, ensure};

use super::host::{Capability, HostInfo};
use super::netlink::xdp_features;
use super::verdict::{CheckResult, Rating};

const ETHERNET: u32 = 1;
/// What is left of a 4 KiB page after the kernel's headroom and tail, and the Ethernet header.
const MAX_SINGLE_BUFFER_MTU: u32 = 3498;
/// The bits of the kernel's `enum netdev_xdp_act`.
const BASIC: u64 = 1;
const REDIRECT: u64 = 2;
const ZERO_COPY: u64 = 8;
const BUILD: &str = if cfg!(feature = "xdp") {
    ""
} else {
    "; this build lacks the xdp feature, so build with --features xdp"
};

pub fn interface_name(name: &str) -> anyhow::Result<String> {
    let is_valid = (1..16).contains(&name.len()) && !name.contains(['/', ' ']) && !matches!(name, "." | "..");
    ensure!(is_valid, "an interface's name has 1 to 15 bytes, without slashes or spaces");
    Ok(name.to_owned())
}

pub fn kernel(host: &HostInfo) -> CheckResult {
    let protocols = host.read("/proc/net/protocols")?;
    ensure!(protocols.starts_with("protocol"), "cannot understand /proc/net/protocols");
    if protocols.lines().any(|line| line.starts_with("XDP ")) {
        return Ok(if cfg!(feature = "xdp") {
            Rating::fine("the kernel has AF_XDP sockets")
        } else {
            Rating::note(format!("the kernel has AF_XDP sockets{BUILD}"))
        });
    }
    Ok(Rating::change(
        format!("the kernel has no AF_XDP sockets{BUILD}"),
        "use a kernel with CONFIG_XDP_SOCKETS",
    ))
}

pub fn privileges(host: &HostInfo) -> CheckResult {
    let needed = [
        ("CAP_NET_RAW", host.has_capability(Capability::NetRaw)?),
        ("CAP_NET_ADMIN", host.has_capability(Capability::NetAdmin)?),
        ("CAP_BPF", host.has_capability(Capability::Bpf)? || host.has_capability(Capability::SysAdmin)?),
    ];
    let missing: Vec<_> = needed.iter().filter(|(_, is_held)| !is_held).map(|(name, _)| *name).collect();
    if missing.is_empty() {
        return Ok(Rating::fine("this process may open the socket, and load and attach a program"));
    }
    Ok(Rating::change(
        format!("this process lacks {} on the host", missing.join(", ")),
        "set AmbientCapabilities=CAP_NET_RAW CAP_NET_ADMIN CAP_BPF in the systemd unit",
    ))
}

pub fn link(host: &HostInfo, interface: &str) -> CheckResult {
    let interfaces = host.list("/sys/class/net")?;
    if !interfaces.contains(interface) {
        let remedy = format!("choose one of: {}", Vec::from_iter(interfaces).join(", "));
        return Ok(Rating::change(format!("there is no interface {interface}"), remedy));
    }
    let folder = format!("/sys/class/net/{interface}");
    if !is_ethernet(host, interface)? {
        return Ok(Rating::change(
            format!("{interface} is not Ethernet, so the gateway refuses it"),
            "choose an Ethernet interface, such as a network card or one end of a veth pair",
        ));
    }
    // A driver that does not track its link reports "unknown" even while the link works.
    let state = host.read(&format!("{folder}/operstate"))?;
    if !matches!(&*state, "up" | "unknown") {
        let remedy = format!("ip link set {interface} up, and check its other end");
        return Ok(Rating::change(format!("{interface} is {state}"), remedy));
    }
    let mtu: u32 = host.parse(&format!("{folder}/mtu"))?;
    let device = format!("{folder}/device/uevent");
    let driver = if host.has(&device)? {
        format!("driver {}", host.field(&device, "DRIVER=")?)
    } else {
        "virtual".to_owned()
    };
    let fact = format!("{interface}: {driver}, link {state}, MTU {mtu}");
    if mtu > MAX_SINGLE_BUFFER_MTU {
        let problem = format!("{fact}, so a frame may not fit in one buffer");
        return Ok(Rating::change(problem, format!("ip link set {interface} mtu 1500")));
    }
    Ok(Rating::fine(fact))
}

/// The gateway requires Ethernet. So it refuses loopback, although the kernel can run XDP there.
fn is_ethernet(host: &HostInfo, interface: &str) -> anyhow::Result<bool> {
    Ok(host.parse::<u32>(&format!("/sys/class/net/{interface}/type"))? == ETHERNET)
}

pub fn queues(host: &HostInfo, interface: &str) -> CheckResult {
    let queues = host.list(&format!("/sys/class/net/{interface}/queues"))?;
    let count = queues.iter().filter(|queue| queue.starts_with("rx-")).count();
    ensure!(count > 0, "{interface} lists no receive queue");
    if count == 1 {
        return Ok(Rating::fine("one receive queue, so one socket sees every frame"));
    }
    Ok(Rating::note(format!(
        "{count} receive queues, but a socket sees only one: steer the flow with ethtool -N, or run ethtool -L {interface} combined 1"
    )))
}

pub fn mode(host: &HostInfo, interface: &str) -> CheckResult {
    if matches!(is_ethernet(host, interface), Ok(false)) {
        return Ok(Rating::note(format!("none, because {interface} is not Ethernet")));
    }
    host.require_running()?;
    let features = xdp_features(interface).context("cannot ask what the driver supports")?;
    Ok(verdict_for_features(features))
}

fn verdict_for_features(features: u64) -> Rating {
    if features & (BASIC | REDIRECT) != BASIC | REDIRECT {
        return Rating::change(
            "generic mode only: as it is set up now, the driver does not redirect frames itself",
            "it works, with a copy and a socket buffer for each frame; for less latency, use a card with native XDP",
        );
    }
    if features & ZERO_COPY == 0 {
        return Rating::note("the driver offers driver mode, but not zero-copy");
    }
    Rating::fine("the driver offers driver mode and zero-copy")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn driver_mode_needs_redirection_and_zero_copy_needs_its_own_bit() {
        assert!(matches!(verdict_for_features(0), Rating::Change { .. }));
        assert!(matches!(verdict_for_features(BASIC), Rating::Change { .. }));
        assert!(matches!(verdict_for_features(BASIC | REDIRECT | 4), Rating::Note(_)));
        assert!(matches!(verdict_for_features(BASIC | REDIRECT | ZERO_COPY), Rating::Fine(_)));
    }
}
