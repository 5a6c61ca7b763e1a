//! Which application version a message has.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use spinfix::tag::{APPL_VER_ID, BEGIN_STRING, DEFAULT_APPL_VER_ID, SENDER_COMP_ID, TARGET_COMP_ID};
use spinfix::{ApplVerId, FixVersion, Tag};

use super::message::Message;

const MAX_SESSIONS: usize = 65_536;

#[derive(Default)]
pub struct Versions {
    /// The DefaultApplVerID of each Logon, by a hash of sender and target, since those may be of any length.
    defaults: HashMap<u64, ApplVerId>,
    hasher: RandomState,
    last: Option<ApplVerId>,
}

impl Versions {
    /// Every message must come here in turn, so that no Logon is missed.
    pub fn of(&mut self, message: &Message) -> ApplVerId {
        let version = match message.find(BEGIN_STRING) {
            Some(b"FIXT.1.1") => self.stated(message).unwrap_or(ApplVerId::Latest),
            _ => named(message, BEGIN_STRING)
                .or_else(|| self.stated(message))
                .or(self.last)
                .unwrap_or(ApplVerId::Fix44),
        };
        *self.last.insert(version)
    }

    fn stated(&mut self, message: &Message) -> Option<ApplVerId> {
        let (sender, target) = (message.find(SENDER_COMP_ID), message.find(TARGET_COMP_ID));
        let (this_way, other_way) =
            (self.hasher.hash_one((sender, target)), self.hasher.hash_one((target, sender)));
        if let Some(version) = named(message, DEFAULT_APPL_VER_ID) {
            if self.defaults.len() >= MAX_SESSIONS {
                self.defaults.clear();
            }
            self.defaults.insert(this_way, version);
        }
        named(message, APPL_VER_ID)
            .or_else(|| self.defaults.get(&this_way).or(self.defaults.get(&other_way)).copied())
    }
}

fn named(message: &Message, tag: Tag) -> Option<ApplVerId> {
    let text = message.find(tag).filter(|text| text.len() <= 16)?;
    FixVersion::from_begin_string(text)
        .map_or_else(|| ApplVerId::from_name(str::from_utf8(text).ok()?), FixVersion::application)
}
