//! A full disk. The tests mount a small tmpfs that only they can see, which needs root:
//!
//! `cargo test --workspace --test faults disk:: -- --ignored`

use std::ffi::{CStr, CString};
use std::fs::{self, File};
use std::io::{self, Write};
use std::net::{SocketAddr, TcpListener};
use std::os::unix::ffi::OsStrExt;
use std::time::{Duration, Instant};
use std::{panic, ptr, thread};

use rustix::net::sockopt::{Timeout, set_socket_timeout};

use crate::support::PATIENCE;
use crate::support::process::Process;
use crate::support::venue::Venue;
use crate::trader::Trader;
use crate::{INLINE, RINGS};

const SMALL_SEGMENTS: &str = "FileStoreSegmentSize=128KiB";
const REASON: &str = "58=the journal failed: no storage space (os error 28)";

#[test]
#[ignore = "needs root"]
fn acceptors_log_out_with_the_reason_and_resume_when_there_is_room() {
    for (placement, sync) in [(RINGS, "N"), (INLINE, "N"), (RINGS, "Y")] {
        let venue = Venue::serving(&["A", "B"], &format!("{SMALL_SEGMENTS}\nFileStoreSync={sync}"));
        on_a_small_disk(&venue, || {
            let mut process = Process::start(venue.run(placement));
            let (address, mut traders) = (process.address(), ["A", "B"].map(Trader::new));
            traders.iter_mut().for_each(|trader| assert!(trader.dial(address)));
            for _ in 0..2 {
                fill_disk(&venue);
                for trader in &mut traders {
                    trade_until_logged_out(trader, &venue);
                    assert!(!trader.dial(address), "a Logon was taken without room");
                    process.wait_for("closed the connection");
                }
                make_room(&venue);
                traders.iter_mut().for_each(|trader| resume(trader, address, &venue));
            }
            assert!(traders.iter().all(|trader| trader.tally.redelivered == 0));
            stop(process, &mut traders);
        });
    }
}

#[test]
#[ignore = "needs root"]
fn an_initiator_logs_out_with_the_reason_and_dials_again_when_there_is_room() {
    for placement in [RINGS, INLINE] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        set_socket_timeout(&listener, Timeout::Recv, Some(PATIENCE)).unwrap();
        let dialing = format!(
            "{SMALL_SEGMENTS}\nConnectionType=initiator\nSocketConnectHost=127.0.0.1\nSocketConnectPort={}\n\
             HeartBtInt=600\nReconnectInterval=0.05\nLogonTimeout=60",
            listener.local_addr().unwrap().port()
        );
        let venue = Venue::serving(&["A"], &dialing);
        on_a_small_disk(&venue, || {
            let (mut process, mut trader) = (Process::start(venue.run(placement)), Trader::new("A"));
            assert!(trader.log_on_over(listener.accept().unwrap().0));
            fill_disk(&venue);
            trade_until_logged_out(&mut trader, &venue);
            process.wait_for("the journal has no room");

            make_room(&venue);
            assert!(trader.log_on_over(listener.accept().unwrap().0));
            trader.trade(1000);
            trader.compare_with_journal(&venue);
            assert_eq!(trader.tally.redelivered, 0);
            stop(process, &mut [trader]);
        });
    }
}

#[test]
#[ignore = "needs root"]
fn a_first_start_on_a_full_disk_is_refused_and_leaves_nothing_in_the_way() {
    let venue = Venue::serving(&["A"], SMALL_SEGMENTS);
    on_a_small_disk(&venue, || {
        fill_disk(&venue);
        let refused = Process::start(venue.run(RINGS)).finish();
        assert_eq!(refused.code, Some(1), "{refused:?}");
        assert!(refused.stderr.contains("VENUE-A: No space left on device"), "{refused:?}");
        make_room(&venue);
        let mut process = Process::start(venue.run(RINGS));
        resume(&mut Trader::new("A"), process.address(), &venue);
    });
}

