//! Where the results go. Each is written when its scenario ends, so a later failure loses none.

mod hlog;
mod json;

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use serde_json::Value;

use super::arguments::Arguments;
use super::cores::habit;
use super::loopback::Loopback;
use super::outcome::{Outcome, Record};
use super::scenario::Bench;
use crate::table::Table;

pub struct Output {
    json: Json,
    hlog_folder: Option<PathBuf>,
    setup: Value,
    scenarios: Vec<Value>,
    /// How many scenarios there are, unless one fails.
    planned: usize,
}

#[derive(PartialEq)]
enum Json {
    None,
    File(PathBuf),
    /// In place of the tables.
    Stdout,
}

impl Output {
    /// Finds a path that cannot be written before anything is measured.
    pub fn open(arguments: &Arguments, bench: &Bench) -> anyhow::Result<Self> {
        if let Some(folder) = &arguments.hlog {
            let probe = fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder));
            probe.with_context(|| cannot_write(folder))?;
        }
        let json = match &arguments.json {
            None => Json::None,
            Some(path) if path == Path::new("-") => Json::Stdout,
            Some(path) => {
                fs::File::options()
                    .append(true)
                    .create(true)
                    .open(path)
                    .with_context(|| cannot_write(path))?;
                let is_config = |config: &PathBuf| config.canonicalize().ok() == path.canonicalize().ok();
                ensure!(!arguments.config.iter().any(is_config), "--json would overwrite the configuration");
                Json::File(path.clone())
            }
        };
        if json != Json::Stdout {
            match &bench.foreign {
                None => writeln!(io::stdout(), "{}\n{}", Loopback::DESCRIPTION, bench.cores)?,
                Some(foreign) => writeln!(
                    io::stdout(),
                    "Against the acceptor of {}. The initiator {}.",
                    foreign.path.display(),
                    habit(bench.cores.client)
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

    pub fn add(&mut self, record: &Record) -> anyhow::Result<()> {
        if let (Some(folder), Outcome::Measured(measured)) = (&self.hlog_folder, &record.outcome) {
            let path = folder.join(record.scenario.name()).with_extension("hlog");
            fs::write(&path, hlog::encode(record, measured)?).with_context(|| cannot_write(&path))?;
        }
        self.scenarios.push(json::scenario(record));
        let is_last = self.scenarios.len() == self.planned || matches!(record.outcome, Outcome::Failed(_));
        let document = json::document(&self.setup, &self.scenarios);
        match &self.json {
            Json::Stdout if is_last => return Ok(writeln!(io::stdout(), "{document:#}")?),
            Json::Stdout => return Ok(()),
            Json::File(path) => {
                fs::write(path, format!("{document:#}\n")).with_context(|| cannot_write(path))?
            }
            Json::None => {}
        }
        Ok(print(record)?)
    }
}

fn print(record: &Record) -> io::Result<()> {
    let name = record.scenario.name();
    match &record.outcome {
        Outcome::Measured(measured) => {
            write!(io::stdout(), "\n{name}: {}\n{}", measured.summary, Table(measured.rows.iter().collect()))
        }
        Outcome::Skipped(reason) => writeln!(io::stdout(), "\n{name}: skipped, since {reason}"),
        // It ends the command, which prints it.
        Outcome::Failed(_) => Ok(()),
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
