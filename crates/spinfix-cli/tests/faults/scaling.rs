//! How the gateway's CPU time and memory grow with ten and a hundred times the work. Times are only printed.
//!
//! `cargo test --release --test faults scaling:: -- --ignored --nocapture --test-threads 1`

use std::net::SocketAddr;
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use spinfix_test_support::cli::client::{Client, TIME};
use spinfix_test_support::cli::process::Process;
use spinfix_test_support::cli::venue::Venue;
use spinfix_test_support::file_limit::raise_file_limit;

use crate::setup::{RINGS, connect, log_on};
use crate::usage::{MIB, Memory, cpu_time};

#[test]
#[ignore = "a measurement"]
fn cost_grows_no_faster_than_the_sessions() {
    raise_file_limit();
    compare("sessions", [40, 400, 4000], |count| {
        let names: Vec<_> = (0..count).map(|number| format!("C{number}")).collect();
        let mut meter = Meter::start(&names);
        let mut peers: Vec<_> = names.iter().map(|name| log_on(meter.address, name)).collect();
        meter.lap("start and log on");
        for peer in &mut peers {
            let order = peer.order("A");
            trade(peer, 40, &order);
        }
        meter.lap("trade 40 orders each");
        for (peer, name) in peers.iter_mut().zip(&names) {
            peer.send("5", "");
            peer.expect("35=5");
            *peer = connect(meter.address, name);
            peer.send("A", "98=0|108=4|141=Y|");
            peer.expect("35=A");
        }
        meter.lap("log out and reset");
        // The heartbeats of both sides come one by one, which is the worst case for the timers.
        let began = Instant::now();
        for beat in 0..3 * count {
            let due = began + Duration::from_secs(3) * beat as u32 / count as u32;
            thread::sleep(due.saturating_duration_since(Instant::now()));
            peers[beat % count].send("0", "");
        }
        meter.lap("keep alive for 9 s");
        meter
    });
}

#[test]
#[ignore = "a measurement"]
fn cost_grows_no_faster_than_the_sessions_of_a_reload() {
    raise_file_limit();
    compare("sessions", [40, 400, 4000], |count| {
        let names = |prefix| (0..count).map(|number| format!("{prefix}{number}")).collect::<Vec<_>>();
        let mut meter = Meter::start(&names("C"));
        let mut peers: Vec<_> = names("C").iter().map(|name| log_on(meter.address, name)).collect();
        meter.skip();
        meter.reload(&names("C"), "");
        meter.process.wait_for("0 sessions added, 0 removed, 0 restarted");
        meter.lap("reload, nothing changed");
        meter.reload(&names("C"), "MaxLatency=60");
        for mut peer in peers.drain(..) {
            peer.expect("35=5");
            peer.send("5", "");
            peer.expect_close();
        }
        meter.process.wait_for(&format!("{count} restarted"));
        meter.lap("log all out and restart them");
        meter.reload(&names("D"), "");
        meter.process.wait_for(&format!("{count} sessions added, {count} removed"));
        meter.lap("replace all");
        meter
    });
}

#[test]
#[ignore = "a measurement"]
fn cost_grows_no_faster_than_the_size_of_messages() {
    compare("bytes", [10_000, 100_000, 1_000_000], |len| {
        let mut meter = Meter::start(&["A"]);
        let mut peer = log_on(meter.address, "A");
        meter.skip();
        let order = peer.order(&"i".repeat(len));
        trade(&mut peer, 40, &order);
        meter.lap("40 with one long field");
        let order = format!("{}453={}|{}", peer.order("A"), len / 10, "448=party|".repeat(len / 10));
        trade(&mut peer, 40, &order);
        meter.lap("40 with one long group");
        meter
    });
}

