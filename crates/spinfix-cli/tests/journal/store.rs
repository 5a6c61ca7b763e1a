//! The journal of a venue's one session, which a test writes and reads.

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;

use spinfix_journal::{Finding, JournalManager, OpenError, Options, Record, Sent, SyncMode, scan};
use spinfix_test_support::cli::client::{Client, TIME};
use spinfix_test_support::cli::frame::Frame;
use spinfix_test_support::cli::venue::Venue;

pub const RUN: &[&str] = &["run", "venue.cfg", "--app", "executor"];
pub const SESSION: &str = "store/FIX.4.4-VENUE-CLIENT";

/// Access to the journal of a venue whose one session is [`SESSION`].
pub trait VenueJournal {
    fn with_keys(keys: &str) -> Self;

    fn segment(&self, number: u64) -> PathBuf;

    /// Writes a journal of `count` reports, each with a Text of `text_len` bytes.
    fn with_history(self, count: u64, text_len: usize, segment_len: usize) -> Self;

    /// Changes the bytes of a segment.
    fn edit(&self, number: u64, change: impl FnOnce(&mut [u8]));

    /// The offset at which an outbound message ends. Its record, in the first segment, ends there or just after.
    fn end_of_sent(&self, seq_num: u64) -> usize;
}

impl VenueJournal for Venue {
    fn with_keys(keys: &str) -> Self {
        Self::serving(&["CLIENT"], &format!("UseDataDictionary=N\n{keys}"))
    }

    fn segment(&self, number: u64) -> PathBuf {
        self.path().join(format!("{SESSION}/{number:010}.journal"))
    }

    fn with_history(self, count: u64, text_len: usize, segment_len: usize) -> Self {
        let mut manager = JournalManager::manual();
        let text = "x".repeat(text_len);
        let options = Options {
            sync: SyncMode::None,
            first_segment_len: segment_len,
            max_segment_len: segment_len,
            retention: None,
        };
        let mut journal = manager.open(&self.path().join(SESSION), options).unwrap().journal;
        for seq_num in 1..=count {
            let frame =
                Frame::seal("FIX.4.4", &format!("35=8|34={seq_num}|49=VENUE|52={TIME}|56=CLIENT|58={text}|"));
            while !journal.has_room(frame.bytes().len()) {
                manager.run_once();
            }
            let sent = Sent { seq_num, resendable: true, frame: frame.bytes(), ..Sent::default() };
            journal.append(seq_num, 1, Record::Sent(sent)).unwrap();
        }
        self
    }

    fn edit(&self, number: u64, change: impl FnOnce(&mut [u8])) {
        let mut bytes = fs::read(self.segment(number)).unwrap();
        change(&mut bytes);
        fs::write(self.segment(number), bytes).unwrap();
    }

    fn end_of_sent(&self, seq_num: u64) -> usize {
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
