//! `spinfix report`

mod axis;
mod distribution;
mod hlog;
mod plot;

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use self::plot::Curve;

#[derive(clap::Args)]
pub struct ReportArgs {
    /// HdrHistogram interval logs, with values in nanoseconds.
    #[arg(required = true, value_name = "FILE.hlog")]
    logs: Vec<PathBuf>,
    /// Where to write the plot [default: the first log's name, ending in .svg]
    #[arg(short, long, value_name = "FILE.svg")]
    output: Option<PathBuf>,
    /// Plot only this tag; may be repeated. '' selects the intervals without a tag.
    #[arg(long = "tag", value_name = "TAG")]
    tags: Vec<String>,
    /// The heading of the plot.
    #[arg(long, default_value = "Latency by percentile")]
    title: String,
}

pub fn main(arguments: &ReportArgs) -> anyhow::Result<()> {
    let curves = read_curves(arguments)?;
    let output = arguments.output.clone().unwrap_or_else(|| arguments.logs[0].with_extension("svg"));
    let is_input =
        |output| arguments.logs.iter().any(|log| log.canonicalize().is_ok_and(|log| log == output));
    ensure!(
        !output.canonicalize().is_ok_and(is_input),
        "{}: the plot would overwrite this log",
        output.display()
    );
    let svg = plot::draw(&arguments.title, &curves).context("cannot draw the plot")?;
    fs::write(&output, svg).with_context(|| format!("cannot write {}", output.display()))?;
    let _ = writeln!(io::stderr(), "wrote {}", output.display());
    Ok(())
}

fn read_curves(arguments: &ReportArgs) -> anyhow::Result<Vec<Curve>> {
    let mut curves = Vec::new();
    let mut known_tags = BTreeSet::new();
    for path in &arguments.logs {
        let tagged = hlog::read(path).with_context(|| path.display().to_string())?;
        let curves_before = curves.len();
        for (tag, distribution) in tagged {
            if arguments.tags.is_empty() || arguments.tags.contains(&tag) {
                curves.push(Curve { name: curve_name(path, &tag, &arguments.logs), distribution });
            }
            known_tags.insert(tag);
        }
        if curves.len() == curves_before {
            let _ =
                writeln!(io::stderr(), "warning: {}: none of the chosen tags has samples", path.display());
        }
    }
    for tag in &arguments.tags {
        ensure!(known_tags.contains(tag), "no log has samples tagged {tag:?}; the tags are {known_tags:?}");
    }
    Ok(curves)
}

/// The shortest name that distinguishes a curve from the others.
fn curve_name(path: &Path, tag: &str, logs: &[PathBuf]) -> String {
    let is_ambiguous = logs.iter().any(|other| other != path && other.file_stem() == path.file_stem());
    let file = path.file_stem().filter(|_| !is_ambiguous).unwrap_or(path.as_os_str()).to_string_lossy();
    match (tag, logs.len()) {
        ("", _) => file.into_owned(),
        (_, 1) => tag.to_owned(),
        _ => format!("{file}: {tag}"),
    }
}
