//! Orders while another session resends its history.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use memchr::memmem;
use spinfix::tag::POSS_DUP_FLAG;
use spinfix_bench::stats::median;

use crate::client::Client;
use crate::gateway::{BenchGateway, TRADER, session};
use crate::options::Options;
use crate::rounds::{Case, Latencies, Rounds, Target};

const REQUESTER: &str = "RESENDS";
const RESEND_TIMEOUT: Duration = Duration::from_secs(120);
/// An upper bound on the bytes that PossDupFlag and OrigSendingTime add to a message.
const RESENT_GROWTH: usize = 48;
/// An upper bound on the length of a resent report.
const TAIL_LEN: usize = 512;

pub fn run(options: &Options) -> Result<()> {
    println!("resend: order round trip while another session resends {} messages", options.resent);
    let gateway = BenchGateway::start(options, &(session(TRADER, "") + &session(REQUESTER, "")))?;
    let mut trader = gateway.log_on(TRADER)?;
    let mut requester = gateway.log_on(REQUESTER)?;
    let first = requester.next_in();
    requester.reserve(64 << 10);
    let history_len = requester.pipeline(options.resent)?;
    let history = first..=requester.next_in() - 1;
    // The whole resend is buffered and checked afterwards. A client that checked while reading would be too slow,
    // and the timed orders would then find the gateway waiting for socket space instead of resending.
    requester.reserve(history_len + RESENT_GROWTH * options.resent as usize);

    let mut rates = Vec::new();
    let rounds = Rounds::alternate(options.rounds.unwrap_or(5), |case| {
        trader.warm_up()?;
        if case == Case::Baseline {
            // Read between orders, as the variant does.
            return (0..options.orders.unwrap_or(20_000))
                .map(|_| requester.read().and_then(|_| trader.order()))
                .collect();
        }
        let start = Instant::now();
        let latencies = trade_through_resend(&mut trader, &mut requester, &history)?;
        rates.push(f64::from(options.resent) / start.elapsed().as_secs_f64());
        history.clone().try_for_each(|seq_num| requester.take("8", seq_num)?.expect(POSS_DUP_FLAG, "Y"))?;
        Ok(latencies)
    })?;
    rounds.print_heading("quiet", "resend");
    rounds.print("p50", 0.5, None);
    rounds.print("p99.9", 0.999, Some(Target::Ratio(2.0)));
    println!("  the resend ran at {:.0} messages a second", median(&rates));
    Ok(())
}

fn trade_through_resend(
    trader: &mut Client,
    requester: &mut Client,
    history: &RangeInclusive<u32>,
) -> Result<Latencies> {
    let deadline = Instant::now() + RESEND_TIMEOUT;
    let mut latencies = Latencies::new();
    let last_number = format!("\x0134={}\x01", history.end());
    requester.send_resend_request(*history.start(), *history.end())?;
    loop {
        latencies.push(trader.order()?);
        if ends_with_message(requester.read()?, last_number.as_bytes()) {
            return Ok(latencies);
        }
        ensure!(Instant::now() < deadline, "the resend had not ended after {RESEND_TIMEOUT:?}");
    }
}

/// Whether `bytes` ends with a complete message that contains `field`.
fn ends_with_message(bytes: &[u8], field: &[u8]) -> bool {
    let tail = &bytes[bytes.len().saturating_sub(TAIL_LEN)..];
    memmem::find(tail, field).is_some_and(|at| matches!(tail[at..], [.., 1, b'1', b'0', b'=', _, _, _, 1]))
}
