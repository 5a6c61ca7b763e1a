//! Two network namespaces joined by veth, for tests. It needs only `std`, so any crate can include it by path.
#![allow(dead_code, reason = "each crate that includes this uses a part")]

use std::ffi::c_int;
use std::fs::File;
use std::io::{self, Write};
use std::net::Ipv4Addr;
use std::os::fd::AsRawFd;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

/// Each host's interface. It is up and has no address.
pub const INTERFACE: &str = "wire0";
/// From the range kept for documentation. The namespaces have no way out.
pub const LEFT: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
pub const RIGHT: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
pub const PREFIX_LEN: u8 = 24;

const CLONE_NEWNET: c_int = 0x4000_0000;

// SAFETY: this is the signature in libc's `sched.h`.
unsafe extern "C" {
    fn setns(namespace: c_int, kind: c_int) -> c_int;
}

/// A network namespace, removed when this is dropped.
pub struct Host {
    name: String,
}

impl Host {
    fn new() -> io::Result<Self> {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let name = format!("spinfix-{}-{}", std::process::id(), MADE.fetch_add(1, Ordering::Relaxed));
        output(Command::new("ip").args(["netns", "add", &name]))?;
        let host = Self { name };
        output(host.command("ip").args(["link", "set", "lo", "up"]))?;
        Ok(host)
    }

    /// A command that will run in the namespace, under the process id that spawning it gives.
    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.name]).arg(program);
        command
    }

    /// Runs a command line of plain words, and returns what it printed.
    pub fn run(&self, line: &str) -> String {
        let mut words = line.split_whitespace();
        output(self.command(words.next().unwrap()).args(words))
            .unwrap_or_else(|error| panic!("{line}: {error}"))
    }

    /// Runs `work` on a thread inside the namespace. Sockets, threads and processes that it makes stay there.
    pub fn enter<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        let namespace = File::open(format!("/run/netns/{}", self.name)).unwrap();
        let inside = || {
            // SAFETY: the descriptor is open, and the call changes only this new thread.
            let status = unsafe { setns(namespace.as_raw_fd(), CLONE_NEWNET) };
            assert_eq!(status, 0, "setns: {}", io::Error::last_os_error());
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
        // A veth leaves checksums to hardware that is not there, and a user-space stack would drop the segments.
        self.run(&format!("ethtool -K {interface} tx off"));
        self.run(&format!("ip link set {interface} up"));
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        _ = Command::new("ip").args(["netns", "delete", &self.name]).output();
    }
}

pub struct Network {
    pub left: Host,
    pub right: Host,
    middle: Option<Host>,
}

impl Network {
    /// One veth pair. `None` means that the test is skipped, which has been printed.
    pub fn direct() -> Option<Self> {
        let network = Self::hosts()?;
        network.left.plug_into(&network.right, INTERFACE);
        Some(network.start())
    }

    /// Loses `percent` of the packets each way. XDP runs ahead of nftables, and AF_XDP sends behind it, so the
    /// packets are dropped on a bridge in a third namespace.
    pub fn lossy(percent: u32) -> Option<Self> {
        let (network, middle) = (Self::hosts()?, Host::new().unwrap());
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
        Some(Self { middle: Some(middle), ..network }.start())
    }

    /// How many packets a lossy network has dropped.
    pub fn dropped(&self) -> u64 {
        let rules = self.middle.as_ref().expect("a lossy network").run("nft list table bridge loss");
        rules.split_whitespace().skip_while(|word| *word != "packets").nth(1).unwrap().parse().unwrap()
    }

    fn hosts() -> Option<Self> {
        let make = || {
            for (tool, flag, package) in
                [("ip", "-V", "iproute2"), ("ethtool", "--version", "ethtool"), ("nft", "-v", "nftables")]
            {
                output(Command::new(tool).arg(flag))
                    .map_err(|error| format!("it needs {package} ({tool}: {error})"))?;
            }
            let host = || {
                Host::new().map_err(|error| format!("it needs root, to make network namespaces ({error})"))
            };
            Ok(Self { left: host()?, right: host()?, middle: None })
        };
        make().map_err(|why: String| skip(&why)).ok()
    }

    fn start(self) -> Self {
        [&self.left, &self.right].into_iter().for_each(|host| host.bring_up(INTERFACE));
        // The kernel acts on a new carrier in the background, but at once when it is asked about the link.
        for host in [&self.left, &self.right] {
            host.run(&format!("ip link show {INTERFACE}"));
        }
        for (middle, port) in self.middle.iter().flat_map(|middle| [(middle, "left0"), (middle, "right0")]) {
            middle.run(&format!("ip link show {port}"));
        }
        self
    }
}

fn skip(why: &str) {
    let current = thread::current();
    let test = current.name().unwrap_or("a test");
    assert!(
        std::env::var_os("SPINFIX_REQUIRE_NETNS").is_none(),
        "SPINFIX_REQUIRE_NETNS is set, and {test} cannot run: {why}"
    );
    // Unlike `eprintln!`, this gets past the test harness's capture.
    _ = io::stderr().write_all(format!("skipped {test}: {why}\n").as_bytes());
}

fn output(command: &mut Command) -> io::Result<String> {
    let output = command.output()?;
    if !output.status.success() {
        return Err(io::Error::other(String::from_utf8_lossy(&output.stderr).trim().to_owned()));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
