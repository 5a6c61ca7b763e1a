//! Records and their bytes.

use super::crc;
use super::position::Position;
use super::state::State;
use super::words::split_words;

/// The highest sequence number or id that a record can hold.
pub const MAX_NUMBER: u64 = (1 << 56) - 1;

pub(crate) const RECORD_HEADER_LEN: usize = 32;
/// The minimum size of a record that changes the outbound MsgSeqNum: a `Sent` or a `Reset`.
pub(crate) const MIN_NUMBERED_LEN: usize = RECORD_HEADER_LEN + 16;

/// The first bytes of a note that annotates the next record.
pub(crate) const ANNOTATION_PREFIX: &[u8; 8] = b"annotate";

/// The stored values of the record kinds.
mod kind {
    pub(super) const CHECKPOINT: u8 = 1;
    pub(super) const SEAL: u8 = 2;
    pub(super) const RECEIVED: u8 = 3;
    pub(super) const CONSUMED: u8 = 4;
    pub(super) const SENT: u8 = 5;
    pub(super) const SENT_ONCE: u8 = 6;
    pub(super) const QUEUED: u8 = 7;
    pub(super) const DROPPED: u8 = 8;
    pub(super) const ACKNOWLEDGED: u8 = 9;
    pub(super) const REDELIVERED: u8 = 10;
    pub(super) const RESET: u8 = 11;
    pub(super) const NOTE: u8 = 12;
}

/// The number of sequence resets in a journal, modulo 256. Every record carries the epoch, so a reset can be detected
/// even if its `Reset` record is lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Epoch(u8);

impl Epoch {
    /// The epoch of the record at the start of `bytes`.
    pub(crate) fn of(bytes: &[u8]) -> Self {
        Self(bytes.get(15).copied().unwrap_or(0))
    }

    pub(crate) fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }
}

/// One fact about a session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Record<'a> {
    /// The full state. It is the first record of every segment, so a replay can start at any segment.
    Checkpoint(State),
    /// The last record of a full segment. The journal continues in the next segment.
    Seal,
    /// An inbound message that the strategy must acknowledge.
    Received {
        /// Its MsgSeqNum.
        seq_num: u64,
        /// Its bytes.
        frame: &'a [u8],
    },
    /// An inbound message that needs no acknowledgement.
    Consumed {
        /// The MsgSeqNum expected after it.
        next_in: u64,
        /// Its bytes. Empty if they are not stored.
        frame: &'a [u8],
    },
    /// An outbound message that has a MsgSeqNum.
    Sent(Sent<'a>),
    /// An outbound message that cannot be sent yet, and so has no MsgSeqNum.
    Queued {
        /// The token by which the strategy identifies the send.
        token: u64,
        /// Its MsgType, padded with zeros.
        msg_type: [u8; 8],
        /// The fields that the strategy wrote.
        body: &'a [u8],
    },
    /// A queued message is removed from the queue without being sent.
    Dropped {
        /// The id of its `Queued` record.
        id: u64,
    },
    /// The strategy has acknowledged a message, and so all earlier messages.
    Acknowledged {
        /// The id of the message's `Received` record.
        id: u64,
    },
    /// A message is about to be delivered again.
    Redelivered {
        /// The id of the message's `Received` record.
        id: u64,
    },
    /// A new sequence starts. No earlier message is resent.
    Reset {
        /// The MsgSeqNum expected next.
        next_in: u64,
        /// The MsgSeqNum to send next.
        next_out: u64,
        /// See [`State::period`].
        period: u64,
        /// What caused the reset, if the record stores that.
        origin: Option<ResetOrigin>,
    },
    /// Bytes that a reader may skip: an event that waited for its strategy, or an [annotation](Entry::annotation).
    Note {
        /// The bytes.
        bytes: &'a [u8],
    },
}

/// What caused a reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResetOrigin {
    /// Whether and how the peer learns of the reset.
    pub kind: ResetKind,
    /// The MsgSeqNum that the peer would send next if it did not reset.
    pub old_next_in: u64,
}

/// Whether and how the peer learns of a reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResetKind {
    /// Our Logons carry ResetSeqNumFlag until the peer has confirmed the reset.
    Announced = 1,
    /// The peer is expected to reset by the same schedule.
    Scheduled = 2,
    /// We requested the reset on a live connection. The peer continues its old sequence until it answers.
    Live = 3,
    /// An operator set the numbers, or no number had been used. There is nothing to confirm.
    Agreed = 4,
}

impl ResetOrigin {
    fn from_words([kind, old_next_in]: [u64; 2]) -> Option<Self> {
        let kinds = [ResetKind::Announced, ResetKind::Scheduled, ResetKind::Live, ResetKind::Agreed];
        Some(Self { kind: kinds.into_iter().find(|known| *known as u64 == kind)?, old_next_in })
    }
}

