//! Orders while the journal moves from segment to segment.

use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};

use crate::client::Client;
use crate::gateway::{BenchGateway, session};
use crate::host;
use crate::options::Options;
use crate::rounds::{Case, Latencies, Rounds, Target};

const LARGE: &str = "LARGE";
const SMALL: &str = "SMALL";
const FIRST_RECORD_OFFSET: u64 = 64;
/// Segments start small whatever their size limit, so the first baseline runs cross a segment boundary.
const BASELINE_ATTEMPTS: u32 = 8;
/// Time for the journal to preallocate the next large segment, which would otherwise disturb the next run.
const PREALLOCATION_WAIT: Duration = Duration::from_millis(300);

pub fn run(options: &Options) -> Result<()> {
    println!("segments: order round trip across journal segments of {} KiB", options.segment_kib);
    let small_keys = format!("file_store_segment_size = '{}KiB'", options.segment_kib);
    let gateway = BenchGateway::start(options, &(session(LARGE, "") + &session(SMALL, &small_keys)))?;
    let mut large = Trader::log_on(&gateway, LARGE)?;
    let mut small = Trader::log_on(&gateway, SMALL)?;
    let orders = options.orders.unwrap_or(10_000);

    let mut changes = 0;
    let mut unpreempted = Rounds::default();
    let rounds = Rounds::alternate(options.rounds.unwrap_or(15), |case| {
        let run =
            if case == Case::Baseline { large.run_without_change(orders)? } else { small.run(orders)? };
        changes += run.changes;
        unpreempted.push(case, run.unpreempted);
        Ok(run.all)
    })?;
    ensure!(changes > 0, "no segment filled: raise --orders or lower --segment-kib");
    rounds.print_heading("no change", "changes");
    rounds.print("p50", 0.5, None);
    rounds.print("p99.9", 0.999, Some(Target::Ratio(2.0)));
    unpreempted.print("p99.9, unpreempted", 0.999, None);
    println!(
        "  {changes} segment changes; unpreempted leaves out the orders during which the client was preempted"
    );
    Ok(())
}

struct Trader {
    client: Client,
    folder: PathBuf,
    segment: u32,
}

#[derive(Default)]
struct SegmentRun {
    all: Latencies,
    /// The orders during which the client was not preempted. On two cores the journal's manager thread shares the
    /// client's core, and that delay is not the gateway's.
    unpreempted: Latencies,
    changes: u32,
}

impl Trader {
    fn log_on(gateway: &BenchGateway, name: &str) -> Result<Self> {
        Ok(Self { client: gateway.log_on(name)?, folder: gateway.journal_folder(name), segment: 0 })
    }

    fn run_without_change(&mut self, orders: u32) -> Result<SegmentRun> {
        for _ in 0..BASELINE_ATTEMPTS {
            let segment = self.segment;
            let run = self.run(orders)?;
            if self.segment == segment {
                return Ok(run);
            }
            std::thread::sleep(PREALLOCATION_WAIT);
        }
        bail!("no run fitted into one segment: lower --orders")
    }

    fn run(&mut self, orders: u32) -> Result<SegmentRun> {
        self.client.warm_up()?;
        let first = self.find_segment()?;
        let mut run = SegmentRun::default();
        for _ in 0..orders {
            let preemptions = host::preemptions()?;
            let round_trip = self.client.order()?;
            run.all.push(round_trip);
            if host::preemptions()? == preemptions {
                run.unpreempted.push(round_trip);
            }
        }
        run.changes = self.find_segment()? - first;
        Ok(run)
    }

    /// The last segment that holds a record. The next one is preallocated, so counting the files would be wrong.
    fn find_segment(&mut self) -> Result<u32> {
        while self.has_record(self.segment + 1)? {
            self.segment += 1;
        }
        ensure!(self.segment > 0, "{} holds no journal", self.folder.display());
        Ok(self.segment)
    }

    fn has_record(&self, segment: u32) -> Result<bool> {
        let path = self.folder.join(format!("{segment:010}.journal"));
        let mut head = [0; 8];
        match File::open(path).and_then(|file| file.read_at(&mut head, FIRST_RECORD_OFFSET)) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error.into()),
            _ => Ok(head != [0; 8]),
        }
    }
}
