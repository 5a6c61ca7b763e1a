//! Appends to a journal while no gateway runs.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use jiff::Timestamp;
use spinfix_journal::{
    Journal, JournalManager, OpenError, Options, Record, Recovered, ResetKind, ResetOrigin, Sent, State,
};

/// A large record may need several tries: the journal first moves to its next segment, and then to a longer one.
const SEGMENT_ATTEMPTS: usize = 4;

pub struct OfflineWriter {
    manager: JournalManager,
    journal: Journal,
    folder: PathBuf,
    next_id: u64,
    last_time_ns: u64,
    last_inbound_time_ns: u64,
}

impl OfflineWriter {
    pub fn open(folder: &Path, options: Options) -> Result<Self, OpenError> {
        let mut manager = JournalManager::manual();
        let recovered = manager.open(folder, options)?;
        for tear in &recovered.torn_files {
            super::warn(format_args!(
                "a crash left {} bytes after the journal's last whole record; they are now in {}",
                tear.len,
                tear.saved_as.display()
            ));
        }
        // Like a gateway, start the record ids at the current time in microseconds.
        let next_id = (recovered.last_id + 1).max(Timestamp::now().as_microsecond().max(0) as u64);
        let Recovered { journal, last_time_ns, last_inbound_time_ns, .. } = recovered;
        Ok(Self { manager, journal, folder: folder.to_owned(), next_id, last_time_ns, last_inbound_time_ns })
    }

    pub fn state(&self) -> State {
        *self.journal.state()
    }

    /// The times of the last record and of the last inbound record when the journal was opened, in seconds
    /// since 1970.
    pub fn last_uses(&self) -> [Option<i64>; 2] {
        [self.last_time_ns, self.last_inbound_time_ns]
            .map(|time| (time > 0).then_some((time / 1_000_000_000) as i64))
    }

    /// Starts a new sequence. The reset counts as agreed, so the next Logon does not announce it.
    pub fn start_sequence(
        &mut self,
        time: Timestamp,
        next_in: u64,
        next_out: u64,
        period: u64,
    ) -> anyhow::Result<()> {
        let origin = Some(ResetOrigin { kind: ResetKind::Agreed, old_next_in: self.state().next_in });
        self.append(time, Record::Reset { next_in, next_out, period, origin })
    }

    /// Skips the outbound numbers below `next_out`, and sets the inbound number.
    pub fn advance_to(&mut self, time: Timestamp, next_in: u64, next_out: u64) -> anyhow::Result<()> {
        if next_out > self.state().next_out {
            self.append(time, Record::Sent(Sent { seq_num: next_out - 1, ..Sent::default() }))?;
        }
        // This record also cancels a reset that has not been announced yet.
        self.append(time, Record::Consumed { next_in, frame: &[] })
    }

    pub fn append(&mut self, time: Timestamp, record: Record<'_>) -> anyhow::Result<()> {
        self.make_room(if let Record::Sent(sent) = record { sent.frame.len() } else { 0 })?;
        let time_ns = u64::try_from(time.as_nanosecond()).unwrap_or(0);
        self.journal.append(self.next_id, time_ns, record)?;
        self.next_id += 1;
        Ok(())
    }

    fn make_room(&mut self, len: usize) -> anyhow::Result<()> {
        for _ in 0..SEGMENT_ATTEMPTS {
            if self.journal.has_room(len) {
                return Ok(());
            }
            self.manager.run_once();
        }
        let cause = self.journal.space_failure().unwrap_or_else(|| io::ErrorKind::StorageFull.into());
        bail!("{} has no room for the journal: {cause}", self.folder.display())
    }

    /// Syncs all the journal's files to disk, whatever its sync setting, and closes it.
    pub fn finish(mut self) -> anyhow::Result<()> {
        let synced = sync_folder(&self.folder);
        self.manager.close(self.journal);
        synced.with_context(|| format!("cannot sync {}", self.folder.display()))
    }
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_file() {
            File::open(path)?.sync_all()?;
        }
    }
    File::open(folder)?.sync_all()?;
    File::open(folder.join(".."))?.sync_all()
}

/// When run as root, gives `folder` to the owner of `model`, so that the gateway's user can still open it.
pub fn copy_owner(model: &Path, folder: &Path) -> io::Result<()> {
    let owner = fs::metadata(model)?;
    if !rustix::process::geteuid().is_root() || owner.uid() == 0 {
        return Ok(());
    }
    let give = |path: &Path| lchown(path, Some(owner.uid()), Some(owner.gid()));
    fs::read_dir(folder)?.try_for_each(|entry| give(&entry?.path()))?;
    give(folder)
}