/// An outbound message that has a MsgSeqNum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sent<'a> {
    /// Its MsgSeqNum.
    pub seq_num: u64,
    /// The token by which the strategy identifies the send, or 0.
    pub token: u64,
    /// The id of its `Queued` record, or 0 if it was never queued.
    pub queued_id: u64,
    /// Whether a resend repeats it. If not, a gap fill replaces it.
    pub resendable: bool,
    /// Its bytes. Empty if they are not stored.
    pub frame: &'a [u8],
}

/// A record with its id and time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    /// A counter that increases across all sessions of a gateway. For a message it is the message id.
    pub id: u64,
    /// Nanoseconds since 1970.
    pub time_ns: u64,
    /// The record.
    pub record: Record<'a>,
}

impl<'a> Record<'a> {
    /// A record that marks the outbound numbers below `next_out` as used. `next_out` must not be 0.
    pub(crate) fn skip_to(next_out: u64) -> Self {
        Self::Sent(Sent { seq_num: next_out - 1, ..Sent::default() })
    }

    /// The MsgSeqNum of a `Sent` record, or the next outbound MsgSeqNum of a checkpoint or reset.
    pub(crate) fn outbound_number(&self) -> Option<u64> {
        match *self {
            Self::Sent(sent) => Some(sent.seq_num),
            Self::Checkpoint(State { next_out, .. }) | Self::Reset { next_out, .. } => Some(next_out),
            _ => None,
        }
    }

    /// Whether this is a checkpoint or a seal, which the journal writes by itself when it changes segment.
    pub(crate) fn is_structural(&self) -> bool {
        matches!(self, Self::Checkpoint(_) | Self::Seal)
    }

    /// Calls `use_parts` with the kind, the number, the words after the header, and the bytes after the words.
    #[inline(always)]
    fn with_parts<T>(&self, use_parts: impl FnOnce(u8, u64, &[u64], &[u8]) -> T) -> T {
        let (state_words, pair, reset_words);
        let (kind, number, words, bytes): (_, _, &[u64], &[u8]) = match *self {
            Self::Checkpoint(state) => {
                state_words = state.to_words();
                (kind::CHECKPOINT, 0, &state_words, &[])
            }
            Self::Seal => (kind::SEAL, 0, &[], &[]),
            Self::Received { seq_num, frame } => (kind::RECEIVED, seq_num, &[], frame),
            Self::Consumed { next_in, frame } => (kind::CONSUMED, next_in, &[], frame),
            Self::Sent(sent) => {
                pair = [sent.token, sent.queued_id];
                (if sent.resendable { kind::SENT } else { kind::SENT_ONCE }, sent.seq_num, &pair, sent.frame)
            }
            Self::Queued { token, msg_type, body } => {
                pair = [token, u64::from_le_bytes(msg_type)];
                (kind::QUEUED, 0, &pair, body)
            }
            Self::Dropped { id } => (kind::DROPPED, id, &[], &[]),
            Self::Acknowledged { id } => (kind::ACKNOWLEDGED, id, &[], &[]),
            Self::Redelivered { id } => (kind::REDELIVERED, id, &[], &[]),
            Self::Reset { next_in, next_out, period, origin } => {
                let (kind, old_next_in) =
                    origin.map_or((0, 0), |origin| (origin.kind as u64, origin.old_next_in));
                reset_words = [next_in, period, kind, old_next_in];
                (kind::RESET, next_out, &reset_words[..if origin.is_some() { 4 } else { 2 }], &[])
            }
            Self::Note { bytes } => (kind::NOTE, 0, &[], bytes),
        };
        use_parts(kind, number, words, bytes)
    }

    fn from_parts(kind: u8, number: u64, payload: &'a [u8]) -> Option<Self> {
        Some(match kind {
            kind::CHECKPOINT => Self::Checkpoint(State::from_words(split_words(payload)?.0)),
            kind::SEAL => Self::Seal,
            kind::RECEIVED => Self::Received { seq_num: number, frame: payload },
            kind::CONSUMED => Self::Consumed { next_in: number, frame: payload },
            kind::SENT | kind::SENT_ONCE => {
                let ([token, queued_id], frame) = split_words(payload)?;
                Self::Sent(Sent { seq_num: number, token, queued_id, resendable: kind == kind::SENT, frame })
            }
            kind::QUEUED => {
                let ([token, msg_type], body) = split_words(payload)?;
                Self::Queued { token, msg_type: msg_type.to_le_bytes(), body }
            }
            kind::DROPPED => Self::Dropped { id: number },
            kind::ACKNOWLEDGED => Self::Acknowledged { id: number },
            kind::REDELIVERED => Self::Redelivered { id: number },
            kind::RESET => {
                let ([next_in, period], rest) = split_words(payload)?;
                let origin = split_words(rest).and_then(|(words, _)| ResetOrigin::from_words(words));
                Self::Reset { next_in, next_out: number, period, origin }
            }
            kind::NOTE => Self::Note { bytes: payload },
            _ => return None,
        })
    }

