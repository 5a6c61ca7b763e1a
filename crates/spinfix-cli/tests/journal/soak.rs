//! The binary with many sessions for a long time, and how fast each resource grows. Without `SOAK_SECONDS`, the
//! test trades for three seconds.
//!
//! `SOAK_SECONDS=1800 cargo test --release -p spinfix-cli --test journal soak -- --ignored --nocapture`

use std::net::TcpStream;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use spinfix_test_support::cli::client::Client;
use spinfix_test_support::cli::process::Process;
use spinfix_test_support::cli::venue::Venue;
use spinfix_test_support::file_limit::raise_file_limit;

const SESSIONS: usize = 1000;
/// Each session sends one order in this time.
const ROUND: Duration = Duration::from_millis(500);
const RESOURCES: [&str; 7] =
    ["mappings", "descriptors", "threads", "anonymous KiB", "mapped KiB", "page tables KiB", "store files"];

fn sample(process: &Process, venue: &Venue) -> [f64; RESOURCES.len()] {
    let read = |name| fs::read_to_string(format!("/proc/{}/{name}", process.id())).unwrap();
    let status = read("status");
    let field = |name: &str| -> usize {
        let line = status.lines().find_map(|line| line.strip_prefix(name)).expect("the process has ended");
        line.trim_end_matches("kB").trim().parse().unwrap()
    };
    let folders = fs::read_dir(venue.path().join("store")).unwrap();
    [
        read("maps").lines().count(),
        fs::read_dir(format!("/proc/{}/fd", process.id())).unwrap().count(),
        field("Threads:"),
        field("RssAnon:"),
        field("RssFile:") + field("RssShmem:"),
        field("VmPTE:"),
        folders.map(|folder| fs::read_dir(folder.unwrap().path()).map_or(0, Iterator::count)).sum(),
    ]
    .map(|value| value as f64)
}

/// The slope of the least-squares line.
fn slope(points: &[(f64, f64)]) -> f64 {
    let mean = |part: fn(&(f64, f64)) -> f64| points.iter().map(part).sum::<f64>() / points.len() as f64;
    let x_mean = mean(|point| point.0);
    let y_mean = mean(|point| point.1);
    let covariance: f64 = points.iter().map(|(x, y)| (x - x_mean) * (y - y_mean)).sum();
    covariance / points.iter().map(|(x, _)| (x - x_mean).powi(2)).sum::<f64>()
}

#[test]
#[ignore = "needs 4096 open files"]
fn a_thousand_sessions_trade_and_each_resources_slope_is_printed() {
    let seconds = env::var("SOAK_SECONDS").map_or(3, |text| text.parse().expect("SOAK_SECONDS is a number"));
    raise_file_limit();
    let names: Vec<_> = (0..SESSIONS).map(|number| format!("C{number}")).collect();
    let venue = Venue::serving(&names, "");
    let mut process = Process::start(venue.run(&["--app", "executor"]));
    let address = process.address();
    let mut clients: Vec<_> = names
        .iter()
        .map(|name| Client::over(TcpStream::connect(address).unwrap(), "FIX.4.4", name))
        .map(|mut client| {
            client.log_on();
            client
        })
        .collect();

    let start = Instant::now();
    let rounds = (2 * seconds).max(4u32);
    let mut samples = Vec::new();
    for round in 1..=rounds {
        clients.iter_mut().for_each(|client| client.send_order(&round.to_string()));
        clients.iter_mut().for_each(|client| _ = client.expect(&format!("35=8|11={round}")));
        if round % (rounds / 360).max(1) == 0 {
            samples.push((start.elapsed().as_secs_f64() / 3600.0, sample(&process, &venue)));
        }
        thread::sleep((ROUND * round).saturating_sub(start.elapsed()));
    }

    // Buffers and spare segments come into use at first, so only the second half counts.
    let samples = &samples[samples.len() / 2..];
    println!("{SESSIONS} sessions, {rounds} orders each in {:.0?}", start.elapsed());
    println!("{:16} {:>10} {:>10} {:>14}", "", "half way", "end", "slope an hour");
    for (at, name) in RESOURCES.into_iter().enumerate() {
        let points: Vec<_> = samples.iter().map(|(hours, values)| (*hours, values[at])).collect();
        println!("{name:16} {:10} {:10} {:+14.1}", points[0].1, points[points.len() - 1].1, slope(&points));
    }
    // A session maps its current segment and a spare. A third is mapped briefly during a rollover.
    assert!(samples.iter().all(|(_, [mappings, ..])| *mappings < 3.5 * SESSIONS as f64));
    drop(clients);
    process.stop();
}
