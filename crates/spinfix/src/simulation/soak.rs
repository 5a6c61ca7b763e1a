//! A soak test: two gateways trade over loopback for a year of virtual time, and the process must not grow.
//!
//! ```sh
//! cargo test --release -p spinfix --lib a_year -- --ignored --nocapture
//! ```
//!
//! Half of the sessions reset daily and half never do. Half of each group have a retention period. Both gateways restart each week.

use std::fmt::Write;
use std::fs;
use std::ops::Range;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use spinfix_codec::msg_type::{EXECUTION_REPORT, NEW_ORDER_SINGLE};
use spinfix_codec::tag::{CL_ORD_ID, TEXT};
use spinfix_session::{Moment, Now, Reject};
use tempfile::TempDir;

use crate::config::Config;
use crate::gateway::{Gateway, RunMode, SteppedGateway};
use crate::strategy::{Event, Message, Outbox, Rings, Strategy};
use crate::sys::test_hooks::NOW;
use crate::types::session_info::SessionId;

const DAILY: Range<usize> = 0..64;
const NEVER_RESET: Range<usize> = 64..128;
const ALL: Range<usize> = DAILY.start..NEVER_RESET.end;
/// 2024-01-01 00:00:00 UTC.
const START: Duration = Duration::from_secs(1_704_067_200);
const HOUR: Duration = Duration::from_secs(3600);
/// Each session sends an order at these hours. The sessions that reset daily are open from 6 to 22.
const TRADING_HOURS: [u32; 3] = [7, 13, 19];
/// Orders are few and long, so that the journals grow as if there were many.
static PADDING: [u8; 9000] = [b'x'; 9000];
/// In real time, for each wait.
const TIMEOUT: Duration = Duration::from_secs(120);

/// The strategy of both gateways.
#[derive(Default)]
struct SoakStrategy {
    ready: Vec<SessionId>,
    /// The sessions that have not sent the current order yet.
    due: Vec<SessionId>,
    order_id: u64,
    /// How many orders or reports have arrived with the current order id.
    received: usize,
}

impl Strategy for SoakStrategy {
    fn on_message(&mut self, message: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        assert_eq!((message.parse(CL_ORD_ID).ok(), message.deliveries()), (Some(self.order_id), 1));
        self.received += 1;
        if message.msg_type() == NEW_ORDER_SINGLE {
            out.reply(EXECUTION_REPORT, |report| report.set(CL_ORD_ID, self.order_id)).token().unwrap();
        }
        Ok(())
    }

    fn on_event(&mut self, session: SessionId, event: Event<'_>, _: &mut Outbox<'_>) {
        match event {
            Event::Ready => self.ready.push(session),
            Event::LoggedOut(_) => self.ready.retain(|other| *other != session),
            _ => {}
        }
    }

    fn on_idle(&mut self, out: &mut Outbox<'_>) {
        while let Some(&session) = self.due.last()
            && out
                .send(session, NEW_ORDER_SINGLE, |order| {
                    order.set(CL_ORD_ID, self.order_id).set(TEXT, &PADDING[..])
                })
                .is_ok()
        {
            self.due.pop();
        }
    }
}

struct SoakNode {
    gateway: SteppedGateway,
    rings: Rings,
    strategy: SoakStrategy,
}

/// The initiator's configuration if there is a `port` to connect to, and otherwise the acceptor's.
fn config(store: &Path, sessions: Range<usize>, port: Option<u16>) -> Config {
    let mut toml = String::new();
    for number in sessions {
        let role = match port {
            None => format!(
                "role = 'acceptor'\nsender_comp_id = 'VENUE'\ntarget_comp_id = 'C{number}'\n\
                 socket_accept_address = '127.0.0.1'\nsocket_accept_port = 0"
            ),
            Some(port) => format!(
                "role = 'initiator'\nsender_comp_id = 'C{number}'\ntarget_comp_id = 'VENUE'\n\
                 socket_connect_host = '127.0.0.1'\nsocket_connect_port = {port}\nreconnect_interval = 0.05"
            ),
        };
        let hours = if DAILY.contains(&number) { "start_time = '06:00'\nend_time = '22:00'" } else { "" };
        let retention = if number % 2 == 0 { "file_store_retention_days = 5" } else { "" };
        writeln!(
            toml,
            "[[session]]\nbegin_string = 'FIX.4.4'\nuse_data_dictionary = false\ncheck_latency = false\n\
             file_store_path = '{}'\n{role}\n{hours}\n{retention}",
            store.display()
        )
        .unwrap();
    }
    Config::from_toml(&toml).unwrap()
}

