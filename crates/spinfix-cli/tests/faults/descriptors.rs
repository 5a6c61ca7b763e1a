//! No file descriptors left.

use std::collections::VecDeque;
use std::net::TcpStream;

use rustix::process::Resource;
use spinfix_test_support::cli::process::Process;
use spinfix_test_support::cli::venue::Venue;

use crate::healthy::{HealthySessions, ROUNDS, venue};
use crate::setup::{RINGS, connect};
use crate::trader::Trader;
use crate::usage::{leave_one_descriptor, limited};

#[test]
fn others_trade_despite_silent_connections_that_use_every_descriptor() {
    for sync in ["N", "Y"] {
        let venue = venue(&[], &format!("LogonTimeout=3600\nFileStoreSync={sync}"));
        let mut healthy = HealthySessions::start(limited(venue.run(RINGS), Resource::Nofile, 40));
        let address = healthy.address;
        let mut silent: VecDeque<_> = (0..60).map(|_| TcpStream::connect(address).unwrap()).collect();
        healthy.process.wait_for("too many open files");
        // The journal needs a descriptor for each new segment.
        healthy.good.trade(1000);
        healthy.trade_during(ROUNDS, || {
            silent.drain(..10);
            silent.extend((0..10).map(|_| TcpStream::connect(address).unwrap()));
        });
    }
}

#[test]
fn the_last_descriptor_serves_a_session_and_its_journal_still_grows() {
    // Such a small journal creates no second segment until it is used, so the set of open files is stable.
    let venue = Venue::serving(&["GOOD", "NEW"], "FileStoreSegmentSize=64KiB\nLogonTimeout=3600");
    let mut process = Process::start(venue.run(RINGS));
    let address = process.address();
    let mut good = Trader::new("GOOD");
    process.wait_for("arena: ");
    leave_one_descriptor(&process);
    let stream = TcpStream::connect(address).unwrap();
    // The gateway tries to accept again before this connection has sent anything, and must not close this one.
    process.wait_for("cannot accept");
    // On a busy machine the Logon may arrive after its grace period, so a second attempt is allowed.
    assert!(good.log_on_over(stream) || good.log_on(address));
    good.trade(2000);

    good.log_out();
    connect(address, "NEW").log_on();
}
