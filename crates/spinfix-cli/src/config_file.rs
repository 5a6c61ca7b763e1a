//! Loads a configuration file for a command.

use std::path::Path;

use spinfix::{Config, Diagnostic};

/// Loads a configuration without showing its warnings. A failure lists all the errors.
pub fn load(path: &Path) -> anyhow::Result<Config> {
    Config::load(path).map_err(all_errors)
}

/// All the errors, one on each line. `main` writes the `error:` of the first line.
pub fn all_errors(first: Diagnostic) -> anyhow::Error {
    let others: String = first.others().iter().map(|other| format!("\nerror: {other}")).collect();
    anyhow::anyhow!("{first}{others}")
}
