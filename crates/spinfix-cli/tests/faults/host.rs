//! A limit that the host sets on the process leads to a fallback or an error, and never to a fatal signal.

use std::fs::File;
use std::process::Command;
use std::{env, io};

use rustix::process::Resource;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use spinfix::{Config, Gateway};
use spinfix_test_support::cli::process::{Process, spinfix};
use spinfix_test_support::cli::venue::Venue;

use crate::setup::{RINGS, log_on};
use crate::usage::{MIB, limited};

fn trade_and_stop(mut process: Process) -> String {
    let mut peer = log_on(process.address(), "A");
    peer.send_order("1");
    peer.expect("35=8|11=1");
    drop(peer);
    process.stop().stderr
}

#[test]
fn the_gateway_runs_under_every_limit_on_address_space_that_is_large_enough() {
    for mib in [160, 192, 256, 320, 384, 448, 512, 576, 640, 768, 1024, 2048] {
        let venue = Venue::serving(&["A"], "");
        trade_and_stop(Process::start(limited(venue.run(RINGS), Resource::As, mib * MIB)));
    }
}

const FILE_SIZE_LIMIT: u64 = 128 * MIB;
const AS_GATEWAY: &str = "SPINFIX_TEST_AS_GATEWAY";

/// Tests a program that embeds the gateway and does not handle SIGXFSZ. The test runs itself again as that program.
#[test]
fn a_message_log_at_the_file_size_limit_is_reported_and_the_program_continues() {
    if env::var_os(AS_GATEWAY).is_some() {
        tracing_subscriber::fmt().with_writer(io::stderr).init();
        let builder = Gateway::builder(Config::load("venue.cfg").unwrap()).polled_strategy("default");
        return builder.start().unwrap().wait().unwrap();
    }
    let venue = Venue::serving(&["A", "B"], "FileLogPath=.");
    let log = File::create(venue.path().join("FIX.4.4-VENUE-A.messages.current.log")).unwrap();
    log.set_len(FILE_SIZE_LIMIT).unwrap();
    let mut program = Command::new(env::current_exe().unwrap());
    program.args(["host::a_message_log_at_the_file_size_limit", "--nocapture"]);
    program.current_dir(venue.path()).env(AS_GATEWAY, "");
    let mut process = Process::start(limited(program, Resource::Fsize, FILE_SIZE_LIMIT));
    let address = process.address();
    let _logged = log_on(address, "A");
    process.wait_for("messages.current.log: File too large");
    log_on(address, "B");
}

#[test]
fn a_command_whose_output_reaches_the_file_size_limit_ends_with_an_error() {
    let venue = Venue::serving(&["A"], "");
    let mut command = limited(spinfix(venue.path(), &["completions", "bash"]), Resource::Fsize, 100);
    let ended = command.stdout(File::create(venue.path().join("out")).unwrap()).output().unwrap();
    assert_eq!(ended.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&ended.stderr).contains("File too large"), "{ended:?}");
}

/// Imitates a cgroup's limit: mapping huge pages succeeds, but touching the second page raises SIGBUS.
const ONE_HUGE_PAGE: &str = "
    #define _GNU_SOURCE
    #include <sys/mman.h>
    #include <sys/syscall.h>
    #include <unistd.h>
    void *mmap64(void *at, size_t len, int access, int flags, int file, off64_t offset) {
        if (flags & MAP_HUGETLB) {
            file = memfd_create(\"huge\", 0);
            flags = MAP_SHARED | (flags & MAP_POPULATE);
            if (ftruncate(file, 2 << 20)) return MAP_FAILED;
        }
        return (void *)syscall(SYS_mmap, at, len, access, flags, file, offset);
    }
    void *mmap(void *at, size_t len, int access, int flags, int file, off_t offset) {
        return mmap64(at, len, access, flags, file, offset);
    }";

#[test]
fn ordinary_pages_replace_huge_pages_that_can_be_mapped_but_not_touched() {
    let venue = Venue::serving(&["A"], "");
    venue.write("huge.c", ONE_HUGE_PAGE);
    let mut compile = Command::new("cc");
    compile.current_dir(venue.path()).args(["-shared", "-fPIC", "huge.c", "-o", "huge.so"]);
    assert!(compile.status().unwrap().success());
    let mut command = venue.run(RINGS);
    command.env("LD_PRELOAD", venue.path().join("huge.so"));
    let stderr = trade_and_stop(Process::start(command));
    assert!(stderr.contains("no reserved huge pages"), "{stderr}");
}

#[test]
fn a_process_that_has_only_the_core_of_its_loop_is_warned() {
    let allowed = sched_getaffinity(None).unwrap();
    let core = (0..CpuSet::MAX_CPU).find(|core| allowed.is_set(*core)).unwrap();
    let venue = Venue::serving(&["A"], "");
    let command = venue.run(&["--core", &core.to_string()]);
    let start = move || {
        let mut only = CpuSet::new();
        only.set(core);
        sched_setaffinity(None, &only).unwrap();
        Process::start(command)
    };
    std::thread::spawn(start).join().unwrap().wait_for(&format!("share core {core} with the loop"));
}
