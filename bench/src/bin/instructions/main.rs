//! Counts instructions with callgrind, so the result does not depend on the host's load:
//! `cargo run --release -p spinfix-bench --bin instructions`.

mod markers;
mod memory_transport;
mod workload;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, ensure};
use clap::Parser;

use self::markers::REPEATS;
use self::workload::Workload;

/// The largest allowed ratio of a count to its recorded value. Compilers differ by a few percent.
const TOLERANCE: f64 = 1.10;

/// Counts the instructions of the hot path, and fails if a count is more than 10% above its recorded value.
#[derive(Parser)]
struct Arguments {
    /// Keep callgrind's files in this folder, for callgrind_annotate.
    #[arg(long, value_name = "FOLDER")]
    keep: Option<PathBuf>,
    /// Run only this workload. The program passes this option to itself under callgrind.
    #[arg(long, hide = true)]
    work: Option<Workload>,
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
    let mut regressions = Vec::new();
    for (work, title, recorded) in Workload::RECORDED {
        let count = count(work, folder)?;
        println!("{title:<44}{count:>14}{recorded:>10}");
        if count as f64 > recorded as f64 * TOLERANCE {
            regressions.push(title);
        }
    }
    if !spinfix_codec::Scanner::detect().is_avx2() {
        println!("The recorded counts are for x86-64 with AVX2, so they do not apply to this host.");
        return Ok(());
    }
    ensure!(regressions.is_empty(), "clearly more instructions than recorded: {}", regressions.join("; "));
    Ok(())
}

/// Runs a workload under callgrind, and returns the median of its counts.
fn count(work: Workload, folder: &Path) -> anyhow::Result<u64> {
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
    ensure!(counts.len() == REPEATS, "callgrind wrote {} of {REPEATS} counts", counts.len());
    counts.sort_unstable();
    Ok(counts[counts.len() / 2])
}

/// The instruction count in a callgrind dump, if `count_to_here` triggered that dump.
fn marked_total(dump: &str) -> Option<u64> {
    let total = dump.lines().find_map(|line| line.strip_prefix("totals: ")?.trim().parse().ok());
    total.filter(|total| *total > 0 && dump.contains("Trigger: --dump-before"))
}
