//! Two hosts on a veth pair. Each run starts and stops two new gateways, so only two loops spin at a time.

use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::Context;
use spinfix::{Config, Gateway, Placement, Strategy};
use spinfix_bench::executor::CountingExecutor;
use spinfix_test_support::netns::{INTERFACE, LEFT, Namespace, Network, PREFIX_LEN, RIGHT};

use crate::trader::Trader;

/// A run may take this long, plus a millisecond for each order.
const TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stack {
    Kernel,
    Xdp,
}

struct Endpoint {
    host: Namespace,
    core: usize,
    kernel_address: Ipv4Addr,
    xdp_address: Ipv4Addr,
}

pub struct Testbed {
    venue: Endpoint,
    client: Endpoint,
}

impl Testbed {
    pub fn new(network: Network, venue_core: usize, client_core: usize) -> Self {
        Self {
            venue: Endpoint::new(network.right, venue_core, RIGHT, Ipv4Addr::new(192, 0, 2, 4)),
            client: Endpoint::new(network.left, client_core, LEFT, Ipv4Addr::new(192, 0, 2, 3)),
        }
    }

    /// Trades `orders` on `stack`, and returns the round trips in microseconds.
    pub fn run(&self, stack: Stack, orders: usize) -> anyhow::Result<Vec<f64>> {
        let store = tempfile::tempdir()?;
        let address = self.venue.address(stack);
        let acceptor = format!(
            "role = 'acceptor'\nsender_comp_id = 'VENUE'\ntarget_comp_id = 'CLIENT'\n\
             socket_accept_address = '{address}'\nsocket_accept_port = 0"
        );
        let mut venue = self.venue.start(stack, store.path(), &acceptor, CountingExecutor::default())?;
        let port =
            venue.session("bench").and_then(|session| venue.local_addr(session)).context("no port")?.port();
        let initiator = format!(
            "role = 'initiator'\nsender_comp_id = 'CLIENT'\ntarget_comp_id = 'VENUE'\n\
             socket_connect_host = '{address}'\nsocket_connect_port = {port}"
        );
        let (results, done) = mpsc::channel();
        let mut client = self.client.start(stack, store.path(), &initiator, Trader::new(orders, results))?;
        let round_trips = done
            .recv_timeout(TIMEOUT + Duration::from_millis(orders as u64))
            .with_context(|| format!("the gateways stopped trading on the stack {stack:?}"))?;
        client.stop()?;
        venue.stop()?;
        Ok(round_trips.iter().map(|time| time.as_secs_f64() * 1e6).collect())
    }
}

impl Endpoint {
    fn new(host: Namespace, core: usize, kernel_address: Ipv4Addr, xdp_address: Ipv4Addr) -> Self {
        host.add_address(kernel_address);
        // Here a kernel stack talks only to another kernel stack, so it can keep checksum offload, which makes it
        // faster.
        host.run(&format!("ethtool -K {INTERFACE} tx on"));
        Self { host, core, kernel_address, xdp_address }
    }

    fn address(&self, stack: Stack) -> Ipv4Addr {
        match stack {
            Stack::Kernel => self.kernel_address,
            Stack::Xdp => self.xdp_address,
        }
    }

    fn start(
        &self,
        stack: Stack,
        store: &Path,
        role: &str,
        strategy: impl Strategy + Send + 'static,
    ) -> anyhow::Result<Gateway> {
        let config = Config::from_toml(&format!(
            "[[session]]\nname = 'bench'\nbegin_string = 'FIX.4.4'\nfile_store_path = '''{}'''\n{role}",
            store.display()
        ))?;
        Ok(self.host.enter(|| {
            let builder =
                Gateway::builder(config).core(self.core).strategy_at("bench", strategy, Placement::inline());
            match stack {
                Stack::Kernel => builder.start(),
                Stack::Xdp => builder.xdp(INTERFACE, self.xdp_address, PREFIX_LEN).start(),
            }
        })?)
    }
}
