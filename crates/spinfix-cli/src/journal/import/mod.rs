//! `spinfix journal import`

mod body;
mod draft;
mod files;
mod index;
mod numbers;
mod plan;
mod warning;

use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use spinfix::Config;
use spinfix::offline::Session;
use spinfix_journal::{Finding, OpenError, Record, scan};

use self::draft::{Draft, Lock};
use self::files::Store;
use self::plan::Plan;
pub use self::warning::warn_of_unimported_stores;
use super::{say, sessions, warn};

/// A file in the session's folder, with the numbers that were imported.
const MARKER: &str = "imported";

#[derive(clap::Args)]
pub struct Arguments {
    /// A .toml file, or QuickFIX settings under any other name.
    config: PathBuf,
    /// Only these sessions, each by its name or its peer's CompID [default: all that have a store]
    #[arg(value_name = "SESSION")]
    sessions: Vec<String>,
    /// Import a store that has lost messages. A ResendRequest for those gets a gap fill.
    #[arg(long)]
    skip_damaged: bool,
}

pub fn main(arguments: &Arguments) -> anyhow::Result<()> {
    let found = choose(&crate::check::load_quietly(&arguments.config)?, arguments)?;
    let (mut prepared, mut errors) = (Vec::new(), Vec::new());
    crate::file_limit::raise_file_limit();
    for (session, store) in &found {
        match prepare(session, store, arguments.skip_damaged) {
            Ok(ready) => prepared.push(ready),
            Err(error) => errors.push(format!("\n  {}: {error:#}", session.name())),
        }
    }
    if !errors.is_empty() {
        let hint = if prepared.is_empty() {
            ""
        } else {
            "\nTo import the other sessions, name them after the configuration"
        };
        bail!("nothing was imported{}{hint}", errors.concat());
    }

    let write = |(plan, _): &(Plan<'_>, Lock)| {
        Draft::write(plan).with_context(|| format!("nothing was imported: {}", plan.session().name()))
    };
    let drafts = prepared.iter().map(write).collect::<anyhow::Result<Vec<_>>>()?;
    prepared.iter().try_for_each(|(plan, _)| plan.check_unchanged()).context("nothing was imported")?;
    draft::install(&drafts)?;
    for (plan, _) in &prepared {
        say(plan);
        plan.warnings().iter().for_each(|text| warn(format_args!("{}: {text}", plan.session().name())));
    }
    Ok(())
}

/// The sessions to import, each with its store.
fn choose(config: &Config, arguments: &Arguments) -> anyhow::Result<Vec<(Session, Store)>> {
    let mut all = files::find(config)?;
    if !arguments.sessions.is_empty() {
        let find = |name: &String| {
            Ok(sessions::named(name, all.iter().map(|(session, _)| session))?.name().to_owned())
        };
        let names = arguments.sessions.iter().map(find).collect::<anyhow::Result<Vec<_>>>()?;
        all.retain(|(session, _)| names.iter().any(|name| name == session.name()));
    }
    let (mut found, mut missing) = (Vec::<(Session, Store)>::new(), Vec::new());
    for (session, store) in all {
        let Some(store) = store else {
            let expected = files::expected_path(&session);
            missing.push(format!(
                "{} has no store to import, such as {}",
                session.name(),
                expected.display()
            ));
            continue;
        };
        if let Some((other, _)) = found.iter().find(|(_, taken)| *taken == store) {
            bail!("{store} may belong to {} or {}; name the one to import", other.name(), session.name());
        }
        found.push((session, store));
    }
    if let Some(first) = missing.first().filter(|_| found.is_empty() || !arguments.sessions.is_empty()) {
        bail!("nothing was imported: {first}");
    }
    ensure!(!found.is_empty(), "nothing was imported: no store in FileStorePath fits a template");
    missing.iter().for_each(warn);
    Ok(found)
}

fn prepare<'a>(
    session: &'a Session,
    store: &'a Store,
    skips_damaged: bool,
) -> anyhow::Result<(Plan<'a>, Lock)> {
    let lock = Lock::take(session.folder())?;
    ensure!(
        !has_messages(session)?,
        "its journal already has messages; to start from {store} instead, move {} away first",
        session.folder().display()
    );
    Ok((Plan::read(session, store, skips_damaged)?, lock))
}

/// Whether the session has sent, received or queued anything. A damaged journal counts, since it may have.
fn has_messages(session: &Session) -> Result<bool, OpenError> {
    enum Stop {
        Found,
        Failed(OpenError),
    }
    impl From<OpenError> for Stop {
        fn from(error: OpenError) -> Self {
            Self::Failed(error)
        }
    }
    if !sessions::has_journal(session) {
        return Ok(false);
    }
    let is_message = |record: Record<'_>| match record {
        // Without PersistMessages, a message looks like the record with which `set-seq` skips numbers.
        Record::Sent(sent) => !sent.frame.is_empty() || sent.token != 0 || !session.persists_messages(),
        Record::Consumed { frame, .. } => !frame.is_empty(),
        Record::Received { .. } | Record::Queued { .. } => true,
        _ => false,
    };
    let outcome = scan(session.folder(), |finding| match finding {
        Finding::Record { entry, .. } if is_message(entry.record) => Err(Stop::Found),
        Finding::Damage(_) => Err(Stop::Found),
        _ => Ok(()),
    });
    match outcome {
        Ok(()) => Ok(false),
        Err(Stop::Found) => Ok(true),
        Err(Stop::Failed(error)) => Err(error),
    }
}

/// `None` if the file does not exist.
fn open_optional(path: &Path) -> anyhow::Result<Option<std::fs::File>> {
    match path.metadata() {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
        // Opening a pipe would block.
        Ok(file) => ensure!(file.is_file(), "{} is not a file", path.display()),
        Err(_) => {}
    }
    std::fs::File::open(path).map(Some).with_context(|| format!("cannot read {}", path.display()))
}
