//! Two network namespaces joined by veth. Creating them needs root.

use std::fs::File;
use std::io;
use std::net::Ipv4Addr;
use std::os::fd::AsFd;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

/// Each host's interface. It is up and has no address.
pub const INTERFACE: &str = "wire0";
/// From the address range that is reserved for documentation. The namespaces have no route to the outside.
pub const LEFT: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
pub const RIGHT: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
pub const PREFIX_LEN: u8 = 24;

/// A network namespace, removed when this is dropped.
pub struct Namespace {
    name: String,
}

impl Namespace {
    fn new() -> io::Result<Self> {
        static CREATED: AtomicUsize = AtomicUsize::new(0);
        let name = format!("spinfix-{}-{}", std::process::id(), CREATED.fetch_add(1, Ordering::Relaxed));
        output(Command::new("ip").args(["netns", "add", &name]))?;
        let host = Self { name };
        output(host.command("ip").args(["link", "set", "lo", "up"]))?;
        Ok(host)
    }

    /// A command that runs in the namespace. `ip` replaces itself with the program, so the process id stays the same.
    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.name]).arg(program);
        command
    }

    /// Runs a command line, split at spaces and without a shell, and returns its output.
    pub fn run(&self, line: &str) -> String {
        let mut words = line.split_whitespace();
        output(self.command(words.next().unwrap()).args(words))
            .unwrap_or_else(|error| panic!("{line}: {error}"))
    }

    /// Runs `work` on a thread inside the namespace. Sockets, threads and processes that `work` creates stay there.
    pub fn enter<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        let namespace = File::open(format!("/run/netns/{}", self.name)).unwrap();
        let inside = || {
            move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
            work()
        };
        thread::scope(|scope| scope.spawn(inside).join())
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Gives the kernel an address on the interface.
    pub fn add_address(&self, address: Ipv4Addr) {
        self.run(&format!("ip address add {address}/{PREFIX_LEN} dev {INTERFACE}"));
    }

    pub fn has_xdp_program(&self) -> bool {
        self.run(&format!("ip link show {INTERFACE}")).contains("xdp")
    }

    fn plug_into(&self, other: &Self, other_interface: &str) {
        self.run(&format!(
            "ip link add {INTERFACE} type veth peer name {other_interface} netns {}",
            other.name
        ));
    }

    fn bring_up(&self, interface: &str) {
        // With checksum offload, a veth leaves checksums unset, and a user-space stack would drop the segments.
        self.run(&format!("ethtool -K {interface} tx off"));
        self.run(&format!("ip link set {interface} up"));
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        _ = Command::new("ip").args(["netns", "delete", &self.name]).output();
    }
}

pub struct Network {
    pub left: Namespace,
    pub right: Namespace,
    middle: Option<Namespace>,
}

impl Network {
    /// One veth pair. Panics with the reason if this host cannot create it.
    #[track_caller]
    pub fn direct() -> Self {
        Self::try_direct().unwrap_or_else(|error| panic!("{error}"))
    }

    /// One veth pair, or an error that says what this host lacks.
    pub fn try_direct() -> io::Result<Self> {
        let network = Self::unconnected()?;
        network.left.plug_into(&network.right, INTERFACE);
        Ok(network.start())
    }

    /// Drops `percent` of the packets in each direction. AF_XDP bypasses nftables, so the packets are dropped on a
    /// bridge in a third namespace.
    pub fn lossy(percent: u32) -> Self {
        let network = Self::unconnected().unwrap_or_else(|error| panic!("{error}"));
        let middle = Namespace::new().unwrap();
        middle.run("ip link add bridge0 up type bridge");
        for (host, port) in [(&network.left, "left0"), (&network.right, "right0")] {
            host.plug_into(&middle, port);
            middle.run(&format!("ip link set {port} master bridge0"));
            middle.bring_up(port);
        }
        middle.run("nft add table bridge loss");
        middle.run("nft add chain bridge loss forward { type filter hook forward priority 0 ; }");
        middle
            .run(&format!("nft add rule bridge loss forward numgen random mod 100 < {percent} counter drop"));
        Self { middle: Some(middle), ..network }.start()
    }

    /// How many packets a lossy network has dropped.
    pub fn dropped(&self) -> u64 {
        let rules = self.middle.as_ref().expect("a lossy network").run("nft list table bridge loss");
        rules.split_whitespace().skip_while(|word| *word != "packets").nth(1).unwrap().parse().unwrap()
    }

    fn unconnected() -> io::Result<Self> {
        for (tool, flag, package) in
            [("ip", "-V", "iproute2"), ("ethtool", "--version", "ethtool"), ("nft", "-v", "nftables")]
        {
            output(Command::new(tool).arg(flag)).map_err(|error| {
                io::Error::other(format!("this needs the package {package} ({tool}: {error})"))
            })?;
        }
        let namespace = || {
            Namespace::new().map_err(|error| {
                io::Error::other(format!("this needs root, to create network namespaces ({error})"))
            })
        };
        Ok(Self { left: namespace()?, right: namespace()?, middle: None })
    }

    fn start(self) -> Self {
        self.left.bring_up(INTERFACE);
        self.right.bring_up(INTERFACE);
        // The kernel notices a new carrier in the background. A query about the link makes it do so at once.
        for host in [&self.left, &self.right] {
            host.run(&format!("ip link show {INTERFACE}"));
        }
        for (middle, port) in self.middle.iter().flat_map(|middle| [(middle, "left0"), (middle, "right0")]) {
            middle.run(&format!("ip link show {port}"));
        }
        self
    }
}

fn output(command: &mut Command) -> io::Result<String> {
    let output = command.output()?;
    if !output.status.success() {
        return Err(io::Error::other(String::from_utf8_lossy(&output.stderr).trim().to_owned()));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
