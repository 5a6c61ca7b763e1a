//! The loop: one thread that runs every session.

mod agenda;
mod books;
mod calendar;
mod context;
mod deliver;
mod desk;
mod dial;
mod door;
mod door_plan;
mod drain;
mod input;
mod lane;
mod last_reset;
mod link;
mod logon;
mod net;
mod outgoing;
mod output;
mod pace;
mod requests;
mod sends;
mod setup;
mod steering;
mod stop;
mod stranger;
mod timeline;
mod warm_up;

use std::sync::Arc;
use std::time::Duration;

use spinfix_codec::Decoder;
use spinfix_session::Moment;
use spinfix_transport::Transport;

use self::agenda::Agenda;
use self::context::Context;
pub(crate) use self::dial::{Hosts, hosts_of};
use self::door::Ceiling;
pub(crate) use self::door::{Door, open as open_door};
pub(crate) use self::door_plan::DoorPlan;
pub(crate) use self::lane::{Lane, Runner};
pub(crate) use self::link::{Link, Prepared, check_unfinished};
use self::logon::Gate;
use self::net::{Net, Owner, Target};
pub(crate) use self::requests::{Request, Requests};
pub(crate) use self::setup::{Parts, largest_frame, slot_count};
pub(crate) use self::steering::Steering;
use self::stop::Stage;
use self::warm_up::WarmUp;
use crate::arena::Arena;
use crate::config::Limits;
use crate::control::Shared;
use crate::latency::LatencyExchange;
use crate::resolver::Resolver;
use crate::strategy::IDLE_INTERVAL;
use crate::{Error, SessionId, ring};

/// How often a loop that reads its hot sockets directly asks the transport about the others.
const POLL_INTERVAL: Duration = Duration::from_micros(4);
/// An acceptor reads a Logon into the buffer that every connection has.
pub(crate) const MAX_LOGON_LEN: usize = net::INPUT_LEN;
const LONGEST_SLEEP: Duration = Duration::from_secs(1);
/// A turn that comes this much later than planned means that the process was held up.
const STALL: Duration = Duration::from_millis(250);

pub(crate) struct Engine<T: Transport> {
    net: Net<T>,
    doors: Vec<Door<T::Listener>>,
    /// The doors that have connections to accept.
    door_agenda: Agenda,
    links: Vec<Link>,
    /// The vacated link whose place was last given to another session. It stands in for all that have lost theirs.
    removed_link: Option<Link>,
    ceiling: Ceiling,
    link_agenda: Agenda,
    /// For the connections that have no session.
    slot_agenda: Agenda,
    context: Context,
    /// Each lane's ring from its strategy.
    outbound: Vec<Option<ring::Receiver>>,
    decoder: Decoder,
    /// Where a message from a queue is put while it is acted on, so that the queue can change meanwhile.
    held_copy: Box<[u8]>,
    limits: Limits,
    gate: Gate,
    resolver: Resolver,
    latency_exchange: LatencyExchange,
    shared: Arc<Shared>,
    arena: Arc<Arena>,
    /// What each session has of it for its output.
    output_len: usize,
    stage: Stage,
    is_pinned: bool,
    next_poll: Moment,
    /// How many deliveries go without a wait for their answer, since the last wait was in vain.
    waits_to_skip: u8,
    warm_up: WarmUp,
}

/// The loop, whatever its transport.
pub(crate) trait MainLoop {
    /// Runs until the gateway has stopped.
    fn run(&mut self) -> Result<(), Error>;

    /// One turn that never sleeps. Returns whether anything moved.
    fn step(&mut self) -> Result<bool, Error>;

    fn has_ended(&self) -> bool;
}

impl<T: Transport> MainLoop for Engine<T> {
    fn run(&mut self) -> Result<(), Error> {
        let mut is_busy = true;
        while !self.has_ended() {
            is_busy = self.turn(!is_busy && !self.is_pinned).map_err(Error::host("poll the sockets"))?;
        }
        Ok(())
    }

