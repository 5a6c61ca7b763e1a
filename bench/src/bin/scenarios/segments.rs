//! Orders while the journal moves from segment to segment.

use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};

use crate::client::Client;
use crate::rounds::{Case, Rounds, Target, Turn};
use crate::venue::{Venue, session};
use crate::{Options, host};

const LARGE: &str = "LARGE";
const SMALL: &str = "SMALL";
const FIRST_RECORD_OFFSET: u64 = 64;
/// Segments start small whatever their limit, so the first quiet turns meet a change.
const QUIET_ATTEMPTS: u32 = 8;
/// For the next large segment to be prepared, which would disturb the turn that follows.
const SETTLING_TIME: Duration = Duration::from_millis(300);

pub fn run(options: &Options) -> Result<()> {
    println!("segments: order round trip across journal segments of {} KiB", options.segment_kib);
    let small_keys = format!("file_store_segment_size = '{}KiB'", options.segment_kib);
    let venue = Venue::start(options, &(session(LARGE, "") + &session(SMALL, &small_keys)))?;
    let (mut large, mut small) = (Trader::log_on(&venue, LARGE)?, Trader::log_on(&venue, SMALL)?);
    let orders = options.orders.unwrap_or(10_000);

    let (mut changes, mut unpreempted) = (0, Rounds::default());
    let rounds = Rounds::alternate(options.rounds.unwrap_or(15), |case| {
        let turn =
            if case == Case::Quiet { large.turn_without_change(orders)? } else { small.turn(orders)? };
        changes += turn.changes;
        unpreempted.push(case, turn.unpreempted);
        Ok(turn.all)
    })?;
    ensure!(changes > 0, "no segment filled: raise --orders or lower --segment-kib");
    rounds.print_head("no change", "changes");
    rounds.print("p50", 0.5, None);
    rounds.print("p99.9", 0.999, Some(Target::Ratio(2.0)));
    unpreempted.print("p99.9, unpreempted", 0.999, None);
    println!(
        "  {changes} segment changes; unpreempted leaves out the orders in which the client lost its core"
    );
    Ok(())
}

struct Trader {
    client: Client,
    folder: PathBuf,
    segment: u32,
}

#[derive(Default)]
struct WatchedTurn {
    all: Turn,
    /// On two cores the journal's thread shares the client's, and that delay is not the gateway's.
    unpreempted: Turn,
    changes: u32,
}

impl Trader {
    fn log_on(venue: &Venue, name: &str) -> Result<Self> {
        Ok(Self { client: venue.log_on(name)?, folder: venue.journal_folder(name), segment: 0 })
    }

    fn turn_without_change(&mut self, orders: u32) -> Result<WatchedTurn> {
        for _ in 0..QUIET_ATTEMPTS {
            let segment = self.segment;
            let turn = self.turn(orders)?;
            if self.segment == segment {
                return Ok(turn);
            }
            std::thread::sleep(SETTLING_TIME);
        }
        bail!("no turn fitted into one segment: lower --orders")
    }

    fn turn(&mut self, orders: u32) -> Result<WatchedTurn> {
        self.client.warm_up()?;
        let (first, mut turn) = (self.find_segment()?, WatchedTurn::default());
        for _ in 0..orders {
            let preemptions = host::preemptions()?;
            let round_trip = self.client.order()?;
            turn.all.push(round_trip);
            if host::preemptions()? == preemptions {
                turn.unpreempted.push(round_trip);
            }
        }
        turn.changes = self.find_segment()? - first;
        Ok(turn)
    }

    /// The last segment with a record. The one after it is made ahead of time, so files cannot just be counted.
    fn find_segment(&mut self) -> Result<u32> {
        while self.has_record(self.segment + 1)? {
            self.segment += 1;
        }
        ensure!(self.segment > 0, "{} holds no journal", self.folder.display());
        Ok(self.segment)
    }

    fn has_record(&self, segment: u32) -> Result<bool> {
        let (path, mut head) = (self.folder.join(format!("{segment:010}.journal")), [0; 8]);
        match File::open(path).and_then(|file| file.read_at(&mut head, FIRST_RECORD_OFFSET)) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error.into()),
            _ => Ok(head != [0; 8]),
        }
    }
}
