//! The `spinfix` binary under the faults of a trading day.
//!
//! The long runs, and those that need root, are ignored. Each module's comment gives its command.

mod descriptors;
mod disk;
mod healthy;
mod host;
mod kills;
mod limits;
mod peers;
mod probes;
mod random;
mod scaling;
mod setup;
mod stalled;
mod store;
mod text;
mod trader;
mod usage;
