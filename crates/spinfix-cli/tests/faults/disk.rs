//! A full disk. Each test mounts a small tmpfs or a loop device in its own mount namespace. That needs root,
//! btrfs-progs and xfsprogs:
//!
//! `cargo test --workspace --test faults disk:: -- --ignored`

use std::fs::{self, File};
use std::io::{self, Write};
use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{panic, ptr, thread};

use rustix::net::sockopt::{Timeout, set_socket_timeout};
use rustix::process::Signal;
use spinfix_test_support::TIMEOUT;
use spinfix_test_support::cli::process::Process;
use spinfix_test_support::cli::venue::Venue;

use crate::setup::{INLINE, RINGS};
use crate::trader::Trader;

const SMALL_SEGMENTS: &str = "FileStoreSegmentSize=128KiB";
/// The command that creates each file system.
const BTRFS: &[&str] = &["mkfs.btrfs", "-q"];
const XFS: &[&str] = &["mkfs.xfs", "-q", "-m", "reflink=1"];
const TMPFS: &[&str] = &[];
const REASON: &str = "58=the journal failed: no storage space (os error 28)";

#[test]
#[ignore = "needs root"]
fn acceptors_log_out_with_the_reason_and_resume_when_there_is_room() {
    for (placement, sync) in [(RINGS, "N"), (INLINE, "N"), (RINGS, "Y")] {
        let venue = Venue::serving(&["A", "B"], &format!("{SMALL_SEGMENTS}\nFileStoreSync={sync}"));
        on_a_small_disk(&venue, || {
            let mut process = Process::start(venue.run(placement));
            let address = process.address();
            let mut traders = ["A", "B"].map(Trader::new);
            traders.iter_mut().for_each(|trader| assert!(trader.log_on(address)));
            for _ in 0..2 {
                fill_disk(&venue);
                for trader in &mut traders {
                    trade_until_logged_out(trader, &venue);
                    assert!(!trader.log_on(address), "a Logon was accepted on a full disk");
                    process.wait_for("closed the connection");
                }
                make_room(&venue);
                traders.iter_mut().for_each(|trader| resume(trader, address, &venue));
            }
            assert!(traders.iter().all(|trader| trader.counts.redelivered == 0));
            stop(process, &mut traders);
        });
    }
}

#[test]
#[ignore = "needs root"]
fn an_initiator_logs_out_with_the_reason_and_reconnects_when_there_is_room() {
    for placement in [RINGS, INLINE] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        set_socket_timeout(&listener, Timeout::Recv, Some(TIMEOUT)).unwrap();
        let dialing = format!(
            "{SMALL_SEGMENTS}\nConnectionType=initiator\nSocketConnectHost=127.0.0.1\nSocketConnectPort={}\n\
             HeartBtInt=600\nReconnectInterval=0.05\nLogonTimeout=60",
            listener.local_addr().unwrap().port()
        );
        let venue = Venue::serving(&["A"], &dialing);
        on_a_small_disk(&venue, || {
            let mut process = Process::start(venue.run(placement));
            let mut trader = Trader::new("A");
            assert!(trader.log_on_over(listener.accept().unwrap().0));
            fill_disk(&venue);
            trade_until_logged_out(&mut trader, &venue);
            process.wait_for("the journal has no room");

            make_room(&venue);
            assert!(trader.log_on_over(listener.accept().unwrap().0));
            trader.trade(1000);
            trader.compare_with_journal(&venue);
            assert_eq!(trader.counts.redelivered, 0);
            stop(process, &mut [trader]);
        });
    }
}

#[test]
#[ignore = "needs root"]
fn a_first_start_on_a_full_disk_is_refused_and_a_later_start_works() {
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
            let mut process = Process::start(venue.run(placement));
            let mut trader = Trader::new("A");
            assert!(trader.log_on(process.address()));
            fill_disk(&venue);
            trade_until_logged_out(&mut trader, &venue);
            drop(process);

            let mut process = Process::start(venue.run(placement));
            let address = process.address();
            assert!(!trader.log_on(address), "a Logon was accepted on a full disk");
            process.wait_for("the journal failed: no storage space");
            make_room(&venue);
            resume(&mut trader, address, &venue);
            stop(process, &mut [trader]);
        });
    }
}

