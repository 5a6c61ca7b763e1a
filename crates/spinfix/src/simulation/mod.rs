//! Deterministic simulation: two complete gateways with their journal files trade in virtual time, under faults.
//!
//! A seed chooses a [`scenario`]: the configuration of both gateways, the load, and the kinds of [`fault`]. The
//! [`simulator`] then steps the [`network`] and each [`node`] (a gateway, its strategy and its journal manager) in a
//! random order. [`check`] compares what they store, write and deliver with the promises in `docs/reliability.md`.
//! After the faults have stopped, both sessions must become ready and trade. [`seeds`] has the tests and their commands.
//!
//! A seed determines one run, so a failure can be replayed. Adding, removing or reordering a call to the [`rng`]
//! changes the run of every seed. One input is not simulated: the journal manager sizes its segments by the real
//! clock, so a seed with a heavy load can, rarely, run differently.
//!
//! [`schedules`] and [`soak`] are separate tests, which use only the virtual clock.

mod check;
mod coverage;
mod environment;
mod fault;
mod frame;
mod journal_reader;
mod network;
mod node;
mod node_id;
mod rng;
mod scenario;
mod schedules;
mod seeds;
mod simulator;
mod soak;
mod strategy;
mod trace;
mod transport;
