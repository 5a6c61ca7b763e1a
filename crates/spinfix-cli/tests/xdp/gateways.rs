//! spinfix on AF_XDP: the command as the venue, and the library as the client.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::process::Command;
use std::sync::mpsc;

use rustix::process::Signal;
use spinfix::{Config, Gateway};
use spinfix_test_support::TIMEOUT;
use spinfix_test_support::cli::process::{Ended, Process};
use spinfix_test_support::gateway::trader::Trader;
use spinfix_test_support::netns::{INTERFACE, Namespace, PREFIX_LEN};
use spinfix_test_support::quickfix::assertions::assert_each_once_and_in_order;

pub const BEGIN_STRING: &str = "FIX.4.4";
pub const SPINFIX: &str = env!("CARGO_BIN_EXE_spinfix");

/// How many orders to send, and how many to keep open.
#[derive(Clone, Copy)]
pub struct Load {
    pub orders: u32,
    pub window: u32,
}

/// The long timeouts keep a busy machine from ending a connection.
fn session(more: &str) -> String {
    format!("[[session]]\nbegin_string = '{BEGIN_STRING}'\nlogon_timeout = 60\nlogout_timeout = 60\n{more}\n")
}

/// Completes `command`, which starts the binary, so that it fills orders on AF_XDP. `more` holds session keys.
pub fn venue(mut command: Command, folder: &Path, interface: &str, address: Ipv4Addr, more: &str) -> Command {
    let role =
        "role = 'acceptor'\nsender_comp_id = 'VENUE'\ntarget_comp_id = 'CLIENT'\nsocket_accept_port = 0";
    fs::write(folder.join("venue.toml"), session(&format!("{role}\n{more}"))).unwrap();
    command.current_dir(folder).args(["run", "venue.toml", "--xdp", interface, "--xdp-address"]);
    command.arg(format!("{address}/{PREFIX_LEN}"));
    command
}

/// Returns once the venue listens.
pub fn start_venue(host: &Namespace, folder: &Path, address: Ipv4Addr, more: &str) -> (Process, SocketAddr) {
    let mut process = Process::start(venue(host.command(SPINFIX), folder, INTERFACE, address, more));
    let port = process.address().port();
    assert!(host.has_xdp_program());
    (process, (address, port).into())
}

pub fn stop_venue(venue: Process) -> Ended {
    venue.signal(Signal::TERM);
    let ended = venue.finish();
    assert_eq!(ended.code, Some(0), "{ended:?}");
    ended
}

/// Connects to `venue` from `address`, checks that each order is filled once and in order, and logs out.
pub fn trade(host: &Namespace, folder: &Path, address: Ipv4Addr, venue: SocketAddr, load: Load, more: &str) {
    let gateway =
        format!("[gateway]\nxdp_interface = '{INTERFACE}'\nxdp_address = '{address}/{PREFIX_LEN}'\n");
    let role = format!(
        "role = 'initiator'\nsender_comp_id = 'CLIENT'\ntarget_comp_id = 'VENUE'\nreconnect_interval = 0.05\n\
         socket_connect_host = '{}'\nsocket_connect_port = {}\n{more}",
        venue.ip(),
        venue.port()
    );
    let path = folder.join("client.toml");
    fs::write(&path, gateway + &session(&role)).unwrap();
    let (sender, fills) = mpsc::channel();
    let mut client = host.enter(|| {
        let trader = Trader::new(load.orders, load.window, sender);
        Gateway::builder(Config::load(path).unwrap()).strategy("trader", trader).start().unwrap()
    });
    assert!(host.has_xdp_program());
    let next_fill = |count| fills.recv_timeout(TIMEOUT).unwrap_or_else(|_| panic!("only {count} fills came"));
    let mut filled: Vec<_> = (0..load.orders).map(next_fill).collect();
    client.stop().unwrap();
    filled.extend(fills.try_iter());
    assert_each_once_and_in_order(&filled, load.orders);
}
