//! Checking and signing Logons. What is too slow for the loop runs in a pool of threads.

pub(crate) mod accounts;
pub(crate) mod credentials;
pub(crate) mod hooks;
pub(crate) mod pool;
