//! IP addresses in settings. A host name is resolved when the file is read, so never on the loop.

use std::cell::RefCell;
use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, ToSocketAddrs};

use ipnet::IpNet;

use super::value::{Parsed, Value};

/// The names that one file has had resolved. A default is read once for each session.
#[derive(Default)]
pub(super) struct Lookups(RefCell<HashMap<String, Vec<IpAddr>>>);

impl Lookups {
    /// Empty if the name cannot be resolved.
    fn addresses_of(&self, name: &str) -> Vec<IpAddr> {
        let resolve = || {
            let found = (name, 0).to_socket_addrs().into_iter().flatten();
            found.map(|address| address.ip().to_canonical()).collect()
        };
        self.0.borrow_mut().entry(name.to_owned()).or_insert_with(resolve).clone()
    }
}

/// A mistyped address, such as `192.0.2.300`, is not one.
fn is_host_name(text: &str) -> bool {
    let top_label = text.trim_end_matches('.').rsplit('.').next().unwrap_or_default();
    text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
        && top_label.bytes().any(|byte| byte.is_ascii_alphabetic())
}

fn ip_address(text: &str) -> Option<IpAddr> {
    text.trim_matches(['[', ']']).parse().ok()
}

/// An address of this host. Of a name's addresses, one of IPv4 is preferred.
pub(super) fn local(value: &mut Value<'_>) -> Parsed<IpAddr> {
    let (lookups, mut name) = (value.lookups(), None);
    let address = value.parsed("an IP address, or a host name that can be resolved", |text| {
        if text.eq_ignore_ascii_case("localhost") {
            return Some(Ipv4Addr::LOCALHOST.into());
        }
        name = is_host_name(text).then(|| text.to_owned());
        match &name {
            Some(name) => lookups.addresses_of(name).into_iter().min_by_key(IpAddr::is_ipv6),
            None => ip_address(text),
        }
    })?;
    if let Some(name) = name {
        value.shown = format!("{name} ({address})");
    }
    Ok(address)
}

/// The same, unless the key is for the other role, whose name need not resolve on this host.
pub(super) fn local_if(is_used: bool, value: &mut Value<'_>) -> Parsed<Option<IpAddr>> {
    if is_used { local(value).map(Some) } else { value.text().map(|_| None) }
}

/// The networks that a list of addresses, networks and host names stands for. It is never empty.
pub(super) fn allowed(value: &mut Value<'_>) -> Parsed<Vec<IpNet>> {
    let items = value.list("IP addresses, networks or host names", |text| {
        let network = text.parse().ok().or_else(|| ip_address(text).map(IpNet::from));
        (network.is_some() || is_host_name(text)).then(|| (text.to_owned(), network))
    })?;
    let (mut networks, mut unresolved) = (Vec::new(), Vec::new());
    for (text, network) in items {
        match network {
            Some(network) => networks.push(network),
            None => match value.lookups().addresses_of(&text) {
                addresses if addresses.is_empty() => unresolved.push(text),
                addresses => networks.extend(addresses.into_iter().map(IpNet::from)),
            },
        }
    }
    if !unresolved.is_empty() {
        value.warning = Some(format!(
            "names {}, which cannot be resolved, and is not let in; correct it, or reload when it can be",
            unresolved.join(" and ")
        ));
    }
    if networks.is_empty() {
        // An empty list would let in anyone, and no peer has this address.
        networks.push(IpAddr::from(Ipv4Addr::UNSPECIFIED).into());
    }
    Ok(networks)
}
