//! Assigns the spinning threads to cores.

use std::fmt;

use anyhow::ensure;
use spinfix::Placement;

use super::external::ExternalAcceptor;

#[derive(clap::Args)]
pub struct CoreFlags {
    /// Do not pin or spin any thread, as on a host with one core.
    #[arg(long, conflicts_with_all = ["client_core", "acceptor_core", "strategy_core"])]
    unpinned: bool,
    /// The core of the initiator's loop [default: the highest free core]
    #[arg(long, value_name = "N")]
    client_core: Option<usize>,
    /// The core of the built-in acceptor's loop [default: the highest free core]
    #[arg(long, value_name = "N", conflicts_with = "config")]
    acceptor_core: Option<usize>,
    /// The core of the built-in acceptor's executor, with --placement ring [default: the highest free core]
    #[arg(long, value_name = "N", conflicts_with = "config")]
    strategy_core: Option<usize>,
    /// Where that executor runs [default: inline if the two loops use all the cores, else ring]
    #[arg(long, value_enum, value_name = "WHERE", conflicts_with = "config")]
    placement: Option<PlacementArg>,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum PlacementArg {
    Inline,
    Ring,
}

/// The core of each spinning thread. The default pins nothing.
#[derive(Clone, Copy, Default)]
pub struct CoreAssignment {
    pub client: Option<usize>,
    pub acceptor: Option<usize>,
    pub executor: Option<usize>,
    pub is_inline: bool,
}

impl CoreFlags {
    pub(super) fn choose(&self, external: Option<&ExternalAcceptor>) -> anyhow::Result<CoreAssignment> {
        let mut free = if self.unpinned { Vec::new() } else { usable() };
        if let Some(external) = external {
            ensure!(
                !self.unpinned || external.core().is_none(),
                "--unpinned cannot undo the configuration's Core"
            );
            let client = self.client_core.or(external.core()).or(free.pop());
            return Ok(CoreAssignment { client, ..CoreAssignment::default() });
        }
        ensure!(
            self.strategy_core.is_none() || self.placement != Some(PlacementArg::Inline),
            "--strategy-core needs --placement ring: an inline executor runs on the acceptor's core"
        );
        let given = [self.acceptor_core, self.client_core, self.strategy_core];
        for (at, core) in given.iter().enumerate().filter_map(|(at, core)| Some((at, (*core)?))) {
            ensure!(!given[..at].contains(&Some(core)), "two spinning threads cannot share core {core}");
        }
        free.retain(|core| !given.contains(&Some(*core)));
        Ok(CoreAssignment::placed(given.map(|core| core.or_else(|| free.pop())), self.placement))
    }
}

impl CoreAssignment {
    /// Pins as many threads as there are cores for.
    pub fn available() -> Self {
        let mut free = usable();
        Self::placed(std::array::from_fn(|_| free.pop()), None)
    }

    fn placed([acceptor, client, executor]: [Option<usize>; 3], place: Option<PlacementArg>) -> Self {
        // A third spinning thread needs a third core.
        let is_inline =
            place.map_or(acceptor.is_some() && executor.is_none(), |place| place == PlacementArg::Inline);
        Self { client, acceptor, executor: executor.filter(|_| !is_inline), is_inline }
    }

    pub(super) fn placement(self) -> Placement {
        match self.executor {
            _ if self.is_inline => Placement::inline(),
            Some(core) => Placement::thread().on_core(core),
            None => Placement::thread(),
        }
    }
}

/// How a loop waits, as the predicate of a sentence.
pub fn describe_idle(core: Option<usize>) -> String {
    core.map_or("sleeps when idle".to_owned(), |core| format!("spins on core {core}"))
}

impl fmt::Display for CoreAssignment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "The acceptor {} and the initiator {}; ",
            describe_idle(self.acceptor),
            describe_idle(self.client)
        )?;
        match self.executor {
            _ if self.is_inline => write!(f, "the executor runs inline."),
            Some(core) => write!(f, "the executor runs on core {core}, with rings."),
            None => write!(f, "the executor runs on a thread, with rings."),
        }
    }
}

/// The cores to pin to. Empty if two loops cannot both spin, which a container's CPU quota can also cause.
fn usable() -> Vec<usize> {
    let cores: Vec<_> =
        core_affinity::get_core_ids().unwrap_or_default().iter().map(|core| core.id).collect();
    let usable = std::thread::available_parallelism().map_or(1, usize::from).min(cores.len());
    if usable < 2 { Vec::new() } else { cores[cores.len() - usable..].to_vec() }
}
