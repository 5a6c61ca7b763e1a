//! Tests of schedules across restarts and wrong clocks. One gateway is started and killed at chosen virtual times.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use spinfix_codec::{Timestamp, msg_type, tag};
use spinfix_journal::{Journal, JournalManager, Options, Record, Sent, SyncMode};
use spinfix_session::{Moment, Now, SeqNum};
use tempfile::TempDir;

use crate::config::Config;
use crate::control::Control;
use crate::gateway::{Gateway, RunMode, SteppedGateway};
use crate::sys::test_hooks::NOW;
use crate::types::session_info::SessionId;

const HOURS: &str = "time_zone = 'America/New_York'\nstart_time = '08:00'\nend_time = '17:00'";

struct ScheduleFixture {
    store: TempDir,
    /// An initiator connects to this. Nothing answers its Logon.
    peer: TcpListener,
}

/// The Unix time of a day and time in March 2026 in New York, such as `06T09:00`. Daylight saving time begins on the 8th.
fn unix_nanos(time: &str) -> u64 {
    let local = format!("2026-03-{time}").parse().unwrap();
    let zone = jiff::tz::TimeZone::get("America/New_York").unwrap();
    zone.to_ambiguous_timestamp(local).compatible().unwrap().as_nanosecond() as u64
}

fn set_clock(time: &str) {
    NOW.set(Some(Now { moment: Moment(unix_nanos(time)), unix_nanos: unix_nanos(time) }));
}

/// Steps the gateway until `call`, on another thread, has returned.
fn with_control<R: Send>(
    gateway: &mut SteppedGateway,
    call: impl FnOnce(Control, SessionId) -> R + Send,
) -> R {
    let control = gateway.control();
    let session = control.session_at(0).unwrap();
    let (sender, result) = mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(move || sender.send(call(control, session)).unwrap());
        loop {
            match result.recv_timeout(Duration::from_millis(1)) {
                Err(mpsc::RecvTimeoutError::Timeout) => _ = gateway.step().unwrap(),
                outcome => return outcome.unwrap(),
            }
        }
    })
}

fn log_on_and_disconnect(gateway: &mut SteppedGateway, seq_num: u64, time_ns: u64) {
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
        assert!(Instant::now() < deadline, "the gateway does not close the connection");
        gateway.step().unwrap();
    }
}

impl ScheduleFixture {
    fn new() -> Self {
        Self { store: TempDir::new().unwrap(), peer: TcpListener::bind("127.0.0.1:0").unwrap() }
    }

    fn start(&self, keys: &str, time: &str) -> SteppedGateway {
        let toml = format!(
            "[[session]]\nbegin_string = 'FIX.4.4'\nsender_comp_id = 'A'\ntarget_comp_id = 'B'\nuse_data_dictionary = false\n\
             socket_accept_address = '127.0.0.1'\nsocket_accept_port = 0\nsocket_connect_host = '127.0.0.1'\n\
             socket_connect_port = {}\nfile_store_path = '{}'\nrole = 'acceptor'\n{keys}",
            self.peer.local_addr().unwrap().port(),
            self.store.path().display()
        );
        set_clock(time);
        let builder = Gateway::builder(Config::from_toml(&toml).unwrap()).polled_strategy("default");
        SteppedGateway::new(builder.assemble(RunMode::Simulated).unwrap()).unwrap()
    }

    /// Starts a gateway at the first of `times`, steps it at each, and kills it. Returns the next outbound MsgSeqNum.
    fn run(&self, keys: &str, times: &[&str]) -> u64 {
        self.run_with_peer(keys, times, None)
    }

    /// Like `run`. At the first of `times`, a peer also logs on with `seq_num` and disconnects.
    fn run_with_peer(&self, keys: &str, times: &[&str], mut seq_num: Option<u64>) -> u64 {
        let mut gateway = self.start(keys, times[0]);
        for time in times {
            set_clock(time);
            while gateway.step().unwrap() {}
            if let Some(seq_num) = seq_num.take() {
                log_on_and_disconnect(&mut gateway, seq_num, unix_nanos(time));
            }
        }
        gateway.crash();
        NOW.set(None);
        self.with_journal(|journal| journal.state().next_out)
    }

