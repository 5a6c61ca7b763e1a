//! A journal that is much larger than what the gateway may keep in memory.

use std::fs;

use spinfix::{Config, Gateway, Message, Outbox, Placement, Reject, Strategy};
use spinfix_test_support::cli::venue::Venue;

use crate::store::{SESSION, VenueJournal, connect};

const MESSAGES: u64 = 6000;
const TEXT_LEN: usize = 16_000;

struct Idle;

impl Strategy for Idle {
    fn on_message(&mut self, _: Message<'_>, _: &mut Outbox<'_>) -> Result<(), Reject> {
        Ok(())
    }
}

/// The bytes of the session's files that are in this process's memory.
fn resident(venue: &Venue) -> usize {
    let folder = venue.path().join(SESSION).canonicalize().unwrap();
    let maps = fs::read_to_string("/proc/self/smaps").unwrap();
    let kib = |mapping: &str| mapping.split_once("Rss:")?.1.split_whitespace().next()?.parse::<usize>().ok();
    maps.split(folder.to_str().unwrap()).skip(1).map(|mapping| kib(mapping).unwrap() << 10).sum()
}

#[test]
fn a_whole_journal_is_resent_with_a_small_part_of_it_in_memory() {
    let venue = Venue::with_keys("FileStoreSegmentSize=4MiB").with_history(MESSAGES, TEXT_LEN, 4 << 20);
    let path = venue.path().join("venue.cfg");
    let store = format!("FileStorePath={}\n", venue.path().join("store").display());
    fs::write(&path, fs::read_to_string(&path).unwrap() + &store).unwrap();
    let gateway = Gateway::builder(Config::load(path).unwrap())
        .strategy_at("idle", Idle, Placement::inline())
        .start()
        .unwrap();
    let session = gateway.session("FIX.4.4:VENUE->CLIENT").unwrap();
    let mut client = connect(gateway.local_addr(session).unwrap());
    let mut peak = resident(&venue);
    client.log_on();
    client.send("2", &format!("7=1|16={MESSAGES}|"));
    for seq_num in 1..=MESSAGES {
        client.expect(&format!("35=8|34={seq_num}|43=Y"));
        if seq_num % 200 == 0 {
            peak = peak.max(resident(&venue));
        }
    }
    // The writer maps two segments. The rest is a margin, since a busy machine can delay the journal's manager thread.
    assert!((1..MESSAGES as usize * TEXT_LEN / 2).contains(&peak), "{peak}");
}