    /// The stored size in bytes, including padding.
    #[inline(always)]
    pub(crate) fn size(&self) -> usize {
        self.with_parts(|_, _, words, bytes| padded(RECORD_HEADER_LEN + size_of_val(words) + bytes.len()))
    }
}

impl<'a> Entry<'a> {
    /// If this is a note that annotates the record with the next id, the annotation.
    pub fn annotation(&self) -> Option<u64> {
        let Record::Note { bytes } = self.record else { return None };
        Some(u64::from_le_bytes(bytes.strip_prefix(ANNOTATION_PREFIX)?.try_into().ok()?))
    }

    /// Updates `state` with this record.
    #[inline(always)]
    pub(crate) fn apply_to(&self, state: &mut State) {
        match self.record {
            Record::Checkpoint(stored) => *state = stored,
            Record::Received { seq_num, .. } => {
                state.next_in = seq_num + 1;
                state.last_received = self.id;
            }
            Record::Consumed { next_in, .. } => state.next_in = next_in,
            Record::Sent(sent) => {
                state.next_out = sent.seq_num + 1;
                state.dequeued = state.dequeued.max(sent.queued_id);
            }
            Record::Queued { .. } => state.last_queued = self.id,
            Record::Dropped { id } => state.dequeued = id,
            Record::Acknowledged { id } => state.acknowledged = id,
            Record::Redelivered { id } => {
                state.redeliveries =
                    if id == state.redelivered { state.redeliveries.saturating_add(1) } else { 1 };
                state.redelivered = id;
            }
            Record::Reset { next_in, next_out, period, .. } => {
                state.next_in = next_in;
                state.next_out = next_out;
                state.period = period;
            }
            Record::Note { .. } | Record::Seal => {}
        }
    }

    /// Writes all of the record but its first word into `rest`, which must be zeroed. Returns the first word.
    #[inline(always)]
    pub(crate) fn encode(&self, at: Position, epoch: Epoch, rest: &mut [u8]) -> u64 {
        let len = self.record.with_parts(|kind, number, words, bytes| {
            let (head, payload) = rest.split_at_mut(RECORD_HEADER_LEN - 8 + size_of_val(words));
            let id = u64::from(epoch.0) << 56 | self.id & MAX_NUMBER;
            let header = [id, self.time_ns, number << 8 | u64::from(kind)];
            let (header_slots, word_slots) = head.as_chunks_mut().0.split_at_mut(header.len());
            header_slots.iter_mut().zip(header).for_each(|(slot, word)| *slot = word.to_le_bytes());
            word_slots.iter_mut().zip(words).for_each(|(slot, word)| *slot = word.to_le_bytes());
            payload[..bytes.len()].copy_from_slice(bytes);
            8 + head.len() + bytes.len()
        });
        u64::from(checksum(at, len, rest)) << 32 | len as u64
    }

    /// The entry at the start of `bytes`, and its size. The checksum is not verified.
    pub(crate) fn decode(bytes: &'a [u8]) -> Option<(Self, usize)> {
        let ([first, id, time_ns, kind_and_number], _) = split_words(bytes)?;
        let len = declared_len(first);
        let record = Record::from_parts(
            kind_and_number as u8,
            kind_and_number >> 8,
            bytes.get(RECORD_HEADER_LEN..len)?,
        )?;
        Some((Self { id: id & MAX_NUMBER, time_ns, record }, padded(len)))
    }

    /// Appends the record to `bytes`, which hold the start of the segment numbered `segment`.
    pub(crate) fn append_to(&self, bytes: &mut Vec<u8>, segment: u64, epoch: Epoch) {
        let offset = bytes.len();
        bytes.resize(offset + self.record.size(), 0);
        let (first_word, rest) = bytes[offset..].split_at_mut(8);
        first_word.copy_from_slice(&self.encode(Position::new(segment, offset), epoch, rest).to_le_bytes());
    }
}

/// Whether `bytes` start with a record whose checksum is valid for the position `at`.
pub(crate) fn has_valid_checksum(at: Position, bytes: &[u8]) -> bool {
    let Some(([first], _)) = split_words(bytes) else { return false };
    let len = declared_len(first);
    len >= RECORD_HEADER_LEN
        && bytes.get(8..padded(len)).is_some_and(|rest| checksum(at, len, rest) == (first >> 32) as u32)
}

/// The length that a record's first word declares, without padding.
#[inline]
pub(crate) fn declared_len(first_word: u64) -> usize {
    first_word as u32 as usize
}

#[inline]
pub(crate) fn padded(len: usize) -> usize {
    len.next_multiple_of(8)
}

/// The seed depends on the position, so a record inside a payload or on a misplaced page is not valid.
#[inline]
fn checksum(at: Position, len: usize, rest: &[u8]) -> u32 {
    let seed = (at.segment() as u32).rotate_left(24) ^ at.offset() as u32 ^ (len as u32).rotate_left(16);
    crc::append(seed, rest)
}
