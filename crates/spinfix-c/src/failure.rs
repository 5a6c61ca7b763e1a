//! Why a call failed: its status, and the message that `spinfix_last_error` returns.

use std::cell::Cell;
use std::ffi::c_char;
use std::fmt;

use spinfix::{Error, FieldError, SendError, Tag, WriteError};

use crate::status::*;
use crate::text::FixedText;

thread_local! {
    // Neither has a destructor, so both work in a C++ program's static destructors, and never allocate.
    static LAST: Cell<Failure> = const { Cell::new(Failure::Described(SPINFIX_OK)) };
    static ERROR_TEXT: Cell<FixedText<2048>> = const { Cell::new(FixedText::EMPTY) };
}

/// A missing field and a full ring are common, so the message is formatted only when the program asks for it.
#[derive(Clone, Copy)]
pub(crate) enum Failure {
    Null(&'static str),
    Plain(spinfix_status, &'static str),
    AtTag(spinfix_status, Tag, &'static str),
    Field(FieldError),
    Send(SendError),
    /// The message is already in `ERROR_TEXT`.
    Described(spinfix_status),
}

impl Failure {
    #[cold]
    pub(crate) fn described(status: spinfix_status, message: impl fmt::Display) -> Self {
        ERROR_TEXT.set(FixedText::of(message));
        Self::Described(status)
    }

    /// Stores it as the thread's last failure.
    #[cold]
    pub(crate) fn record(self) -> spinfix_status {
        LAST.set(self);
        self.status()
    }

    fn status(self) -> spinfix_status {
        match self {
            Self::Null(_) | Self::Send(SendError::SessionMessage(_)) => SPINFIX_ERROR_ARGUMENT,
            Self::Plain(status, _) | Self::AtTag(status, ..) | Self::Described(status) => status,
            Self::Field(FieldError::Missing(_)) => SPINFIX_ERROR_MISSING,
            Self::Field(FieldError::GroupCount(_)) => SPINFIX_ERROR_GROUP_COUNT,
            Self::Field(_) => SPINFIX_ERROR_MALFORMED,
            Self::Send(SendError::Full) => SPINFIX_ERROR_FULL,
            Self::Send(SendError::Write(WriteError::Full)) => SPINFIX_ERROR_TOO_LARGE,
            Self::Send(SendError::Write(_)) => SPINFIX_ERROR_UNWRITABLE,
            Self::Send(SendError::UnknownSession) => SPINFIX_ERROR_NOT_FOUND,
            Self::Send(SendError::NothingToReplyTo) => SPINFIX_ERROR_STATE,
            Self::Send(SendError::Stopped) => SPINFIX_ERROR_STOPPED,
            Self::Send(_) => SPINFIX_ERROR_OTHER,
        }
    }
}

impl From<FieldError> for Failure {
    fn from(error: FieldError) -> Self {
        Self::Field(error)
    }
}

impl From<SendError> for Failure {
    fn from(error: SendError) -> Self {
        Self::Send(error)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::Setup(_) | Error::PasswordFile { .. } => SPINFIX_ERROR_CONFIG,
            Error::Journal { .. } => SPINFIX_ERROR_JOURNAL,
            Error::Listen { .. } | Error::Transport(_) => SPINFIX_ERROR_NETWORK,
            Error::Pin { .. } | Error::Host { .. } => SPINFIX_ERROR_HOST,
            Error::StrategyFailed(_) => SPINFIX_ERROR_STRATEGY_FAILED,
            Error::LoopPanicked => SPINFIX_ERROR_PANIC,
            _ => SPINFIX_ERROR_OTHER,
        };
        Self::described(status, error)
    }
}

/// The message of this thread's last error, or "" if there has been none. It is never NULL, and is valid until
/// this thread calls another spinfix function. A call that succeeds does not clear it.
#[unsafe(no_mangle)]
pub extern "C" fn spinfix_last_error() -> *const c_char {
    ERROR_TEXT.with(|message| {
        match LAST.get() {
            Failure::Null(name) => message.set(FixedText::of(format_args!("`{name}` is NULL"))),
            Failure::Plain(_, text) => message.set(FixedText::of(text)),
            Failure::AtTag(_, tag, text) => message.set(FixedText::of(format_args!("{tag} {text}"))),
            Failure::Field(error) => message.set(FixedText::of(error)),
            Failure::Send(SendError::Write(WriteError::Full)) => {
                message.set(FixedText::of("the message is larger than MessageSizeLimit"));
            }
            Failure::Send(error) => message.set(FixedText::of(error)),
            Failure::Described(_) => {}
        }
        // SAFETY: the cell is this thread's, and nothing sets it during this borrow.
        unsafe { &*message.as_ptr() }.as_ptr()
    })
}
