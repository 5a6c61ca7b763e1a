//! What other threads have the loop do between two turns: reporting, and changing its sessions and doors.

use std::io;
use std::mem::swap;
use std::net::SocketAddr;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use spinfix_auth::Assignment;
use spinfix_journal::{Journal, Record, Sent};
use spinfix_session::{ByteQueue, Host, Moment, Reset, ResetKind};
use spinfix_transport::{SocketOptions, Transport};

use super::context::Context;
use super::net::Owner;
use super::stop::Stage;
use super::{DoorPlan, Engine, Link};
use crate::DisconnectReason::{Disabled, Removed, Shutdown, StrategyFailed};
use crate::arena::Pool;
use crate::config::SessionConfig;
use crate::directory::Entry;
use crate::errands::Keys;
use crate::message_log::Tap;
use crate::{SeqNum, SessionId, SessionReport, SessionState};

/// Each call takes what it needs ready-made, and leaves what it replaces with the caller to drop.
pub(crate) trait Steering {
    /// Adds the reports on those of `range` that there are, and returns where more begin.
    fn report(&mut self, range: Range<usize>, reports: &mut Vec<SessionReport>) -> Option<usize>;

    fn report_on(&mut self, session: SessionId) -> Option<SessionReport>;

    fn set_numbers(
        &mut self,
        session: SessionId,
        next_in: Option<SeqNum>,
        next_out: Option<SeqNum>,
    ) -> Result<(), &'static str>;

    /// Logs the session of a link out, to be vacated.
    fn withdraw(&mut self, index: usize);

    /// Swaps a withdrawn session's journal for a blank one, once it is down and its strategy is done with it.
    /// If it `returns`, what is sent on it meanwhile waits.
    fn vacate(&mut self, index: usize, journal: &mut Journal, returns: bool) -> bool;

    /// Takes the links that were vacated for good out of the doors' plans, so that other sessions can have them.
    fn forget_removed_links(&mut self);

    /// A session that was vacated to return will not after all.
    fn abandon(&mut self, session: SessionId);

    /// Adds a link, or puts it in the place of a vacated one. A new id comes with its `entry`. Returns a link to drop.
    fn install(&mut self, link: Link, entry: Option<Entry>) -> Option<Link>;

    /// Gives a session the same settings with today's secrets and certificates.
    fn refresh(
        &mut self,
        index: usize,
        config: &mut Box<SessionConfig>,
        keys: &mut Arc<Keys>,
        hosts: &mut super::Hosts,
    );

    /// Has the transport try these options. It allocates only for what it has to say against them.
    fn check_socket(&mut self, options: &SocketOptions) -> io::Result<Vec<String>>;

    /// Listens as the plan says, and leaves the old plan in its place.
    fn open_door(&mut self, plan: &mut DoorPlan) -> io::Result<SocketAddr>;

    fn close_door(&mut self, address: SocketAddr);

    fn set_tap(&mut self, tap: Tap);
}

impl<T: Transport> Steering for Engine<T> {
    fn report(&mut self, range: Range<usize>, reports: &mut Vec<SessionReport>) -> Option<usize> {
        let links = self.links.iter_mut().take(range.end).skip(range.start);
        reports.extend(links.filter(|link| link.has_journal()).map(|link| link.report(&mut self.context)));
        Some(range.end).filter(|end| *end < self.links.len())
    }

    fn report_on(&mut self, session: SessionId) -> Option<SessionReport> {
        let index = self.link_index(session).filter(|index| self.links[*index].has_journal())?;
        Some(self.links[index].report(&mut self.context))
    }

