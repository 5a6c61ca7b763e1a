//! A folder in memory for one input.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;

/// It is removed when dropped. A finding aborts the process, and so leaves it to be looked at.
pub struct Scratch(pub PathBuf);

impl Scratch {
    pub fn new() -> Self {
        let path = PathBuf::from(format!("/dev/shm/spinfix-fuzz-{}", std::process::id()));
        // An earlier process may have had this id.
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
