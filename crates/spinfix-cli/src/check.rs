//! `spinfix check`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use spinfix::Config;

#[derive(clap::Args)]
pub struct Arguments {
    /// A .toml file, or QuickFIX settings under any other name.
    config: PathBuf,
}

pub fn main(arguments: &Arguments) -> anyhow::Result<()> {
    let config = load(&arguments.config)?;
    Ok(write!(io::stdout(), "{config}")?)
}

/// Loads a configuration, and writes its warnings to standard error.
pub fn load(path: &Path) -> anyhow::Result<Config> {
    let config = Config::load(path)?;
    for warning in config.warnings() {
        let _ = writeln!(io::stderr(), "warning: {warning}");
    }
    Ok(config)
}
