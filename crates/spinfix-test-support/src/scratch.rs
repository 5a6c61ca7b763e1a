//! A folder in memory, for one input of a fuzz target.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;

/// The folder is removed on drop. A finding aborts the process, which leaves the folder for inspection.
pub struct Scratch(pub PathBuf);

impl Scratch {
    pub fn new() -> Self {
        let path = PathBuf::from(format!("/dev/shm/spinfix-fuzz-{}", std::process::id()));
        // An earlier process may have had the same process id.
        _ = fs::remove_dir_all(&path);
        DirBuilder::new().mode(0o700).create(&path).unwrap();
        Self(path)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.0).unwrap();
    }
}
