//! What the session keeps of the peer's Logon.

use std::time::Duration;

use spinfix_codec::MsgType;

use crate::{Dictionaries, Direction, Terms};

/// The most entries of NoMsgTypes(384) that a Logon may have.
pub(super) const MAX_MSG_TYPES: usize = 512;

#[derive(Clone, Copy)]
struct Announced {
    msg_type: MsgType,
    direction: Option<Direction>,
    /// The place of the dictionary for the type's default version, if it has both.
    dictionary: Option<u16>,
}

pub(super) struct Agreed {
    pub(super) heart_bt_int: u32,
    pub(super) peer_max_message_size: Option<usize>,
    /// The place of the dictionary for the peer's default version, or of ours if there is none for it.
    default_dictionary: usize,
    announced: Vec<Announced>,
}

impl Agreed {
    pub(super) fn new() -> Self {
        Self {
            heart_bt_int: 0,
            peer_max_message_size: None,
            default_dictionary: 0,
            announced: Vec::with_capacity(MAX_MSG_TYPES),
        }
    }

    pub(super) fn clear(&mut self) {
        (self.heart_bt_int, self.peer_max_message_size, self.default_dictionary) = (0, None, 0);
        self.announced.clear();
    }

    pub(super) fn adopt(&mut self, terms: &Terms<'_>, dictionaries: &Dictionaries) {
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

    /// `None` if there are no heartbeats.
    #[inline]
    pub(super) fn heartbeat(&self) -> Option<Duration> {
        (self.heart_bt_int > 0).then(|| Duration::from_secs(self.heart_bt_int.into()))
    }

    /// A peer that announces nothing that it receives is taken to receive everything.
    pub(super) fn peer_receives(&self, msg_type: MsgType) -> bool {
        let mut received =
            self.announced.iter().filter(|entry| entry.direction != Some(Direction::Send)).peekable();
        received.peek().is_none() || received.any(|entry| entry.msg_type == msg_type)
    }

    /// The place of the dictionary for a message of this type that states no version.
    #[inline]
    pub(super) fn dictionary_for(&self, msg_type: MsgType) -> usize {
        let sent = self
            .announced
            .iter()
            .filter(|entry| entry.msg_type == msg_type && entry.direction != Some(Direction::Receive));
        sent.filter_map(|entry| entry.dictionary).next().map_or(self.default_dictionary, usize::from)
    }
}
