//! Which thread spins where.

use std::fmt;

use anyhow::ensure;
use spinfix::Placement;

use super::foreign::Foreign;

#[derive(clap::Args)]
pub struct CoreFlags {
    /// Pin nothing and spin nowhere, as on a single core.
    #[arg(long, conflicts_with_all = ["client_core", "acceptor_core", "strategy_core"])]
    unpinned: bool,
    /// The core of the initiator's loop [default: a free one, from the last down]
    #[arg(long, value_name = "N")]
    client_core: Option<usize>,
    /// The core of the own acceptor's loop [default: likewise]
    #[arg(long, value_name = "N", conflicts_with = "config")]
    acceptor_core: Option<usize>,
    /// The core of the own acceptor's executor, behind rings [default: likewise]
    #[arg(long, value_name = "N", conflicts_with = "config")]
    strategy_core: Option<usize>,
    /// Where that executor runs [default: inline if the loops take all the cores, else ring]
    #[arg(long, value_enum, value_name = "WHERE", conflicts_with = "config")]
    placement: Option<Place>,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Place {
    Inline,
    Ring,
}

/// The default pins nothing.
#[derive(Clone, Copy, Default)]
pub struct Cores {
    pub client: Option<usize>,
    pub acceptor: Option<usize>,
    pub executor: Option<usize>,
    pub is_inline: bool,
}

impl CoreFlags {
    pub(super) fn choose(&self, foreign: Option<&Foreign>) -> anyhow::Result<Cores> {
        let mut free = if self.unpinned { Vec::new() } else { usable() };
        if let Some(foreign) = foreign {
            ensure!(
                !self.unpinned || foreign.core().is_none(),
                "--unpinned cannot undo the configuration's Core"
            );
            let client = self.client_core.or(foreign.core()).or(free.pop());
            return Ok(Cores { client, ..Cores::default() });
        }
        ensure!(
            self.strategy_core.is_none() || self.placement != Some(Place::Inline),
            "--strategy-core needs --placement ring: an inline executor runs on the acceptor's core"
        );
        let given = [self.acceptor_core, self.client_core, self.strategy_core];
        for (at, core) in given.iter().enumerate().filter_map(|(at, core)| Some((at, (*core)?))) {
            ensure!(!given[..at].contains(&Some(core)), "two spinning threads cannot share core {core}");
        }
        free.retain(|core| !given.contains(&Some(*core)));
        Ok(Cores::placed(given.map(|core| core.or_else(|| free.pop())), self.placement))
    }
}

impl Cores {
    /// Pins as much as there are cores for.
    pub fn available() -> Self {
        let mut free = usable();
        Self::placed(std::array::from_fn(|_| free.pop()), None)
    }

    fn placed([acceptor, client, executor]: [Option<usize>; 3], place: Option<Place>) -> Self {
        // A third spinning thread needs a third core.
        let is_inline =
            place.map_or(acceptor.is_some() && executor.is_none(), |place| place == Place::Inline);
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

/// What a loop does, as the end of a sentence.
pub fn habit(core: Option<usize>) -> String {
    core.map_or("sleeps when idle".to_owned(), |core| format!("spins on core {core}"))
}

impl fmt::Display for Cores {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "The acceptor {} and the initiator {}; ", habit(self.acceptor), habit(self.client))?;
        match self.executor {
            _ if self.is_inline => write!(f, "the executor runs inline."),
            Some(core) => write!(f, "the executor runs on core {core}, behind rings."),
            None => write!(f, "the executor runs on a thread, behind rings."),
        }
    }
}

/// None if there are too few for two loops to spin, which a container's CPU quota may also cause.
fn usable() -> Vec<usize> {
    let cores: Vec<_> =
        core_affinity::get_core_ids().unwrap_or_default().iter().map(|core| core.id).collect();
    let usable = std::thread::available_parallelism().map_or(1, usize::from).min(cores.len());
    if usable < 2 { Vec::new() } else { cores[cores.len() - usable..].to_vec() }
}
