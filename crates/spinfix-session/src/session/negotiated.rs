//! The values that the session keeps from the peer's Logon.

use std::time::Duration;

use spinfix_codec::MsgType;

use crate::dictionaries::Dictionaries;
use crate::terms::{Direction, Terms};

/// The maximum number of NoMsgTypes(384) entries in a Logon.
pub(super) const MAX_MSG_TYPES: usize = 512;

#[derive(Clone, Copy)]
struct Announced {
    msg_type: MsgType,
    direction: Option<Direction>,
    /// The index of the dictionary for this type's default version, if there is such a version and dictionary.
    dictionary: Option<u16>,
}

pub(super) struct Negotiated {
    heart_bt_int: u32,
    peer_max_message_size: Option<usize>,
    /// The index of the dictionary for the peer's default version. If we have none for it, the index of our default.
    default_dictionary: usize,
    announced: Vec<Announced>,
}

impl Negotiated {
    pub(super) fn new() -> Self {
        Self {
            heart_bt_int: 0,
            peer_max_message_size: None,
            default_dictionary: 0,
            announced: Vec::with_capacity(MAX_MSG_TYPES),
        }
    }

    pub(super) fn clear(&mut self) {
        self.heart_bt_int = 0;
        self.peer_max_message_size = None;
        self.default_dictionary = 0;
        self.announced.clear();
    }

    pub(super) fn update(&mut self, terms: &Terms<'_>, dictionaries: &Dictionaries) {
        self.clear();
        self.heart_bt_int = terms.heartbeat().as_secs() as u32;
        self.peer_max_message_size = terms.peer_max_message_size();
        self.default_dictionary =
            terms.peer_default_version().and_then(|version| dictionaries.position(version)).unwrap_or(0);
        self.announced.extend(terms.peer_msg_types().take(MAX_MSG_TYPES).map(|entry| {
            let version = entry.version.filter(|_| entry.is_default_version);
            let dictionary = version.and_then(|version| dictionaries.position(version)?.try_into().ok());
            Announced { msg_type: entry.msg_type, direction: entry.direction, dictionary }
        }));
    }

    #[inline]
    pub(super) fn heart_bt_int(&self) -> u32 {
        self.heart_bt_int
    }

    #[inline]
    pub(super) fn peer_max_message_size(&self) -> Option<usize> {
        self.peer_max_message_size
    }

    /// `None` if there are no heartbeats.
    #[inline]
    pub(super) fn heartbeat(&self) -> Option<Duration> {
        (self.heart_bt_int > 0).then(|| Duration::from_secs(self.heart_bt_int.into()))
    }

    /// A peer that announces no received types is assumed to receive all types.
    pub(super) fn peer_receives(&self, msg_type: MsgType) -> bool {
        let mut received =
            self.announced.iter().filter(|entry| entry.direction != Some(Direction::Send)).peekable();
        received.peek().is_none() || received.any(|entry| entry.msg_type == msg_type)
    }

    /// The index of the dictionary for a message of this type that states no version.
    #[inline]
    pub(super) fn dictionary_for(&self, msg_type: MsgType) -> usize {
        let mut sent = self
            .announced
            .iter()
            .filter(|entry| entry.msg_type == msg_type && entry.direction != Some(Direction::Receive));
        sent.find_map(|entry| entry.dictionary).map_or(self.default_dictionary, usize::from)
    }
}
