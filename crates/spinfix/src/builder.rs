//! What a program brings to a gateway before it starts.

use std::net::Ipv4Addr;
use std::sync::Arc;

use ipnet::Ipv4Net;
use spinfix_transport::Transport;

use crate::hooks::Hooks;
use crate::start::Drive;
use crate::{
    Authenticator, Cipher, Config, Error, Gateway, LogonSigner, Placement, Resend, SessionInfo,
    SteppedGateway, Strategy,
};

pub(crate) struct Registered {
    pub(crate) name: String,
    /// `None` if the program polls the rings itself.
    pub(crate) strategy: Option<Box<dyn Strategy + Send>>,
    pub(crate) placement: Placement,
}

/// A gateway that has not started. See [`Gateway::builder`].
#[must_use]
pub struct GatewayBuilder {
    pub(crate) config: Config,
    pub(crate) strategies: Vec<Registered>,
    pub(crate) hooks: Hooks,
    pub(crate) offers_control_socket: bool,
}

impl GatewayBuilder {
    pub(crate) fn new(config: Config) -> Self {
        Self { config, strategies: Vec::new(), hooks: Hooks::new(), offers_control_socket: false }
    }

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
        self.strategies.push(Registered {
            name: name.to_owned(),
            strategy: Some(Box::new(strategy)),
            placement,
        });
        self
    }

    /// Adds a strategy that the program runs on a thread of its own, with [`Gateway::take_rings`].
    pub fn polled_strategy(mut self, name: &str) -> Self {
        self.strategies.push(Registered {
            name: name.to_owned(),
            strategy: None,
            placement: Placement::thread(),
        });
        self
    }

    /// Adds an authenticator for the acceptors whose `Authenticator` key names it. One named `default` is for all
    /// that name none.
    pub fn authenticator(mut self, name: &str, authenticator: impl Authenticator + 'static) -> Self {
        self.hooks.authenticators.add(name, Arc::new(authenticator));
        self
    }

    /// Adds a signer for the initiators whose `Signer` key names it. One named `default` is for all that name none.
    pub fn signer(mut self, name: &str, signer: impl LogonSigner + 'static) -> Self {
        self.hooks.signers.add(name, Arc::new(signer));
        self
    }

    /// Adds a way to make a cipher for each session whose `Cipher` key names it. One named `default` is for all
    /// that name none.
    pub fn cipher<C: Cipher + 'static>(
        mut self,
        name: &str,
        make: impl Fn(&SessionInfo) -> C + Send + 'static,
    ) -> Self {
        self.hooks.ciphers.add(name, Box::new(move |session| Box::new(make(session))));
        self
    }

    /// Adds a hook for the sessions whose `ResendFilter` key names it. One named `default` is for all that name none.
    ///
    /// A resend repeats a message if `repeats` returns true. Otherwise a gap fill stands for it, and its strategy gets
    /// [`Event::NotResent`](crate::Event::NotResent). It runs on the loop, and may be asked twice about a message.
    pub fn resend_filter(
        mut self,
        name: &str,
        repeats: impl Fn(&Resend<'_>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.hooks.resend_filters.add(name, Arc::new(repeats));
        self
    }

    /// Takes `spinfix ctl` at [`Config::find_control_socket`], also if the configuration has no `ControlSocket`. In that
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
        (xdp.interface, xdp.address) = (Some(interface.to_owned()), Ipv4Net::new(address, prefix_len).ok());
        self
    }

    /// Opens the journals, listens, and starts the threads. Acceptors take connections once this returns.
    pub fn start(self) -> Result<Gateway, Error> {
        self.assemble(Drive::Thread)?.spawn()
    }

    /// Like [`start`](Self::start), on a [transport](crate::transport) of the program's own.
    pub fn start_on<T: Transport<Listener: Send> + Send + 'static>(
        self,
        transport: T,
    ) -> Result<Gateway, Error> {
        self.assemble_on(transport, Drive::Thread)?.spawn()
    }

    /// Like [`start`](Self::start), and the calling thread is the loop's: nothing happens between its calls of
    /// [`step`](SteppedGateway::step). If the loop has a core, this pins the calling thread to it.
    pub fn start_stepped(self) -> Result<SteppedGateway, Error> {
        SteppedGateway::new(self.assemble(Drive::Stepped)?)
    }

    /// Like [`start_stepped`](Self::start_stepped), on a [transport](crate::transport) of the program's own.
    pub fn start_stepped_on<T: Transport<Listener: Send> + Send + 'static>(
        self,
        transport: T,
    ) -> Result<SteppedGateway, Error> {
        SteppedGateway::new(self.assemble_on(transport, Drive::Stepped)?)
    }
}