    fn set_numbers(
        &mut self,
        session: SessionId,
        next_in: Option<SeqNum>,
        next_out: Option<SeqNum>,
    ) -> Result<(), &'static str> {
        let index = self.link_index(session).filter(|index| self.links[*index].has_journal());
        let index = index.ok_or("is not a session of this gateway")?;
        let link = &mut self.links[index];
        // A reset that is due would wipe the numbers out.
        link.follow_schedule(&mut self.context);
        if link.books.is_reset_due && link.slot.is_none() {
            link.start_period(&mut self.context);
        }
        if link.wants_reset && link.slot.is_none() {
            link.try_reset(&mut self.context);
        }
        let outcome = link.set_numbers(&mut self.context, next_in, next_out);
        self.attend_to(index);
        outcome
    }

    fn withdraw(&mut self, index: usize) {
        self.retire(index, Removed);
    }

    fn vacate(&mut self, index: usize, journal: &mut Journal, returns: bool) -> bool {
        let link = &mut self.links[index];
        let books = &link.books;
        let is_strategy_done =
            self.context.lanes[books.lane].is_closed || (books.in_flight == 0 && books.backlog.is_none());
        let is_idle =
            !link.has_journal() || (link.slot.is_none() && link.parked.is_empty() && is_strategy_done);
        if is_idle {
            swap(&mut link.books.journal, journal);
            (link.books.queue, link.books.backlog) = (None, None);
            link.calendar.iter_mut().for_each(|calendar| calendar.deadline = Moment::NEVER);
            (link.books.is_vacated, link.returns) = (true, returns);
            (link.wants_reset, link.books.is_reset_due) = (false, false);
        }
        is_idle
    }

    fn forget_removed_links(&mut self) {
        let is_removed = |link: &Link| link.retired.is_some() && !link.has_journal() && !link.returns;
        for door in &mut self.doors {
            door.plan.links.retain(|index| !is_removed(&self.links[*index]));
        }
    }

    fn abandon(&mut self, session: SessionId) {
        let Some(index) = self.link_index(session) else { return };
        let link = &mut self.links[index];
        (link.returns, link.wants_reset) = (false, false);
        self.attend_to(index);
    }

    fn install(&mut self, mut link: Link, entry: Option<Entry>) -> Option<Link> {
        let (id, index, lane) = (link.books.id, link.books.index, &mut self.context.lanes[link.books.lane]);
        link.retired =
            (self.stage != Stage::Running).then_some(Shutdown).or(lane.is_closed.then_some(StrategyFailed));
        lane.add_session();
        link.books.first_id = self.context.pass_id(link.books.first_id);
        link.follow_schedule(&mut self.context);
        let unused = if index < self.links.len() {
            self.replace_link(link)
        } else {
            *link.session.output() = ByteQueue::new(self.arena.block(self.output_len, Pool::LargeOutputs));
            self.links.push(link);
            None
        };
        entry.into_iter().for_each(|entry| self.shared.directory.enter(id, entry));
        self.shared.directory.set_link(id, index);
        self.attend_to(index);
        unused
    }

    fn refresh(
        &mut self,
        index: usize,
        config: &mut Box<SessionConfig>,
        keys: &mut Arc<Keys>,
        hosts: &mut super::Hosts,
    ) {
        let link = &mut self.links[index];
        config.auth.slot.is_enabled = link.config.auth.slot.is_enabled;
        swap(&mut link.config, config);
        swap(&mut link.keys, keys);
        link.dialer.iter_mut().for_each(|dialer| dialer.swap_hosts(hosts));
        if link.config.auth.slot.assignment == Assignment::ToDisabledAccount {
            link.log_out(&mut self.context, Disabled.because("its account has Enabled=N"));
            self.attend_to(index);
        }
    }

    fn check_socket(&mut self, options: &SocketOptions) -> io::Result<Vec<String>> {
        self.net.transport.check(options)
    }

    fn open_door(&mut self, plan: &mut DoorPlan) -> io::Result<SocketAddr> {
        if self.stage != Stage::Running {
            return Err(io::ErrorKind::NotConnected.into());
        }
        let (door, bound) = super::door::open(&mut self.doors, &mut self.net.transport, plan)?;
        self.door_agenda.mark(door);
        Ok(bound)
    }

    fn close_door(&mut self, address: SocketAddr) {
        let Some(door) = self.doors.iter().position(|door| door.is_open_at(address)) else { return };
        self.turn_strangers_away(|owner| owner == Owner::Stranger(door), Removed);
        self.doors[door].close();
    }

    fn set_tap(&mut self, tap: Tap) {
        self.context.tap = Some(tap);
    }
}

