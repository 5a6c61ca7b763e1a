//! A QuickFIX counterparty, a proxy that breaks its connection, and the checks of the recovery.

pub mod assertions;
pub mod peer;
pub mod proxy;
