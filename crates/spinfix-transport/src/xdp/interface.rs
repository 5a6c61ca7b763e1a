//! Looks up a network interface. It uses system calls, because sysfs may show another network namespace.

use std::ffi::CStr;
use std::net::Ipv4Addr;
use std::os::fd::AsRawFd;
use std::{io, iter, mem, ptr};

use smoltcp::wire::EthernetAddress;
use socket2::{Domain, Socket, Type};

use super::error::XdpError;
use super::frame_io::MAX_MTU;
use super::options::XdpOptions;

/// Every IPv4 host must accept packets of this size.
const MIN_MTU: usize = 576;
const ETHTOOL_GDRVINFO: u32 = 3;
const ETHTOOL_GRINGPARAM: u32 = 0x10;
const ETHTOOL_GCHANNELS: u32 = 0x3c;

pub(super) struct InterfaceInfo {
    pub(super) index: u32,
    pub(super) mac: EthernetAddress,
    pub(super) mtu: usize,
    pub(super) is_veth: bool,
    pub(super) queues: QueueCounts,
    /// The number of entries in the NIC's receive ring, or 0 if the driver does not report it.
    pub(super) ring_size: u32,
}

/// The numbers of receive queues, as ethtool counts them. Both are 0 if the driver does not report them.
#[derive(Default)]
pub(super) struct QueueCounts {
    receive_only: u32,
    combined: u32,
}

impl QueueCounts {
    /// Several queues are not an error, because the traffic may be steered to ours.
    pub(super) fn warning(&self, XdpOptions { interface, queue, .. }: &XdpOptions) -> Option<String> {
        let count = self.receive_only.saturating_add(self.combined);
        // A driver refuses a kind of queue that it does not have.
        let single_queue = match (self.receive_only, self.combined) {
            (0, _) => "combined 1",
            (_, 0) => "rx 1",
            _ => "rx 0 combined 1",
        };
        (count > 1).then(|| {
            format!(
                "{interface} has {count} receive queues, and AF_XDP misses what does not arrive on queue {queue}; \
                 run `ethtool -L {interface} {single_queue}` and use XdpQueue 0, or steer TCP and ARP to queue {queue} \
                 with `ethtool -N {interface}`"
            )
        })
    }
}

enum InterfaceAddress {
    Link { index: u32, mac: Option<EthernetAddress>, is_up: bool },
    Ip(Ipv4Addr),
}

impl InterfaceInfo {
    pub(super) fn find(options: &XdpOptions) -> Result<Self, XdpError> {
        let interface = options.interface.clone();
        let address = options.address;
        let all = addresses().map_err(XdpError::host("list the interfaces"))?;
        let links = || all.iter().filter(|(_, found)| matches!(found, InterfaceAddress::Link { .. }));
        let (index, mac) = match links().find(|(name, _)| *name == interface) {
            Some((_, InterfaceAddress::Link { mac: None, .. })) => {
                return Err(XdpError::NotEthernet { interface });
            }
            Some((_, InterfaceAddress::Link { is_up: false, .. })) => {
                return Err(XdpError::InterfaceDown { interface });
            }
            Some(&(_, InterfaceAddress::Link { index, mac: Some(mac), .. })) => (index, mac),
            _ => {
                let known = links().map(|(name, _)| name.clone()).collect();
                return Err(XdpError::UnknownInterface { name: interface, known });
            }
        };
        if let Some((owner, _)) =
            all.iter().find(|(_, found)| matches!(found, InterfaceAddress::Ip(ip) if *ip == address))
        {
            return Err(XdpError::AddressTaken { address, interface: owner.clone() });
        }
        let mtu = mtu(&interface).map_err(XdpError::host("read the interface's MTU"))?;
        if mtu < MIN_MTU {
            return Err(XdpError::Invalid(format!("the MTU of {interface} is {mtu}; raise it to {MIN_MTU}")));
        }
        Ok(Self {
            index,
            mac,
            mtu: mtu.min(MAX_MTU),
            is_veth: is_veth(&interface),
            queues: queues(&interface),
            ring_size: ring_size(&interface),
        })
    }
}

fn addresses() -> io::Result<Vec<(String, InterfaceAddress)>> {
    let mut list = ptr::null_mut();
    // SAFETY: `list` is valid for the pointer that the call writes.
    if unsafe { libc::getifaddrs(&mut list) } != 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: each pointer is null or an entry of the list, which is freed only below.
    let follow = |entry: *mut libc::ifaddrs| unsafe { entry.as_ref() };
    let entries = iter::successors(follow(list), |entry| follow(entry.ifa_next));
    // SAFETY: the entries are as `getifaddrs` made them.
    let found = entries.filter_map(|entry| unsafe { read_entry(entry) }).collect();
    // SAFETY: the list came from `getifaddrs`, and nothing borrows from it any more.
    unsafe { libc::freeifaddrs(list) };
    Ok(found)
}

