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