#[test]
#[ignore = "needs root and btrfs"]
fn btrfs_gets_a_warning_and_its_sessions_log_out_when_it_is_nearly_full() {
    check_nearly_full_disk(BTRFS, "on btrfs");
}

#[test]
#[ignore = "needs root and XFS"]
fn xfs_with_reflinks_gets_a_warning_and_its_sessions_log_out_when_it_is_nearly_full() {
    check_nearly_full_disk(XFS, "on XFS");
}

/// `disk` copies on write, and the warning has the words `name`.
fn check_nearly_full_disk(disk: &[&str], name: &str) {
    for sync in ["N", "Y"] {
        let venue = Venue::serving(&["A"], &format!("FileStoreSync={sync}"));
        on_a_disk(&venue, disk, || {
            let doctor = venue.command(&["doctor", "--jitter-ms", "0", "--store", "store/new"]).stdout;
            assert!(doctor.lines().any(|line| line.starts_with("CHANGE") && line.contains(name)), "{doctor}");
            let mut process = Process::start(venue.run(RINGS));
            let mut trader = Trader::new("A");
            process.wait_for(name);
            let address = process.address();
            resume(&mut trader, address, &venue);
            fill_leaving(&venue, 8 << 20);
            process.wait_for("is nearly full");
            trade_until_logged_out(&mut trader, &venue);
            make_room(&venue);
            resume(&mut trader, address, &venue);
            stop(process, &mut [trader]);
        });
    }
}

#[test]
#[ignore = "needs root and btrfs"]
fn a_store_that_shares_blocks_with_a_copy_survives_a_suddenly_full_btrfs() {
    check_shared_blocks(BTRFS);
}

#[test]
#[ignore = "needs root and XFS"]
fn a_store_that_shares_blocks_with_a_copy_survives_a_suddenly_full_xfs() {
    check_shared_blocks(XFS);
}

fn check_shared_blocks(disk: &[&str]) {
    let venue = Venue::serving(&["A"], "");
    on_a_disk(&venue, disk, || {
        let mut process = Process::start(venue.run(RINGS));
        let mut trader = Trader::new("A");
        resume(&mut trader, process.address(), &venue);
        stop(process, std::slice::from_mut(&mut trader));
        // The gateway continues on a copy, which on btrfs lacks the no-copy-on-write flag. A second copy shares its blocks.
        let copy = |from, to| run(venue.path(), &["cp", "-r", "--reflink=auto", from, to]);
        run(venue.path(), &["mv", "store/FIX.4.4-VENUE-A", "store/first"]);
        copy("store/first", "store/FIX.4.4-VENUE-A");
        copy("store/FIX.4.4-VENUE-A", "store/second");

        let mut process = Process::start(venue.run(RINGS));
        let address = process.address();
        resume(&mut trader, address, &venue);
        // Once the pages are clean, the next write to each one needs a new block.
        run(venue.path(), &["sync", "--file-system", "store"]);
        process.signal(Signal::STOP);
        fill_leaving(&venue, 0);
        process.signal(Signal::CONT);
        assert!((0..1000).any(|_| trader.try_trade(200).is_err()), "the session never ended");
        trader.disconnect();
        make_room(&venue);
        resume(&mut trader, address, &venue);
        stop(process, &mut [trader]);
    });
}

#[test]
#[ignore = "needs root and XFS"]
fn xfs_without_shared_blocks_gets_no_warning() {
    let venue = Venue::serving(&["A"], "");
    on_a_disk(&venue, &["mkfs.xfs", "-q", "-m", "reflink=0"], || {
        let mut process = Process::start(venue.run(RINGS));
        process.address();
        assert!(!process.stop().stderr.contains("SIGBUS"));
    });
}

fn trade_until_logged_out(trader: &mut Trader, venue: &Venue) {
    let ending = (0..100).find_map(|_| trader.try_trade(200).err()).expect("the disk never became full");
    assert!(ending.as_ref().is_some_and(|logout| logout.has(REASON)), "{ending:?}");
    assert_eq!(trader.step(), None);
    trader.disconnect();
    trader.compare_with_journal(venue);
}

