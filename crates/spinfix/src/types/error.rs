//! Why a gateway did not start, has stopped, or refused a call.

use std::io;
use std::net::SocketAddr;

/// Why a gateway did not start, has stopped, or refused a call. The text says what to change.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The strategies or hooks that were registered do not fit the configuration.
    #[error("{0}")]
    Setup(String),
    /// The file that holds a changed password cannot be read.
    #[error("{} cannot be used: {cause}", path.display())]
    #[non_exhaustive]
    PasswordFile {
        /// The file.
        path: std::path::PathBuf,
        /// What is wrong with it.
        cause: io::Error,
    },
    /// A session's journal cannot be opened.
    #[error("the journal of {session} cannot be used: {cause}")]
    #[non_exhaustive]
    Journal {
        /// The session's name.
        session: String,
        /// What is wrong, and in which file.
        cause: Box<dyn std::error::Error + Send + Sync>,
    },
    /// An acceptor's address cannot be listened on.
    #[error("cannot listen on {address}: {cause}")]
    #[non_exhaustive]
    Listen {
        /// The address.
        address: SocketAddr,
        /// The operating system's error.
        cause: io::Error,
    },
    /// The transport cannot be made, or refuses a session's socket settings.
    #[error("{0}")]
    Transport(Box<dyn std::error::Error + Send + Sync>),
    /// A thread cannot be pinned.
    #[error("cannot pin {thread} to core {core}: it does not exist, or this process may not use it")]
    #[non_exhaustive]
    Pin {
        /// The loop or a strategy.
        thread: String,
        /// The core.
        core: usize,
    },
    /// The operating system refused memory, a thread or a poll.
    #[error("cannot {action}: {cause}")]
    #[non_exhaustive]
    Host {
        /// What was tried.
        action: &'static str,
        /// The operating system's error.
        cause: io::Error,
    },
    /// This strategy panicked, did not stop in time, or had its [`Rings`](crate::Rings) dropped. Its sessions
    /// were logged out, and the messages that it had not finished are delivered again at the next start.
    #[error("the strategy {0} failed, and its sessions were logged out")]
    StrategyFailed(String),
    /// A call of [`Control`](crate::Control) cannot be carried out. Nothing was changed.
    #[error("{0}")]
    Refused(String),
    /// A reload was applied, except for what the text names.
    #[error("reloaded, except that {0}")]
    PartlyReloaded(String),
    /// The loop did not answer a call in time. Nothing was changed.
    #[error("the gateway's loop does not answer; an inline strategy may be holding it up")]
    NoAnswer,
    /// The gateway has ended.
    #[error("the gateway has stopped")]
    Stopped,
    /// The loop panicked, which is a bug in spinfix. The journals are intact.
    #[error("the gateway's loop panicked")]
    LoopPanicked,
}

impl Error {
    pub(crate) fn host(action: &'static str) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Host { action, cause }
    }
}
