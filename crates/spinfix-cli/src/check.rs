//! `spinfix check`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use spinfix::{Config, Diagnostic};

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration: TOML if its name ends in .toml, and QuickFIX settings otherwise.
    config: PathBuf,
    /// Convert QuickFIX settings to TOML. Each secret is replaced by an environment variable, which a warning names.
    #[arg(long)]
    toml: bool,
    /// Copy the secrets into the TOML.
    #[arg(long, requires = "toml")]
    show_secrets: bool,
}

pub fn main(arguments: &Arguments) -> anyhow::Result<()> {
    let output = if arguments.toml {
        let (toml, warnings) =
            Config::cfg_to_toml(&arguments.config, arguments.show_secrets).map_err(with_others)?;
        warn(&warnings);
        toml
    } else {
        load(&arguments.config)?.to_string()
    };
    Ok(io::stdout().write_all(output.as_bytes())?)
}

/// Loads a configuration, and writes its warnings to standard error.
pub fn load(path: &Path) -> anyhow::Result<Config> {
    let config = load_quietly(path)?;
    warn(config.warnings());
    crate::journal::warn_of_unimported_stores(&config, path);
    Ok(config)
}

/// Loads a configuration without showing its warnings. A failure lists all its errors.
pub fn load_quietly(path: &Path) -> anyhow::Result<Config> {
    Config::load(path).map_err(with_others)
}

/// All the errors, one on each line. `main` writes the first line's `error:`.
fn with_others(first: Diagnostic) -> anyhow::Error {
    let others: String = first.others().iter().map(|other| format!("\nerror: {other}")).collect();
    anyhow::anyhow!("{first}{others}")
}

fn warn(warnings: &[Diagnostic]) {
    for warning in warnings {
        let _ = writeln!(io::stderr(), "warning: {warning}");
    }
}
