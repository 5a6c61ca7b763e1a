//! The state of a connection that is no longer written to, while its remaining input is read.

use spinfix_session::{Disconnect, DisconnectReason, Moment};

/// How a connection is closed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::engine::session) enum CloseMode {
    /// All our output was written. We shut down our side, and give the peer time to close.
    Linger,
    Immediate,
}

pub(in crate::engine::session) struct Drain {
    /// It is reported unless the session has a cause of its own, such as a Logout among the last messages.
    cause: Disconnect,
    close_mode: CloseMode,
    bytes_left: usize,
    /// When to give up if no further message can be handled.
    deadline: Moment,
    is_input_over: bool,
}

impl Drain {
    pub(in crate::engine::session) fn new(
        cause: Disconnect,
        close_mode: CloseMode,
        max_bytes: usize,
        deadline: Moment,
    ) -> Self {
        Self { cause, close_mode, bytes_left: max_bytes, deadline, is_input_over: false }
    }

    pub(in crate::engine::session) fn cause(&self) -> Disconnect {
        self.cause
    }

    pub(in crate::engine::session) fn close_mode(&self) -> CloseMode {
        self.close_mode
    }

    pub(in crate::engine::session) fn deadline(&self) -> Moment {
        self.deadline
    }

    pub(in crate::engine::session) fn may_read(&self) -> bool {
        !self.is_input_over && self.bytes_left > 0
    }

    pub(in crate::engine::session) fn note_progress(&mut self, len: usize, deadline: Moment) {
        self.bytes_left = self.bytes_left.saturating_sub(len);
        self.deadline = deadline;
    }

    /// A read has reached the end of the input, or failed.
    pub(in crate::engine::session) fn note_end_of_input(&mut self, cause: Disconnect) {
        self.is_input_over = true;
        self.close_mode = CloseMode::Immediate;
        // The peer's TLS alert says more than the failed write before it.
        if cause.reason() == DisconnectReason::TlsFailed {
            self.cause = cause;
        }
    }

    /// Reads no more. Returns true, once, if that is because the peer has sent too much.
    pub(in crate::engine::session) fn stop_reading(&mut self) -> bool {
        !std::mem::replace(&mut self.is_input_over, true) && self.bytes_left == 0
    }
}
