//! Writing the new journals beside their places, and moving them there once all are whole.

use std::fs::{self, File, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use jiff::Timestamp;
use rustix::fs::{CWD, RenameFlags, renameat_with};
use spinfix::offline::{Session, foreign_token};
use spinfix::{Tag, msg_type, tag};
use spinfix_codec::{Message, SOH, Scanner, TRAILER_LEN, mask_credentials, write_trailer};
use spinfix_journal::{Record, Sent, check_unused};
use tempfile::TempDir;

use super::MARKER;
use super::body::Body;
use super::plan::Plan;
use crate::journal::writer::{Writer, copy_owner};

const LOCK_NAME: &str = "lock";
/// About what a record adds to a message.
const RECORD_OVERHEAD: usize = 56;
const SPARE_LEN: usize = 64 * 1024;
/// The fields of a Logon that are no secret. The old application may have put one in any other.
const PLAIN_LOGON_TAGS: [u32; 11] = [98, 108, 141, 372, 383, 384, 385, 464, 553, 789, 1137];

/// Keeps a gateway out of a session's folder, if that exists.
pub struct Lock {
    _file: Option<File>,
}

impl Lock {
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
            Err(TryLockError::WouldBlock) => bail!("a gateway is running it; stop that first"),
            Err(TryLockError::Error(error)) => bail!("cannot lock {}: {error}", path.display()),
        }
    }
}

pub struct Draft {
    /// The new journal, and once that is installed, the one without messages that it replaced.
    scratch: TempDir,
    target: PathBuf,
    replaces: bool,
    _lock: Lock,
}

impl Draft {
    pub fn write(plan: &Plan<'_>) -> anyhow::Result<Self> {
        let session = plan.session();
        // The folder may be a link to another disk.
        let existing = session.folder().canonicalize().ok();
        let (replaces, target) =
            (existing.is_some(), existing.unwrap_or_else(|| session.folder().to_owned()));
        let parent = target.parent().unwrap_or(session.store());
        let failed = || format!("cannot write in {}", parent.display());
        // The journal commands pass over a name with an `@`.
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
        Ok(Self { _lock: Lock::take(scratch.path())?, scratch, target, replaces })
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        if self.replaces {
            renameat_with(CWD, from, CWD, to, RenameFlags::EXCHANGE)?;
        } else {
            // This fails if a gateway has made the folder meanwhile.
            fs::rename(from, to)?;
        }
        Ok(())
    }
}

/// Puts all in their places, or none.
pub fn install(drafts: &[Draft]) -> anyhow::Result<()> {
    for (done, draft) in drafts.iter().enumerate() {
        let Err(error) = draft.rename(draft.scratch.path(), &draft.target) else { continue };
        let failure = format!("cannot put the journal in {}: {error}", draft.target.display());
        for earlier in &drafts[..done] {
            let undone = earlier.rename(&earlier.target, earlier.scratch.path());
            undone.with_context(|| format!("{failure}; {} stays imported", earlier.target.display()))?;
        }
        bail!("nothing was imported: {failure}");
    }
    let sync = |draft: &Draft| File::open(draft.target.join(".."))?.sync_all();
    drafts.iter().try_for_each(sync).context("imported, but a loss of power may undo that")
}

/// Keeps what is no part of the journal, such as a changed password.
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

fn write_journal(plan: &Plan<'_>, folder: &Path) -> anyhow::Result<()> {
    let (session, numbers, now) = (plan.session(), plan.numbers(), Timestamp::now());
    let messages = plan.messages().iter().filter(|_| session.persists_messages());
    let len: usize = messages.clone().map(|(_, place)| place.len + RECORD_OVERHEAD).sum();
    let mut writer = Writer::open(folder, session.journal_options(len + SPARE_LEN))?;
    let first = messages.clone().next().map_or(numbers.next_out, |(number, _)| *number);
    writer.start_sequence(
        plan.created(),
        numbers.next_in,
        first,
        session.period_at(plan.created().as_second()),
    )?;

    let (mut body, mut last_time) = (Body::open(plan.store(), session)?, plan.created());
    for (&seq_num, place) in messages {
        let message = body.message(place.offset)?.filter(|message| message.bytes().len() == place.len);
        let message =
            message.with_context(|| format!("{} changed; stop the old engine first", plan.store()))?;
        let is_application = !message.msg_type().is_session();
        let is_repeated =
            is_application || (message.msg_type() == msg_type::REJECT && session.resends_rejects());
        let sent = Sent {
            seq_num,
            token: if is_application { foreign_token(seq_num) } else { 0 },
            queued_id: 0,
            resendable: is_repeated && !message.holds_password(),
            frame: &frame_to_store(&message, session),
        };
        last_time = place.sent_at.min(now);
        writer.append(last_time, Record::Sent(sent))?;
    }
    // With the old times, a schedule that is added later finds the period in which the numbers were last used.
    writer.advance_to(last_time.max(plan.created()), numbers.next_in, numbers.next_out)?;
    writer.finish()
}

fn frame_to_store(message: &Message<'_>, session: &Session) -> Vec<u8> {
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

/// A resend adds PossDupFlag and OrigSendingTime, and the peer would reject a second of either.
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
