//! Reads the host's settings from /proc, /sys and /etc, or from a copy of them.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, anyhow, ensure};

use super::cores::CoreSet;

pub const CPU: &str = "/sys/devices/system/cpu";
/// Enough for /proc/interrupts on the largest hosts.
const MAX_FILE_LEN: u64 = 64 << 20;

/// Each value is the capability's bit in the kernel's masks.
#[derive(Clone, Copy)]
pub enum Capability {
    NetAdmin = 12,
    NetRaw = 13,
    IpcLock = 14,
    SysAdmin = 21,
    Bpf = 39,
}

pub struct HostInfo {
    /// The folder with the copy, or `None` for the running host.
    root: Option<PathBuf>,
    process_names: OnceCell<BTreeSet<String>>,
}

impl HostInfo {
    pub fn running() -> Self {
        Self { root: None, process_names: OnceCell::new() }
    }

    pub fn recorded(root: &Path) -> anyhow::Result<Self> {
        fs::read_dir(root).with_context(|| format!("cannot read {}", root.display()))?;
        Ok(Self { root: Some(root.to_owned()), process_names: OnceCell::new() })
    }

    /// For a check that asks the running kernel, whose answer says nothing about a copy of another host.
    pub fn require_running(&self) -> anyhow::Result<()> {
        ensure!(self.root.is_none(), "only the running host can tell; run without --root");
        Ok(())
    }

    pub fn read(&self, path: &str) -> anyhow::Result<String> {
        let read = |path: PathBuf| {
            // Opening a named pipe would block.
            if !fs::metadata(&path)?.is_file() {
                return Err(io::Error::other("not a file"));
            }
            let mut bytes = Vec::new();
            File::open(path)?.take(MAX_FILE_LEN).read_to_end(&mut bytes)?;
            Ok(String::from_utf8_lossy(&bytes).trim().to_owned())
        };
        read(self.locate(path)).with_context(|| format!("cannot read {path}"))
    }

    pub fn parse<T: FromStr<Err: Display>>(&self, path: &str) -> anyhow::Result<T> {
        self.read(path)?.parse().map_err(|error| anyhow!("cannot understand {path}: {error}"))
    }

    /// `None` if the file is known not to exist.
    pub fn parse_optional<T: FromStr<Err: Display>>(&self, path: &str) -> anyhow::Result<Option<T>> {
        self.has(path)?.then(|| self.parse(path)).transpose()
    }

    pub fn has(&self, path: &str) -> anyhow::Result<bool> {
        self.locate(path).try_exists().with_context(|| format!("cannot read {path}"))
    }

    pub fn list(&self, path: &str) -> anyhow::Result<BTreeSet<String>> {
        let name = |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into_owned());
        let names = fs::read_dir(self.locate(path)).and_then(|entries| entries.map(name).collect());
        names.with_context(|| format!("cannot list {path}"))
    }

    /// The first word after `label`, on the line that starts with it.
    pub fn field(&self, path: &str, label: &str) -> anyhow::Result<String> {
        let text = self.read(path)?;
        let value = text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next());
        value.map(str::to_owned).with_context(|| format!("{path} has no {label:?}"))
    }

    pub fn online_cores(&self) -> anyhow::Result<CoreSet> {
        let online: CoreSet = self.parse(&format!("{CPU}/online"))?;
        ensure!(!online.is_empty(), "{CPU}/online lists no core");
        Ok(online)
    }

    /// The last value of a parameter of the kernel's command line.
    pub fn boot_parameter(&self, name: &str) -> anyhow::Result<Option<String>> {
        let line = self.read("/proc/cmdline")?;
        // What follows "--" is for init. The kernel treats "-" in a name as "_".
        let parameters = line.split_whitespace().take_while(|word| *word != "--");
        let pairs = parameters.map(|word| word.split_once('=').unwrap_or((word, "")));
        let last = pairs.filter(|(key, _)| key.replace('-', "_") == name).last();
        Ok(last.map(|(_, value)| value.trim_matches('"').to_owned()))
    }

    pub fn visible_processes(&self) -> &BTreeSet<String> {
        self.process_names.get_or_init(|| {
            let entries = self.list("/proc").unwrap_or_default();
            let ids = entries.iter().filter(|entry| entry.parse::<u32>().is_ok());
            // A process may end while we look.
            ids.filter_map(|id| self.read(&format!("/proc/{id}/comm")).ok()).collect()
        })
    }

    /// Fails if the host's processes are hidden, because then the absence of a process proves nothing.
    pub fn all_processes(&self) -> anyhow::Result<&BTreeSet<String>> {
        let names = self.visible_processes();
        ensure!(names.contains("kthreadd"), "the host's processes are hidden, as by a container or hidepid");
        Ok(names)
    }

    /// Whether this process has the capability on the whole host, and not just in a user namespace.
    pub fn has_capability(&self, capability: Capability) -> anyhow::Result<bool> {
        let mask = u64::from_str_radix(&self.field("/proc/self/status", "CapEff:")?, 16)
            .context("cannot understand CapEff in /proc/self/status")?;
        let users = self.parse_optional::<String>("/proc/self/uid_map")?;
        let is_outermost = users.is_none_or(|map| map.split_whitespace().eq(["0", "0", "4294967295"]));
        Ok(is_outermost && mask >> capability as u32 & 1 == 1)
    }

    fn locate(&self, path: &str) -> PathBuf {
        self.root.as_deref().unwrap_or(Path::new("/")).join(path.trim_start_matches('/'))
    }
}
