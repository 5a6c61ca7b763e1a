//! `spinfix check`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use spinfix::{Config, Diagnostic};

use crate::config_file;

#[derive(clap::Args)]
pub struct CheckArgs {
    /// The configuration: TOML if its name ends in .toml, and QuickFIX settings otherwise.
    config: PathBuf,
    /// Convert QuickFIX settings to TOML. Each secret is replaced by an environment variable, which a warning names.
    #[arg(long)]
    toml: bool,
    /// Copy the secrets into the TOML.
    #[arg(long, requires = "toml")]
    show_secrets: bool,
}

pub fn main(arguments: &CheckArgs) -> anyhow::Result<()> {
    let output = if arguments.toml {
        let (toml, warnings) = Config::cfg_to_toml(&arguments.config, arguments.show_secrets)
            .map_err(config_file::all_errors)?;
        warn(&warnings);
        toml
    } else {
        load(&arguments.config)?.to_string()
    };
    Ok(io::stdout().write_all(output.as_bytes())?)
}

/// Loads a configuration, and writes its warnings to standard error.
pub fn load(path: &Path) -> anyhow::Result<Config> {
    let config = config_file::load(path)?;
    warn(config.warnings());
    crate::journal::warn_of_unimported_stores(&config, path);
    Ok(config)
}

fn warn(warnings: &[Diagnostic]) {
    for warning in warnings {
        let _ = writeln!(io::stderr(), "warning: {warning}");
    }
}
