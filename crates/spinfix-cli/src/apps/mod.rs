//! The applications that `spinfix run` offers.

mod echo;
mod executor;

pub use self::echo::Echo;
pub use self::executor::Executor;
