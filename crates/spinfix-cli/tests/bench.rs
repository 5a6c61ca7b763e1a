//! `spinfix bench`: checks the shape and the counts of its output, never the times.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::process::Command;
use std::sync::mpsc;

use rustix::net::{AddressFamily, SocketType};
use serde_json::Value;
use spinfix::msg_type::{EXECUTION_REPORT, NEWS};
use spinfix::tag::{CL_ORD_ID, ORD_STATUS, TEXT};
use spinfix::{Config, Event, Gateway, Message, Outbox, Reject, SessionId, Strategy};
use spinfix_test_support::TIMEOUT;
use spinfix_test_support::cli::process::{Ended, Process, spinfix};
use tempfile::TempDir;

const SMALL: &str =
    "--unpinned --starts 2 --logons 3 --gap 4 --orders 20 --rate 1000 --burst 50 --warmup 5 --window 8";

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn run(&self, line: &str) -> Ended {
        Process::start(spinfix(self.0.path(), &line.split_whitespace().collect::<Vec<_>>())).finish()
    }

    fn bench(&self, flags: &str) -> Ended {
        self.run(&format!("bench {SMALL} {flags}"))
    }

    fn json(&self, flags: &str) -> Value {
        let ended = self.bench(&format!("--json - --timeout 50 {flags}"));
        assert_eq!(ended.code, Some(0), "{ended:?}");
        serde_json::from_str(&ended.stdout).unwrap()
    }

    fn write(&self, name: &str, defaults: &str, sessions: usize, [venue, client]: [&str; 2]) -> Config {
        let mut text =
            format!("[defaults]\nbegin_string = 'FIX.4.4'\nuse_data_dictionary = false\n{defaults}\n");
        text.extend(
            (0..sessions).map(|n| format!("[[session]]\n{venue}_comp_id = 'V'\n{client}_comp_id = 'C{n}'\n")),
        );
        fs::write(self.0.path().join(name), text).unwrap();
        Config::load(self.0.path().join(name)).unwrap()
    }

    fn write_client(&self, port: u16, sessions: usize, keys: &str) -> Config {
        let keys = format!(
            "role = 'initiator'\nsocket_connect_host = '127.0.0.1'\nsocket_connect_port = {port}\n\
             file_store_path = 'client'\nreconnect_interval = 0.01\n{keys}"
        );
        self.write("client.toml", &keys, sessions, ["target", "sender"])
    }

    /// Starts an acceptor, and writes a `client.toml` that connects to it.
    fn venue(&self, venue: Venue, sessions: usize) -> (Gateway, u16) {
        let keys = "role = 'acceptor'\nsocket_accept_address = '127.0.0.1'\nsocket_accept_port = 0\nfile_store_path = 'venue'";
        let config = self.write("venue.toml", keys, sessions, ["sender", "target"]);
        let first = config.sessions().next().unwrap().0;
        let gateway = Gateway::builder(config).strategy("venue", venue).start().unwrap();
        let port = gateway.local_addr(first).unwrap().port();
        self.write_client(port, sessions, "");
        (gateway, port)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Venue {
    AcknowledgesAndFills,
    RejectsOrders,
    RejectsMessages,
    Silent,
    Greets,
}

impl Strategy for Venue {
    fn on_message(&mut self, order: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        let statuses = match self {
            Self::AcknowledgesAndFills => "02",
            Self::RejectsOrders => "8",
            Self::RejectsMessages => return Err(Reject::unsupported_message_type()),
            Self::Silent | Self::Greets => "",
        };
        let id = order.get(CL_ORD_ID)?;
        for status in statuses.chars() {
            out.reply(EXECUTION_REPORT, |report| {
                report.set(CL_ORD_ID, id).set(ORD_STATUS, status).set(TEXT, "as you see")
            });
        }
        Ok(())
    }

    fn on_event(&mut self, _: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        if *self == Self::Greets && matches!(event, Event::Ready) {
            out.reply(NEWS, |news| news.set(TEXT, "hello"));
        }
    }
}

fn scenario<'a>(json: &'a Value, name: &str) -> &'a Value {
    let found = json["scenarios"].as_array().unwrap().iter().find(|scenario| scenario["name"] == name);
    found.unwrap_or_else(|| panic!("{name} is missing from {json:#}"))
}

