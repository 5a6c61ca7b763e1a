//! Starting a gateway on a large journal, and resending all of it.

use std::fs::{self, File};
use std::path::Path;
use std::time::{Instant, SystemTime};

use anyhow::{Result, ensure};
use rustix::fs::{Advice, fadvise};
use spinfix_bench::stats::{median, percentile};
use spinfix_codec::tag::*;
use spinfix_codec::{Timestamp, encode, msg_type};
use spinfix_journal::{JournalManager, Record, Sent, SyncMode};
use tempfile::TempDir;

use crate::client::{COMP_ID, spin_until};
use crate::gateway::{BenchGateway, TRADER, inline_executor, journal_folder, session};
use crate::host::ResidentMemory;
use crate::options::Options;

/// The gateway's default.
const SEGMENT_LEN: usize = 64 << 20;
/// The bytes that a journal record adds to its message.
const RECORD_OVERHEAD: usize = 48;
const TARGET_S: f64 = 2.0;

pub fn run(options: &Options) -> Result<()> {
    let mut store = TempDir::new()?;
    let folder = journal_folder(store.path(), TRADER);
    let count = write_journal(&folder, (options.journal_mib as usize) << 20)?;
    println!("large: a journal of {} MiB, with {count} reports", options.journal_mib);

    let start = |store| BenchGateway::start_in(store, options, &session(TRADER, ""), inline_executor);
    let mut cold = Vec::new();
    let mut warm = Vec::new();
    ResidentMemory::reset_peak()?;
    for _ in 0..options.rounds.unwrap_or(3) {
        evict(&folder)?;
        for times in [&mut cold, &mut warm] {
            let began = Instant::now();
            let gateway = start(store)?;
            times.push(began.elapsed().as_secs_f64());
            store = gateway.into_store();
        }
    }
    print_start("cold", &cold);
    print_start("warm", &warm);
    println!("  peak resident memory in those starts: {:.0} MiB", ResidentMemory::now()?.peak_mib);
    resend(&start(store)?, count)
}

fn print_start(cache: &str, times: &[f64]) {
    let time = median(times);
    let low = percentile(times, 0.0);
    let high = percentile(times, 1.0);
    let verdict = if time <= TARGET_S { "met" } else { "MISSED" };
    println!(
        "  the gateway's start, {cache} cache: {time:.2} s ({low:.2} to {high:.2})   target {TARGET_S} s: {verdict}"
    );
}

fn resend(gateway: &BenchGateway, count: u32) -> Result<()> {
    let mut client = gateway.connect(TRADER)?;
    client.reserve(256 << 10);
    client.set_next_in(count + 1);
    client.send_logon(None)?;
    spin_until("a Logon", || client.poll_logon())?;

    ResidentMemory::reset_peak()?;
    let before = ResidentMemory::now()?;
    let began = Instant::now();
    client.send_resend_request(1, count)?;
    for seq_num in 1..=count {
        spin_until("a resent report", || client.poll_frame())?;
        client.take("8", seq_num)?.expect(POSS_DUP_FLAG, "Y")?;
    }
    let elapsed = began.elapsed().as_secs_f64();
    let after = ResidentMemory::now()?;
    println!("  all were resent and checked in {elapsed:.1} s");
    println!(
        "  resident memory, with mapped files: {:.0} MiB before the resend, {:.0} MiB at its peak, {:.0} MiB after",
        before.total_mib, after.peak_mib, after.total_mib
    );
    client.ping()
}

/// Writes reports until their records fill `len` bytes, and returns the number of reports.
fn write_journal(folder: &Path, len: usize) -> Result<u32> {
    let mut manager = JournalManager::manual();
    let options = spinfix_journal::Options {
        sync: SyncMode::None,
        first_segment_len: SEGMENT_LEN,
        max_segment_len: SEGMENT_LEN,
        retention: None,
    };
    let mut journal = manager.open(folder, options)?.journal;
    let now = SystemTime::now();
    let time_ns = now.duration_since(SystemTime::UNIX_EPOCH)?.as_nanos() as u64;
    let mut written = 0;
    let mut count = 0;
    let mut buffer = [0; 512];
    while written < len {
        count += 1;
        let frame = report(&mut buffer, count, now.into())?;
        if !journal.has_room(frame.len()) {
            manager.run_once();
            ensure!(journal.has_room(frame.len()), "cannot write the journal: {:?}", journal.space_failure());
        }
        let sent = Sent { seq_num: count.into(), resendable: true, frame, ..Sent::default() };
        journal.append(count.into(), time_ns, Record::Sent(sent))?;
        written += (RECORD_OVERHEAD + frame.len()).next_multiple_of(8);
    }
    Ok(count)
}

fn report(buffer: &mut [u8], seq_num: u32, time: Timestamp) -> Result<&[u8]> {
    Ok(encode(buffer, "FIX.4.4", msg_type::EXECUTION_REPORT, |report| {
        report
            .set(MSG_SEQ_NUM, seq_num)
            .set(SENDER_COMP_ID, COMP_ID)
            .set(SENDING_TIME, time)
            .set(TARGET_COMP_ID, TRADER);
        report.set(ORDER_ID, seq_num).set(CL_ORD_ID, seq_num).set(EXEC_ID, seq_num).set(EXEC_TYPE, 'F');
        report
            .set(ORD_STATUS, '2')
            .set(SYMBOL, "EURUSD")
            .set(SIDE, '1')
            .set(LEAVES_QTY, 0)
            .set(CUM_QTY, 500)
            .set(AVG_PX, "1.0825")
    })?)
}

/// Evicts the files from the page cache. This has no effect on tmpfs.
fn evict(folder: &Path) -> Result<()> {
    for entry in fs::read_dir(folder)? {
        let file = File::open(entry?.path())?;
        file.sync_all()?;
        fadvise(&file, 0, None, Advice::DontNeed)?;
    }
    Ok(())
}