impl<T: Transport> Engine<T> {
    /// Has the session look at its timers in this turn, and set its deadline anew.
    fn attend_to(&mut self, index: usize) {
        self.links[index].deadline = Moment(0);
        self.link_agenda.mark(index);
    }

    /// Puts `link` in the place of a vacated one, whose buffers it takes. Returns a link to drop.
    fn replace_link(&mut self, mut link: Link) -> Option<Link> {
        let index = link.books.index;
        let is_same_session = self.links[index].books.id == link.books.id;
        if is_same_session {
            link.succeed(&mut self.links[index]);
        } else {
            // Nothing that was meant for the old session, or for the new one while it had no link, may reach the new peer.
            while self.unpark(index) {}
            self.links[index].session.output().clear();
            if let Some(requests) = self.shared.directory.requests(link.books.id) {
                requests.store(0, Ordering::Release);
            }
            self.context.tap.iter_mut().for_each(|tap| tap.forget_omitted(index));
        }
        let old = &mut self.links[index];
        self.context.lanes[old.books.lane].remove_session();
        swap(old.session.output(), link.session.output());
        if is_same_session {
            swap(&mut old.parked, &mut link.parked);
        }
        let old = std::mem::replace(old, link);
        if is_same_session { Some(old) } else { self.removed_link.replace(old) }
    }
}

impl Link {
    fn report(&mut self, context: &mut Context) -> SessionReport {
        let is_disabled = !self.config.auth.slot.is_enabled
            || self.config.auth.slot.assignment == Assignment::ToDisabledAccount;
        let state = match self.out_of_service().or(is_disabled.then_some(Disabled)) {
            Some(reason) if self.slot.is_none() => SessionState::OutOfService(reason),
            _ if self.slot.is_none() => SessionState::Disconnected,
            _ if self.is_ending() => SessionState::LoggingOut,
            _ if self.session.is_ready() => SessionState::Ready,
            _ if self.session.is_logged_on() => SessionState::Synchronising,
            _ => SessionState::LoggingOn,
        };
        let (session, desk) = self.parts(context);
        SessionReport {
            session: desk.books.id,
            state,
            peer: desk.books.peer,
            next_in: session.next_in(),
            next_out: session.next_out(),
            queued_sends: desk.books.queued_sends as u64,
            awaits_strategy: desk.awaits_acknowledgement(),
            last_disconnect: desk.books.last_disconnect,
            counts: desk.books.counts,
        }
    }

    fn set_numbers(
        &mut self,
        context: &mut Context,
        next_in: Option<SeqNum>,
        next_out: Option<SeqNum>,
    ) -> Result<(), &'static str> {
        let (next_in, next_out) =
            (next_in.unwrap_or(self.session.next_in()), next_out.unwrap_or(self.session.next_out()));
        if self.slot.is_some() {
            return Err("is connected; disable it first");
        } else if [next_in, next_out].iter().any(|number| !(SeqNum::FIRST..SeqNum::MAX).contains(number)) {
            return Err("cannot have that number; the least is 1, and the most has 16 digits");
        } else if !self.books.journal.has_room(0) {
            return Err("has no room in its journal; try again");
        }
        let (session, mut desk) = self.parts(context);
        let stored = if next_out < session.next_out() {
            desk.store_reset(
                next_in,
                next_out,
                Reset { kind: ResetKind::Agreed, old_next_in: session.next_in() },
            )
        } else {
            let skip = Record::Sent(Sent { seq_num: next_out.0 - 1, ..Sent::default() });
            if next_out > session.next_out() { desk.append(skip).map(drop) } else { Ok(()) }
        };
        // Behind a reset, this tells a restart that there is nothing to announce.
        let stored = stored.and_then(|()| desk.store_consumed(next_in, None));
        stored.map_err(|_| "has no room in its journal; try again")?;
        desk.books.journal.request_sync();
        desk.books.stale_below = 0;
        session.set_numbers(next_in, next_out);
        context.log.write(self.books.id, crate::log::Happened::NumbersSet(next_in, next_out));
        self.release_hold();
        Ok(())
    }
}
