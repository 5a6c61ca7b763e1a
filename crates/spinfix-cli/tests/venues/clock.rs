//! The time of day for a gateway and its mock, so that an example's schedule is tested as it is shipped.

use std::cell::Cell;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use jiff::Timestamp;
use tempfile::NamedTempFile;

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(compile);

/// A wall clock that changes only when it is set. The tests hold it one second before a change of the schedule, so
/// that the gateway reads it again every second.
pub struct Clock {
    file: NamedTempFile<File>,
    now: Cell<Timestamp>,
}

impl Clock {
    pub fn new(time: Timestamp) -> Self {
        let clock = Self { file: NamedTempFile::new().unwrap(), now: Cell::new(time) };
        clock.set(time);
        clock
    }

    pub fn now(&self) -> Timestamp {
        self.now.get()
    }

    pub fn set(&self, time: Timestamp) {
        self.now.set(time);
        self.file.as_file().write_all_at(&time.as_second().to_ne_bytes(), 0).unwrap();
    }

    pub fn apply_to(&self, command: &mut Command) {
        command.env("LD_PRELOAD", &*LIBRARY).env("WALL_CLOCK", self.file.path());
    }
}

fn compile() -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    // Another run may have the library loaded, so the file is replaced by a rename and not overwritten.
    let scratch = tempfile::tempdir_in(folder).unwrap();
    let fresh = scratch.path().join("clock.so");
    let library = folder.join("venues-clock.so");
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/venues/clock.c");
    let status = Command::new("cc").args(["-shared", "-fPIC", source, "-o"]).arg(&fresh).status();
    assert!(status.expect("the tests need cc").success());
    fs::rename(fresh, &library).unwrap();
    library
}
