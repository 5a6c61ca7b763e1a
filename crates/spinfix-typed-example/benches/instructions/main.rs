//! Compares typed messages with access by tag, in instructions counted by callgrind: `cargo bench -p
//! spinfix-typed-example`.

mod read;
mod write;

use std::hint::black_box;
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, ensure};
use spinfix::{FieldError, Fields, Writer};
use spinfix_codec::{DataFields, Decoder, encode};
use spinfix_typed_example::venue::{ExecutionReport, MarketDataSnapshotFullRefresh, NewOrderSingle};

use self::write::Values;

/// The highest allowed ratio of a typed count to the count by tag. Register allocation and inlining make both
/// vary.
const TOLERANCE: f64 = 1.05;

type Write = fn(&mut Writer<'_>, &Values);
type Read = fn(Fields<'_>) -> Result<i64, FieldError>;

/// One message. Each array has the function by tag, then the typed one.
struct Case {
    title: &'static str,
    msg_type: spinfix::MsgType,
    write: [Write; 2],
    read: [Read; 2],
}

const CASES: [Case; 3] = [
    Case {
        title: "an order with 2 parties",
        msg_type: NewOrderSingle::MSG_TYPE,
        write: [write::order_by_tag, write::order_typed],
        read: [read::order_by_tag, read::order_typed],
    },
    Case {
        title: "a report of 12 fields",
        msg_type: ExecutionReport::MSG_TYPE,
        write: [write::report_by_tag, write::report_typed],
        read: [read::report_by_tag, read::report_typed],
    },
    Case {
        title: "a snapshot of 20 levels",
        msg_type: MarketDataSnapshotFullRefresh::MSG_TYPE,
        write: [write::snapshot_by_tag, write::snapshot_typed],
        read: [read::snapshot_by_tag, read::snapshot_typed],
    },
];

fn main() -> anyhow::Result<()> {
    if env::args().any(|argument| argument == "--work") {
        return CASES.iter().try_for_each(work);
    }
    ensure!(!cfg!(debug_assertions), "the counts need a release build; use `cargo bench`");
    let titles = CASES.iter().flat_map(|case| ["write", "read"].map(|verb| format!("{verb} {}", case.title)));
    let mut too_slow = Vec::new();
    println!("{:<32}{:>8}{:>8}", "", "by tag", "typed");
    for (title, [by_tag, typed]) in titles.zip(counts()?.as_chunks().0) {
        println!("{title:<32}{by_tag:>8}{typed:>8}");
        if *typed as f64 > *by_tag as f64 * TOLERANCE {
            too_slow.push(title);
        }
    }
    ensure!(too_slow.is_empty(), "typed access clearly costs more: {}", too_slow.join("; "));
    Ok(())
}

/// The instructions of each call of [`counted`], in order.
fn counts() -> anyhow::Result<Vec<u64>> {
    let folder = tempfile::tempdir()?;
    let output = Command::new("valgrind")
        .args(["--tool=callgrind", "--toggle-collect=counted", "--dump-after=counted"])
        .arg(format!("--callgrind-out-file={}/dump", folder.path().display()))
        .arg(env::current_exe()?)
        .arg("--work")
        .output()
        .context("cannot run valgrind; install it")?;
    ensure!(output.status.success(), "the run failed:\n{}", String::from_utf8_lossy(&output.stderr));
    let count = |number: usize| {
        let dump = fs::read_to_string(folder.path().join(format!("dump.{number}")))?;
        Ok(dump.lines().find_map(|line| line.strip_prefix("totals: ")).context("no total")?.trim().parse()?)
    };
    (1..=4 * CASES.len()).map(count).collect()
}

// SAFETY: no other symbol has this name, by which callgrind finds the function.
#[unsafe(no_mangle)]
#[inline(never)]
fn counted(work: &mut dyn FnMut()) {
    black_box(work)();
    // Without this the call would be a jump, and callgrind would not see the function end.
    black_box(());
}

/// Runs one case both ways. They must give the same result, or the counts would not be comparable.
fn work(case: &Case) -> anyhow::Result<()> {
    let values = Values::sample();
    let mut buffer = [0; 2048];
    let frames = case.write.map(|write| {
        let frame = encode(&mut buffer, "FIX.4.4", case.msg_type, |writer| {
            write::header(writer, &values);
            counted(&mut || write(writer, &values));
            writer
        });
        frame.map(<[u8]>::to_vec)
    });
    let [by_tag, typed] = frames;
    let frame = by_tag?;
    ensure!(frame == typed?, "{} is written differently by tag and typed", case.title);

    let mut decoder = Decoder::new(256);
    let message = decoder.decode(&frame, &DataFields::standard())?;
    let [by_tag, typed] = case.read.map(|read| {
        let mut sum = Ok(0);
        counted(&mut || sum = read(*message));
        sum
    });
    ensure!(by_tag? == typed?, "{} is read differently by tag and typed", case.title);
    Ok(())
}
