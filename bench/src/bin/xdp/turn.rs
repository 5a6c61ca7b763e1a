//! One turn: two new gateways log on, trade and stop, so that only two loops spin at a time.

use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::Context;
use spinfix::{Config, Gateway, Placement, Strategy};
use spinfix_bench::executor::Executor;
use spinfix_test_support::netns::{INTERFACE, LEFT, Namespace, Network, PREFIX_LEN, RIGHT};

use crate::trader::Trader;

/// A turn may take this long, and a millisecond more for each order.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stack {
    Kernel,
    Xdp,
}

struct End {
    host: Namespace,
    core: usize,
    kernel_address: Ipv4Addr,
    xdp_address: Ipv4Addr,
}

pub struct Link {
    venue: End,
    client: End,
}

impl Link {
    pub fn new(network: Network, venue_core: usize, client_core: usize) -> Self {
        Self {
            venue: End::new(network.right, venue_core, RIGHT, Ipv4Addr::new(192, 0, 2, 4)),
            client: End::new(network.left, client_core, LEFT, Ipv4Addr::new(192, 0, 2, 3)),
        }
    }

    /// The round trips, in microseconds.
    pub fn turn(&self, stack: Stack, orders: usize) -> anyhow::Result<Vec<f64>> {
        let (store, address) = (tempfile::tempdir()?, self.venue.address(stack));
        let acceptor = format!(
            "role = 'acceptor'\nsender_comp_id = 'VENUE'\ntarget_comp_id = 'CLIENT'\n\
             socket_accept_address = '{address}'\nsocket_accept_port = 0"
        );
        let mut venue = self.venue.start(stack, store.path(), &acceptor, Executor::default())?;
        let port =
            venue.session("bench").and_then(|session| venue.local_addr(session)).context("no port")?.port();
        let initiator = format!(
            "role = 'initiator'\nsender_comp_id = 'CLIENT'\ntarget_comp_id = 'VENUE'\n\
             socket_connect_host = '{address}'\nsocket_connect_port = {port}"
        );
        let (report, done) = mpsc::channel();
        let mut client = self.client.start(stack, store.path(), &initiator, Trader::new(orders, report))?;
        let round_trips = done
            .recv_timeout(PATIENCE + Duration::from_millis(orders as u64))
            .with_context(|| format!("the gateways stopped trading on the stack {stack:?}"))?;
        client.stop()?;
        venue.stop()?;
        Ok(round_trips.iter().map(|time| time.as_secs_f64() * 1e6).collect())
    }
}

impl End {
    fn new(host: Namespace, core: usize, kernel_address: Ipv4Addr, xdp_address: Ipv4Addr) -> Self {
        host.add_address(kernel_address);
        // The kernel only talks to itself here, so it may keep the offload that makes it faster.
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
