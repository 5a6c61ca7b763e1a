//! Connections without a session: accepting them, making room for them, and seeing them off.

use std::cmp::Reverse;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use spinfix_codec::{Message, ShortText, tag};
use spinfix_journal::is_out_of_descriptors;
use spinfix_session::{Identity, Moment};
use spinfix_transport::{SocketOptions, Transport};

use super::link::Link;
use super::net::{Owner, Read, Slot, door_token};
use super::{DoorPlan, Engine};
use crate::DisconnectReason::{self, *};
use crate::log::{Brief, Happened, OUT_OF_DESCRIPTORS};
use crate::message_log::Kind;
use crate::{Disconnect, SessionId};

const ACCEPTS_PER_TURN: usize = 16;
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
/// How long a peer has to close after we have.
const LINGER: Duration = Duration::from_secs(1);
/// What strangers give back when the descriptors run out, for journals, initiators and the program.
const SPARE_DESCRIPTORS: usize = 8;
const CEILING_LIFE: Duration = Duration::from_secs(10);
/// How long a stranger with the only descriptor that is left may keep it.
const LONE_STRANGER_GRACE: Duration = Duration::from_secs(1);

/// The most connections, for a while after the descriptors have run out.
#[derive(Default)]
pub(super) struct Ceiling {
    connections: usize,
    until: Moment,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Accept {
    Accepted,
    /// It failed, and the next try may succeed.
    Again,
    /// An event or a deadline will say when to try.
    Later,
}

/// A listener, and the sessions that may log on through it.
pub(crate) struct Door<L> {
    /// `None` once it is closed. Its place is then free for another.
    listener: Option<L>,
    bound: SocketAddr,
    pub(super) plan: DoorPlan,
}

/// Listens as `plan` says, and leaves an old plan in its place. Returns the door's index, and the address that it got.
pub(crate) fn open<T: Transport>(
    doors: &mut Vec<Door<T::Listener>>,
    transport: &mut T,
    plan: &mut DoorPlan,
) -> io::Result<(usize, SocketAddr)> {
    let known = doors.iter().position(|door| door.is_open_at(plan.address));
    let index =
        known.or_else(|| doors.iter().position(|door| door.listener.is_none())).unwrap_or(doors.len());
    if index == doors.len() {
        let unused = DoorPlan { links: Vec::new(), socket: SocketOptions::default(), ..*plan };
        doors.push(Door { listener: None, bound: plan.address, plan: unused });
    }
    let door = &mut doors[index];
    if known.is_none() || door.plan.socket != plan.socket {
        // A listener keeps its options, its certificates among them, so only another can have new ones.
        door.close();
        let address = if known.is_some() { door.bound } else { plan.address };
        let (listener, bound) = transport.listen(address, &plan.socket, door_token(index))?;
        (door.listener, door.bound) = (Some(listener), bound);
    }
    std::mem::swap(&mut door.plan, plan);
    Ok((index, door.bound))
}

impl<L> Door<L> {
    pub(super) fn close(&mut self) {
        self.listener = None;
    }

    pub(super) fn is_open_at(&self, address: SocketAddr) -> bool {
        self.listener.is_some() && self.plan.address == address
    }

    /// The session that a Logon names, or else the template for it.
    pub(super) fn link_named_by(&self, logon: &Message<'_>, links: &[Link]) -> Option<usize> {
        let identity = |index: &usize| &links[*index].session.settings().identity;
        let with_peer = |peer| {
            let first =
                self.plan.links.partition_point(|index| identity(index).target_comp_id.as_bytes() < peer);
            self.plan.links[first..]
                .iter()
                .take_while(move |index| identity(index).target_comp_id.as_bytes() == peer)
        };
        let candidates =
            with_peer(logon.find(tag::SENDER_COMP_ID)?).chain(with_peer(Identity::ANY_COMP_ID.as_bytes()));
        let ranked = candidates.filter_map(|index| Some((identity(index).rank(logon)?, *index)));
        ranked.min_by_key(|(rank, _)| Reverse(*rank)).map(|(_, index)| index)
    }
}

impl<T: Transport> Engine<T> {
    pub(super) fn accept(&mut self) -> bool {
        let (now, mut moved) = (self.context.now.moment, false);
        self.door_agenda.mark_expired(now);
        for _ in 0..self.door_agenda.due_count() {
            let Some(door) = self.door_agenda.take() else { break };
            let has_more = (0..ACCEPTS_PER_TURN).all(|_| {
                let outcome = self.accept_one(door, now);
                moved |= outcome == Accept::Accepted;
                outcome != Accept::Later
            });
            if has_more {
                self.door_agenda.mark(door);
            }
        }
        moved
    }

