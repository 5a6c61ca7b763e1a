//! Writes the results. Each is written when its scenario ends, so a later failure does not lose it.

mod hlog;
mod json;

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, ensure};
use serde_json::Value;

use super::arguments::BenchArgs;
use super::cores::describe_idle;
use super::loopback::Loopback;
use super::outcome::ScenarioOutcome;
use super::scenario::{Bench, Scenario};
use crate::table::LatencyTable;

pub struct ScenarioReport {
    pub scenario: Scenario,
    pub began: SystemTime,
    pub took: Duration,
    pub outcome: ScenarioOutcome,
}

pub struct ResultWriter {
    json: JsonTarget,
    hlog_folder: Option<PathBuf>,
    setup: Value,
    scenarios: Vec<Value>,
    /// How many scenarios will run if none fails.
    planned: usize,
}

#[derive(PartialEq)]
enum JsonTarget {
    None,
    File(PathBuf),
    /// Instead of the tables.
    Stdout,
}

impl ResultWriter {
    /// Checks that the output paths are writable before anything is measured, and prints the heading.
    pub fn open(arguments: &BenchArgs, bench: &Bench) -> anyhow::Result<Self> {
        if let Some(folder) = &arguments.hlog {
            let probe = fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder));
            probe.with_context(|| cannot_write(folder))?;
        }
        let json = match &arguments.json {
            None => JsonTarget::None,
            Some(path) if path == Path::new("-") => JsonTarget::Stdout,
            Some(path) => {
                fs::File::options()
                    .append(true)
                    .create(true)
                    .open(path)
                    .with_context(|| cannot_write(path))?;
                let is_config = |config: &PathBuf| config.canonicalize().ok() == path.canonicalize().ok();
                ensure!(!arguments.config.iter().any(is_config), "--json would overwrite the configuration");
                JsonTarget::File(path.clone())
            }
        };
        if json != JsonTarget::Stdout {
            match &bench.external {
                None => writeln!(io::stdout(), "{}\n{}", Loopback::DESCRIPTION, bench.cores)?,
                Some(external) => writeln!(
                    io::stdout(),
                    "Against the acceptor of {}. The initiator {}.",
                    external.path.display(),
                    describe_idle(bench.cores.client)
                )?,
            }
        }
        Ok(Self {
            json,
            hlog_folder: arguments.hlog.clone(),
            setup: json::setup(bench),
            scenarios: Vec::new(),
            planned: arguments.scenarios().count(),
        })
    }

    pub fn add(&mut self, report: &ScenarioReport) -> anyhow::Result<()> {
        if let (Some(folder), ScenarioOutcome::Measured(measured)) = (&self.hlog_folder, &report.outcome) {
            let path = folder.join(report.scenario.name()).with_extension("hlog");
            fs::write(&path, hlog::encode(report, measured)?).with_context(|| cannot_write(&path))?;
        }
        self.scenarios.push(json::scenario(report));
        let is_last =
            self.scenarios.len() == self.planned || matches!(report.outcome, ScenarioOutcome::Failed(_));
        let document = json::document(&self.setup, &self.scenarios);
        match &self.json {
            JsonTarget::Stdout if is_last => return Ok(writeln!(io::stdout(), "{document:#}")?),
            JsonTarget::Stdout => return Ok(()),
            JsonTarget::File(path) => {
                fs::write(path, format!("{document:#}\n")).with_context(|| cannot_write(path))?
            }
            JsonTarget::None => {}
        }
        Ok(print(report)?)
    }
}

fn print(report: &ScenarioReport) -> io::Result<()> {
    let name = report.scenario.name();
    match &report.outcome {
        ScenarioOutcome::Measured(measured) => {
            write!(
                io::stdout(),
                "\n{name}: {}\n{}",
                measured.summary,
                LatencyTable(measured.rows.iter().collect())
            )
        }
        ScenarioOutcome::Skipped(reason) => writeln!(io::stdout(), "\n{name}: skipped, since {reason}"),
        // The failure ends the command, and `main` prints it.
        ScenarioOutcome::Failed(_) => Ok(()),
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
