//! `spinfix journal`, on copies of the journal crate's fixture and while a gateway runs, and how a gateway uses its
//! journal. The tests that need strace run with `cargo test -p spinfix-cli --test journal -- --ignored`.

mod kills;
mod large;
mod sealed;
mod soak;
mod store;
mod syncing;
mod traced;

use std::path::{Path, PathBuf};
use std::{fs, io};

use spinfix_test_support::cli::process::{Ended, Process, spinfix};
use tempfile::TempDir;

const SESSION: &str = "store/FIX.4.4-US-THEM";
const OTHER: &str = "store/FIX.4.4-US-OTHER";
const SETTINGS: &str = "[SESSION]\nConnectionType=acceptor\nBeginString=FIX.4.4\nSenderCompID=US\n\
                        TargetCompID=THEM\nSocketAcceptAddress=127.0.0.1\nSocketAcceptPort=0\nFileStorePath=store\n";
/// Inside the record of outbound message 2, which starts at 656.
const IN_A_MESSAGE: usize = 712;

/// A store of two sessions, and a configuration for one of them.
struct Fixture(TempDir);

impl Fixture {
    fn new() -> Self {
        let fixture = Self(TempDir::new().unwrap());
        fs::write(fixture.0.path().join("us.cfg"), SETTINGS).unwrap();
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("../spinfix-journal/tests/format1");
        for session in [SESSION, OTHER] {
            fs::create_dir_all(fixture.0.path().join(session)).unwrap();
            for number in 1..=2 {
                let mut bytes = fs::read(source.join(format!("{number:010}.journal"))).unwrap();
                bytes.resize(64 * 1024, 0);
                fs::write(fixture.segment(session, number), bytes).unwrap();
            }
        }
        fixture
    }

    fn segment(&self, session: &str, number: u32) -> PathBuf {
        self.0.path().join(format!("{session}/{number:010}.journal"))
    }

    fn flip(&self, session: &str, number: u32, offset: usize) -> Vec<u8> {
        let mut bytes = fs::read(self.segment(session, number)).unwrap();
        bytes[offset] ^= 1;
        fs::write(self.segment(session, number), &bytes).unwrap();
        bytes
    }

    fn gateway(&self) -> Process {
        Process::start(spinfix(self.0.path(), &["run", "us.cfg"]))
    }

    fn journal(&self, verb: &str, path: &str) -> Ended {
        Process::start(spinfix(self.0.path(), &["journal", verb, path])).finish()
    }
}

#[track_caller]
fn expect(ended: &Ended, code: i32, texts: &[&str]) {
    let has = |text: &&str| ended.stdout.contains(text) || ended.stderr.contains(text);
    assert!(ended.code == Some(code) && texts.iter().all(has), "{ended:#?}");
}

#[test]
fn verify_distinguishes_a_torn_tail_from_damage_and_changes_nothing() {
    let fixture = Fixture::new();
    expect(&fixture.journal("verify", SESSION), 0, &["US-THEM: ok, 17 whole records"]);
    let torn = fixture.flip(OTHER, 2, 280);
    expect(&fixture.journal("verify", "store"), 0, &["0000000002.journal has a torn tail at byte 264"]);
    let damaged = fixture.flip(SESSION, 1, IN_A_MESSAGE);
    let place = "US-THEM/0000000001.journal is damaged at byte 656";
    expect(&fixture.journal("verify", "store"), 1, &[place, "US-OTHER: ok", "damage in 1 of 2"]);
    expect(&fixture.journal("dump", "store"), 1, &[place, "US-THEM 2:208 "]);
    assert!(fs::read(fixture.segment(SESSION, 1)).unwrap() == damaged);
    assert!(fs::read(fixture.segment(OTHER, 2)).unwrap() == torn);
    assert_eq!(fs::read_dir(fixture.0.path().join(SESSION)).unwrap().count(), 2);
}

#[test]
fn a_path_without_a_journal_is_an_error() {
    let fixture = Fixture::new();
    for verb in ["verify", "dump", "repair"] {
        expect(&fixture.journal(verb, "."), 1, &["holds no journal"]);
        expect(&fixture.journal(verb, "absent"), 1, &["absent: No such file"]);
    }
}

#[test]
fn dump_prints_one_line_of_plain_text_for_each_record() {
    let dump = Fixture::new().journal("dump", SESSION);
    let line = "FIX.4.4-US-THEM 1:344 2026-09-21T14:13:20.000000005Z id=5 received seq_num=3 8=FIX.4.4|";
    expect(&dump, 0, &[line, r"|58=\x0a\x1b\xff\x7c|10=", "queued token=21 msg_type=D 11=B|\n"]);
    assert_eq!(dump.stdout.lines().count(), 17);
}

#[test]
fn a_closed_pipe_ends_dump_quietly_and_hides_no_damage_from_verify() {
    let fixture = Fixture::new();
    let into_closed_pipe = |verb| {
        let (_, writer) = io::pipe().unwrap();
        spinfix(fixture.0.path(), &["journal", verb, "store"]).stdout(writer).output().unwrap()
    };
    let dump = into_closed_pipe("dump");
    assert_eq!((dump.status.code(), dump.stderr.len()), (Some(0), 0));
    fixture.flip(SESSION, 1, IN_A_MESSAGE);
    assert_eq!(into_closed_pipe("verify").status.code(), Some(1));
}

#[test]
fn a_store_in_use_can_be_read_but_neither_repaired_nor_opened_again() {
    let fixture = Fixture::new();
    let mut gateway = fixture.gateway();
    gateway.address();
    expect(&fixture.gateway().finish(), 1, &["is in use by another gateway"]);
    expect(&fixture.journal("verify", "store"), 0, &["US-THEM: ok"]);
    expect(&fixture.journal("dump", "store"), 0, &["US-THEM 2:208 "]);
    let damaged = fixture.flip(OTHER, 1, IN_A_MESSAGE);
    expect(&fixture.journal("repair", "store"), 1, &["US-THEM is in use"]);
    assert!(fs::read(fixture.segment(OTHER, 1)).unwrap() == damaged);
}

#[test]
fn a_gateway_names_the_repair_and_starts_after_it() {
    let fixture = Fixture::new();
    let damaged = fixture.flip(SESSION, 1, IN_A_MESSAGE);
    expect(&fixture.gateway().finish(), 1, &["is damaged at byte 656", "`spinfix journal repair /"]);
    let expected = ["US-OTHER: nothing to repair", "lost outbound MsgSeqNum 2:", "inbound 4, outbound 4"];
    expect(&fixture.journal("repair", "store"), 0, &expected);
    assert!(fs::read(fixture.segment(&format!("{SESSION}@original1"), 1)).unwrap() == damaged);
    expect(&fixture.journal("verify", "store"), 0, &["US-THEM: ok"]);
    fixture.gateway().address();
}
