//! A gap in the inbound sequence.

use crate::{Moment, SeqNum};

/// What is missing, and what has been asked for. It dies with its connection.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Gap {
    /// The highest number that the peer has shown. The gap is closed once we expect a higher one.
    pub(crate) highest: SeqNum,
    /// The last number that the current request is known to bring.
    pub(crate) asked_through: SeqNum,
    /// When to give up waiting for progress.
    pub(crate) deadline: Moment,
    /// Whether the request has been repeated since the last progress.
    pub(crate) asked_again: bool,
    /// Whether a full queue has been reported.
    pub(crate) overflowed: bool,
}
