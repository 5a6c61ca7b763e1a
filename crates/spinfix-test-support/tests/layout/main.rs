//! Checks the structure of the source: the order of modules, cycles between them, and who may use what in the engine.
//!
//! `order.rs` has the order. `docs/architecture.md` explains it.

mod fixtures;
mod order;
mod parse;
mod repository;
mod resolve;
mod rules;
mod tree;
