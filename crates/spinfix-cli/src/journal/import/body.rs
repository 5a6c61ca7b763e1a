//! The `.body` file: every message that the engine sent, one after another.
//!
//! Messages are found by their own BodyLength and CheckSum. The sizes in the `.header` file cannot be trusted:
//! QuickFIX/J counts characters there, and not bytes.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use spinfix::offline::{Identity, OfflineSession};
use spinfix::{FixVersion, tag};
use spinfix_codec::{Decoder, Frame, Framer, Message};

use super::store::{FileStore, open_optional};

const READ_LEN: usize = 256 * 1024;
/// A longer BodyLength is treated as damage.
const MAX_FRAME_LEN: usize = 1 << 28;
const MIN_FIELD_LEN: usize = 3;

pub struct BodyFile<'a> {
    session: &'a OfflineSession,
    path: PathBuf,
    /// The file and its length. An engine that does not persist messages may have no such file.
    file: Option<(File, u64)>,
    /// A buffered part of the file, which starts at `window_at`.
    window: Vec<u8>,
    window_at: u64,
    decoder: Decoder,
    max_fields: usize,
}

impl<'a> BodyFile<'a> {
    pub fn open(store: &FileStore, session: &'a OfflineSession) -> anyhow::Result<Self> {
        let path = store.file("body");
        let with_len = |file: File| file.metadata().map(|metadata| (file, metadata.len()));
        let file = open_optional(&path)?.map(with_len).transpose();
        let file = file.with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self {
            session,
            path,
            file,
            window: Vec::new(),
            window_at: 0,
            decoder: Decoder::new(0),
            max_fields: 0,
        })
    }

    /// The offset of the first intact message at or after `from`.
    pub fn find(&mut self, mut from: u64) -> anyhow::Result<Option<u64>> {
        loop {
            let bytes = self.bytes(from, 64)?;
            if bytes.len() < "8=FIX".len() {
                return Ok(None);
            }
            match memchr::memmem::find(bytes, b"8=FIX") {
                Some(0) if self.message(from)?.is_some() => return Ok(Some(from)),
                Some(skip) => from += skip.max(1) as u64,
                None => from += (self.bytes(from, 0)?.len() + 1 - "8=FIX".len()) as u64,
            }
        }
    }

    /// The message that starts at `offset`, if it is intact.
    pub fn message(&mut self, offset: u64) -> anyhow::Result<Option<Message<'_>>> {
        let mut wanted = 1;
        let len = loop {
            let bytes = self.bytes(offset, wanted)?;
            match Framer::default().next(bytes, MAX_FRAME_LEN) {
                Frame::Complete(len) => break len,
                Frame::Incomplete(more) if bytes.len() >= wanted => wanted = more,
                _ => return Ok(None),
            }
        };
        if len / MIN_FIELD_LEN > self.max_fields {
            self.max_fields = len / MIN_FIELD_LEN;
            self.decoder = Decoder::new(self.max_fields);
        }
        let frame = &self.window[(offset - self.window_at) as usize..][..len];
        Ok(self.decoder.decode(frame, self.session.data_fields()).ok())
    }

    /// The version and the parties of the first message.
    pub fn first_identity(&mut self) -> anyhow::Result<Option<Identity>> {
        let Some(offset) = self.find(0)? else { return Ok(None) };
        Ok(self.message(offset)?.as_ref().and_then(identity_of))
    }

    /// Fails unless the message at `offset` has the session's version and CompIDs.
    pub fn check_owner(&mut self, offset: u64) -> anyhow::Result<()> {
        let ours = self.session.identity();
        let found = self.message(offset)?.as_ref().and_then(identity_of);
        let parties = |id: &Identity| (id.version, id.sender_comp_id.clone(), id.target_comp_id.clone());
        ensure!(
            found.is_none_or(|found| parties(&found) == parties(ours)),
            "{} holds the messages of another session",
            self.path.display()
        );
        Ok(())
    }

    /// The bytes from `offset` on: at least `wanted`, unless the file ends first.
    fn bytes(&mut self, offset: u64, wanted: usize) -> anyhow::Result<&[u8]> {
        let Some((file, file_len)) = self.file.as_ref().filter(|(_, len)| offset < *len) else {
            return Ok(&[]);
        };
        let end = (offset + wanted.max(1) as u64).min(*file_len);
        if offset < self.window_at || end > self.window_at + self.window.len() as u64 {
            self.window.resize((wanted.max(READ_LEN) as u64).min(file_len - offset) as usize, 0);
            self.window_at = offset;
            let read = file.read_exact_at(&mut self.window, offset);
            read.with_context(|| format!("cannot read {}", self.path.display()))?;
        }
        Ok(&self.window[(offset - self.window_at) as usize..])
    }
}

fn identity_of(message: &Message<'_>) -> Option<Identity> {
    let text = |tag| message.find(tag).and_then(|value| String::from_utf8(value.to_vec()).ok());
    let version = FixVersion::from_begin_string(message.begin_string())?;
    let mut identity = Identity::new(version, &text(tag::SENDER_COMP_ID)?, &text(tag::TARGET_COMP_ID)?);
    identity.sender_sub_id = text(tag::SENDER_SUB_ID);
    identity.sender_location_id = text(tag::SENDER_LOCATION_ID);
    identity.target_sub_id = text(tag::TARGET_SUB_ID);
    identity.target_location_id = text(tag::TARGET_LOCATION_ID);
    Some(identity)
}
