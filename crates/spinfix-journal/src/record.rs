//! Records and their bytes.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::{Position, State};

/// The highest sequence number or id that a record holds.
pub const MAX_NUMBER: u64 = (1 << 56) - 1;

pub(crate) const HEADER_LEN: usize = 32;
/// The least that a `Sent` or a `Reset` takes.
pub(crate) const LEAST_NUMBERED: usize = HEADER_LEN + 16;

/// Opens a note about the record after it.
pub(crate) const ANNOTATION: &[u8; 8] = b"annotate";

/// The kinds, as they are stored.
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

/// Counts a journal's resets, and wraps. Every record carries it, so that a reset shows even when its own record
/// is lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Epoch(u8);

impl Epoch {
    /// That of the record which `bytes` start with.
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
    /// The whole state. It opens every segment, so that a segment needs none before it.
    Checkpoint(State),
    /// Closes a segment: the journal goes on in the next.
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
        /// Its bytes, or nothing.
        frame: &'a [u8],
    },
    /// An outbound message that took a number.
    Sent(Sent<'a>),
    /// An outbound message that waits for a number.
    Queued {
        /// What the strategy knows it by.
        token: u64,
        /// Its MsgType, padded with zeros.
        msg_type: [u8; 8],
        /// The fields that the strategy wrote.
        body: &'a [u8],
    },
    /// A waiting message will never leave.
    Dropped {
        /// Its `Queued` record.
        id: u64,
    },
    /// The strategy is done with a message and all before it.
    Acknowledged {
        /// The message's record.
        id: u64,
    },
    /// A message is about to be delivered again.
    Redelivered {
        /// The message's record.
        id: u64,
    },
    /// A new sequence starts. Nothing before it is resent.
    Reset {
        /// The MsgSeqNum expected next.
        next_in: u64,
        /// The MsgSeqNum to send next.
        next_out: u64,
        /// See [`State::period`].
        period: u64,
        /// How it came about. Not every record says.
        origin: Option<ResetOrigin>,
    },
    /// Bytes that a reader may skip: an event that waited, or an [annotation](Entry::annotation).
    Note {
        /// The bytes.
        bytes: &'a [u8],
    },
}

/// How a reset came about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResetOrigin {
    /// Whether and how the peer learns of it.
    pub kind: ResetKind,
    /// The MsgSeqNum that the peer would send next if it did not reset.
    pub old_next_in: u64,
}

/// Whether and how the peer learns of a reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResetKind {
    /// Our Logons carry ResetSeqNumFlag until the peer has confirmed it.
    Announced = 1,
    /// The peer is expected to reset by the same schedule.
    Scheduled = 2,
    /// We asked for it on a live connection, where the peer's old numbers go on until it answers.
    Live = 3,
    /// An operator set the numbers, or none had been used. There is nothing to confirm.
    Agreed = 4,
}

impl ResetOrigin {
    fn from_words([kind, old_next_in]: [u64; 2]) -> Option<Self> {
        let kinds = [ResetKind::Announced, ResetKind::Scheduled, ResetKind::Live, ResetKind::Agreed];
        Some(Self { kind: kinds.into_iter().find(|known| *known as u64 == kind)?, old_next_in })
    }
}

/// An outbound message that took a number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sent<'a> {
    /// Its MsgSeqNum.
    pub seq_num: u64,
    /// What the strategy knows it by, or 0.
    pub token: u64,
    /// Its `Queued` record if it waited, or 0.
    pub queued_id: u64,
    /// Whether a resend repeats it. If not, a gap fill stands for it.
    pub resendable: bool,
    /// Its bytes, or nothing.
    pub frame: &'a [u8],
}

/// A record as it is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    /// Rises across all sessions of a gateway. For a message it is the message id.
    pub id: u64,
    /// Nanoseconds since 1970.
    pub time_ns: u64,
    /// The record.
    pub record: Record<'a>,
}

impl<'a> Record<'a> {
    /// Uses up the outbound numbers below `next_out`, which is not 0.
    pub(crate) fn skip_to(next_out: u64) -> Self {
        Self::Sent(Sent { seq_num: next_out - 1, ..Sent::default() })
    }

