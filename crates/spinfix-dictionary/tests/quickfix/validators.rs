//! The two validators, with a common type for their results.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use spinfix_codec::Decoder;
use spinfix_dictionary::{Checks, Dictionary};
use tempfile::TempDir;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Accepted,
    /// SessionRejectReason(373) and RefTagID(371).
    Rejected(u32, u32),
    Garbled,
}

/// The four options that both engines have: all on, or all off.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mode {
    Strict,
    Lenient,
}

/// Our validator's result, with an initiator's defaults for the other options.
pub fn ours(dictionary: &Dictionary, mode: Mode, frame: &str) -> Verdict {
    let is_strict = mode == Mode::Strict;
    let checks = Checks {
        section_order: is_strict,
        values_present: is_strict,
        user_defined_tags: is_strict,
        standard_tags: is_strict,
        listed_values_in_groups: false,
        complete_entries: false,
        ..Checks::default()
    };
    let mut decoder = Decoder::new(frame.len() / 3);
    let Ok(message) = decoder.decode(frame.as_bytes(), dictionary.data_fields()) else {
        return Verdict::Garbled;
    };
    match dictionary.validate(&message, &checks) {
        Ok(()) => Verdict::Accepted,
        Err(violation) => Verdict::Rejected(violation.reason as u32, violation.tag.map_or(0, |tag| tag.0)),
    }
}

pub struct QuickFix {
    scratch: TempDir,
}

impl QuickFix {
    pub fn build() -> Self {
        let scratch = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/quickfix/validator.cpp");
        let flags = ["-std=c++14", "-Wno-deprecated", source, "-lquickfix", "-o"];
        output_of(
            Command::new("g++").args(flags).arg(scratch.path().join("validator")),
            "build the validator, which needs g++ and libquickfix-dev",
        );
        Self { scratch }
    }

    pub fn verdicts(
        &self,
        transport: &Path,
        application: &Path,
        mode: Mode,
        frames: &[&str],
    ) -> Vec<Verdict> {
        let input = self.scratch.path().join("messages");
        fs::write(&input, frames.join("\n")).unwrap();
        let mut command = Command::new(self.scratch.path().join("validator"));
        command.args([transport, application]).arg(format!("{mode:?}").to_lowercase());
        let output = output_of(command.stdin(File::open(input).unwrap()), "run QuickFIX's validator");
        let verdict = |line: &str| match line.split_once(' ') {
            Some((reason, tag)) => Verdict::Rejected(reason.parse().unwrap(), tag.parse().unwrap()),
            None if line == "accepted" => Verdict::Accepted,
            None => Verdict::Garbled,
        };
        let verdicts: Vec<_> = output.lines().map(verdict).collect();
        assert_eq!(verdicts.len(), frames.len());
        verdicts
    }
}

/// The folder of QuickFIX's dictionaries. Debian's package has none, but the source of `hotfix-dictionary`
/// includes them.
pub fn dictionary_folder() -> PathBuf {
    let cargo = |arguments: &[&str]| output_of(Command::new(env!("CARGO")).args(arguments), "ask cargo");
    let version = cargo(&["-vV"]);
    let host = version.lines().find_map(|line| line.strip_prefix("host: ")).unwrap();
    let metadata = cargo(&["metadata", "--format-version=1", "--locked", "--filter-platform", host]);
    let metadata: serde_json::Value = serde_json::from_str(&metadata).unwrap();
    let mut packages = metadata["packages"].as_array().unwrap().iter();
    let source = packages.find(|package| package["name"] == "hotfix-dictionary").unwrap();
    Path::new(source["manifest_path"].as_str().unwrap()).with_file_name("src/resources/quickfix")
}

fn output_of(command: &mut Command, purpose: &str) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot {purpose}: {error}"));
    assert!(output.status.success(), "cannot {purpose}:\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}
