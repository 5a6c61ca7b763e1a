//! Building spinfix and the QuickFIX executor.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

const PACKAGE: &str = env!("CARGO_MANIFEST_DIR");

pub struct QuickFix {
    pub program: PathBuf,
    pub dictionary: PathBuf,
}

pub fn spinfix() -> Result<PathBuf> {
    let target = Path::new(PACKAGE).join("../../target");
    let mut command = cargo(&["build", "--release", "--locked", "--package", "spinfix-cli"]);
    output(command.current_dir(Path::new(PACKAGE).join("../..")).arg("--target-dir").arg(&target))?;
    Ok(target.join("release/spinfix"))
}

/// `None` if the compiler or the library is not installed.
pub fn quickfix() -> Result<Option<QuickFix>> {
    // Given a library that it cannot find, g++ prints the bare name.
    let library = output(Command::new("g++").arg("-print-file-name=libquickfix.so"));
    if !library.is_ok_and(|path| path.starts_with('/')) {
        return Ok(None);
    }
    let source = Path::new(PACKAGE).join("quickfix/executor.cpp");
    let program = env::current_exe()?.with_file_name("quickfix-executor");
    let modified = |path: &Path| path.metadata().and_then(|file| file.modified()).ok();
    if modified(&program) <= modified(&source) {
        // QuickFIX 1.15's headers have exception specifications, which C++17 removed.
        let mut command = Command::new("g++");
        command.args(["-O3", "-std=c++14", "-Wno-deprecated", "-pthread"]).arg(source);
        output(command.args(["-lquickfix", "-o"]).arg(&program))?;
    }
    Ok(Some(QuickFix { program, dictionary: dictionary()? }))
}

/// The dictionary file that is built into spinfix, so that both engines validate by the same rules.
fn dictionary() -> Result<PathBuf> {
    let platform = format!("--filter-platform={}-unknown-linux-gnu", env::consts::ARCH);
    let json =
        output(cargo(&["metadata", "--format-version=1", "--locked", &platform]).current_dir(PACKAGE))?;
    let manifest = json.split('"').find(|s| s.contains("/hotfix-dictionary") && s.ends_with("/Cargo.toml"));
    let manifest = Path::new(manifest.context("cargo does not list hotfix-dictionary")?);
    Ok(manifest.with_file_name("src/resources/quickfix/FIX-4.4.xml"))
}

fn cargo(arguments: &[&str]) -> Command {
    let mut command = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    command.args(arguments);
    command
}

fn output(command: &mut Command) -> Result<String> {
    let output =
        command.stderr(Stdio::inherit()).output().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(output.status.success(), "{command:?} ended with {}", output.status);
    Ok(String::from_utf8(output.stdout)?)
}
