//! The applications that `spinfix run` offers.

mod echo;
mod printer;
mod reporting;
mod stdio;

pub use spinfix_executor::Executor;

pub use self::echo::Echo;
pub use self::printer::Printer;
pub use self::reporting::ReportingExecutor;
pub use self::stdio::{Linger, Stdio};

/// The name of the strategy that handles a session.
pub fn strategy_name(session: &spinfix::SessionInfo) -> &str {
    session.strategy().unwrap_or("default")
}
