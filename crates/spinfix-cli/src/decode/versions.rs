//! Determining the application version of each message.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use spinfix::tag::{APPL_VER_ID, BEGIN_STRING, DEFAULT_APPL_VER_ID, SENDER_COMP_ID, TARGET_COMP_ID};
use spinfix::{ApplVerId, FixVersion, Tag};

use super::message::LoggedMessage;

const MAX_SESSIONS: usize = 65_536;

#[derive(Default)]
pub struct VersionTracker {
    /// The DefaultApplVerID of each Logon. The key is a hash of the sender and target, because they may be of
    /// any length.
    defaults: HashMap<u64, ApplVerId>,
    hasher: RandomState,
    last: Option<ApplVerId>,
}

impl VersionTracker {
    /// The version of `message`. Call this for every message in order, so that no Logon is missed.
    pub fn of(&mut self, message: &LoggedMessage) -> ApplVerId {
        let version = match message.find(BEGIN_STRING) {
            Some(b"FIXT.1.1") => self.stated(message).unwrap_or(ApplVerId::Latest),
            _ => version_in(message, BEGIN_STRING)
                .or_else(|| self.stated(message))
                .or(self.last)
                .unwrap_or(ApplVerId::Fix44),
        };
        *self.last.insert(version)
    }

    fn stated(&mut self, message: &LoggedMessage) -> Option<ApplVerId> {
        let sender = message.find(SENDER_COMP_ID);
        let target = message.find(TARGET_COMP_ID);
        let this_way = self.hasher.hash_one((sender, target));
        let other_way = self.hasher.hash_one((target, sender));
        if let Some(version) = version_in(message, DEFAULT_APPL_VER_ID) {
            if self.defaults.len() >= MAX_SESSIONS {
                self.defaults.clear();
            }
            self.defaults.insert(this_way, version);
        }
        version_in(message, APPL_VER_ID)
            .or_else(|| self.defaults.get(&this_way).or(self.defaults.get(&other_way)).copied())
    }
}

fn version_in(message: &LoggedMessage, tag: Tag) -> Option<ApplVerId> {
    let text = message.find(tag).filter(|text| text.len() <= 16)?;
    FixVersion::from_begin_string(text)
        .map_or_else(|| ApplVerId::from_name(str::from_utf8(text).ok()?), FixVersion::application)
}