#[test]
#[ignore = "needs root"]
fn a_restart_on_a_full_disk_waits_for_room_and_loses_nothing() {
    for placement in [RINGS, INLINE] {
        let venue = Venue::serving(&["A"], SMALL_SEGMENTS);
        on_a_small_disk(&venue, || {
            let (mut process, mut trader) = (Process::start(venue.run(placement)), Trader::new("A"));
            assert!(trader.dial(process.address()));
            fill_disk(&venue);
            trade_until_logged_out(&mut trader, &venue);
            drop(process);

            let mut process = Process::start(venue.run(placement));
            let address = process.address();
            assert!(!trader.dial(address), "a Logon was taken without room");
            process.wait_for("the journal failed: no storage space");
            make_room(&venue);
            resume(&mut trader, address, &venue);
            stop(process, &mut [trader]);
        });
    }
}

fn trade_until_logged_out(trader: &mut Trader, venue: &Venue) {
    let ending = (0..100).find_map(|_| trader.try_trade(200).err()).expect("the disk never became full");
    assert!(ending.as_ref().is_some_and(|logout| logout.has(REASON)), "{ending:?}");
    assert_eq!(trader.step(), None);
    trader.hang_up();
    trader.compare_with_journal(venue);
}

/// Dials at intervals, as a counterparty does, and trades on through several segments.
fn resume(trader: &mut Trader, address: SocketAddr, venue: &Venue) {
    let deadline = Instant::now() + PATIENCE;
    while !trader.dial(address) {
        assert!(Instant::now() < deadline, "there is room, and Logons are still refused");
        thread::sleep(Duration::from_millis(50));
    }
    trader.trade(1000);
    trader.compare_with_journal(venue);
}

/// A process that SIGBUS has ended has no exit code.
fn stop(process: Process, traders: &mut [Trader]) {
    traders.iter_mut().for_each(Trader::hang_up);
    process.stop();
}

fn fill_disk(venue: &Venue) {
    let mut ballast = File::create(venue.path().join("store/ballast")).unwrap();
    let error = std::iter::repeat_with(|| ballast.write_all(&[1; 4096])).find_map(Result::err).unwrap();
    assert_eq!(error.kind(), io::ErrorKind::StorageFull);
}

fn make_room(venue: &Venue) {
    fs::remove_file(venue.path().join("store/ballast")).unwrap();
}

/// Runs `test` on a thread for which the store is a tmpfs. Its processes see the same, and the mount ends with them.
fn on_a_small_disk(venue: &Venue, test: impl FnOnce() + Send) {
    let store = venue.path().join("store");
    fs::create_dir(&store).unwrap();
    let inside = || match mount_privately(&CString::new(store.as_os_str().as_bytes()).unwrap()) {
        Ok(()) => test(),
        // Written past the capture of the test's output, so that it shows.
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            let _ = writeln!(io::stderr(), "skipped: this process may not mount a tmpfs: {error}");
        }
        Err(error) => panic!("cannot mount a tmpfs: {error}"),
    };
    thread::scope(|scope| scope.spawn(inside).join()).unwrap_or_else(|panic| panic::resume_unwind(panic));
}

fn mount_privately(folder: &CStr) -> io::Result<()> {
    let checked = |status| if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) };
    let (tmpfs, private) = (c"tmpfs".as_ptr(), libc::MS_REC | libc::MS_PRIVATE);
    // SAFETY: each pointer is a C string, or null where the call ignores it. Only this thread's mounts change.
    unsafe {
        checked(libc::unshare(libc::CLONE_NEWNS))?;
        checked(libc::mount(ptr::null(), c"/".as_ptr(), ptr::null(), private, ptr::null()))?;
        checked(libc::mount(tmpfs, folder.as_ptr(), tmpfs, 0, c"size=16m".as_ptr().cast()))
    }
}