#[track_caller]
fn assert_count(json: &Value, name: &str, row: &str, count: u64) {
    let row = &scenario(json, name)["latencies_ns"][row];
    assert_eq!(row["count"], count, "{name}: {json:#}");
    let times = ["min", "p50", "p90", "p99", "p99.9", "p99.99", "max"].map(|key| row[key].as_u64().unwrap());
    assert!(times.is_sorted(), "{row}");
}

#[track_caller]
fn assert_fails(ended: &Ended, words: &str) {
    assert!(matches!(ended.code, Some(1 | 2)) && ended.stderr.contains(words), "no {words:?} in {ended:?}");
}

#[test]
fn every_scenario_has_the_samples_that_were_asked_for() {
    for placement in ["inline", "ring"] {
        let json = Folder::new().json(&format!("--sessions 6 --placement {placement}"));
        assert_eq!(json["setup"]["placement"], placement);
        for (name, count) in
            [("logon-cold", 2), ("logon-warm", 3), ("logon-gap", 3), ("logon-tls", 3), ("logon-many", 6)]
        {
            assert_count(&json, name, "initiator.logon-to-ready", count);
            assert_count(&json, name, "acceptor.logon-to-ready", count);
        }
        assert_count(&json, "logon-gap", "dial-to-recovered", 3);
        assert_count(&json, "logon-tls", "acceptor.tls", 3);
        assert_count(&json, "logon-many", "start-to-all-ready", 1);
        assert_count(&json, "round-trip", "from-intended-send", 20);
        assert_count(&json, "throughput", "from-actual-send", 50);
        assert!(scenario(&json, "throughput")["orders_per_second"].is_u64());
    }
}

#[test]
fn each_logon_of_the_gap_scenario_asks_for_a_resend() {
    let ended = Folder::new().bench("-s logon-gap --log info");
    assert_eq!(
        ended.stderr.lines().filter(|line| line.contains("asked for the messages")).count(),
        3,
        "{ended:?}"
    );
}

#[test]
fn it_prints_a_table_and_writes_logs_that_report_plots() {
    let folder = Folder::new();
    let ended = folder.bench("-s round-trip,logon-warm --hlog logs --json out.json");
    assert_eq!((ended.code, ended.stderr.as_str()), (Some(0), ""), "a pipe gets no progress bar");
    let row = ended.stdout.lines().find_map(|line| line.strip_prefix("from-intended-send")).unwrap();
    let cells: Vec<f64> = row.split_whitespace().map(|cell| cell.parse().unwrap()).collect();
    assert!(cells.len() == 6 && cells[0] == 20.0, "{ended:?}");
    let json: Value = serde_json::from_slice(&fs::read(folder.0.path().join("out.json")).unwrap()).unwrap();
    assert_eq!(json["scenarios"].as_array().unwrap().len(), 2);

    let report = folder.run("report logs/round-trip.hlog logs/logon-warm.hlog -o plot.svg");
    assert_eq!(report.code, Some(0), "{report:?}");
    let plot = fs::read_to_string(folder.0.path().join("plot.svg")).unwrap();
    assert!(
        plot.contains("round-trip: from-intended-send")
            && plot.contains("logon-warm: acceptor.logon-to-ready")
    );
}

#[test]
fn an_external_acceptor_is_measured_where_possible_and_its_sequence_numbers_are_kept() {
    let folder = Folder::new();
    let _venue = folder.venue(Venue::AcknowledgesAndFills, 1);
    // The acceptor would refuse the second run if the first had lost its sequence numbers.
    for _ in 0..2 {
        let json = folder.json("--config client.toml");
        assert_count(&json, "logon-cold", "initiator.logon-to-ready", 2);
        assert_count(&json, "logon-warm", "initiator.logon-to-ready", 3);
        assert_count(&json, "round-trip", "from-intended-send", 20);
        assert_count(&json, "throughput", "from-actual-send", 50);
        for (name, reason) in [("logon-gap", "journal"), ("logon-tls", "TLS"), ("logon-many", "one session")]
        {
            let skipped = scenario(&json, name);
            assert!(
                skipped["status"] == "skipped" && skipped["reason"].as_str().unwrap().contains(reason),
                "{skipped}"
            );
        }
    }
}

#[test]
fn all_sessions_of_a_configuration_log_on_at_once() {
    let folder = Folder::new();
    let _venue = folder.venue(Venue::Silent, 3);
    assert_count(
        &folder.json("--config client.toml -s logon-many"),
        "logon-many",
        "initiator.logon-to-ready",
        3,
    );
}

