//! IP addresses in settings. Host names are resolved when the file is read, so that the loop never resolves one.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

use super::{Value, ValueResult};

/// Returns false for a mistyped IP address, such as `192.0.2.300`.
fn is_host_name(text: &str) -> bool {
    let top_label = text.trim_end_matches('.').rsplit('.').next().unwrap_or_default();
    text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
        && top_label.bytes().any(|byte| byte.is_ascii_alphabetic())
}

fn ip_address(text: &str) -> Option<IpAddr> {
    text.trim_matches(['[', ']']).parse().ok()
}

/// A local address. If a name has several addresses, an IPv4 one is preferred.
pub(crate) fn local(value: &mut Value<'_>) -> ValueResult<IpAddr> {
    let host_cache = &value.document.host_cache;
    let mut name = None;
    let address = value.parsed("an IP address, or a host name that can be resolved", |text| {
        if text.eq_ignore_ascii_case("localhost") {
            return Some(Ipv4Addr::LOCALHOST.into());
        }
        name = is_host_name(text).then(|| text.to_owned());
        match &name {
            Some(name) => host_cache.addresses_of(name).into_iter().min_by_key(IpAddr::is_ipv6),
            None => ip_address(text),
        }
    })?;
    if let Some(name) = name {
        value.shown = format!("{name} ({address})");
    }
    Ok(address)
}

/// Like [`local`], if the session's role uses the key. Otherwise the name is not resolved, since it may be another
/// host's.
pub(crate) fn local_if(is_used: bool, value: &mut Value<'_>) -> ValueResult<Option<IpAddr>> {
    if is_used { local(value).map(Some) } else { value.text().map(|_| None) }
}

/// The networks in a list of addresses, networks and host names. The result is never empty.
pub(crate) fn allowed(value: &mut Value<'_>) -> ValueResult<Vec<IpNet>> {
    let items = value.list("IP addresses, networks or host names", |text| {
        let network = text.parse().ok().or_else(|| ip_address(text).map(IpNet::from));
        (network.is_some() || is_host_name(text)).then(|| (text.to_owned(), network))
    })?;
    let mut networks = Vec::new();
    let mut unresolved = Vec::new();
    for (text, network) in items {
        match network {
            Some(network) => networks.push(network),
            None => match value.document.host_cache.addresses_of(&text) {
                addresses if addresses.is_empty() => unresolved.push(text),
                addresses => networks.extend(addresses.into_iter().map(IpNet::from)),
            },
        }
    }
    if !unresolved.is_empty() {
        value.warn(format!(
            "names {}, which cannot be resolved and so is not allowed to connect; correct the name, or reload \
             when it resolves",
            unresolved.join(" and ")
        ));
    }
    if networks.is_empty() {
        // An empty list would allow every address. No peer has this address.
        networks.push(IpAddr::from(Ipv4Addr::UNSPECIFIED).into());
    }
    Ok(networks)
}
