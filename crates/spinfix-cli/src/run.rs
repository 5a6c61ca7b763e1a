//! `spinfix run`

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use spinfix::{Control, Gateway, Idle, Placement, Role, Strategy};

use crate::apps::{Echo, Executor, Linger, Printer, ReportingExecutor, Stdio, strategy_name};
use crate::table::LatencyTable;

/// A signal this soon after the first counts as the same one: `timeout` signals the process, and then its group.
const REPEATED_SIGNAL_WINDOW: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct RunArgs {
    /// The configuration: TOML if the name ends in .toml, and otherwise QuickFIX settings.
    config: PathBuf,
    /// The application that handles messages [default: executor, but an initiator prints its ExecutionReports]
    #[arg(long, value_enum)]
    app: Option<App>,
    /// With --app stdio: after the input ends, log out once nothing has arrived for this long, or `forever`
    /// [default: 2]
    #[arg(long, value_name = "SECONDS")]
    linger: Option<Linger>,
    /// Run the application on the loop's thread instead of its own.
    #[arg(long, conflicts_with_all = ["strategy_core", "strategy_idle"])]
    inline: bool,
    /// Pin the loop to this core, where it spins.
    #[arg(long, value_name = "N")]
    core: Option<usize>,
    /// Pin the application's thread to this core.
    #[arg(long, value_name = "N")]
    strategy_core: Option<usize>,
    /// What the application's thread does when idle [default: spin if pinned, else park]
    #[arg(long, value_enum, value_name = "MODE")]
    strategy_idle: Option<IdleMode>,
    /// Run every session over AF_XDP on this interface. It needs a build with the feature `xdp`.
    #[arg(long, value_name = "INTERFACE", requires = "xdp_address")]
    xdp: Option<String>,
    /// The gateway's own IP address on that interface, such as 192.0.2.2/24. The kernel must not have this address.
    #[arg(long, value_name = "ADDRESS/PREFIX", requires = "xdp", value_parser = address_in_subnet)]
    xdp_address: Option<(Ipv4Addr, u8)>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum App {
    /// Fills every NewOrderSingle at once.
    Executor,
    /// Sends back the body of every NewOrderSingle, SecurityDefinition and Email.
    Echo,
    /// Prints each message as a line, and sends each line of standard input, such as 35=D|11=A|55=X
    Stdio,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum IdleMode {
    Spin,
    Yield,
    Park,
}

impl RunArgs {
    /// `None` leaves the choice to the configuration. `prints` says that the application writes to standard output.
    fn placement(&self, prints: bool) -> Option<Placement> {
        let placement = self.strategy_core.map(|core| Placement::thread().on_core(core));
        let with_idle = |idle| Some(placement.unwrap_or_default().with_idle(idle));
        match self.strategy_idle {
            _ if self.inline && !prints => Some(Placement::inline()),
            Some(IdleMode::Spin) => with_idle(Idle::Spin),
            Some(IdleMode::Yield) => with_idle(Idle::Yield),
            Some(IdleMode::Park) => with_idle(Idle::Park),
            // A blocked write to standard output must not stop the loop, whatever the flags or the
            // configuration say.
            None if prints => Some(placement.unwrap_or_default()),
            None => placement,
        }
    }

    fn check(&self) -> anyhow::Result<()> {
        let is_stdio = self.app == Some(App::Stdio);
        if is_stdio && self.inline {
            tracing::warn!(
                "--app stdio keeps its own thread despite --inline, because a full pipe would stop the heartbeats"
            );
        }
        ensure!(is_stdio || self.linger.is_none(), "--linger is for --app stdio");
        Ok(())
    }
}

fn address_in_subnet(text: &str) -> Result<(Ipv4Addr, u8), &'static str> {
    let parts =
        text.split_once('/').and_then(|(address, prefix)| address.parse().ok().zip(prefix.parse().ok()));
    parts
        .filter(|(_, prefix)| *prefix <= 32)
        .ok_or("it must be an IPv4 address with its prefix, such as 192.0.2.2/24")
}

pub fn main(arguments: &RunArgs) -> anyhow::Result<()> {
    arguments.check()?;
    // Registered first, so that a signal during startup is handled once the gateway runs.
    let signals = Signals::new([SIGHUP, SIGINT, SIGTERM]).context("cannot handle signals")?;
    let config = crate::check::load(&arguments.config)?;
    crate::file_limit::raise_file_limit();
    let names: BTreeSet<_> =
        config.sessions().map(|(_, session)| strategy_name(session).to_owned()).collect();
    let stdio = (arguments.app == Some(App::Stdio))
        .then(|| Stdio::new(&config, arguments.linger.unwrap_or_default()));
    let stdio = stdio.transpose()?;
    let printer = Arc::new(Printer::new(&config)?);
    let has_initiator = config.sessions().any(|(_, session)| session.role() == Role::Initiator);
    let prints_reports = arguments.app.is_none() && has_initiator;
    if prints_reports && arguments.inline {
        tracing::warn!(
            "an initiator's ExecutionReports are printed on a thread of their own despite --inline; --app executor \
             runs inline, and refuses them"
        );
    }
    let prints = stdio.is_some() || prints_reports;
    let mut builder = Gateway::builder(config).with_control_socket();
    for name in &names {
        let app: Box<dyn Strategy + Send> = match (&stdio, arguments.app) {
            (Some(stdio), _) => Box::new(stdio.strategy(name)),
            (None, Some(App::Echo)) => Box::new(Echo::default()),
            (None, Some(_)) => Box::new(Executor),
            (None, None) => Box::new(ReportingExecutor::new(Arc::clone(&printer))),
        };
        builder = match arguments.placement(prints) {
            Some(placement) => builder.strategy_at(name, app, placement),
            None => builder.strategy(name, app),
        };
    }
    if let Some(core) = arguments.core {
        builder = builder.core(core);
    }
    if let (Some(interface), Some((address, prefix_len))) = (&arguments.xdp, arguments.xdp_address) {
        builder = builder.xdp(interface, address, prefix_len);
    }
    let mut gateway = builder.start()?;
    let control = gateway.control();
    let file = arguments.config.clone();
    std::thread::Builder::new()
        .spawn(move || handle_signals(signals, &control, &file))
        .context("cannot start a thread")?;
    if let Some(stdio) = stdio {
        return stdio.serve(&mut gateway);
    }
    let outcome = gateway.wait();
    printer.check()?;
    outcome?;
    Ok(write!(io::stdout(), "{}", LatencyTable::of(&gateway.latencies()))?)
}

/// SIGHUP reloads. The first SIGINT or SIGTERM logs the sessions out, and a later one ends the process at once.
fn handle_signals(mut signals: Signals, control: &Control, file: &Path) {
    let mut stop_began: Option<Instant> = None;
    for signal in signals.forever() {
        if signal == SIGHUP {
            if let Err(error) = crate::check::load(file).and_then(|config| Ok(control.reload(config)?)) {
                tracing::error!("cannot reload: {error:#}");
            }
        } else if let Some(began) = stop_began {
            if began.elapsed() >= REPEATED_SIGNAL_WINDOW {
                std::process::exit(128 + signal);
            }
            tracing::info!("already stopping; a signal after the first second ends the process at once");
        } else {
            stop_began = Some(Instant::now());
            tracing::info!("stopping");
            control.stop();
        }
    }
}
