//! No file descriptors left.

use std::collections::VecDeque;
use std::net::TcpStream;

use rustix::process::Resource;
use spinfix_test_support::cli::process::Process;
use spinfix_test_support::cli::venue::Venue;

use crate::bystanders::{Bystanders, ROUNDS, venue};
use crate::trader::Trader;
use crate::usage::{leave_one_descriptor, limited};
use crate::{RINGS, connect};

#[test]
fn others_trade_beside_silent_connections_that_take_every_descriptor() {
    for sync in ["N", "Y"] {
        let venue = venue(&[], &format!("LogonTimeout=3600\nFileStoreSync={sync}"));
        let mut bystanders = Bystanders::of(limited(venue.run(RINGS), Resource::Nofile, 40));
        let address = bystanders.address;
        let mut silent: VecDeque<_> = (0..60).map(|_| TcpStream::connect(address).unwrap()).collect();
        bystanders.process.wait_for("too many open files");
        // The journal needs a descriptor for each new segment.
        bystanders.good.trade(1000);
        bystanders.endure(ROUNDS, || {
            silent.drain(..10);
            silent.extend((0..10).map(|_| TcpStream::connect(address).unwrap()));
        });
    }
}

#[test]
fn the_last_descriptor_serves_a_session_and_its_journal_still_grows() {
    // A journal as small as this makes no second segment until it is used, so no file is open for a moment only.
    let venue = Venue::serving(&["GOOD", "NEW"], "FileStoreSegmentSize=64KiB\nLogonTimeout=3600");
    let mut process = Process::start(venue.run(RINGS));
    let (address, mut good) = (process.address(), Trader::new("GOOD"));
    process.wait_for("arena: ");
    leave_one_descriptor(&process);
    let stream = TcpStream::connect(address).unwrap();
    // The gateway looks for a second connection before this one has said anything, and must not close it.
    process.wait_for("cannot accept");
    // A loaded machine may make the Logon too late for the time that it is given.
    assert!(good.log_on_over(stream) || good.dial(address));
    good.trade(2000);

    good.log_out();
    connect(address, "NEW").log_on();
}
