//! spinfix trades with QuickFIX in both roles, through a proxy that cuts the connection, and imports QuickFIX's store.
//!
//! The tests that need QuickFIX run with `cargo test -p spinfix-cli --test quickfix -- --ignored`.

mod import;
mod old_store;
mod set_seq;
mod takeover;

use std::fs;
use std::net::Ipv4Addr;
use std::sync::mpsc;

use rustix::process::Signal;
use spinfix::{Config, Gateway};
use spinfix_test_support::TIMEOUT;
use spinfix_test_support::cli::process::{Process, spinfix};
use spinfix_test_support::gateway::trader::Trader;
use spinfix_test_support::quickfix::assertions::{assert_each_once_and_in_order, assert_recovered};
use spinfix_test_support::quickfix::peer;
use spinfix_test_support::quickfix::proxy::{Cut, Proxy};

const ORDERS: u32 = 10_000;
const WINDOW: u32 = 100;
/// The proxy drops fills half a window before it drops orders, so each side loses half a window.
const CUT: Cut = Cut { initiator_passes: 5_000, acceptor_passes: 4_950, losses: 25 };

#[test]
#[ignore = "needs libquickfix-dev"]
fn the_acceptor_fills_the_orders_of_quickfix_across_a_cut_on_fix_4_2() {
    trade_as_acceptor("FIX.4.2");
}

#[test]
#[ignore = "needs libquickfix-dev"]
fn the_acceptor_fills_the_orders_of_quickfix_across_a_cut_on_fix_4_4() {
    trade_as_acceptor("FIX.4.4");
}

#[test]
#[ignore = "needs libquickfix-dev"]
fn the_acceptor_fills_the_orders_of_quickfix_across_a_cut_on_fixt_1_1() {
    trade_as_acceptor("FIXT.1.1");
}

#[test]
#[ignore = "needs libquickfix-dev"]
fn the_initiator_has_its_orders_filled_by_quickfix_across_a_cut_on_fix_4_2() {
    trade_as_initiator("FIX.4.2");
}

#[test]
#[ignore = "needs libquickfix-dev"]
fn the_initiator_has_its_orders_filled_by_quickfix_across_a_cut_on_fix_4_4() {
    trade_as_initiator("FIX.4.4");
}

#[test]
#[ignore = "needs libquickfix-dev"]
fn the_initiator_has_its_orders_filled_by_quickfix_across_a_cut_on_fixt_1_1() {
    trade_as_initiator("FIXT.1.1");
}

fn trade_as_acceptor(begin_string: &str) {
    let folder = tempfile::tempdir().unwrap();
    let role = "role = 'acceptor'\nsender_comp_id = 'VENUE'\ntarget_comp_id = 'CLIENT'\n\
                socket_accept_address = '127.0.0.1'\nsocket_accept_port = 0";
    fs::write(folder.path().join("venue.toml"), config(begin_string, role)).unwrap();
    let mut venue = Process::start(spinfix(folder.path(), &["run", "venue.toml", "--app", "executor"]));
    let proxy = Proxy::start(Ipv4Addr::LOCALHOST, venue.address(), CUT);

    let client = Process::start(peer::trader(folder.path(), begin_string, proxy.address, ORDERS, WINDOW));
    let client = client.finish();
    assert_eq!(client.code, Some(0), "{}", client.stderr);
    assert_recovered(&proxy.finish(), ORDERS);
    assert_each_once_and_in_order(&peer::delivered(&client.stdout), ORDERS);

    venue.signal(Signal::TERM);
    let venue = venue.finish();
    assert_eq!(venue.code, Some(0), "{venue:?}");
}

fn trade_as_initiator(begin_string: &str) {
    let folder = tempfile::tempdir().unwrap();
    let mut venue = Process::start(peer::executor(folder.path(), begin_string, Ipv4Addr::LOCALHOST));
    let proxy = Proxy::start(Ipv4Addr::LOCALHOST, venue.address(), CUT);

    let role = format!(
        "role = 'initiator'\nsender_comp_id = 'CLIENT'\ntarget_comp_id = 'VENUE'\nreconnect_interval = 0.05\n\
         socket_connect_host = '127.0.0.1'\nsocket_connect_port = {}",
        proxy.address.port()
    );
    let path = folder.path().join("client.toml");
    fs::write(&path, config(begin_string, &role)).unwrap();
    let (sender, fills) = mpsc::channel();
    let builder = Gateway::builder(Config::load(path).unwrap());
    let mut client = builder.strategy("trader", Trader::new(ORDERS, WINDOW, sender)).start().unwrap();
    let next_fill = |count| fills.recv_timeout(TIMEOUT).unwrap_or_else(|_| panic!("only {count} fills came"));
    let mut filled: Vec<_> = (0..ORDERS).map(next_fill).collect();
    client.stop().unwrap();
    filled.extend(fills.try_iter());

    let venue = venue.finish();
    assert_eq!(venue.code, Some(0), "{}", venue.stderr);
    assert_recovered(&proxy.finish(), ORDERS);
    assert_each_once_and_in_order(&peer::delivered(&venue.stdout), ORDERS);
    assert_each_once_and_in_order(&filled, ORDERS);
}

/// The long timeouts keep a busy machine from ending a connection.
fn config(begin_string: &str, role: &str) -> String {
    let application = if begin_string == "FIXT.1.1" { "default_appl_ver_id = 'FIX.5.0SP2'" } else { "" };
    format!(
        "[[session]]\nbegin_string = '{begin_string}'\n{application}\nfile_store_path = 'store'\n\
         logon_timeout = 60\nlogout_timeout = 60\n{role}\n"
    )
}
