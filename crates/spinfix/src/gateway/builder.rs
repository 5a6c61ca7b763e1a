//! What a program adds to a gateway before it starts.

use std::net::Ipv4Addr;
use std::sync::Arc;

use ipnet::Ipv4Net;
use spinfix_auth::{Authenticator, LogonSigner};
use spinfix_session::Cipher;
use spinfix_transport::Transport;

use super::running::Gateway;
use super::start::{Assembly, RunMode, Startup};
use super::stepped::SteppedGateway;
use super::strategies::StrategySpec;
use crate::auth::hooks::Hooks;
use crate::config::Config;
use crate::strategy::Strategy;
use crate::types::error::Error;
use crate::types::placement::Placement;
use crate::types::resend::Resend;
use crate::types::session_info::SessionInfo;

impl Gateway {
    /// Begins a gateway. Add its strategies to the builder, and then start it.
    pub fn builder(config: Config) -> GatewayBuilder {
        GatewayBuilder { config, strategies: Vec::new(), hooks: Hooks::new(), offers_control_socket: false }
    }
}

/// A gateway that has not started. See [`Gateway::builder`].
#[must_use]
pub struct GatewayBuilder {
    config: Config,
    strategies: Vec<StrategySpec>,
    hooks: Hooks,
    offers_control_socket: bool,
}

impl GatewayBuilder {
    /// Adds a strategy, which runs where the configuration says, or else on a thread of its own.
    ///
    /// A session gets the strategy that its `Strategy` key names. Without that key it gets the only one, or the
    /// one named `default`.
    pub fn strategy(self, name: &str, strategy: impl Strategy + Send + 'static) -> Self {
        let configured = self.config.strategies.iter().find(|configured| configured.name == name);
        let placement = configured.map(|configured| configured.placement).unwrap_or_default();
        self.strategy_at(name, strategy, placement)
    }

    /// Adds a strategy that runs at `placement`, whatever the configuration says.
    pub fn strategy_at(
        mut self,
        name: &str,
        strategy: impl Strategy + Send + 'static,
        placement: Placement,
    ) -> Self {
        self.strategies.push(StrategySpec::new(name, Some(Box::new(strategy)), placement));
        self
    }

    /// Adds a strategy that the program runs on a thread of its own, with [`Gateway::take_rings`].
    pub fn polled_strategy(mut self, name: &str) -> Self {
        self.strategies.push(StrategySpec::new(name, None, Placement::thread()));
        self
    }

    /// Adds an authenticator for the acceptors whose `Authenticator` key names it. One named `default` is for all
    /// that name none.
    pub fn authenticator(mut self, name: &str, authenticator: impl Authenticator + 'static) -> Self {
        self.hooks.add_authenticator(name, Arc::new(authenticator));
        self
    }

    /// Adds a signer for the initiators whose `Signer` key names it. One named `default` is for all that name none.
    pub fn signer(mut self, name: &str, signer: impl LogonSigner + 'static) -> Self {
        self.hooks.add_signer(name, Arc::new(signer));
        self
    }

    /// Adds a function that makes a cipher for each session whose `Cipher` key names it. One named `default` is for all
    /// that name none.
    pub fn cipher<C: Cipher + 'static>(
        mut self,
        name: &str,
        make: impl Fn(&SessionInfo) -> C + Send + 'static,
    ) -> Self {
        self.hooks.add_cipher(name, Box::new(move |session| Box::new(make(session))));
        self
    }

    /// Adds a hook for the sessions whose `ResendFilter` key names it. One named `default` is for all that name none.
    ///
    /// A resend repeats a message if `repeats` returns true. Otherwise a gap fill replaces it, and its strategy gets
    /// [`Event::NotResent`](crate::Event::NotResent). The hook runs on the loop, and may be called twice for one message.
    pub fn resend_filter(
        mut self,
        name: &str,
        repeats: impl Fn(&Resend<'_>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.hooks.add_resend_filter(name, Arc::new(repeats));
        self
    }

    /// Opens a socket for `spinfix ctl` at [`Config::find_control_socket`], also if the configuration has no `ControlSocket`. In that
    /// case, a socket that cannot be opened is only a warning.
    pub fn with_control_socket(mut self) -> Self {
        self.offers_control_socket = true;
        self
    }

    /// Pins the loop to `core`, where it spins, whatever the configuration says.
    pub fn core(mut self, core: usize) -> Self {
        self.config.gateway.core = Some(core);
        self
    }

    /// Runs every session over AF_XDP on `interface`, as `address` in a subnet of `prefix_len` bits, whatever the
    /// configuration says. Without the feature `xdp`, the start fails.
    pub fn xdp(mut self, interface: &str, address: Ipv4Addr, prefix_len: u8) -> Self {
        let xdp = &mut self.config.gateway.xdp;
        xdp.interface = Some(interface.to_owned());
        xdp.address = Ipv4Net::new(address, prefix_len).ok();
        self
    }

    /// Opens the journals, listens, and starts the threads. Acceptors accept connections once this returns.
    pub fn start(self) -> Result<Gateway, Error> {
        self.assemble(RunMode::Thread)?.spawn()
    }

    /// Like [`start`](Self::start), on a [transport](crate::transport) of the program's own.
    pub fn start_on<T: Transport<Listener: Send> + Send + 'static>(
        self,
        transport: T,
    ) -> Result<Gateway, Error> {
        self.assemble_on(transport, RunMode::Thread)?.spawn()
    }

    /// Like [`start`](Self::start), but the calling thread runs the loop: nothing happens between its calls of
    /// [`step`](SteppedGateway::step). If the loop has a core, this pins the calling thread to it.
    pub fn start_stepped(self) -> Result<SteppedGateway, Error> {
        SteppedGateway::new(self.assemble(RunMode::Stepped)?)
    }

    /// Like [`start_stepped`](Self::start_stepped), on a [transport](crate::transport) of the program's own.
    pub fn start_stepped_on<T: Transport<Listener: Send> + Send + 'static>(
        self,
        transport: T,
    ) -> Result<SteppedGateway, Error> {
        SteppedGateway::new(self.assemble_on(transport, RunMode::Stepped)?)
    }

    pub(crate) fn assemble(self, mode: RunMode) -> Result<Assembly, Error> {
        self.into_startup(mode).assemble()
    }

    pub(crate) fn assemble_on<T: Transport<Listener: Send> + Send + 'static>(
        self,
        transport: T,
        mode: RunMode,
    ) -> Result<Assembly, Error> {
        self.into_startup(mode).assemble_on(transport)
    }

    fn into_startup(self, mode: RunMode) -> Startup {
        Startup::new(self.config, self.strategies, self.hooks, self.offers_control_socket, mode)
    }
}