    fn step(&mut self) -> Result<bool, Error> {
        self.turn(false).map_err(Error::host("poll the sockets"))
    }

    fn has_ended(&self) -> bool {
        self.stage == Stage::Ended
    }
}

impl<T: Transport> Engine<T> {
    /// One bounded pass over everything. Returns whether anything moved.
    #[inline]
    fn turn(&mut self, may_sleep: bool) -> std::io::Result<bool> {
        let polls = self.net.has_no_hot_sockets() || self.context.now.moment >= self.next_poll;
        let planned_sleep = if polls { self.poll(may_sleep)? } else { Duration::ZERO };
        self.read_clock(planned_sleep);
        let mut moved = false;
        if polls {
            self.next_poll = self.context.now.moment + POLL_INTERVAL;
            moved |= self.attend_to_requests();
            moved |= self.accept();
        }
        self.mark_due();
        moved |= self.serve_strangers();
        moved |= self.take_sends();
        moved |= self.serve_links();
        moved |= self.await_answer();
        moved |= self.idle_inline_strategies();
        if moved {
            self.context.record_deliveries();
        }
        self.prepare_for_more(moved);
        Ok(moved)
    }

    /// Collects the transport's events. Returns how long it was prepared to sleep.
    fn poll(&mut self, may_sleep: bool) -> std::io::Result<Duration> {
        let sleep = if may_sleep { self.longest_sleep() } else { Duration::ZERO };
        let (doors, links, slots) = (&mut self.door_agenda, &mut self.link_agenda, &mut self.slot_agenda);
        let mut poll = |timeout| {
            self.net.poll(timeout, |target| match target {
                Target::Door(door) if door < self.doors.len() => doors.mark(door),
                Target::Door(_) => {}
                Target::Slot(_, Owner::Dialing(link) | Owner::Session(link)) => links.mark(link),
                Target::Slot(slot, _) => slots.mark(slot),
            })
        };
        if sleep.is_zero() {
            return poll(sleep).map(|()| sleep);
        }
        // A ring whose first entry waits for the journal is no reason to stay awake: the keeper will call.
        let has_sends = |(ring, lane): (&Option<ring::Receiver>, &Lane)| {
            !lane.is_blocked && ring.as_ref().is_some_and(|ring| !ring.is_empty())
        };
        let has_work = || self.outbound.iter().zip(&self.context.lanes).any(has_sends);
        self.shared
            .signals
            .sleep_unless(has_work, || poll(sleep))
            .unwrap_or_else(|| poll(Duration::ZERO))
            .map(|()| sleep)
    }

    fn longest_sleep(&self) -> Duration {
        if self.door_agenda.due_count() > 0 {
            return Duration::ZERO;
        }
        let deadline =
            self.door_agenda.earliest().min(self.link_agenda.earliest()).min(self.slot_agenda.earliest());
        // Room in a strategy's ring can appear without a wake-up, so whoever waits looks again soon.
        let is_watchful = self.link_agenda.due_count() + self.slot_agenda.due_count() > 0
            || self.stage != Stage::Running
            || self.context.strays.iter().any(|events| !events.is_empty())
            || self.context.lanes.iter().any(|lane| lane.is_inline() || lane.has_dropped_events());
        let longest = if is_watchful { IDLE_INTERVAL } else { LONGEST_SLEEP };
        deadline.since(self.context.now.moment).min(longest)
    }

    #[inline]
    fn read_clock(&mut self, planned_sleep: Duration) {
        let last_turn = self.context.turn_began;
        self.context.begin_turn();
        if self.context.now.moment > last_turn.moment + planned_sleep + STALL {
            for link in self.links.iter_mut().filter(|link| link.slot.is_some()) {
                let (session, desk) = link.parts(&mut self.context);
                session.excuse_silence(&desk, last_turn.utc());
            }
        }
    }

