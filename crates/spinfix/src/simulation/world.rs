//! Everything outside the two gateways. Their transports and strategies reach it through a [`Shared`].

use std::fmt::{self, Write};
use std::ops::{Index, IndexMut};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::dice::Dice;
use super::follower::{Follower, Stored};
use super::frame::{Reader, shown};
use super::ledger::Ledger;
use super::network::Network;
use super::plan::Plan;
use super::tally::{Seen, Tally};
use super::trader::Mind;
use super::wire::Wire;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Who {
    Initiator,
    Acceptor,
}

impl Who {
    pub(super) const BOTH: [Self; 2] = [Self::Initiator, Self::Acceptor];

    pub(super) fn peer(self) -> Self {
        if self == Self::Initiator { Self::Acceptor } else { Self::Initiator }
    }
}

impl fmt::Display for Who {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Initiator { "the initiator" } else { "the acceptor" })
    }
}

impl<T> Index<Who> for [T; 2] {
    type Output = T;

    fn index(&self, who: Who) -> &T {
        &self[who as usize]
    }
}

impl<T> IndexMut<Who> for [T; 2] {
    fn index_mut(&mut self, who: Who) -> &mut T {
        &mut self[who as usize]
    }
}

/// The time, and what has happened so far.
pub(super) struct Diary {
    pub(super) time: Duration,
    pub(super) tally: Tally,
    pub(super) trace: Option<String>,
    /// The first broken promise. A panic would not do: the gateway catches an inline strategy's.
    pub(super) failure: Option<String>,
}

impl Diary {
    pub(super) fn new(is_traced: bool) -> Self {
        Self { time: Duration::ZERO, tally: Tally::new(), trace: is_traced.then(String::new), failure: None }
    }

    pub(super) fn count(&mut self, seen: Seen) {
        self.tally.count(seen);
    }

    pub(super) fn note(&mut self, who: Who, text: impl FnOnce() -> String) {
        if let Some(trace) = &mut self.trace {
            writeln!(trace, "{:10.6} {who:>13} {}", self.time.as_secs_f64(), text(), who = who.to_string())
                .unwrap();
        }
    }

    pub(super) fn check(&mut self, who: Who, outcome: Result<(), String>) {
        if let Err(failure) = outcome {
            self.note(who, || format!("FAILS: {failure}"));
            self.failure.get_or_insert_with(|| format!("at {who}, {failure}"));
        }
    }
}

pub(super) struct World {
    pub(super) dice: Dice,
    pub(super) diary: Diary,
    pub(super) network: Network,
    pub(super) minds: [Mind; 2],
    pub(super) followers: [Option<Follower>; 2],
    pub(super) wires: [Wire; 2],
    pub(super) ledger: Ledger,
    pub(super) reader: Reader,
    /// Whether a setting or the operator has called for a reset. A reset excuses much, so it needs a cause.
    pub(super) expects_resets: bool,
    /// Whether a side may reset without saying so, which leaves the two with different numbers for a while.
    pub(super) expects_mismatches: bool,
}

impl World {
    pub(super) fn new(plan: &Plan, dice: Dice, is_traced: bool) -> Self {
        let mut diary = Diary::new(is_traced);
        plan.settings_seen.iter().for_each(|seen| diary.count(*seen));
        Self {
            dice,
            diary,
            network: Network::new(plan.pipe_capacity),
            minds: Who::BOTH.map(|_| Mind::new(plan)),
            followers: [None, None],
            wires: Default::default(),
            ledger: Ledger::new(plan),
            reader: Reader::new(),
            expects_resets: plan.resets_by_setting || plan.resets_by_schedule,
            expects_mismatches: plan.resets_by_schedule,
        }
    }

    /// Takes in what a side has stored since the last look.
    pub(super) fn read_journal(&mut self, who: Who) {
        let Some(mut follower) = self.followers[who].take() else { return };
        follower.follow(|record| {
            let outcome = self.take_record(who, record);
            self.diary.check(who, outcome);
        });
        self.followers[who] = Some(follower);
    }

    fn take_record(&mut self, who: Who, record: Stored<'_>) -> Result<(), String> {
        let Self { diary, ledger, reader, .. } = self;
        match record {
            Stored::Sent { frame } => {
                diary.note(who, || format!("  stores sent {}", shown(frame)));
                let summary = reader.summarise(frame)?;
                self.wires[who].stored(ledger.sequence(who), summary, frame);
                ledger.numbered(who, &summary, diary)?;
            }
            Stored::Queued { body } => {
                diary.note(who, || format!("  stores queued {}", shown(body)));
                diary.count(Seen::QueuedSend);
                ledger.queued(who, body)?;
            }
            Stored::Received { id, frame } => {
                diary.note(who, || format!("  stores received {} as {id}", shown(frame)));
                ledger.received(who, &reader.summarise(frame)?, id)?;
            }
            Stored::Consumed { frame: frame @ [_, ..] } => {
                diary.note(who, || format!("  stores consumed {}", shown(frame)));
                if let Some(label) = reader.summarise(frame)?.label {
                    return Err(format!("message {label} is counted, and kept from the strategy"));
                }
            }
            Stored::Acknowledged { id } => diary.note(who, || format!("  stores acknowledged {id}")),
            Stored::Reset if !self.expects_resets => return Err("a reset has no cause".into()),
            Stored::Reset => {
                diary.note(who, || "  stores a reset".into());
                ledger.reset(who);
            }
            Stored::Note => diary.count(Seen::EventWaitedForStrategy),
            Stored::Seal => diary.count(Seen::NewSegment),
            Stored::Consumed { .. } | Stored::Other => {}
        }
        Ok(())
    }
}

/// One thread does everything. The lock is there because a gateway wants its parts to be `Send`.
#[derive(Clone)]
pub(super) struct Shared(Arc<Mutex<World>>);

impl Shared {
    pub(super) fn new(world: World) -> Self {
        Self(Arc::new(Mutex::new(world)))
    }

    pub(super) fn get(&self) -> MutexGuard<'_, World> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
