//! Instruction counts by callgrind, which a noisy host does not change:
//! `cargo run --release -p spinfix-bench --bin instructions`.

mod memory;
mod work;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, ensure};
use clap::Parser;

use self::work::Work;

/// How far above its recorded count a piece of work may be. Compilers differ by a few percent.
const TOLERANCE: f64 = 1.10;

/// Counts the instructions of the hot path, and fails on a clear rise.
#[derive(Parser)]
struct Arguments {
    /// Keep callgrind's files in this folder, for callgrind_annotate.
    #[arg(long, value_name = "FOLDER")]
    keep: Option<PathBuf>,
    /// Do this work; callgrind runs the program so.
    #[arg(long, hide = true)]
    work: Option<Work>,
}

fn main() -> anyhow::Result<()> {
    let arguments = Arguments::parse();
    if let Some(work) = arguments.work {
        return work.run();
    }
    ensure!(!cfg!(debug_assertions), "the counts are those of a release build; add --release");
    let temporary = tempfile::tempdir()?;
    let folder = arguments.keep.as_deref().unwrap_or(temporary.path());
    fs::create_dir_all(folder)?;
    println!("{:<44}{:>14}{:>10}", "", "instructions", "recorded");
    let mut risen = Vec::new();
    for (work, title, recorded) in Work::RECORDED {
        let count = count(work, folder)?;
        println!("{title:<44}{count:>14}{recorded:>10}");
        risen.extend((count as f64 > recorded as f64 * TOLERANCE).then_some(title));
    }
    if !spinfix_codec::Scanner::detect().is_avx2() {
        println!("The recorded counts are for x86-64 with AVX2, so they say nothing here.");
        return Ok(());
    }
    ensure!(risen.is_empty(), "clearly more instructions than recorded: {}", risen.join("; "));
    Ok(())
}

/// The median of the stretches between a pair of marks.
fn count(work: Work, folder: &Path) -> anyhow::Result<u64> {
    let dumps = folder.join(work.name());
    let output = Command::new("valgrind")
        .args(["--tool=callgrind", "--separate-threads=yes", "--fair-sched=yes", "--dump-instr=yes"])
        .args(["--zero-before=count_from_here", "--dump-before=count_to_here"])
        .arg(format!("--callgrind-out-file={}", dumps.display()))
        .arg(env::current_exe()?)
        .args(["--work", &work.name()])
        .output()
        .context("cannot run valgrind; install it")?;
    ensure!(output.status.success(), "the run failed:\n{}", String::from_utf8_lossy(&output.stderr));
    let mut counts = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_name().to_string_lossy().starts_with(&format!("{}.", work.name())) {
            counts.extend(marked_total(&fs::read_to_string(entry.path())?));
        }
    }
    ensure!(counts.len() == work::REPEATS, "callgrind wrote {} of {} counts", counts.len(), work::REPEATS);
    counts.sort_unstable();
    Ok(counts[counts.len() / 2])
}

/// The count of a dump that a mark caused.
fn marked_total(dump: &str) -> Option<u64> {
    let total = dump.lines().find_map(|line| line.strip_prefix("totals: ")?.trim().parse().ok());
    total.filter(|total| *total > 0 && dump.contains("Trigger: --dump-before"))
}
