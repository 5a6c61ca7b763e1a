//! The built-in acceptor and its initiator, with their journals in a temporary folder.

use std::fs;
use std::path::Path;

use anyhow::Context;
use spinfix::{Config, Gateway};

use super::cores::CoreAssignment;
use super::harness::{Harness, Venue};
use super::monitor::Monitor;
use crate::apps::Executor;

/// The settings for a pair of gateways.
pub struct Loopback {
    pub(super) sessions: u64,
    pub(super) has_tls: bool,
    /// The port of a [`Sink`](super::sink::Sink). The initiator connects to it before each Logon to the acceptor.
    pub(super) sink_port: Option<u16>,
}

impl Default for Loopback {
    fn default() -> Self {
        Self { sessions: 1, has_tls: false, sink_port: None }
    }
}

impl Loopback {
    pub const DESCRIPTION: &str =
        "FIX.4.4 on loopback, with journals and dictionary validation on both sides.";

    pub fn start<'a>(&self, cores: CoreAssignment, monitor: &'a Monitor) -> anyhow::Result<Harness<'a>> {
        let store = tempfile::Builder::new()
            .prefix("spinfix-")
            .tempdir()
            .context("cannot make a temporary folder")?;
        let (server_tls, client_tls) =
            if self.has_tls { create_certificate(store.path())? } else { Default::default() };

        let keys = format!(
            "role = 'acceptor'\nsocket_accept_address = '127.0.0.1'\nsocket_accept_port = 0\n{server_tls}"
        );
        let config = self.config(store.path(), &keys, ["sender", "target"])?;
        let first = config.sessions().next().map(|(session, _)| session);
        let mut builder = Gateway::builder(config).strategy_at("executor", Executor, cores.placement());
        if let Some(core) = cores.acceptor {
            builder = builder.core(core);
        }
        let gateway = builder.start().context("cannot start the acceptor")?;
        let port =
            first.and_then(|first| gateway.local_addr(first)).context("the acceptor has no port")?.port();

        let route = match self.sink_port {
            None => format!("socket_connect_port = {port}"),
            // The sink never answers the Logon, so the orders must not wait for it. The acceptor is the backup
            // host.
            Some(sink) => format!(
                "socket_connect_port = {sink}\nsocket_connect_host1 = '127.0.0.1'\nsocket_connect_port1 = {port}\n\
                 send_before_ready = true\nqueue_while_down = true"
            ),
        };
        let keys = format!(
            "role = 'initiator'\nsocket_connect_host = '127.0.0.1'\nreconnect_interval = 0.002\n{route}\n{client_tls}"
        );
        let config = self.config(store.path(), &keys, ["target", "sender"])?;
        Harness::start(config, cores.client, Some(Venue::new(gateway, store)), monitor)
    }

    /// `venue` and `client` are each "sender" or "target": the CompID key that gets that party's name.
    fn config(&self, store: &Path, keys: &str, [venue, client]: [&str; 2]) -> anyhow::Result<Config> {
        let mut text =
            format!("[defaults]\nbegin_string = 'FIX.4.4'\nfile_store_path = {}\n{keys}\n", quoted(store));
        text.extend(
            (1..=self.sessions)
                .map(|n| format!("[[session]]\n{venue}_comp_id = 'VENUE'\n{client}_comp_id = 'CLIENT{n}'\n")),
        );
        Ok(Config::from_toml(&text)?)
    }
}

/// Creates a self-signed certificate. Returns the TLS settings of the acceptor and of the initiator.
fn create_certificate(folder: &Path) -> anyhow::Result<(String, String)> {
    let made =
        rcgen::generate_simple_self_signed(["localhost".to_owned()]).context("cannot make a certificate")?;
    let write = |name: &str, pem: String| {
        let path = folder.join(name);
        fs::write(&path, pem)
            .with_context(|| format!("cannot write {}", path.display()))
            .map(|()| quoted(&path))
    };
    let certificate = write("venue.crt", made.cert.pem())?;
    let key = write("venue.key", made.signing_key.serialize_pem())?;
    Ok((
        format!("certificate_file = {certificate}\nprivate_key_file = {key}"),
        format!("certification_authorities_file = {certificate}\nserver_name = 'localhost'"),
    ))
}

/// Quotes a path for TOML, which accepts a JSON string.
fn quoted(path: &Path) -> String {
    serde_json::Value::from(path.to_string_lossy()).to_string()
}