/// Reconnects at intervals, as a counterparty does, and then trades through several segments.
fn resume(trader: &mut Trader, address: SocketAddr, venue: &Venue) {
    let deadline = Instant::now() + TIMEOUT;
    while !trader.log_on(address) {
        assert!(Instant::now() < deadline, "there is room, and Logons are still refused");
        thread::sleep(Duration::from_millis(50));
    }
    trader.trade(1000);
    trader.compare_with_journal(venue);
}

/// Asserts a normal exit, which shows that no SIGBUS has killed the process.
fn stop(process: Process, traders: &mut [Trader]) {
    traders.iter_mut().for_each(Trader::disconnect);
    process.stop();
}

fn fill_disk(venue: &Venue) {
    let mut filler = File::create(venue.path().join("store/filler")).unwrap();
    let error = std::iter::repeat_with(|| filler.write_all(&[1; 4096])).find_map(Result::err).unwrap();
    assert_eq!(error.kind(), io::ErrorKind::StorageFull);
}

/// Fills the disk until `free` bytes are left. It allocates the space without writing it, which is quick.
fn fill_leaving(venue: &Venue, free: u64) {
    let filler = File::create(venue.path().join("store/filler")).unwrap();
    let available = || rustix::fs::fstatvfs(&filler).map(|space| space.f_bavail * space.f_frsize).unwrap();
    let mut len = 0;
    for step in [16 << 20, 1 << 20, 4096] {
        while (free == 0 || available() >= free + step)
            && rustix::fs::fallocate(&filler, rustix::fs::FallocateFlags::empty(), len, step).is_ok()
        {
            len += step;
        }
    }
}

fn make_room(venue: &Venue) {
    fs::remove_file(venue.path().join("store/filler")).unwrap();
    // btrfs frees the blocks with its next transaction.
    run(venue.path(), &["sync", "--file-system", "store"]);
}

fn on_a_small_disk(venue: &Venue, test: impl FnOnce() + Send) {
    on_a_disk(venue, TMPFS, test);
}

/// Runs `test` on a thread that sees a new file system at the store's path. The thread's child processes see it too.
/// The mount and its loop device are removed when the last of them ends.
fn on_a_disk(venue: &Venue, mkfs: &[&str], test: impl FnOnce() + Send) {
    fs::create_dir(venue.path().join("store")).unwrap();
    let inside = || {
        mount_privately(venue.path(), mkfs);
        test();
    };
    thread::scope(|scope| scope.spawn(inside).join()).unwrap_or_else(|panic| panic::resume_unwind(panic));
}

/// Mounts a new file system on `store`, in a mount namespace of this thread's own.
fn mount_privately(folder: &Path, mkfs: &[&str]) {
    let private = libc::MS_REC | libc::MS_PRIVATE;
    // SAFETY: each pointer is a C string, or null where the call ignores it. Only this thread's mounts change.
    let is_private = unsafe {
        libc::unshare(libc::CLONE_NEWNS) == 0
            && libc::mount(ptr::null(), c"/".as_ptr(), ptr::null(), private, ptr::null()) == 0
    };
    assert!(is_private, "this test needs root, to mount a file system: {}", io::Error::last_os_error());
    let Some(kind) = mkfs.first().and_then(|program| program.strip_prefix("mkfs.")) else {
        run(folder, &["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", "store"]);
        return;
    };
    let is_known =
        fs::read_to_string("/proc/filesystems").unwrap().split_whitespace().any(|known| known == kind);
    assert!(
        is_known && Path::new("/dev/loop-control").exists(),
        "this test needs a kernel with {kind} and loop devices"
    );
    // mkfs.xfs needs at least 300 MiB.
    File::create(folder.join("disk")).unwrap().set_len(320 << 20).unwrap();
    run(folder, &[mkfs, &["disk"]].concat());
    run(folder, &["mount", "-o", "loop", "disk", "store"]);
}

fn run(folder: &Path, words: &[&str]) {
    let output = Command::new(words[0]).args(&words[1..]).current_dir(folder).output();
    assert!(output.as_ref().is_ok_and(|output| output.status.success()), "{words:?}: {output:?}");
}