    fn accept_one(&mut self, index: usize, now: Moment) -> Accept {
        let Some(listener) = &mut self.doors[index].listener else { return Accept::Later };
        let error = match self
            .net
            .open(Owner::Stranger(index), now, |transport, token| transport.accept(listener, token))
        {
            Ok(slot) => {
                self.slot_agenda.mark(slot);
                self.keep_a_slot_free();
                // A Logon that is there already is read before more connections can push it out.
                self.serve_strangers();
                return Accept::Accepted;
            }
            Err(error) => error,
        };
        match error.kind() {
            ErrorKind::WouldBlock => Accept::Later,
            ErrorKind::ConnectionAborted | ErrorKind::ConnectionReset | ErrorKind::Interrupted => {
                Accept::Again
            }
            _ if self.relieve(&error, now) => Accept::Again,
            _ => {
                self.door_agenda.set_deadline(index, now + ACCEPT_RETRY);
                self.context.log.write(
                    None,
                    Happened::AcceptFailed(self.doors[index].bound, ShortText::of(Brief(&error))),
                );
                Accept::Later
            }
        }
    }

    pub(super) fn keep_a_slot_free(&mut self) {
        // The slots of `SpareSessions` count only once they are sessions.
        if self.net.open_count() > self.links.len() + self.limits.pending_connections {
            self.evict(LimitExceeded.because("too many connections wait to log on (PendingConnectionLimit)"));
        }
        self.keep_under_ceiling();
    }

    /// Closes strangers because accepting failed. Returns whether there is a point in trying again at once.
    fn relieve(&mut self, error: &std::io::Error, now: Moment) -> bool {
        let cause = LimitExceeded.because(Brief(error));
        if !is_out_of_descriptors(error) {
            return self.evict(cause);
        }
        let given_back = SPARE_DESCRIPTORS.min(self.net.expendable_count() / 2);
        if given_back > 0 {
            self.ceiling =
                Ceiling { connections: self.net.open_count() - given_back, until: now + CEILING_LIFE };
            self.keep_under_ceiling();
            return true;
        }
        // Accepting fails like this even if nobody is waiting, so the one that has just come gets time for its Logon.
        let lone = self.net.most_expendable().and_then(|slot| self.net.connection(slot));
        lone.is_some_and(|lone| lone.owner == Owner::Lingering || lone.since + LONE_STRANGER_GRACE <= now)
            && self.evict(cause)
    }

    fn keep_under_ceiling(&mut self) {
        while self.context.now.moment < self.ceiling.until
            && self.net.open_count() > self.ceiling.connections
            && self.net.expendable_count() > 1
        {
            self.evict(LimitExceeded.because(OUT_OF_DESCRIPTORS));
        }
    }

    fn evict(&mut self, cause: Disconnect) -> bool {
        self.net.most_expendable().map(|slot| self.turn_away(slot, None, cause)).is_some()
    }

    /// Closes a connection that has no session.
    pub(super) fn turn_away(&mut self, slot: usize, session: Option<SessionId>, cause: Disconnect) {
        let link = session.and_then(|session| self.link_index(session));
        if let Slot { input, connection: Some(connection), .. } = &self.net.slots[slot]
            && let Owner::Stranger(door) = connection.owner
        {
            self.context.log.write(session, Happened::TurnedAway(connection.peer, cause));
            let books = link.map(|index| &mut self.links[index].books);
            let logged = match books {
                Some(books) => {
                    books.counts.refused_logons += 1;
                    books
                        .is_logged
                        .then_some((books.id, if books.is_vacated { Kind::Stranger } else { Kind::Refused }))
                }
                None => self.doors[door].plan.logged.map(|session| (session, Kind::Stranger)),
            };
            if let Some((tap, (session, kind))) =
                self.context.tap.as_mut().zip(logged).filter(|_| !input.is_empty())
            {
                tap.push(session, kind, input.bytes(), self.context.now, (connection.peer, cause.reason()));
            }
        }
        self.net.close(slot);
    }

    pub(super) fn turn_strangers_away(&mut self, is_meant: impl Fn(Owner) -> bool, reason: DisconnectReason) {
        for slot in 0..self.net.slots.len() {
            if self.net.connection(slot).is_some_and(|connection| is_meant(connection.owner)) {
                self.turn_away(slot, None, reason.into());
            }
        }
    }

    pub(super) fn linger(&mut self, slot: usize) {
        let now = self.context.now.moment;
        if self.net.linger(slot, now) {
            self.slot_agenda.mark(slot);
            self.slot_agenda.set_deadline(slot, now + LINGER);
        }
    }

    #[inline]
    pub(super) fn serve_strangers(&mut self) -> bool {
        let mut moved = false;
        for _ in 0..self.slot_agenda.due_count() {
            let Some(slot) = self.slot_agenda.take() else { break };
            let has_moved =
                match self.net.connection(slot).map(|connection| (connection.owner, connection.since)) {
                    Some((Owner::Stranger(door), since)) => self.serve_stranger(slot, door, since),
                    Some((Owner::Lingering, since)) => self.serve_lingering(slot, since),
                    _ => false,
                };
            if has_moved {
                self.slot_agenda.mark(slot);
            }
            moved |= has_moved;
        }
        moved
    }

    fn serve_lingering(&mut self, slot: usize, since: Moment) -> bool {
        let now = self.context.now.moment;
        self.net.slots[slot].input.clear();
        match self.net.read(slot, 1, now) {
            Read::Bytes if now < since + LINGER => return true,
            Read::Nothing if now < since + LINGER => {}
            _ => self.net.close(slot),
        }
        false
    }
}
