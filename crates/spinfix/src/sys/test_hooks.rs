//! What the simulator sets to control a gateway on its own thread. It exists only in this crate's tests.

use std::cell::Cell;

use spinfix_session::Now;

thread_local! {
    /// The simulated clocks. While they are set, the gateway reads no real clock.
    pub(crate) static NOW: Cell<Option<Now>> = const { Cell::new(None) };
    /// How many more crash points the gateway passes before it is killed.
    pub(crate) static CRASH_AFTER: Cell<Option<u64>> = const { Cell::new(None) };
}

/// What a gateway unwinds with when it is killed in the middle of a turn.
pub(crate) struct Killed;

pub(crate) fn now() -> Option<Now> {
    NOW.get()
}

/// Comes before each step that is visible outside the process. A kill anywhere since the last such step has the same
/// effect as a kill here.
pub(crate) fn crash_point() {
    match CRASH_AFTER.take() {
        Some(0) => std::panic::resume_unwind(Box::new(Killed)),
        steps => CRASH_AFTER.set(steps.map(|steps| steps - 1)),
    }
}