#[test]
fn a_message_that_another_program_has_not_finished_stays_in_its_journal() {
    struct Crashes(mpsc::Sender<u64>);
    impl Strategy for Crashes {
        fn on_message(&mut self, message: Message<'_>, _: &mut Outbox<'_>) -> Result<(), Reject> {
            self.0.send(message.id().get()).unwrap();
            std::panic::resume_unwind(Box::new(()))
        }
    }
    let folder = Folder::new();
    let (_venue, port) = folder.venue(Venue::Greets, 1);
    let first_delivery = || {
        let (tell, ids) = mpsc::channel();
        let _program = Gateway::builder(folder.write_client(port, 1, ""))
            .strategy("own", Crashes(tell))
            .start()
            .unwrap();
        ids.recv_timeout(TIMEOUT).unwrap()
    };
    let unfinished = first_delivery();
    assert_fails(&folder.bench("--config client.toml"), "has not finished");
    assert_eq!(first_delivery(), unfinished);
}

#[test]
fn orders_that_are_rejected_or_unanswered_end_the_run() {
    for (venue, timeout, words) in [
        (Venue::RejectsOrders, 50, "rejected an order: as you see"),
        (Venue::RejectsMessages, 50, "rejected a message"),
        (Venue::Silent, 3, "0 of 25 orders were answered"),
    ] {
        let folder = Folder::new();
        let _venue = folder.venue(venue, 1);
        let ended = folder
            .bench(&format!("--config client.toml -s round-trip,throughput --json - --timeout {timeout}"));
        assert_fails(&ended, words);
        let json: Value = serde_json::from_str(&ended.stdout).unwrap();
        assert!(json["scenarios"][0]["status"] == "failed" && json["scenarios"][1].is_null(), "{json}");
    }
}

#[test]
fn a_peer_that_is_down_or_refuses_the_logon_is_an_error() {
    let folder = Folder::new();
    // Bound and not listening, so that nobody else can take the port.
    let socket = rustix::net::socket(AddressFamily::INET, SocketType::STREAM, None).unwrap();
    rustix::net::bind(&socket, &SocketAddr::from((Ipv4Addr::LOCALHOST, 0))).unwrap();
    let address = SocketAddr::try_from(rustix::net::getsockname(&socket).unwrap()).unwrap();
    folder.write_client(address.port(), 1, "");
    assert_fails(&folder.bench("--config client.toml --timeout 1"), "was not ready within 1s");

    let (_venue, port) = folder.venue(Venue::Silent, 1);
    folder.write_client(port, 2, "");
    assert_fails(&folder.bench("--config client.toml"), "C1->V could not log on");
}

#[test]
fn the_soft_limit_on_files_is_raised_and_a_low_hard_one_is_an_error() {
    let folder = Folder::new();
    let under = |limit: &str| {
        let mut shell = Command::new("sh");
        let script = format!("ulimit {limit} && exec \"$0\" bench --unpinned -s logon-many --sessions 30");
        shell.current_dir(folder.0.path()).args(["-c", &script, env!("CARGO_BIN_EXE_spinfix")]);
        Process::start(shell).finish()
    };
    assert_eq!(under("-Sn 50").code, Some(0));
    assert_fails(&under("-n 50"), "30 sessions need 184 file descriptors");
}

#[test]
fn bad_flags_and_unsuitable_configurations_are_explained() {
    let folder = Folder::new();
    let (_venue, port) = folder.venue(Venue::Silent, 1);
    for (flags, words) in [
        ("--rate 0", "--rate"),
        ("-s logon", "logon-cold"),
        ("--field 11=A", "has this tag already"),
        ("--field account", "TAG=VALUE"),
        ("--price cheap", "--price"),
        ("--client-core 1 --acceptor-core 1", "cannot share core 1"),
        ("--placement inline --strategy-core 1", "needs --placement ring"),
        ("--unpinned --json missing/out.json", "cannot write missing/out.json"),
        ("--unpinned --hlog client.toml", "cannot write client.toml"),
        ("--config client.toml --sessions 5", "cannot be used with"),
        ("--unpinned --config client.toml --json client.toml", "would overwrite the configuration"),
        ("--unpinned --config venue.toml", "is an acceptor"),
    ] {
        assert_fails(&folder.run(&format!("bench {flags}")), words);
    }
    folder.write_client(port, 1, "username = 'u'\npassword = 'the old one'\nnew_password = 'the new one'");
    assert_fails(&folder.bench("--config client.toml"), "NewPassword would change");
    assert!(folder.run("bench --help").stdout.contains("SENDS REAL ORDERS"));
}