/// # Safety
/// `entry` must be part of a live list from `getifaddrs`.
unsafe fn read_entry(entry: &libc::ifaddrs) -> Option<(String, InterfaceAddress)> {
    // SAFETY: such an entry has a C string as its name, and its address is null or of the type that its family names.
    unsafe {
        let is_up = entry.ifa_flags & libc::IFF_UP as u32 != 0;
        let address = match entry.ifa_addr.as_ref().map(|address| i32::from(address.sa_family)) {
            None => InterfaceAddress::Link { index: 0, mac: None, is_up },
            Some(libc::AF_PACKET) => {
                let link = entry.ifa_addr.cast::<libc::sockaddr_ll>().read_unaligned();
                let mac = EthernetAddress::from_bytes(&link.sll_addr[..6]);
                let mac = (link.sll_hatype == libc::ARPHRD_ETHER).then_some(mac);
                InterfaceAddress::Link { index: link.sll_ifindex as u32, mac, is_up }
            }
            Some(libc::AF_INET) => {
                let ip = entry.ifa_addr.cast::<libc::sockaddr_in>().read_unaligned().sin_addr;
                InterfaceAddress::Ip(ip.s_addr.to_ne_bytes().into())
            }
            Some(_) => return None,
        };
        Some((CStr::from_ptr(entry.ifa_name).to_string_lossy().into_owned(), address))
    }
}

fn mtu(interface: &str) -> io::Result<usize> {
    // SAFETY: this request uses no data pointer, and stores an integer in the union.
    unsafe { Ok(interface_ioctl(interface, libc::SIOCGIFMTU, ptr::null_mut())?.ifr_ifru.ifru_mtu as usize) }
}

fn is_veth(interface: &str) -> bool {
    // `struct ethtool_drvinfo`: the command, and then the driver's name.
    let mut info = [0; 196];
    info[..4].copy_from_slice(&ETHTOOL_GDRVINFO.to_ne_bytes());
    // SAFETY: `info` is as large as the structure that this command fills in.
    unsafe { interface_ioctl(interface, libc::SIOCETHTOOL, info.as_mut_ptr()) }.is_ok()
        && info[4..].starts_with(b"veth\0")
}

fn queues(interface: &str) -> QueueCounts {
    // `struct ethtool_channels`: the command, and then the limits and the counts of rx, tx, other and combined.
    let mut channels = [ETHTOOL_GCHANNELS, 0, 0, 0, 0, 0, 0, 0, 0];
    // SAFETY: `channels` is as large as the structure that this command fills in.
    match unsafe { interface_ioctl(interface, libc::SIOCETHTOOL, channels.as_mut_ptr().cast()) } {
        Ok(_) => QueueCounts { receive_only: channels[5], combined: channels[8] },
        Err(_) => QueueCounts::default(),
    }
}

fn ring_size(interface: &str) -> u32 {
    // `struct ethtool_ringparam`: the command, and then the limits and the sizes of rx, rx-mini, rx-jumbo and tx.
    let mut rings = [ETHTOOL_GRINGPARAM, 0, 0, 0, 0, 0, 0, 0, 0];
    // SAFETY: `rings` is as large as the structure that this command fills in.
    unsafe { interface_ioctl(interface, libc::SIOCETHTOOL, rings.as_mut_ptr().cast()) }
        .map_or(0, |_| rings[5])
}

/// # Safety
/// `data` must be valid for what `request` reads and writes through it.
unsafe fn interface_ioctl(interface: &str, request: libc::c_ulong, data: *mut u8) -> io::Result<libc::ifreq> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    // SAFETY: it holds only integers and a raw pointer, for which zero is valid.
    let mut ifreq: libc::ifreq = unsafe { mem::zeroed() };
    for (to, from) in ifreq.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(interface.bytes()) {
        *to = from as libc::c_char;
    }
    ifreq.ifr_ifru.ifru_data = data.cast();
    // SAFETY: `ifreq` outlives the call, and the caller guarantees that `data` is valid.
    match unsafe { libc::ioctl(socket.as_raw_fd(), request as _, &mut ifreq) } {
        0 => Ok(ifreq),
        _ => Err(io::Error::last_os_error()),
    }
}
