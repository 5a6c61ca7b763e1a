//! Writes the new journals in temporary folders, and moves them into place once all are complete.

use std::fs::{self, File, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use jiff::Timestamp;
use rustix::fs::{CWD, RenameFlags, renameat_with};
use spinfix::offline::{OfflineSession, imported_token};
use spinfix::{Tag, msg_type, tag};
use spinfix_codec::{Message, SOH, Scanner, TRAILER_LEN, mask_credentials, write_trailer};
use spinfix_journal::{Record, Sent, check_unused};
use tempfile::TempDir;

use super::MARKER;
use super::body::BodyFile;
use super::plan::ImportPlan;
use crate::journal::writer::{OfflineWriter, copy_owner};

const LOCK_NAME: &str = "lock";
/// The approximate number of bytes that a journal record adds to a message.
const RECORD_OVERHEAD: usize = 56;
const SPARE_LEN: usize = 64 * 1024;
/// The Logon fields that are known not to be secret. The old application may have put a secret in any other field.
const PLAIN_LOGON_TAGS: [u32; 11] = [98, 108, 141, 372, 383, 384, 385, 464, 553, 789, 1137];

/// Locks a session's folder against a gateway, if the folder exists.
pub struct FolderLock {
    _file: Option<File>,
}

impl FolderLock {
    pub fn take(folder: &Path) -> anyhow::Result<Self> {
        if !folder.exists() {
            return Ok(Self { _file: None });
        }
        let path = folder.join(LOCK_NAME);
        if !path.exists() {
            check_unused(folder)?;
        }
        let file = File::options()
            .write(true)
            .open(&path)
            .with_context(|| format!("cannot open {}", path.display()))?;
        match file.try_lock() {
            Ok(()) => Ok(Self { _file: Some(file) }),
            Err(TryLockError::WouldBlock) => bail!("a gateway is running it; stop the gateway first"),
            Err(TryLockError::Error(error)) => bail!("cannot lock {}: {error}", path.display()),
        }
    }
}

pub struct StagedJournal {
    /// Holds the new journal. After an exchange, it holds the old journal, which has no messages.
    scratch: TempDir,
    target: PathBuf,
    replaces: bool,
    _lock: FolderLock,
}

impl StagedJournal {
    pub fn write(plan: &ImportPlan<'_>) -> anyhow::Result<Self> {
        let session = plan.session();
        // The folder may be a link to another disk.
        let existing = session.folder().canonicalize().ok();
        let replaces = existing.is_some();
        let target = existing.unwrap_or_else(|| session.folder().to_owned());
        let parent = target.parent().unwrap_or(session.store());
        let failed = || format!("cannot write in {}", parent.display());
        // The journal commands ignore folders with an `@` in the name.
        let mut builder = tempfile::Builder::new();
        let scratch =
            builder.prefix("@import-").permissions(Permissions::from_mode(0o700)).tempdir_in(parent);
        let scratch = scratch.with_context(failed)?;
        if replaces {
            copy_other_files(&target, scratch.path()).with_context(failed)?;
        }
        fs::write(scratch.path().join(MARKER), format!("{}\n", plan.numbers())).with_context(failed)?;
        fs::set_permissions(scratch.path().join(MARKER), Permissions::from_mode(0o600))
            .with_context(failed)?;
        write_journal(plan, scratch.path())?;
        copy_owner(if replaces { &target } else { parent }, scratch.path()).with_context(failed)?;
        Ok(Self { _lock: FolderLock::take(scratch.path())?, scratch, target, replaces })
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        if self.replaces {
            renameat_with(CWD, from, CWD, to, RenameFlags::EXCHANGE)?;
        } else {
            // This fails if a gateway has created the folder in the meantime.
            fs::rename(from, to)?;
        }
        Ok(())
    }
}

/// Moves all the journals into place, or none.
pub fn install(journals: &[StagedJournal]) -> anyhow::Result<()> {
    for (done, staged) in journals.iter().enumerate() {
        let Err(error) = staged.rename(staged.scratch.path(), &staged.target) else { continue };
        let failure = format!("cannot put the journal in {}: {error}", staged.target.display());
        for earlier in &journals[..done] {
            let undone = earlier.rename(&earlier.target, earlier.scratch.path());
            undone.with_context(|| format!("{failure}; {} stays imported", earlier.target.display()))?;
        }
        bail!("nothing was imported: {failure}");
    }
    let sync = |staged: &StagedJournal| File::open(staged.target.join(".."))?.sync_all();
    journals.iter().try_for_each(sync).context("imported, but a power loss may undo the import")
}

/// Copies the files that are not part of the journal, such as a changed password.
fn copy_other_files(from: &Path, to: &Path) -> io::Result<()> {
    for entry in fs::read_dir(from)? {
        let path = entry?.path();
        let is_segment = path.extension().is_some_and(|extension| extension == "journal");
        if let Some(name) = path.file_name().filter(|_| path.is_file() && !is_segment) {
            fs::copy(&path, to.join(name))?;
        }
    }
    Ok(())
}

fn write_journal(plan: &ImportPlan<'_>, folder: &Path) -> anyhow::Result<()> {
    let session = plan.session();
    let numbers = plan.numbers();
    let now = Timestamp::now();
    let messages = plan.messages().iter().filter(|_| session.persists_messages());
    let len: usize = messages.clone().map(|(_, location)| location.len + RECORD_OVERHEAD).sum();
    let mut writer = OfflineWriter::open(folder, session.journal_options(len + SPARE_LEN))?;
    let first = messages.clone().next().map_or(numbers.next_out, |(number, _)| *number);
    writer.start_sequence(
        plan.created(),
        numbers.next_in,
        first,
        session.period_at(plan.created().as_second()),
    )?;

    let mut body = BodyFile::open(plan.store(), session)?;
    let mut last_time = plan.created();
    for (&seq_num, location) in messages {
        let message = body.message(location.offset)?.filter(|message| message.bytes().len() == location.len);
        let message =
            message.with_context(|| format!("{} changed; stop the old engine first", plan.store()))?;
        let is_application = !message.msg_type().is_session();
        let is_repeated =
            is_application || (message.msg_type() == msg_type::REJECT && session.resends_rejects());
        let sent = Sent {
            seq_num,
            token: if is_application { imported_token(seq_num) } else { 0 },
            queued_id: 0,
            resendable: is_repeated && !message.holds_password(),
            frame: &frame_to_store(&message, session),
        };
        last_time = location.sent_at.min(now);
        writer.append(last_time, Record::Sent(sent))?;
    }
    // The records keep the old times, so that a schedule added later finds the period in which the numbers were
    // last used.
    writer.advance_to(last_time.max(plan.created()), numbers.next_in, numbers.next_out)?;
    writer.finish()
}

fn frame_to_store(message: &Message<'_>, session: &OfflineSession) -> Vec<u8> {
    let is_logon = message.msg_type() == msg_type::LOGON;
    if !is_logon && !message.holds_password() {
        return without_resend_fields(message);
    }
    let is_plain = |tag: &Tag| {
        (tag.is_header() && *tag != tag::SECURE_DATA) || tag.is_trailer() || PLAIN_LOGON_TAGS.contains(&tag.0)
    };
    let unknown = message.iter().map(|field| field.tag()).filter(|tag| is_logon && !is_plain(tag));
    let secret: Vec<_> = unknown.chain(session.secret_tags().iter().copied()).collect();
    let mut frame = message.bytes().to_vec();
    mask_credentials(&mut frame, session.data_fields(), &secret);
    frame
}

/// Removes PossDupFlag and OrigSendingTime. A resend adds both, and the peer would reject a repeated tag.
fn without_resend_fields(message: &Message<'_>) -> Vec<u8> {
    let is_added = |tag| matches!(tag, tag::POSS_DUP_FLAG | tag::ORIG_SENDING_TIME);
    if !message.iter().any(|field| is_added(field.tag())) {
        return message.bytes().to_vec();
    }
    let mut fields = Vec::new();
    for field in
        message.iter().skip(2).filter(|field| !is_added(field.tag()) && field.tag() != tag::CHECK_SUM)
    {
        fields.extend([format!("{}=", field.tag().0).as_bytes(), field.value(), &[SOH]].concat());
    }
    let length = format!("\x019={}\x01", fields.len());
    let mut frame = [b"8=", message.begin_string(), length.as_bytes(), &fields, &[0; TRAILER_LEN]].concat();
    write_trailer(&mut frame, Scanner::detect());
    frame
}
