//! The applications that `spinfix run` offers.

mod echo;
mod output;
mod reporting;
mod stdio;

pub use spinfix_executor::Executor;

pub use self::echo::Echo;
pub use self::output::Output;
pub use self::reporting::ReportingExecutor;
pub use self::stdio::{Linger, Stdio};

/// The name under which a session looks for its application.
pub fn strategy_name(session: &spinfix::SessionInfo) -> &str {
    session.strategy().unwrap_or("default")
}
