//! The gateway that is measured, with a temporary store.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use spinfix::{Config, Gateway, GatewayBuilder, Placement, Rings};
use spinfix_bench::executor::CountingExecutor;
use tempfile::TempDir;

use crate::client::{COMP_ID, Client, spin_until};
use crate::host::CorePin;
use crate::options::Options;

/// The session whose orders are timed.
pub const TRADER: &str = "TRADER";

/// The TOML section of an acceptor for the peer `name`.
pub fn session(name: &str, keys: &str) -> String {
    format!("[[session]]\nname = '{name}'\ntarget_comp_id = '{name}'\n{keys}\n")
}

/// A running gateway. Until it is dropped, the thread that started it is pinned to the client's core.
pub struct BenchGateway {
    gateway: Gateway,
    store: TempDir,
    _pin: CorePin,
}

impl BenchGateway {
    /// Starts a gateway of these TOML sections, with an inline executor.
    pub fn start(options: &Options, sections: &str) -> Result<Self> {
        Self::start_with(options, sections, inline_executor)
    }

    pub fn start_with(
        options: &Options,
        sections: &str,
        add_strategies: impl FnOnce(GatewayBuilder) -> GatewayBuilder,
    ) -> Result<Self> {
        Self::start_in(TempDir::new()?, options, sections, add_strategies)
    }

    /// Starts a gateway on a store that may hold journals.
    pub fn start_in(
        store: TempDir,
        options: &Options,
        sections: &str,
        add_strategies: impl FnOnce(GatewayBuilder) -> GatewayBuilder,
    ) -> Result<Self> {
        let config = Config::from_toml(&format!(
            "[defaults]\nrole = 'acceptor'\nbegin_string = 'FIX.4.4'\nsender_comp_id = '{COMP_ID}'\n\
             socket_accept_address = '127.0.0.1'\nsocket_accept_port = 0\nfile_store_path = '{}'\n{sections}",
            store.path().display()
        ))?;
        for warning in config.warnings() {
            eprintln!("warning: {warning}");
        }
        let gateway = add_strategies(Gateway::builder(config).core(options.loop_core)).start()?;
        // Pin only after the start, because the gateway's background threads inherit this thread's cores.
        Ok(Self { gateway, store, _pin: CorePin::to(options.client_core)? })
    }

    pub fn take_rings(&mut self, strategy: &str) -> Option<Rings> {
        self.gateway.take_rings(strategy)
    }

    pub fn connect(&self, name: &str) -> Result<Client> {
        let address = self.gateway.session(name).and_then(|session| self.gateway.local_addr(session));
        Client::connect(address.with_context(|| format!("nothing listens for {name}"))?, name)
    }

    pub fn log_on(&self, name: &str) -> Result<Client> {
        let mut client = self.connect(name)?;
        client.send_logon(None)?;
        spin_until("a Logon", || client.poll_logon())?;
        Ok(client)
    }

    pub fn journal_folder(&self, name: &str) -> PathBuf {
        journal_folder(self.store.path(), name)
    }

    /// Stops the gateway, and returns its store.
    pub fn into_store(self) -> TempDir {
        self.store
    }
}

pub fn inline_executor(builder: GatewayBuilder) -> GatewayBuilder {
    builder.strategy_at("executor", CountingExecutor::default(), Placement::inline())
}

pub fn journal_folder(store: &Path, name: &str) -> PathBuf {
    store.join(format!("FIX.4.4-{COMP_ID}-{name}"))
}
