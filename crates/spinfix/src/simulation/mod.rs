//! Two whole gateways with their journal files, in virtual time, under seeded faults.
//!
//! A seed draws a [`plan`]: both configurations, and which [`faults`] come how often. A [`run`] then turns the
//! gateways, their strategies, their keepers and the [`network`] in a random order. What they write and deliver
//! is held against the promises by [`wire`] and [`ledger`], which learn what is stored from a [`follower`] of
//! the files. Once the faults stop, both sides must become ready and trade. [`seeds`] has the commands.

mod dice;
mod faults;
mod follower;
mod frame;
mod ledger;
mod network;
mod operator;
mod periods;
mod plan;
mod run;
mod seeds;
mod side;
mod socket;
mod tally;
mod trader;
mod wire;
mod world;
mod year;

use std::cell::Cell;

use spinfix_session::Now;

thread_local! {
    static NOW: Cell<Option<Now>> = const { Cell::new(None) };
    /// How many more steps the gateway that this thread is turning survives.
    static FUSE: Cell<Option<u64>> = const { Cell::new(None) };
}

/// What a gateway unwinds with when it is killed in the middle of a turn.
struct Killed;

/// The clocks of the gateway that this thread is stepping, if it is simulating one.
pub(crate) fn now() -> Option<Now> {
    NOW.get()
}

/// A gateway is about to append a record.
pub(crate) fn before_append() {
    burn_fuse();
}

/// Marks a step that leaves a trace outside the process. A kill anywhere since the last is the same as one here.
fn burn_fuse() {
    match FUSE.take() {
        Some(0) => std::panic::resume_unwind(Box::new(Killed)),
        steps => FUSE.set(steps.map(|steps| steps - 1)),
    }
}
