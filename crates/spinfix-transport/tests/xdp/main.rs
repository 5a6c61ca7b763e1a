//! The AF_XDP transport on veth, in network namespaces that each test creates and removes.

mod allocation;
mod contract;
mod host;
mod setup;
mod streams;
mod tls;
