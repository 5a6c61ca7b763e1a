//! The small files of a store: its sequence numbers and its creation time.

use std::fmt;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use super::store::{BOTH_NUMBERS, FileStore, SENDER_NUMBER, TARGET_NUMBER, open_optional};
use crate::journal::set_seq::seq_num;

const MAX_FILE_LEN: u64 = 256;
/// The modification times of files that were copied together differ by less than this.
const COPY_TIME: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SeqNums {
    pub next_in: u64,
    pub next_out: u64,
}

impl fmt::Display for SeqNums {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "next MsgSeqNum inbound {}, outbound {}", self.next_in, self.next_out)
    }
}

/// `has_sent` says that the store has messages. An empty file then means damage, instead of the number 1.
pub fn read(store: &FileStore, has_sent: bool) -> anyhow::Result<SeqNums> {
    let [both, sender, target] = [BOTH_NUMBERS, SENDER_NUMBER, TARGET_NUMBER].map(|name| store.file(name));
    // An upgrade of QuickFIX/J leaves the old file beside the two new ones.
    let changed = |path: &Path| path.metadata().and_then(|file| file.modified()).ok();
    let separate = changed(&sender).max(changed(&target));
    if changed(&both) > separate.and_then(|time| time.checked_add(COPY_TIME)) {
        let text = required_text(&both)?;
        let (sender, target) = text.split_once(':').unwrap_or((&text, "?"));
        let target = if text.is_empty() { "" } else { target };
        let may_be_empty = text.is_empty() && !has_sent;
        Ok(SeqNums {
            next_out: number(&both, sender, may_be_empty)?,
            next_in: number(&both, target, may_be_empty)?,
        })
    } else {
        let next_out = number(&sender, &required_text(&sender)?, !has_sent)?;
        Ok(SeqNums { next_out, next_in: number(&target, &required_text(&target)?, true)? })
    }
}

/// QuickFIX/J leaves a file empty until its number first changes.
fn number(path: &Path, text: &str, may_be_empty: bool) -> anyhow::Result<u64> {
    match seq_num(text.trim()) {
        Ok(number) => Ok(number),
        Err(_) if text.is_empty() && may_be_empty => Ok(1),
        Err(_) => bail!(
            "{} is damaged; agree on the numbers with the peer, and use `spinfix journal set-seq`",
            path.display()
        ),
    }
}

/// `None` if the engine has not written a creation time.
pub fn creation_time(store: &FileStore) -> anyhow::Result<Option<Timestamp>> {
    let path = store.file("session");
    let parse = |text: String| {
        parse_time(&text).with_context(|| format!("{} is damaged: it holds no creation time", path.display()))
    };
    text(&path)?.filter(|text| !text.is_empty()).map(parse).transpose()
}

/// Parses a UTCTimestamp, to which QuickFIX/n adds a zone, or the RFC 3339 time of QuickFIX/Go.
fn parse_time(text: &str) -> Option<Timestamp> {
    let (time, zone) = text.split_once(' ').unwrap_or((text, "Z"));
    if zone != "Z" {
        return Timestamp::strptime("%Y%m%d-%H:%M:%S%.f %:z", text).ok();
    }
    let utc =
        DateTime::strptime("%Y%m%d-%H:%M:%S%.f", time).and_then(|time| TimeZone::UTC.to_timestamp(time));
    utc.or_else(|_| text.parse()).ok()
}

fn required_text(path: &Path) -> anyhow::Result<String> {
    text(path)?.with_context(|| format!("{} is missing", path.display()))
}

fn text(path: &Path) -> anyhow::Result<Option<String>> {
    let Some(file) = open_optional(path)? else { return Ok(None) };
    let mut bytes = Vec::new();
    file.take(MAX_FILE_LEN)
        .read_to_end(&mut bytes)
        .with_context(|| format!("cannot read {}", path.display()))?;
    let text = match &bytes[..] {
        // Java's `writeUTF` writes the length first. The rest of an earlier, longer text may follow the new text.
        [0, len @ 1..=255, rest @ ..] => rest.get(..usize::from(*len)).unwrap_or(&bytes),
        // Someone who sets the numbers in an editor may add a byte-order mark or a line end.
        plain => plain.strip_prefix("\u{feff}".as_bytes()).unwrap_or(plain),
    };
    Ok(Some(String::from_utf8_lossy(text).trim().to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_engines_creation_time_is_read() {
        for text in [
            "20260102-03:04:05",
            "20260102-03:04:05.678",
            "20260102-03:04:05.678000 Z",
            "20260102-04:04:05.678000 +01:00",
            "2026-01-01T22:04:05.678901234-05:00",
        ] {
            assert_eq!(parse_time(text).map(Timestamp::as_second), Some(1_767_323_045), "{text}");
        }
        assert_eq!(parse_time("20260102-03:0"), None);
    }
}
