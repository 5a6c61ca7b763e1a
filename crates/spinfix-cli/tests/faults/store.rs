//! Where the store's files are, and who may read them.

use std::fs::{self, Permissions};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use spinfix_test_support::cli::process::{Process, spinfix};
use spinfix_test_support::cli::venue::Venue;

use crate::setup::{RINGS, connect, log_on};
use crate::trader::Trader;

const PATHS: [&str; 7] = ["../../x", "..", ".", "/x", "a/b", "a%2Fb", r"..\x"];
const CHANGES_PASSWORDS: &str = "Password=old\nAllowPasswordChange=Y";

#[test]
fn an_id_in_the_configuration_cannot_escape_the_store() {
    let mut sessions = PATHS.map(str::to_owned).to_vec();
    for key in ["SenderCompID", "SenderSubID", "TargetLocationID", "Name"] {
        sessions.push(format!("{key}\n{key}=/../../x"));
    }
    sessions.push(format!("MEMBER\nLogonAccount=../../x\n[ACCOUNT]\nName=../../x\n{CHANGES_PASSWORDS}"));
    // The store is nested deeply enough that a path which escapes it still ends in the test's folder.
    let venue = Venue::serving(
        &sessions,
        "FileStorePath=a/b/store\nFileLogPath=a/b/store/log\nRequireAccount=N\nFileStoreSegmentSize=64KiB",
    );
    let mut process = Process::start(venue.run(RINGS));
    let address = process.address();
    for comp_id in PATHS {
        let mut peer = log_on(address, comp_id);
        peer.send_order("A");
        peer.expect(&format!("35=8|34=2|56={comp_id}"));
    }
    change_password(address, "MEMBER");
    process.stop();

    let store = venue.path().join("a/b/store");
    let (folders, files): (Vec<_>, Vec<_>) =
        all_under(&venue.path().join("a")).into_iter().partition(|path| path.is_dir());
    assert_eq!(folders.iter().filter(|folder| folder.parent() == Some(&store)).count(), sessions.len() + 2);
    let is_in_place =
        |file: &PathBuf| file.ancestors().nth(2) == Some(&store) || *file == store.join("venue.cfg.sock");
    assert!(files.iter().all(is_in_place), "{files:#?}");
    assert_eq!(folders.len(), sessions.len() + 5, "{folders:#?}");
    assert_eq!(fs::read_dir(venue.path()).unwrap().count(), 2);
}

#[test]
fn an_id_on_the_wire_creates_no_file() {
    let venue = Venue::serving(&["A"], "FileStorePath=a/b/store\nFileStoreSegmentSize=64KiB");
    let mut process = Process::start(venue.run(RINGS));
    let address = process.address();
    process.wait_for("the control socket is");
    let before = all_under(venue.path());
    for comp_id in PATHS {
        let mut pending = connect(address, comp_id);
        pending.send("A", &format!("50={comp_id}|98=0|108=600|553={comp_id}|"));
        assert_eq!(pending.receive(), None);
        process.wait_for("unknown session");
    }
    assert_eq!(all_under(venue.path()), before);
}

#[test]
fn everything_in_the_store_is_private_under_a_umask_of_0() {
    let member = format!("MEMBER\nLogonAccount=desk\n[ACCOUNT]\nName=desk\n{CHANGES_PASSWORDS}");
    let sessions = ["A".to_owned(), format!("OWN\n{CHANGES_PASSWORDS}"), member];
    let venue =
        Venue::serving(&sessions, "RequireAccount=N\nFileStoreSegmentSize=64KiB\nFileLogPath=store/log");
    let mut process = Process::start(without_umask(venue.run(RINGS)));
    let address = process.address();
    let mut trader = Trader::new("A");
    assert!(trader.log_on(address));
    trader.trade(300);
    change_password(address, "OWN");
    change_password(address, "MEMBER");
    trader.disconnect();
    process.stop();

    let first_segment =
        |comp_id| venue.path().join(format!("store/FIX.4.4-VENUE-{comp_id}/0000000001.journal"));
    let overwrite =
        |path, at| fs::File::options().write(true).open(path).unwrap().write_all_at(b"damage", at);
    overwrite(first_segment("A"), 1000).unwrap();
    overwrite(first_segment("OWN"), 60_000).unwrap();
    let repair =
        Process::start(without_umask(spinfix(venue.path(), &["journal", "repair", "store"]))).finish();
    assert_eq!(repair.code, Some(0), "{repair:?}");
    Process::start(without_umask(venue.run(RINGS))).address();

    let paths = all_under(&venue.path().join("store"));
    for kind in ["lock", "2.journal", ".torn", "@original", "accounts/desk.password", "OWN/password", ".log"]
    {
        assert!(paths.iter().any(|path| path.to_str().unwrap().contains(kind)), "no {kind} in {paths:#?}");
    }
    for path in paths {
        assert_eq!(mode(&path), if path.is_dir() { 0o700 } else { 0o600 }, "{}", path.display());
    }
}

#[test]
fn a_sessions_folder_that_was_restored_with_open_permissions_is_made_private_again() {
    let venue = Venue::serving(&["A"], "");
    let store = venue.path().join("store");
    let folder = venue.path().join("store/FIX.4.4-VENUE-A");
    Process::start(venue.run(RINGS)).address();
    all_under(&store)
        .iter()
        .for_each(|path| fs::set_permissions(path, Permissions::from_mode(0o777)).unwrap());
    Process::start(venue.run(RINGS)).address();
    // The store itself may be a folder that has other uses.
    assert_eq!((mode(&store), mode(&folder)), (0o777, 0o700));
}

fn change_password(address: std::net::SocketAddr, comp_id: &str) {
    let mut peer = connect(address, comp_id);
    peer.send("A", "98=0|108=600|554=old|925=a new one|");
    peer.expect("35=A");
}

fn without_umask(mut command: Command) -> Command {
    // SAFETY: the closure makes one system call, which cannot fail, and neither allocates nor locks.
    unsafe {
        command.pre_exec(|| {
            libc::umask(0);
            Ok(())
        })
    };
    command
}

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

/// `path` and everything under it, sorted.
fn all_under(path: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(path).into_iter().flatten();
    let mut paths: Vec<_> = entries.flat_map(|entry| all_under(&entry.unwrap().path())).collect();
    paths.push(path.to_owned());
    paths.sort();
    paths
}
