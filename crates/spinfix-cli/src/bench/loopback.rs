//! The own acceptor and its initiator, with their journals in a temporary folder.

use std::fs;
use std::path::Path;

use anyhow::Context;
use spinfix::{Config, Gateway};

use super::cores::Cores;
use super::rig::{Rig, Venue};
use super::watch::Watch;
use crate::apps::Executor;

pub struct Loopback {
    pub(super) sessions: u64,
    pub(super) has_tls: bool,
    /// The port of a [`Sink`](super::sink::Sink), which the initiator then dials before each Logon.
    pub(super) detour: Option<u16>,
}

impl Default for Loopback {
    fn default() -> Self {
        Self { sessions: 1, has_tls: false, detour: None }
    }
}

impl Loopback {
    pub const DESCRIPTION: &str =
        "FIX.4.4 on loopback, with journals and dictionary validation on both sides.";

    pub fn start<'a>(&self, cores: Cores, watch: &'a Watch) -> anyhow::Result<Rig<'a>> {
        let store = tempfile::Builder::new()
            .prefix("spinfix-")
            .tempdir()
            .context("cannot make a temporary folder")?;
        let (serving, trusting) = if self.has_tls { certify(store.path())? } else { Default::default() };

        let keys = format!(
            "role = 'acceptor'\nsocket_accept_address = '127.0.0.1'\nsocket_accept_port = 0\n{serving}"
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

        let route = match self.detour {
            None => format!("socket_connect_port = {port}"),
            // The orders leave without waiting for a Logon that the sink never sends. The acceptor is the backup.
            Some(sink) => format!(
                "socket_connect_port = {sink}\nsocket_connect_host1 = '127.0.0.1'\nsocket_connect_port1 = {port}\n\
                 send_before_ready = true\nqueue_while_down = true"
            ),
        };
        let keys = format!(
            "role = 'initiator'\nsocket_connect_host = '127.0.0.1'\nreconnect_interval = 0.002\n{route}\n{trusting}"
        );
        let config = self.config(store.path(), &keys, ["target", "sender"])?;
        Rig::start(config, cores.client, Some(Venue { gateway, _store: store }), watch)
    }

    /// `venue` and `client` say which of them sends.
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

/// Makes a throw-away certificate. Returns the keys with which to serve it, and those with which to trust it.
fn certify(folder: &Path) -> anyhow::Result<(String, String)> {
    let made =
        rcgen::generate_simple_self_signed(["localhost".to_owned()]).context("cannot make a certificate")?;
    let write = |name: &str, pem: String| {
        let path = folder.join(name);
        fs::write(&path, pem)
            .with_context(|| format!("cannot write {}", path.display()))
            .map(|()| quoted(&path))
    };
    let (certificate, key) =
        (write("venue.crt", made.cert.pem())?, write("venue.key", made.signing_key.serialize_pem())?);
    Ok((
        format!("certificate_file = {certificate}\nprivate_key_file = {key}"),
        format!("certification_authorities_file = {certificate}\nserver_name = 'localhost'"),
    ))
}

/// TOML reads a JSON string.
fn quoted(path: &Path) -> String {
    serde_json::Value::from(path.to_string_lossy()).to_string()
}
