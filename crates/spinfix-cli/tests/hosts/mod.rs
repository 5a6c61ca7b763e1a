//! Folder trees that imitate a host's /proc and /sys. Each line of a listing is a path and one line of that file.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

pub const TUNED: &str = include_str!("tuned.txt");
pub const UNTUNED: &str = include_str!("untuned.txt");

pub struct Tree(TempDir);

impl Tree {
    pub fn unpack(listing: &str) -> Self {
        Self(tempfile::Builder::new().prefix("a host ").tempdir().unwrap()).with(listing)
    }

    /// Replaces the files that the listing names. `CPU` stands for `sys/devices/system/cpu`.
    pub fn with(self, listing: &str) -> Self {
        let mut files = BTreeMap::<_, String>::new();
        for line in listing.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#')) {
            let (path, text) = line.split_once(' ').unwrap_or((line, ""));
            files.entry(self.path(path)).or_default().extend([text, "\n"]);
        }
        for (path, text) in files {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        self
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, path: &str) -> PathBuf {
        self.root().join(path.replace("CPU", "sys/devices/system/cpu").trim_start_matches('/'))
    }

    pub fn files(&self) -> BTreeMap<PathBuf, String> {
        let mut files = BTreeMap::new();
        let mut folders = vec![self.root().to_owned()];
        while let Some(folder) = folders.pop() {
            for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
                if path.is_dir() {
                    folders.push(path);
                } else {
                    files.insert(path.clone(), fs::read_to_string(path).unwrap());
                }
            }
        }
        files
    }
}