    /// Stores records as if the session had sent up to `seq_num` and received one message, at `time`.
    fn trade_through(&self, seq_num: u64, time: &str) {
        let sent = Record::Sent(Sent { seq_num, ..Sent::default() });
        self.with_journal(|journal| {
            journal.append(unix_nanos(time) / 1000, unix_nanos(time), sent).unwrap();
            journal
                .append(
                    unix_nanos(time) / 1000 + 1,
                    unix_nanos(time),
                    Record::Consumed { next_in: 2, frame: b"" },
                )
                .unwrap();
        });
    }

    fn with_journal<R>(&self, work: impl FnOnce(&mut Journal) -> R) -> R {
        let options =
            Options { sync: SyncMode::None, first_segment_len: 0, max_segment_len: 0, retention: None };
        work(
            &mut JournalManager::manual()
                .open(&self.store.path().join("FIX.4.4-A-B"), options)
                .unwrap()
                .journal,
        )
    }
}

#[test]
fn a_restart_neither_misses_a_reset_nor_makes_a_second() {
    for keys in [HOURS, "time_zone = 'America/New_York'\nreset_time = '08:00'"] {
        let fixture = ScheduleFixture::new();
        fixture.run(keys, &["06T09:00"]);
        fixture.trade_through(41, "06T10:00");
        assert_eq!(fixture.run(keys, &["06T11:00", "06T18:00", "07T07:59"]), 42);
        assert_eq!(fixture.run(keys, &["07T08:00"]), 1, "the gateway was down at the reset time");
        fixture.trade_through(7, "07T09:00");
        assert_eq!(fixture.run(keys, &["07T10:00"]), 8);
        assert_eq!(fixture.run(keys, &["06T12:00", "07T10:00"]), 8, "the clock was set back");
        assert_eq!(fixture.run(keys, &["08T07:59"]), 8);
        assert_eq!(
            fixture.run(keys, &["08T07:59", "08T08:00"]),
            1,
            "the gateway was running, on a day of 23 hours"
        );
        fixture.trade_through(3, "08T09:00");
        assert_eq!(fixture.run(keys, &["08T09:01"]), 4);
    }
}

#[test]
fn a_schedule_does_not_reset_if_reset_at_start_time_is_off() {
    let fixture = ScheduleFixture::new();
    let keys = format!("{HOURS}\nreset_at_start_time = false");
    fixture.run(&keys, &["06T09:00"]);
    fixture.trade_through(41, "06T10:00");
    assert_eq!(fixture.run(&keys, &["06T11:00", "09T09:00"]), 42);
}

#[test]
fn an_initiator_connects_only_within_its_hours() {
    let fixture = ScheduleFixture::new();
    let keys = format!("connection_type = 'initiator'\n{HOURS}");
    fixture.peer.set_nonblocking(true).unwrap();
    fixture.run(&keys, &["06T07:00", "06T07:59", "06T17:00"]);
    assert!(fixture.peer.accept().is_err());
    fixture.peer.set_nonblocking(false).unwrap();
    fixture.run(&keys, &["07T07:59", "07T08:00"]);
    assert!(fixture.peer.accept().is_ok());
}

#[test]
fn one_start_with_the_clock_far_ahead_does_not_stop_the_resets() {
    let fixture = ScheduleFixture::new();
    fixture.run(HOURS, &["30T09:00"]);
    fixture.trade_through(5, "30T09:01");
    assert_eq!(
        fixture.run(HOURS, &["10T09:00"]),
        6,
        "numbers in use are kept, since either clock may be wrong"
    );
    fixture.with_journal(|journal| {
        let received = Record::Consumed { next_in: 2, frame: b"" };
        journal.append(unix_nanos("31T00:00") / 1000, unix_nanos("10T10:00"), received).unwrap();
    });
    assert_eq!(fixture.run(HOURS, &["10T11:00", "11T07:59"]), 6);
    assert_eq!(
        fixture.run(HOURS, &["11T08:00"]),
        1,
        "a message from the peer has confirmed the current clock"
    );
}

