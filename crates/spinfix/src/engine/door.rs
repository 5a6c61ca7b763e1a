//! Connections without a session: accepting them, making room for them, and seeing them off.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::time::Duration;

use spinfix_codec::{Message, ShortText, tag};
use spinfix_session::Moment;
use spinfix_transport::Transport;

use super::Engine;
use super::link::Link;
use super::net::{Owner, Read};
use crate::DisconnectReason::*;
use crate::log::{Brief, Happened};
use crate::{Disconnect, SessionId};

const ACCEPTS_PER_TURN: usize = 16;
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
/// How long a peer has to close after we have.
const LINGER: Duration = Duration::from_secs(1);

/// A listener, and the sessions that may log on through it.
pub(crate) struct Door<L> {
    pub(super) listener: L,
    pub(super) address: SocketAddr,
    /// Sorted by the peer's CompID, and then with the most specific identity first.
    pub(super) links: Vec<usize>,
    pub(super) logon_timeout: Duration,
    pub(super) handshake_timeout: Duration,
    /// When to accept next.
    pub(super) due: Moment,
}

impl<L> Door<L> {
    pub(super) fn knock(&mut self) {
        self.due = Moment(0);
    }

    pub(super) fn deadline(&self) -> Moment {
        self.due
    }

    pub(super) fn link_named_by(&self, logon: &Message<'_>, links: &[Link]) -> Option<usize> {
        let peer = logon.find(tag::SENDER_COMP_ID)?;
        let identity = |index: &usize| &links[*index].session.settings().identity;
        let first = self.links.partition_point(|index| identity(index).target_comp_id.as_bytes() < peer);
        let candidates =
            self.links[first..].iter().take_while(|index| identity(index).target_comp_id.as_bytes() == peer);
        candidates.copied().find(|index| identity(index).is_named_by(logon))
    }
}

impl<T: Transport> Engine<T> {
    pub(super) fn accept(&mut self) -> bool {
        let (now, mut moved) = (self.context.now.moment, false);
        for door in 0..self.doors.len() {
            for _ in 0..ACCEPTS_PER_TURN {
                if self.doors[door].due > now {
                    break;
                }
                moved |= self.accept_one(door, now);
            }
        }
        moved
    }

    fn accept_one(&mut self, index: usize, now: Moment) -> bool {
        let door = &mut self.doors[index];
        let error = match self
            .net
            .open(Owner::Stranger(index), now, |transport, token| transport.accept(&mut door.listener, token))
        {
            Ok(slot) => {
                self.slot_agenda.mark(slot);
                self.keep_a_slot_free();
                // A Logon that is there already is read before more connections can push it out.
                self.serve_strangers();
                return true;
            }
            Err(error) => error,
        };
        match error.kind() {
            ErrorKind::WouldBlock => door.due = Moment::NEVER,
            ErrorKind::ConnectionAborted | ErrorKind::ConnectionReset | ErrorKind::Interrupted => {}
            // Most likely the descriptors have run out, and closing a stranger frees one.
            _ if self.evict(LimitExceeded.because(Brief(&error))) => {}
            _ => {
                self.doors[index].due = now + ACCEPT_RETRY;
                self.context.log.write(
                    None,
                    Happened::AcceptFailed(self.doors[index].address, ShortText::of(Brief(&error))),
                );
            }
        }
        false
    }

    pub(super) fn keep_a_slot_free(&mut self) {
        if self.net.is_full() {
            self.evict(LimitExceeded.because("too many connections wait to log on (PendingConnectionLimit)"));
        }
    }

    fn evict(&mut self, cause: Disconnect) -> bool {
        self.net.most_expendable().map(|slot| self.turn_away(slot, None, cause)).is_some()
    }

    /// Closes a connection that has no session.
    pub(super) fn turn_away(&mut self, slot: usize, session: Option<SessionId>, cause: Disconnect) {
        if let Some(connection) =
            self.net.connection(slot).filter(|connection| connection.owner != Owner::Lingering)
        {
            self.context.log.write(session, Happened::TurnedAway(connection.peer, cause));
        }
        self.net.close(slot);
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