#[test]
#[ignore = "a measurement"]
fn cost_grows_no_faster_than_the_gap() {
    compare("messages", [2000, 20_000, 200_000], |count| {
        let mut meter = Meter::start(&["A"]);
        let mut peer = log_on(meter.address, "A");
        let order = peer.order("A");
        meter.skip();
        // The first order is missing, so the others arrive after a gap. Then all are resent.
        peer.next_seq_num += 1;
        write_orders(&mut peer, count - 1, &order);
        peer.expect("35=2|7=2");
        peer.next_seq_num = 2;
        trade(&mut peer, count, &format!("43=Y|122={TIME}|{order}"));
        meter.lap("receive after a gap");
        peer.send("2", "7=3|16=0|");
        (0..count).for_each(|_| assert!(peer.receive().unwrap().has("43=Y")));
        meter.lap("resend at once");
        for begin in (3..count + 3).step_by(100).rev() {
            peer.send("2", &format!("7={begin}|16={begin}|"));
            peer.expect(&format!("34={begin}|43=Y"));
        }
        meter.lap("resend every 100th, backwards");
        meter
    });
}

fn trade(peer: &mut Client, count: usize, order: &str) {
    let mut sender = peer.split();
    thread::scope(|scope| {
        scope.spawn(|| write_orders(&mut sender, count, order));
        (0..count).for_each(|_| assert!(peer.receive().unwrap().has("35=8")));
    });
    peer.next_seq_num = sender.next_seq_num;
}

/// Sends the orders in one write, so that only the gateway limits the speed.
fn write_orders(peer: &mut Client, count: usize, order: &str) {
    let mut bytes = Vec::new();
    (0..count).for_each(|_| bytes.extend_from_slice(peer.next_frame("D", order).bytes()));
    peer.write(&bytes).unwrap();
}

const THREADS: [(&str, &str); 3] = [("CPU", ""), ("loop", "spinfix-loop"), ("journal", "spinfix-journal")];

/// A shorter time is mostly noise, so a ratio is never taken against less.
const MIN_TIME: Duration = Duration::from_millis(1);

struct Lap {
    name: &'static str,
    cpu_times: [Duration; 3],
    memory: Memory,
}

/// A gateway, and what each part of its work has cost.
struct Meter {
    process: Process,
    address: SocketAddr,
    spent: [Duration; 3],
    laps: Vec<Lap>,
    venue: Venue,
}

impl Meter {
    fn start(peers: &[impl AsRef<str>]) -> Self {
        let venue = Venue::serving(peers, "");
        let mut process = Process::start(venue.run(RINGS));
        Self { address: process.address(), process, spent: Default::default(), laps: Vec::new(), venue }
    }

    fn reload(&self, peers: &[String], keys: &str) {
        let settings = std::fs::read_to_string(Venue::serving(peers, keys).path().join("venue.cfg")).unwrap();
        self.venue.write("venue.cfg", &settings);
        self.process.signal(Signal::HUP);
    }

    /// Starts the next lap, without recording the current one.
    fn skip(&mut self) {
        self.spent = THREADS.map(|(_, prefix)| cpu_time(&self.process, prefix));
    }

    fn lap(&mut self, name: &'static str) {
        let before = self.spent;
        self.skip();
        self.laps.push(Lap {
            name,
            cpu_times: std::array::from_fn(|at| self.spent[at] - before[at]),
            memory: Memory::of(&self.process),
        });
    }
}

fn compare(unit: &str, sizes: [usize; 3], run: impl Fn(usize) -> Meter) {
    let runs = sizes.map(|size| run(size).laps);
    for (step, pair) in runs.windows(2).enumerate() {
        println!("\n{} -> {} {unit}", sizes[step], sizes[step + 1]);
        for (small, large) in pair[0].iter().zip(&pair[1]) {
            print!("  {:30}", small.name);
            for (((title, _), before), after) in THREADS.iter().zip(small.cpu_times).zip(large.cpu_times) {
                let ratio = after.div_duration_f64(before.max(MIN_TIME));
                print!(" {title} x{ratio:<4.1} {:5} ms,", after.as_millis());
            }
            let before = small.memory;
            let after = large.memory;
            let anonymous = after.anonymous as f64 / before.anonymous as f64;
            let total = after.total as f64 / before.total as f64;
            println!(
                " RssAnon x{anonymous:.1} {:3} MiB, RSS x{total:.1} {:3} MiB",
                after.anonymous / MIB,
                after.total / MIB
            );
            assert!(anonymous <= 10.0, "memory has grown faster than the {unit}");
        }
    }
}