impl SoakNode {
    fn start(config: Config) -> Self {
        let builder = Gateway::builder(config).polled_strategy("default");
        let mut gateway = SteppedGateway::new(builder.assemble(RunMode::Simulated).unwrap()).unwrap();
        Self { rings: gateway.take_rings("default").unwrap(), gateway, strategy: SoakStrategy::default() }
    }

    fn step(&mut self) -> bool {
        let polled = self.rings.poll(&mut self.strategy);
        self.gateway.step().unwrap() || polled > 0
    }

    fn run_journal_manager(&self, unix_ns: u64) {
        self.gateway.control().with_journal_manager(|manager| manager.run_once_at(unix_ns));
    }
}

/// The acceptor and the initiator, from a start to a stop.
struct Week {
    nodes: [SoakNode; 2],
    time: Duration,
}

fn set_clock(time: Duration) -> u64 {
    let unix_nanos = (START + time).as_nanos() as u64;
    NOW.set(Some(Now { moment: Moment(time.as_nanos() as u64), unix_nanos }));
    unix_nanos
}

impl Week {
    fn start(folder: &Path, time: Duration) -> Self {
        set_clock(time);
        let venue = config(&folder.join("venue"), ALL, None);
        let (first, _) = venue.sessions().next().unwrap();
        let acceptor = SoakNode::start(venue);
        let port = acceptor.gateway.local_addr(first).unwrap().port();
        Self { nodes: [acceptor, SoakNode::start(config(&folder.join("clients"), ALL, Some(port)))], time }
    }

    /// Virtual time advances only while both gateways are idle.
    fn run_until(&mut self, is_done: impl Fn(&SoakNode) -> bool) {
        let deadline = Instant::now() + TIMEOUT;
        loop {
            let unix_ns = set_clock(self.time);
            if self.nodes.each_mut().map(SoakNode::step) == [false; 2] {
                for node in &self.nodes {
                    node.run_journal_manager(unix_ns);
                }
                if self.nodes.iter().all(&is_done) {
                    return;
                }
                self.time += Duration::from_millis(10);
            }
            let progress =
                self.nodes.each_ref().map(|node| (node.strategy.ready.len(), node.strategy.received));
            assert!(Instant::now() < deadline, "stuck at {:?} with {progress:?}", self.time);
        }
    }

    fn trade_on(&mut self, day: u32) {
        for hour in TRADING_HOURS {
            self.time = HOUR * (24 * day + hour);
            self.run_until(|node| node.strategy.ready.len() == ALL.len());
            for SoakNode { strategy, .. } in &mut self.nodes {
                strategy.order_id += 1;
                strategy.received = 0;
            }
            let client = &mut self.nodes[1].strategy;
            client.due.clone_from(&client.ready);
            self.run_until(|node| node.strategy.received == ALL.len());
        }
        self.time = HOUR * (24 * day + 23);
        self.run_until(|node| node.strategy.ready.len() == NEVER_RESET.len());
    }

    fn stop(mut self) {
        for node in &self.nodes {
            node.gateway.control().stop();
        }
        self.run_until(|node| node.gateway.is_finished());
        drop(self);
        // A real restart begins with an empty heap. This releases only freed memory, so a leak still shows.
        #[cfg(target_env = "gnu")]
        // SAFETY: `malloc_trim` takes no pointer, and does not touch allocated memory.
        unsafe {
            libc::malloc_trim(0);
        }
    }
}

const RESOURCES: [&str; 4] = ["mappings", "descriptors", "resident KiB", "of that, mapped files"];

fn usage() -> [usize; RESOURCES.len()] {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let kib = |name: &str| -> usize {
        let line = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
        line.trim_end_matches("kB").trim().parse().unwrap()
    };
    [
        fs::read_to_string("/proc/self/maps").unwrap().lines().count(),
        fs::read_dir("/proc/self/fd").unwrap().count(),
        kib("VmRSS:"),
        kib("RssFile:") + kib("RssShmem:"),
    ]
}

