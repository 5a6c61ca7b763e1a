//! `spinfix journal import`

mod body;
mod discovery;
mod index;
mod numbers;
mod plan;
mod staging;
mod store;
mod warning;

use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use spinfix::Config;
use spinfix::offline::OfflineSession;
use spinfix_journal::{Finding, OpenError, Record, scan};

use self::plan::ImportPlan;
use self::staging::{FolderLock, StagedJournal};
use self::store::FileStore;
pub use self::warning::warn_of_unimported_stores;
use super::{print_line, sessions, warn};

/// A file in the session's folder, with the numbers that were imported.
const MARKER: &str = "imported";

#[derive(clap::Args)]
pub struct ImportArgs {
    /// The configuration: TOML if the name ends in .toml, and otherwise QuickFIX settings.
    config: PathBuf,
    /// Only these sessions, each by its name or its peer's CompID [default: all that have a store]
    #[arg(value_name = "SESSION")]
    sessions: Vec<String>,
    /// Import a store even if it has lost messages. A ResendRequest for those gets a gap fill.
    #[arg(long)]
    skip_damaged: bool,
}

pub fn main(arguments: &ImportArgs) -> anyhow::Result<()> {
    let found = choose(&crate::config_file::load(&arguments.config)?, arguments)?;
    let mut prepared = Vec::new();
    let mut errors = Vec::new();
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

    let write = |(plan, _): &(ImportPlan<'_>, FolderLock)| {
        StagedJournal::write(plan).with_context(|| format!("nothing was imported: {}", plan.session().name()))
    };
    let journals = prepared.iter().map(write).collect::<anyhow::Result<Vec<_>>>()?;
    prepared.iter().try_for_each(|(plan, _)| plan.check_unchanged()).context("nothing was imported")?;
    staging::install(&journals)?;
    for (plan, _) in &prepared {
        print_line(plan);
        for text in plan.warnings() {
            warn(format_args!("{}: {text}", plan.session().name()));
        }
    }
    Ok(())
}

/// The sessions to import, each with its store.
fn choose(config: &Config, arguments: &ImportArgs) -> anyhow::Result<Vec<(OfflineSession, FileStore)>> {
    let mut all = discovery::find(config)?;
    if !arguments.sessions.is_empty() {
        let find = |name: &String| {
            Ok(sessions::named(name, all.iter().map(|(session, _)| session))?.name().to_owned())
        };
        let names = arguments.sessions.iter().map(find).collect::<anyhow::Result<Vec<_>>>()?;
        all.retain(|(session, _)| names.iter().any(|name| name == session.name()));
    }
    let mut found = Vec::<(OfflineSession, FileStore)>::new();
    let mut missing = Vec::new();
    for (session, store) in all {
        let Some(store) = store else {
            let expected = discovery::expected_path(&session);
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
    ensure!(!found.is_empty(), "nothing was imported: no store in FileStorePath matches a template");
    missing.iter().for_each(warn);
    Ok(found)
}

fn prepare<'a>(
    session: &'a OfflineSession,
    store: &'a FileStore,
    skips_damaged: bool,
) -> anyhow::Result<(ImportPlan<'a>, FolderLock)> {
    let lock = FolderLock::take(session.folder())?;
    ensure!(
        !has_messages(session)?,
        "its journal already has messages; to start from {store} instead, move {} away first",
        session.folder().display()
    );
    Ok((ImportPlan::read(session, store, skips_damaged)?, lock))
}

/// Whether the session has sent, received or queued anything. Also true for a damaged journal, which may have
/// had messages.
fn has_messages(session: &OfflineSession) -> Result<bool, OpenError> {
    enum ScanStop {
        Found,
        Failed(OpenError),
    }
    impl From<OpenError> for ScanStop {
        fn from(error: OpenError) -> Self {
            Self::Failed(error)
        }
    }
    if !sessions::has_journal(session) {
        return Ok(false);
    }
    let is_message = |record: Record<'_>| match record {
        // With PersistMessages=N, a message looks like the record that `set-seq` writes to skip numbers.
        Record::Sent(sent) => !sent.frame.is_empty() || sent.token != 0 || !session.persists_messages(),
        Record::Consumed { frame, .. } => !frame.is_empty(),
        Record::Received { .. } | Record::Queued { .. } => true,
        _ => false,
    };
    let outcome = scan(session.folder(), |finding| match finding {
        Finding::Record { entry, .. } if is_message(entry.record) => Err(ScanStop::Found),
        Finding::Damage(_) => Err(ScanStop::Found),
        _ => Ok(()),
    });
    match outcome {
        Ok(()) => Ok(false),
        Err(ScanStop::Found) => Ok(true),
        Err(ScanStop::Failed(error)) => Err(error),
    }
}
