//! The journal of a venue's one session, which a test writes and reads.

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;

use spinfix_journal::{Finding, JournalManager, OpenError, Options, Record, Sent, SyncMode, scan};

use crate::support::client::{Client, TIME};
use crate::support::frame::Frame;
use crate::support::venue::Venue;

pub const RUN: &[&str] = &["run", "venue.cfg", "--app", "executor"];
pub const SESSION: &str = "store/FIX.4.4-VENUE-CLIENT";

impl Venue {
    pub fn with_keys(keys: &str) -> Self {
        Self::serving(&["CLIENT"], &format!("UseDataDictionary=N\n{keys}"))
    }

    pub fn segment(&self, number: u64) -> PathBuf {
        self.path().join(format!("{SESSION}/{number:010}.journal"))
    }

    /// Writes a journal of `count` reports, each with a Text of `text_len` bytes.
    pub fn with_history(self, count: u64, text_len: usize, segment_len: usize) -> Self {
        let (mut keeper, text) = (JournalManager::manual(), "x".repeat(text_len));
        let options = Options {
            sync: SyncMode::None,
            first_segment_len: segment_len,
            max_segment_len: segment_len,
            retention: None,
        };
        let mut journal = keeper.open(&self.path().join(SESSION), options).unwrap().journal;
        for seq_num in 1..=count {
            let frame =
                Frame::seal("FIX.4.4", &format!("35=8|34={seq_num}|49=VENUE|52={TIME}|56=CLIENT|58={text}|"));
            while !journal.has_room(frame.bytes().len()) {
                keeper.run_once();
            }
            let sent = Sent { seq_num, resendable: true, frame: frame.bytes(), ..Sent::default() };
            journal.append(seq_num, 1, Record::Sent(sent)).unwrap();
        }
        self
    }

    pub fn edit(&self, number: u64, change: impl FnOnce(&mut [u8])) {
        let mut bytes = fs::read(self.segment(number)).unwrap();
        change(&mut bytes);
        fs::write(self.segment(number), bytes).unwrap();
    }

    /// An offset that the record of an outbound message in the first segment does not end before.
    pub fn end_of_sent(&self, seq_num: u64) -> usize {
        let mut end = None;
        let visit = |finding: Finding<'_>| {
            if let Finding::Record { offset, entry, .. } = finding
                && let Record::Sent(sent) = entry.record
                && sent.seq_num == seq_num
            {
                end = Some(offset + 48 + sent.frame.len());
            }
            Ok::<_, OpenError>(())
        };
        scan(&self.path().join(SESSION), visit).unwrap();
        end.expect("the message is in the journal")
    }
}

pub fn connect(address: SocketAddr) -> Client {
    Client::connect(address, "FIX.4.4")
}