/// For each store and virtual time, how long an acceptor with these sessions takes to start: the best of five tries.
fn start_times(stores: [(&Path, Duration); 2], sessions: Range<usize>) -> [Duration; 2] {
    let mut best = [Duration::MAX; 2];
    for _ in 0..5 {
        for (best, (store, time)) in best.iter_mut().zip(stores) {
            set_clock(time);
            let config = config(store, sessions.clone(), None);
            let began = Instant::now();
            let node = SoakNode::start(config);
            *best = began.elapsed().min(*best);
            node.gateway.crash();
        }
    }
    best
}

/// For the sessions that reset daily, returns the start-up time at the end divided by the start-up time after one day.
fn soak(days: u32) -> f64 {
    let one_day_folder = TempDir::new().unwrap();
    let full_run_folder = TempDir::new().unwrap();
    let mut week = Week::start(one_day_folder.path(), Duration::ZERO);
    week.trade_on(0);
    week.stop();

    // For each week, the highest usage at the end of a day.
    let mut peaks = Vec::new();
    for monday in (0..days).step_by(7) {
        let mut week = Week::start(full_run_folder.path(), HOUR * 24 * monday);
        let mut peak = [0; RESOURCES.len()];
        for day in monday..days.min(monday + 7) {
            week.trade_on(day);
            for (peak, now) in peak.iter_mut().zip(usage()) {
                *peak = now.max(*peak);
            }
        }
        peaks.push(peak);
        week.stop();
    }

    println!("{:34} {:>10} {:>10}", format!("After {days} days"), "first week", "last week");
    let first = peaks[0];
    let last = peaks[peaks.len() - 1];
    for (index, resource) in RESOURCES.iter().enumerate() {
        println!("{resource:34} {:10} {:10}", first[index], last[index]);
    }
    let stores = [one_day_folder.path().join("venue"), full_run_folder.path().join("venue")];
    let files = [0, 1, 64]
        .map(|number| fs::read_dir(stores[1].join(format!("FIX.4.4-VENUE-C{number}"))).unwrap().count());
    println!(
        "Files of a session that resets daily with retention, without, and of one that never resets: {files:?}"
    );
    let [daily, _] = [(DAILY, "reset daily"), (NEVER_RESET, "never reset")].map(|(sessions, kind)| {
        let [day, end] = start_times([(&stores[0], HOUR * 24), (&stores[1], HOUR * 24 * days)], sessions);
        println!("Start-up of 64 sessions that {kind}: {day:.1?} after a day, {end:.1?} at the end");
        end.as_secs_f64() / day.as_secs_f64()
    });
    assert!(first.into_iter().zip(last).all(|(first, last)| 10 * last <= 11 * first), "{peaks:?}");
    assert!(files[0] < files[1], "retention deleted nothing");
    daily
}

/// Runs the calling test again in a new process, so that other tests do not add to the measured usage.
fn in_own_process(test: impl FnOnce()) {
    const MARKER: &str = "SPINFIX_TEST_CHILD";
    if std::env::var_os(MARKER).is_some() {
        spinfix_test_support::file_limit::raise_file_limit();
        return test();
    }
    let name = std::thread::current().name().unwrap().to_owned();
    let mut command = Command::new(std::env::current_exe().unwrap());
    // With its default dynamic threshold, glibc keeps freed buffers that a really restarted process would not have.
    command.env("MALLOC_MMAP_THRESHOLD_", "131072");
    let output = command
        .args(["--include-ignored", "--nocapture", "--exact", &name])
        .env(MARKER, "1")
        .output()
        .unwrap();
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    print!("{stdout}");
    assert!(output.status.success() && stdout.contains("1 passed"), "{stderr}");
}

#[test]
fn after_a_month_the_process_is_no_larger_than_after_a_week() {
    in_own_process(|| _ = soak(35));
}

#[test]
#[ignore = "long, and needs 4 GB of disk; cargo test --release -p spinfix --lib a_year -- --ignored --nocapture"]
fn after_a_year_the_process_is_no_larger_and_starts_about_as_fast() {
    in_own_process(|| assert!(soak(371) <= 2.0));
}
