//! Orders while another session resends its history.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use memchr::memmem;
use spinfix::tag::POSS_DUP_FLAG;
use spinfix_bench::stats::median;

use crate::Options;
use crate::client::Client;
use crate::rounds::{Case, Rounds, Target, Turn};
use crate::venue::{TRADER, Venue, session};

const LAGGARD: &str = "LAGGARD";
const RESEND_PATIENCE: Duration = Duration::from_secs(120);
/// More than PossDupFlag and OrigSendingTime add to a message.
const RESENT_GROWTH: usize = 48;
/// More than a resent report takes.
const TAIL_LEN: usize = 512;

pub fn run(options: &Options) -> Result<()> {
    println!("resend: order round trip while another session resends {} messages", options.resent);
    let venue = Venue::start(options, &(session(TRADER, "") + &session(LAGGARD, "")))?;
    let (mut trader, mut laggard) = (venue.log_on(TRADER)?, venue.log_on(LAGGARD)?);
    let first = laggard.next_in();
    laggard.reserve(64 << 10);
    let history_len = laggard.pipeline(options.resent)?;
    let history = first..=laggard.next_in() - 1;
    // The whole resend is kept and checked afterwards. A client that checked as it read would fall behind, and
    // its orders would meet a gateway that was waiting for room and not resending.
    laggard.reserve(history_len + RESENT_GROWTH * options.resent as usize);

    let mut rates = Vec::new();
    let rounds = Rounds::alternate(options.rounds.unwrap_or(5), |case| {
        trader.warm_up()?;
        if case == Case::Quiet {
            // With the same read between two orders as in the other case.
            return (0..options.orders.unwrap_or(20_000))
                .map(|_| laggard.read().and_then(|_| trader.order()))
                .collect();
        }
        let start = Instant::now();
        let turn = trade_through_resend(&mut trader, &mut laggard, &history)?;
        rates.push(f64::from(options.resent) / start.elapsed().as_secs_f64());
        history.clone().try_for_each(|seq_num| laggard.take("8", seq_num)?.expect(POSS_DUP_FLAG, "Y"))?;
        Ok(turn)
    })?;
    rounds.print_head("quiet", "resend");
    rounds.print("p50", 0.5, None);
    rounds.print("p99.9", 0.999, Some(Target::Ratio(2.0)));
    println!("  the resend ran at {:.0} messages a second", median(&rates));
    Ok(())
}

fn trade_through_resend(
    trader: &mut Client,
    laggard: &mut Client,
    history: &RangeInclusive<u32>,
) -> Result<Turn> {
    let (deadline, mut turn) = (Instant::now() + RESEND_PATIENCE, Turn::new());
    let last_number = format!("\x0134={}\x01", history.end());
    laggard.send_resend_request(*history.start(), *history.end())?;
    loop {
        turn.push(trader.order()?);
        if ends_with_message(laggard.read()?, last_number.as_bytes()) {
            return Ok(turn);
        }
        ensure!(Instant::now() < deadline, "the resend had not ended after {RESEND_PATIENCE:?}");
    }
}

/// Whether the message that holds `field` is at the end of `bytes`, and whole.
fn ends_with_message(bytes: &[u8], field: &[u8]) -> bool {
    let tail = &bytes[bytes.len().saturating_sub(TAIL_LEN)..];
    memmem::find(tail, field).is_some_and(|at| matches!(tail[at..], [.., 1, b'1', b'0', b'=', _, _, _, 1]))
}