    /// What other threads have asked for.
    fn attend_to_requests(&mut self) -> bool {
        self.latency_exchange.serve(&mut self.context.latencies);
        self.take_requests()
            | self.open_mailbox()
            | self.take_finished_errands()
            | self.deliver_strays()
            | self.take_resolved_names()
            | self.notice_failed_strategies()
            | self.advance_stop()
    }

    /// It comes behind the requests, so that a report shows what was asked for before it.
    #[inline]
    fn open_mailbox(&mut self) -> bool {
        let is_waiting = self.shared.mailbox.is_waiting();
        if is_waiting {
            self.take_requests();
            Arc::clone(&self.shared).mailbox.serve(self);
        }
        is_waiting
    }

    #[inline]
    fn mark_due(&mut self) {
        let now = self.context.now.moment;
        self.link_agenda.mark_expired(now);
        self.slot_agenda.mark_expired(now);
        self.net.assume_hot_sockets_readable(|slot, owner| match owner {
            Owner::Dialing(link) | Owner::Session(link) => self.link_agenda.mark(link),
            _ => self.slot_agenda.mark(slot),
        });
    }

    #[inline]
    fn serve_links(&mut self) -> bool {
        let mut moved = false;
        for _ in 0..self.link_agenda.due_count() {
            if let Some(index) = self.link_agenda.take() {
                moved |= self.serve(index);
            }
        }
        moved
    }

    /// One session's share of a turn.
    #[inline]
    fn serve(&mut self, index: usize) -> bool {
        // What the strategies sent leaves before the next read.
        let mut moved = self.flush(index);
        moved |= self.deliver_backlog(index);
        moved |= self.advance_session(index);
        moved |= self.take_input(index);
        if self.links[index].deadline <= self.context.now.moment {
            self.fire_timers(index);
            moved = true;
        }
        if moved {
            self.advance_session(index);
            self.flush(index);
        }
        moved |= self.advance_connection(index);
        let is_waiting = !moved && self.is_waiting(index);
        moved |= is_waiting && self.links[index].abort_if_read_failed(&mut self.context);
        if moved || self.links[index].books.pace.wake_at < self.links[index].deadline {
            self.reschedule(index);
        }
        if moved || is_waiting {
            self.link_agenda.mark(index);
        }
        moved
    }

    /// Whether the session waits for something that no event of the transport will announce.
    #[inline]
    fn is_waiting(&self, index: usize) -> bool {
        let link = &self.links[index];
        link.books.backlog.is_some()
            || link.paused_since.is_some()
            || link.drain.is_some()
            || link.session.has_work()
            || (link.session.wants_credentials() && link.signing.is_none())
            || link.waits_for_journal()
    }

    fn fire_timers(&mut self, index: usize) {
        self.try_stalled_write(index);
        let link = &mut self.links[index];
        link.follow_schedule(&mut self.context);
        if !link.session.has_work() && link.paused_since.is_none() && link.books.backlog.is_none() {
            link.books.journal.release_segments();
        }
        // If a throttle still holds something, it says so again.
        link.books.pace.wake_at = Moment::NEVER;
        let (session, mut desk) = link.parts(&mut self.context);
        session.on_timer(&mut desk);
        self.check_stalled_peer(index);
    }

    /// The index of a session's link. `None` if it was removed, and another session has taken its place.
    #[inline]
    fn link_index(&self, session: SessionId) -> Option<usize> {
        let is_its_link = |index: &usize| self.links.get(*index).is_some_and(|link| link.books.id == session);
        Some(session.index())
            .filter(is_its_link)
            .or_else(|| self.shared.directory.link(session).filter(is_its_link))
    }

    #[inline]
    fn reschedule(&mut self, index: usize) {
        let borrowing = self.borrowing_deadline(index);
        let link = &mut self.links[index];
        link.deadline = link.next_deadline(&self.limits).min(borrowing);
        self.link_agenda.set_deadline(index, link.deadline);
    }
}
