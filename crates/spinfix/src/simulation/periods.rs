//! One gateway with a schedule, started and killed at chosen times.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use spinfix_codec::{Timestamp, msg_type, tag};
use spinfix_journal::{Journal, JournalManager, Options, Record, Sent, SyncMode};
use spinfix_session::{Moment, Now};
use tempfile::TempDir;

use crate::config::Config;
use crate::gateway::RunMode;
use crate::gateway::{Gateway, SteppedGateway};
use crate::sys::test_hooks::NOW;

const HOURS: &str = "time_zone = 'America/New_York'\nstart_time = '08:00'\nend_time = '17:00'";

struct Site(TempDir, TcpListener);

/// A local time in March 2026. The clocks go forward on the 8th.
fn nanos(time: &str) -> u64 {
    let (local, zone) =
        (format!("2026-03-{time}").parse().unwrap(), jiff::tz::TimeZone::get("America/New_York").unwrap());
    zone.to_ambiguous_timestamp(local).compatible().unwrap().as_nanosecond() as u64
}

fn log_on_and_hang_up(gateway: &mut SteppedGateway, seq_num: u64, time_ns: u64) {
    let address = gateway.local_addr(gateway.control().session_at(0).unwrap()).unwrap();
    let mut buffer = [0; 256];
    let logon = spinfix_codec::encode(&mut buffer, "FIX.4.4", msg_type::LOGON, |logon| {
        logon.set(tag::MSG_SEQ_NUM, seq_num).set(tag::SENDER_COMP_ID, "B").set(tag::TARGET_COMP_ID, "A");
        logon.set(tag::SENDING_TIME, Timestamp::from_unix_nanos(time_ns));
        logon.set(tag::ENCRYPT_METHOD, 0).set(tag::HEART_BT_INT, 0)
    });
    let mut peer = TcpStream::connect(address).unwrap();
    peer.write_all(logon.unwrap()).unwrap();
    peer.shutdown(Shutdown::Write).unwrap();
    peer.set_read_timeout(Some(Duration::from_millis(1))).unwrap();
    let deadline = Instant::now() + Duration::from_secs(60);
    while !matches!(peer.read(&mut buffer), Ok(0)) {
        assert!(Instant::now() < deadline, "the gateway does not close");
        gateway.step().unwrap();
    }
}

impl Site {
    fn new() -> Self {
        Self(TempDir::new().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap())
    }

    /// Starts a gateway at the first time, lets it see the others, and kills it. Returns the next outbound number.
    fn run(&self, keys: &str, times: &[&str]) -> u64 {
        self.run_with_peer(keys, times, None)
    }

    /// The same with a peer that logs on with this number at the first time, and hangs up.
    fn run_with_peer(&self, keys: &str, times: &[&str], mut seq_num: Option<u64>) -> u64 {
        let set_clock = |time| NOW.set(Some(Now { moment: Moment(nanos(time)), unix_nanos: nanos(time) }));
        let toml = format!(
            "[[session]]\nbegin_string = 'FIX.4.4'\nsender_comp_id = 'A'\ntarget_comp_id = 'B'\nuse_data_dictionary = false\n\
             socket_accept_address = '127.0.0.1'\nsocket_accept_port = 0\nsocket_connect_host = '127.0.0.1'\n\
             socket_connect_port = {}\nfile_store_path = '{}'\nrole = 'acceptor'\n{keys}",
            self.1.local_addr().unwrap().port(),
            self.0.path().display()
        );
        set_clock(times[0]);
        let builder = Gateway::builder(Config::from_toml(&toml).unwrap()).polled_strategy("default");
        let mut gateway = SteppedGateway::new(builder.assemble(RunMode::Simulated).unwrap()).unwrap();
        for time in times {
            set_clock(time);
            while gateway.step().unwrap() {}
            if let Some(seq_num) = seq_num.take() {
                log_on_and_hang_up(&mut gateway, seq_num, nanos(time));
            }
        }
        gateway.crash();
        NOW.set(None);
        self.with_journal(|journal| journal.state().next_out)
    }

    fn trade_through(&self, seq_num: u64, time: &str) {
        let sent = Record::Sent(Sent { seq_num, ..Sent::default() });
        self.with_journal(|journal| {
            journal.append(nanos(time) / 1000, nanos(time), sent).unwrap();
            journal
                .append(nanos(time) / 1000 + 1, nanos(time), Record::Consumed { next_in: 2, frame: b"" })
                .unwrap();
        });
    }

    fn with_journal<R>(&self, work: impl FnOnce(&mut Journal) -> R) -> R {
        let options =
            Options { sync: SyncMode::None, first_segment_len: 0, max_segment_len: 0, retention: None };
        work(&mut JournalManager::manual().open(&self.0.path().join("FIX.4.4-A-B"), options).unwrap().journal)
    }
}

