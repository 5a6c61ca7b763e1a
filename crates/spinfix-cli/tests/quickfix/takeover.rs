//! Two QuickFIX engines trade until their connection is cut. One is killed, and spinfix continues from its settings and
//! its store.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::Command;
use std::sync::mpsc::{self, Receiver};
use std::thread;

use rustix::process::Signal;
use spinfix::{Config, Gateway};
use spinfix_test_support::TIMEOUT;
use spinfix_test_support::cli::process::{Process, spinfix};
use spinfix_test_support::gateway::trader::Trader;
use spinfix_test_support::quickfix::assertions::{assert_each_once_and_in_order, assert_recovered};
use spinfix_test_support::quickfix::peer;
use spinfix_test_support::quickfix::proxy::{Connection, Cut, relay};
use tempfile::tempdir;

use crate::old_store::snapshot;

const ORDERS: u32 = 200;
/// After the Logons, 150 orders and 100 fills pass, and 50 of each are lost.
const CUT: Cut = Cut { initiator_passes: 151, acceptor_passes: 101, losses: 50 };
const VERSIONS: [&str; 3] = ["FIX.4.2", "FIX.4.4", "FIXT.1.1"];

#[test]
#[ignore = "needs libquickfix-dev"]
fn an_acceptor_continues_from_the_store_of_quickfix_and_resends_its_fills() {
    for begin_string in VERSIONS {
        let ours = tempdir().unwrap();
        let theirs = tempdir().unwrap();
        let listener = listen();
        let executor = peer::executor(ours.path(), begin_string, Ipv4Addr::LOCALHOST);
        let mut old =
            start_with_store(executor, ours.path(), "SocketAcceptAddress=127.0.0.1\nSocketAcceptPort=0");
        let address = listener.local_addr().unwrap();
        let client = Process::start(peer::trader(theirs.path(), begin_string, address, ORDERS, ORDERS));
        let cut = relay_next(&listener, old.address(), CUT).recv_timeout(TIMEOUT).unwrap();

        assert_each_once_and_in_order(&kill_and_import(old, ours.path(), "inbound 152, outbound 152"), 150);
        let mut new = Process::start(spinfix(ours.path(), &["run", "quickfix.cfg", "--app", "executor"]));
        let resumed = relay_next(&listener, new.address(), Cut::NONE).recv_timeout(TIMEOUT).unwrap();

        let client = client.finish();
        assert_eq!(client.code, Some(0), "{}", client.stderr);
        assert_recovered(&[cut, resumed], ORDERS);
        assert_each_once_and_in_order(&peer::delivered(&client.stdout), ORDERS);
        assert!(!new.stop().stderr.contains("imported"));
    }
}

#[test]
#[ignore = "needs libquickfix-dev"]
fn an_initiator_continues_from_the_store_of_quickfix_and_resends_its_orders() {
    for begin_string in VERSIONS {
        let ours = tempdir().unwrap();
        let theirs = tempdir().unwrap();
        let listener = listen();
        let mut venue = Process::start(peer::executor(theirs.path(), begin_string, Ipv4Addr::LOCALHOST));
        let venue_address = venue.address();
        let address = listener.local_addr().unwrap();
        let old = start_with_store(
            peer::trader(ours.path(), begin_string, address, ORDERS, ORDERS),
            ours.path(),
            "",
        );
        let cut = relay_next(&listener, venue_address, CUT).recv_timeout(TIMEOUT).unwrap();
        let mut filled = kill_and_import(old, ours.path(), "inbound 102, outbound 20");

        // QuickFIX may have connected to the first listener again before it was killed.
        let listener = listen();
        let port = listener.local_addr().unwrap().port();
        let settings = fs::read_to_string(ours.path().join("quickfix.cfg")).unwrap();
        let config = Config::from_cfg(&format!("{settings}SocketConnectPort={port}\n")).unwrap();
        let resumed = relay_next(&listener, venue_address, Cut::NONE);
        let (sender, fills) = mpsc::channel();
        let mut new = Gateway::builder(config).strategy("trader", Trader::new(0, 0, sender)).start().unwrap();
        filled.extend((100..ORDERS).map(|_| fills.recv_timeout(TIMEOUT).unwrap()));
        new.stop().unwrap();
        filled.extend(fills.try_iter());

        let venue = venue.finish();
        assert_eq!(venue.code, Some(0), "{}", venue.stderr);
        assert_recovered(&[cut, resumed.recv_timeout(TIMEOUT).unwrap()], ORDERS);
        assert_each_once_and_in_order(&peer::delivered(&venue.stdout), ORDERS);
        assert_each_once_and_in_order(&filled, ORDERS);
    }
}

fn listen() -> TcpListener {
    TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap()
}

fn relay_next(listener: &TcpListener, acceptor: SocketAddr, cut: Cut) -> Receiver<Connection> {
    let listener = listener.try_clone().unwrap();
    let (sender, ended) = mpsc::channel();
    thread::spawn(move || {
        let _ =
            sender.send(relay(&listener.accept().unwrap().0, &TcpStream::connect(acceptor).unwrap(), cut));
    });
    ended
}

fn start_with_store(peer: Command, folder: &Path, keys: &str) -> Process {
    let path = folder.join("quickfix.cfg");
    let settings = fs::read_to_string(&path).unwrap();
    fs::write(path, format!("{settings}FileStorePath={}\n{keys}\n", folder.join("store").display())).unwrap();
    Process::start(peer)
}

/// Kills QuickFIX and imports its store. Returns the ClOrdIDs that QuickFIX had delivered.
fn kill_and_import(mut old: Process, folder: &Path, numbers: &str) -> Vec<u32> {
    old.wait_for("Disconnecting");
    old.signal(Signal::KILL);
    let delivered = peer::delivered(&old.finish().stdout);
    let run = |arguments: &[&str]| Process::start(spinfix(folder, arguments)).finish();

    let warnings = run(&["check", "quickfix.cfg"]).stderr;
    assert!(warnings.contains(numbers) && warnings.contains("journal import quickfix.cfg"), "{warnings}");
    let before = snapshot(&folder.join("store"));
    let imported = run(&["journal", "import", "quickfix.cfg"]);
    assert!(imported.code == Some(0) && imported.stdout.contains(numbers), "{imported:?}");
    assert_eq!(snapshot(&folder.join("store")), before);
    delivered
}