#[test]
fn a_peers_logon_confirms_the_current_clock_over_an_earlier_one_that_was_ahead() {
    for (seq_num, times, next_out) in
        [(1, &["10T09:00"][..], 2), (2, &["10T09:00"], 7), (2, &["10T09:00", "11T08:00"], 1)]
    {
        let fixture = ScheduleFixture::new();
        fixture.run(HOURS, &["30T09:00"]);
        fixture.trade_through(5, "30T09:01");
        assert_eq!(fixture.run_with_peer(HOURS, times, Some(seq_num)), next_out, "{seq_num}, {times:?}");
    }
}

#[test]
fn unanswered_logons_under_a_wrong_clock_do_not_prevent_a_reset() {
    let fixture = ScheduleFixture::new();
    let keys = format!("connection_type = 'initiator'\n{HOURS}");
    assert_eq!(fixture.run(&keys, &["30T09:00"]), 2);
    assert_eq!(fixture.run(&keys, &["10T07:00"]), 1);
}

#[test]
fn a_period_stored_a_day_ahead_is_corrected_while_its_numbers_are_unused() {
    let fixture = ScheduleFixture::new();
    fixture.run(HOURS, &["11T09:00"]);
    fixture.run(HOURS, &["10T09:00"]);
    fixture.trade_through(5, "12T00:00");
    assert_eq!(fixture.run(HOURS, &["11T09:00"]), 1);
}

#[test]
fn a_clock_that_starts_far_behind_and_is_corrected_resets_nothing() {
    let fixture = ScheduleFixture::new();
    fixture.run(HOURS, &["20T09:00"]);
    fixture.trade_through(5, "20T10:00");
    assert_eq!(fixture.run(HOURS, &["02T12:00", "20T11:00", "19T12:00", "20T12:00"]), 6);
    assert_eq!(
        fixture.run(HOURS, &["02T12:00", "03T08:00", "17T12:00"]),
        6,
        "no message from the peer has confirmed that clock"
    );
    assert_eq!(fixture.run(HOURS, &["18T12:00", "20T13:00"]), 6);
}

#[test]
fn each_period_begins_by_connecting_to_the_first_host() {
    let always = "time_zone = 'America/New_York'\nstart_time = '08:00'\nend_time = '08:00'";
    let closing = ["06T16:59:59", "06T17:00", "07T08:00"];
    for (hours, times) in [(HOURS, &closing[..]), (always, &["07T07:59:59", "07T08:00"])] {
        let fixture = ScheduleFixture::new();
        let backup = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = backup.local_addr().unwrap().port();
        // The first host does not answer the Logon. Within one period, the next attempt would go to the backup.
        fixture.run(&format!("connection_type = 'initiator'\nsocket_connect_port1 = {port}\n{hours}"), times);
        backup.set_nonblocking(true).unwrap();
        assert!(backup.accept().is_err());
        assert!(fixture.peer.accept().and(fixture.peer.accept()).is_ok());
    }
}

#[test]
fn numbers_that_an_operator_sets_after_a_clock_that_was_ahead_survive_a_logon_and_a_restart() {
    for (peer_logs_on, next_out) in [(false, 70), (true, 71)] {
        let fixture = ScheduleFixture::new();
        fixture.run(HOURS, &["30T09:00"]);
        fixture.trade_through(5, "30T09:01");
        let mut gateway = fixture.start(HOURS, "10T09:00");
        with_control(&mut gateway, |control, session| {
            control.set_sequence_numbers(session, Some(SeqNum(1)), Some(SeqNum(70))).unwrap();
        });
        if peer_logs_on {
            log_on_and_disconnect(&mut gateway, 1, unix_nanos("10T09:00"));
        }
        gateway.crash();
        assert_eq!(fixture.run(HOURS, &["10T10:00"]), next_out);
    }
}

#[test]
fn the_status_right_after_a_reset_of_a_disconnected_session_has_the_new_numbers() {
    let fixture = ScheduleFixture::new();
    fixture.run(HOURS, &["06T09:00"]);
    fixture.trade_through(41, "06T10:00");
    let mut gateway = fixture.start(HOURS, "06T11:00");
    let reports = with_control(&mut gateway, |control, session| {
        control.reset(session);
        control.status().unwrap()
    });
    gateway.crash();
    NOW.set(None);
    assert_eq!((reports[0].next_in, reports[0].next_out), (SeqNum(1), SeqNum(1)));
}
