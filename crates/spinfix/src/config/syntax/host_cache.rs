//! Resolving host names while a file is loaded.

use std::cell::RefCell;
use std::collections::HashMap;
use std::net::{IpAddr, ToSocketAddrs};

/// The host names that were resolved for one file. A default is read again for each session, but resolved once.
#[derive(Default)]
pub(crate) struct HostCache(RefCell<HashMap<String, Vec<IpAddr>>>);

impl HostCache {
    /// Empty if the name cannot be resolved.
    pub(crate) fn addresses_of(&self, name: &str) -> Vec<IpAddr> {
        let resolve = || {
            let found = (name, 0).to_socket_addrs().into_iter().flatten();
            found.map(|address| address.ip().to_canonical()).collect()
        };
        self.0.borrow_mut().entry(name.to_owned()).or_insert_with(resolve).clone()
    }
}