    /// The outbound number that stood when the record was made, or that it sets. `None` if it does not tell.
    pub(crate) fn outbound_number(&self) -> Option<u64> {
        match *self {
            Self::Sent(sent) => Some(sent.seq_num),
            Self::Checkpoint(State { next_out, .. }) | Self::Reset { next_out, .. } => Some(next_out),
            _ => None,
        }
    }

    /// Whether the journal made it by itself, around a change of segment.
    pub(crate) fn is_structural(&self) -> bool {
        matches!(self, Self::Checkpoint(_) | Self::Seal)
    }

    /// Calls `take` with the kind, the number, the words after the header, and the bytes after those.
    #[inline(always)]
    fn with_parts<T>(&self, take: impl FnOnce(u8, u64, &[u64], &[u8]) -> T) -> T {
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
        take(kind, number, words, bytes)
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

    /// The bytes that the record takes, padding included.
    #[inline(always)]
    pub(crate) fn size(&self) -> usize {
        self.with_parts(|_, _, words, bytes| padded(HEADER_LEN + size_of_val(words) + bytes.len()))
    }
}

impl<'a> Entry<'a> {
    /// The word that a note holds about the record with the next id, if this is such a note.
    pub fn annotation(&self) -> Option<u64> {
        let Record::Note { bytes } = self.record else { return None };
        Some(u64::from_le_bytes(bytes.strip_prefix(ANNOTATION)?.try_into().ok()?))
    }

    /// Fills `rest`, the zeroed bytes of the record after its first word, and returns that word.
    #[inline(always)]
    pub(crate) fn encode(&self, at: Position, epoch: Epoch, rest: &mut [u8]) -> u64 {
        let len = self.record.with_parts(|kind, number, words, bytes| {
            let (head, payload) = rest.split_at_mut(HEADER_LEN - 8 + size_of_val(words));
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

    /// The entry that `bytes` start with and its size, unverified.
    pub(crate) fn decode(bytes: &'a [u8]) -> Option<(Self, usize)> {
        let ([first, id, time_ns, kind_and_number], _) = split_words(bytes)?;
        let len = declared_len(first);
        let record =
            Record::from_parts(kind_and_number as u8, kind_and_number >> 8, bytes.get(HEADER_LEN..len)?)?;
        Some((Self { id: id & MAX_NUMBER, time_ns, record }, padded(len)))
    }

    /// Adds the record to a copy of the start of `segment`.
    pub(crate) fn append_to(&self, bytes: &mut Vec<u8>, segment: u64, epoch: Epoch) {
        let offset = bytes.len();
        bytes.resize(offset + self.record.size(), 0);
        let (first_word, rest) = bytes[offset..].split_at_mut(8);
        first_word.copy_from_slice(&self.encode(Position::new(segment, offset), epoch, rest).to_le_bytes());
    }

    /// The whole record at `offset` of a segment's `bytes`, and its size.
    pub(crate) fn verified(bytes: &'a [u8], segment: u64, offset: usize) -> Option<(Self, usize)> {
        let rest = bytes.get(offset..)?;
        // Decoding comes first because it turns most garbage down without summing it.
        Self::decode(rest).filter(|_| is_intact(Position::new(segment, offset), rest))
    }
}

/// Whether `bytes`, which stand at `at`, start with a record whose checksum holds.
pub(crate) fn is_intact(at: Position, bytes: &[u8]) -> bool {
    let Some(([first], _)) = split_words(bytes) else { return false };
    let len = declared_len(first);
    len >= HEADER_LEN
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

/// The seed ties a record to its place, so that one inside a payload, or a misplaced page, does not pass.
#[inline]
fn checksum(at: Position, len: usize, rest: &[u8]) -> u32 {
    let seed = (at.segment() as u32).rotate_left(24) ^ at.offset() as u32 ^ (len as u32).rotate_left(16);
    crate::crc::append(seed, rest)
}

/// Nanoseconds since 1970.
pub(crate) fn now_ns() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as u64
}

pub(crate) fn split_words<const N: usize>(bytes: &[u8]) -> Option<([u64; N], &[u8])> {
    let (head, rest) = bytes.split_at_checked(8 * N)?;
    let (words, _) = head.as_chunks();
    Some((std::array::from_fn(|at| u64::from_le_bytes(words[at])), rest))
}
