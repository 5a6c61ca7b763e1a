//! `spinfix demo`: two gateways in one process, which log on and trade over loopback.

use std::io::{self, Write};
use std::path::Path;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use spinfix::msg_type::NEW_ORDER_SINGLE;
use spinfix::tag::*;
use spinfix::{
    Config, Control, Decimal, Event, Gateway, Histogram, Message, Outbox, Placement, Reject, Role, SessionId,
    Strategy,
};

use crate::apps::Executor;
use crate::table::Table;

const LOGONS: u32 = 100;
/// How long the demo may go without a Logon or ten thousand fills.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct Arguments {
    /// How many orders to send, each when the last one is filled.
    #[arg(long, default_value_t = 50_000, value_parser = clap::value_parser!(u64).range(1..))]
    orders: u64,
    /// Pin nothing and spin nowhere, as on a single core.
    #[arg(long)]
    unpinned: bool,
}

pub fn main(arguments: &Arguments) -> anyhow::Result<()> {
    let store = tempfile::Builder::new()
        .prefix("spinfix-demo-")
        .tempdir()
        .context("cannot make a temporary folder")?;
    let mut cores = if arguments.unpinned { Vec::new() } else { usable_cores() };
    let (venue_core, client_core, executor_core) = (cores.pop(), cores.pop(), cores.pop());
    // A third spinning thread needs a third core.
    let (placement, executor_place) = match executor_core {
        Some(core) => (Placement::thread().on_core(core), format!("on core {core}, behind rings")),
        None if venue_core.is_some() => (Placement::inline(), "inline".to_owned()),
        None => (Placement::thread(), "on a thread, behind rings".to_owned()),
    };
    let mut out = io::stdout();
    writeln!(out, "FIX.4.4 on loopback, with journals and dictionary validation on both sides.")?;
    match venue_core.zip(client_core) {
        Some((venue, client)) => writeln!(
            out,
            "The acceptor spins on core {venue} and the initiator on core {client}; the executor runs {executor_place}.\n"
        )?,
        None => writeln!(
            out,
            "Nothing is pinned, so threads sleep when idle; the executor runs {executor_place}.\n"
        )?,
    }

    let acceptor = "role = 'acceptor'\nsender_comp_id = 'VENUE'\ntarget_comp_id = 'CLIENT'\nsocket_accept_address = '127.0.0.1'\nsocket_accept_port = 0";
    let mut venue = Gateway::builder(config(store.path(), venue_core, acceptor)?)
        .strategy_at("executor", Executor, placement)
        .start()?;
    let port = venue
        .session("demo")
        .and_then(|session| venue.local_addr(session))
        .context("the acceptor has no port")?
        .port();
    let initiator = format!(
        "role = 'initiator'\nsender_comp_id = 'CLIENT'\ntarget_comp_id = 'VENUE'\nsocket_connect_host = '127.0.0.1'\n\
         socket_connect_port = {port}\nreconnect_interval = 0.002"
    );
    let (report, progress) = mpsc::channel();
    let trader = Trader {
        report,
        logons: 0,
        orders_left: arguments.orders,
        sent_at: Instant::now(),
        round_trips: Histogram::new_with_max(PATIENCE.as_nanos() as u64, 3)?,
    };
    let mut client = Gateway::builder(config(store.path(), client_core, &initiator)?)
        .strategy_at("trader", trader, Placement::inline())
        .start()?;
    let round_trips = follow(&progress, &client.control())?;
    client.stop()?;
    venue.stop()?;

    let (at_venue, at_client) = (venue.latencies(), client.latencies());
    let trading = [
        ("order round trip", &round_trips),
        ("wire-to-strategy, acceptor", &at_venue.wire_to_strategy),
        ("strategy-to-wire, acceptor", &at_venue.strategy_to_wire),
    ];
    let table = Table(
        [
            &Table::logon_rows(&at_venue, Role::Acceptor)[..],
            &Table::logon_rows(&at_client, Role::Initiator),
            &trading,
        ]
        .concat(),
    );
    Ok(write!(out, "{table}")?)
}

/// None if there are too few for both loops to spin, which a container's CPU quota may also cause.
fn usable_cores() -> Vec<usize> {
    let cores: Vec<_> =
        core_affinity::get_core_ids().unwrap_or_default().iter().map(|core| core.id).collect();
    let usable = std::thread::available_parallelism().map_or(1, usize::from).min(cores.len());
    if usable < 2 { Vec::new() } else { cores[cores.len() - usable..].to_vec() }
}

fn config(store: &Path, core: Option<usize>, session: &str) -> anyhow::Result<Config> {
    let core = core.map_or(String::new(), |core| format!("core = {core}"));
    let session = format!(
        "name = 'demo'\nbegin_string = 'FIX.4.4'\nfile_store_path = '''{}'''\n{session}",
        store.display()
    );
    Ok(Config::from_toml(&format!("[gateway]\n{core}\n[[session]]\n{session}"))?)
}

enum Progress {
    WantsLogout(SessionId),
    Trading,
    Done(Histogram<u64>),
    Failed(String),
}

fn follow(progress: &mpsc::Receiver<Progress>, control: &Control) -> anyhow::Result<Histogram<u64>> {
    loop {
        match progress.recv_timeout(PATIENCE).context("the two gateways stopped trading")? {
            Progress::WantsLogout(session) => control.log_out(session),
            Progress::Trading => {}
            Progress::Done(round_trips) => return Ok(round_trips),
            Progress::Failed(why) => bail!(why),
        }
    }
}

/// Logs on many times, and then sends one order after the other.
struct Trader {
    report: mpsc::Sender<Progress>,
    logons: u32,
    orders_left: u64,
    sent_at: Instant,
    round_trips: Histogram<u64>,
}

impl Trader {
    fn tell(&self, progress: Progress) {
        // Nobody listens once the demo has given up.
        let _ = self.report.send(progress);
    }

    fn order(&mut self, out: &mut Outbox<'_>) {
        let (id, now) = (self.orders_left, out.now());
        self.sent_at = Instant::now();
        out.reply(NEW_ORDER_SINGLE, |order| {
            order.set(CL_ORD_ID, id).set(SYMBOL, "EURUSD").set(SIDE, '1').set(TRANSACT_TIME, now);
            order.set(ORDER_QTY, 100).set(ORD_TYPE, '2').set(PRICE, Decimal::new(10825, 4))
        });
    }
}

impl Strategy for Trader {
    fn on_message(&mut self, fill: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        self.round_trips.saturating_record(self.sent_at.elapsed().as_nanos() as u64);
        if fill.parse(CL_ORD_ID) != Ok(self.orders_left) {
            self.tell(Progress::Failed(format!(
                "expected the fill of order {}, and received {fill:?}",
                self.orders_left
            )));
            return Ok(());
        }
        self.orders_left -= 1;
        if self.orders_left == 0 {
            self.tell(Progress::Done(self.round_trips.clone()));
            return Ok(());
        }
        if self.orders_left.is_multiple_of(10_000) {
            self.tell(Progress::Trading);
        }
        self.order(out);
        Ok(())
    }

    fn on_event(&mut self, session: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        match event {
            Event::Ready => {
                self.logons += 1;
                match self.logons {
                    ..LOGONS => self.tell(Progress::WantsLogout(session)),
                    LOGONS => self.order(out),
                    _ => {}
                }
            }
            Event::Rejected(_, reject) => {
                self.tell(Progress::Failed(format!("the acceptor sent {reject:?}")))
            }
            _ => {}
        }
    }
}
