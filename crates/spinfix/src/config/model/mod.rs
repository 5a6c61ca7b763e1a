//! The checked settings, as plain data for the rest of the crate.

mod auth;
mod folder_name;
mod gateway;
mod session;
mod tls;
mod xdp;

pub(crate) use self::auth::{AccountConfig, AuthConfig, HookNames};
pub(crate) use self::folder_name::{journal_folder_name, parse_folder_name, percent_encoded};
pub(crate) use self::gateway::{GatewayConfig, Limits, StrategyConfig};
pub(crate) use self::session::{Endpoint, RemoteHost, SessionConfig};
pub(crate) use self::tls::TlsConfig;
pub(crate) use self::xdp::{XdpConfig, XdpModeSetting};

/// The keys and values that a section sets, as `spinfix check` prints them, in the order of the reference page.
pub(super) type ShownSettings = Vec<(String, String)>;