#[test]
fn a_restart_neither_misses_a_reset_nor_makes_a_second() {
    for keys in [HOURS, "time_zone = 'America/New_York'\nreset_time = '08:00'"] {
        let site = Site::new();
        site.run(keys, &["06T09:00"]);
        site.trade_through(41, "06T10:00");
        assert_eq!(site.run(keys, &["06T11:00", "06T18:00", "07T07:59"]), 42);
        assert_eq!(site.run(keys, &["07T08:00"]), 1, "it was down at the time");
        site.trade_through(7, "07T09:00");
        assert_eq!(site.run(keys, &["07T10:00"]), 8);
        assert_eq!(site.run(keys, &["06T12:00", "07T10:00"]), 8, "the clock was set back");
        assert_eq!(site.run(keys, &["08T07:59"]), 8);
        assert_eq!(site.run(keys, &["08T07:59", "08T08:00"]), 1, "it was running, on a day of 23 hours");
        site.trade_through(3, "08T09:00");
        assert_eq!(site.run(keys, &["08T09:01"]), 4);
    }
}

#[test]
fn hours_alone_reset_nothing_if_they_are_told_not_to() {
    let (site, keys) = (Site::new(), format!("{HOURS}\nreset_at_start_time = false"));
    site.run(&keys, &["06T09:00"]);
    site.trade_through(41, "06T10:00");
    assert_eq!(site.run(&keys, &["06T11:00", "09T09:00"]), 42);
}

#[test]
fn an_initiator_dials_only_within_its_hours() {
    let (site, keys) = (Site::new(), format!("connection_type = 'initiator'\n{HOURS}"));
    site.1.set_nonblocking(true).unwrap();
    site.run(&keys, &["06T07:00", "06T07:59", "06T17:00"]);
    assert!(site.1.accept().is_err());
    site.1.set_nonblocking(false).unwrap();
    site.run(&keys, &["07T07:59", "07T08:00"]);
    assert!(site.1.accept().is_ok());
}

#[test]
fn one_start_with_the_clock_far_ahead_does_not_stop_the_resets() {
    let site = Site::new();
    site.run(HOURS, &["30T09:00"]);
    site.trade_through(5, "30T09:01");
    assert_eq!(site.run(HOURS, &["10T09:00"]), 6, "numbers in use are kept, since either clock may be wrong");
    site.with_journal(|journal| {
        let heard = Record::Consumed { next_in: 2, frame: b"" };
        journal.append(nanos("31T00:00") / 1000, nanos("10T10:00"), heard).unwrap();
    });
    assert_eq!(site.run(HOURS, &["10T11:00", "11T07:59"]), 6);
    assert_eq!(site.run(HOURS, &["11T08:00"]), 1, "the peer has agreed with today's clock");
}

#[test]
fn a_peer_that_logs_on_shows_that_the_clock_which_was_ahead_was_the_wrong_one() {
    for (seq_num, times, next_out) in
        [(1, &["10T09:00"][..], 2), (2, &["10T09:00"], 7), (2, &["10T09:00", "11T08:00"], 1)]
    {
        let site = Site::new();
        site.run(HOURS, &["30T09:00"]);
        site.trade_through(5, "30T09:01");
        assert_eq!(site.run_with_peer(HOURS, times, Some(seq_num)), next_out, "{seq_num}, {times:?}");
    }
}

#[test]
fn logons_that_nobody_answered_under_a_wrong_clock_hold_no_reset_back() {
    let (site, keys) = (Site::new(), format!("connection_type = 'initiator'\n{HOURS}"));
    assert_eq!(site.run(&keys, &["30T09:00"]), 2);
    assert_eq!(site.run(&keys, &["10T07:00"]), 1);
}

#[test]
fn unused_numbers_from_a_clock_that_was_a_day_ahead_belong_to_today() {
    let site = Site::new();
    site.run(HOURS, &["11T09:00"]);
    site.run(HOURS, &["10T09:00"]);
    site.trade_through(5, "12T00:00");
    assert_eq!(site.run(HOURS, &["11T09:00"]), 1);
}

#[test]
fn a_clock_that_starts_far_behind_and_is_corrected_resets_nothing() {
    let site = Site::new();
    site.run(HOURS, &["20T09:00"]);
    site.trade_through(5, "20T10:00");
    assert_eq!(site.run(HOURS, &["02T12:00", "20T11:00", "19T12:00", "20T12:00"]), 6);
    assert_eq!(
        site.run(HOURS, &["02T12:00", "03T08:00", "17T12:00"]),
        6,
        "no peer has agreed with that clock"
    );
    assert_eq!(site.run(HOURS, &["18T12:00", "20T13:00"]), 6);
}

#[test]
fn each_period_dials_the_first_host_first() {
    let always = "time_zone = 'America/New_York'\nstart_time = '08:00'\nend_time = '08:00'";
    let closing = ["06T16:59:59", "06T17:00", "07T08:00"];
    for (hours, times) in [(HOURS, &closing[..]), (always, &["07T07:59:59", "07T08:00"])] {
        let (site, backup) = (Site::new(), TcpListener::bind("127.0.0.1:0").unwrap());
        let port = backup.local_addr().unwrap().port();
        // The first host leaves the Logon unanswered, which would make it the backup's turn.
        site.run(&format!("connection_type = 'initiator'\nsocket_connect_port1 = {port}\n{hours}"), times);
        backup.set_nonblocking(true).unwrap();
        assert!(backup.accept().is_err());
        assert!(site.1.accept().and(site.1.accept()).is_ok());
    }
}
