//! Connections without a session: accepting them, finding the session that a Logon names, and seeing them off.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::time::Duration;

use spinfix_codec::{Escaped, Frame, Message, ShortText, msg_type, tag};
use spinfix_session::Moment;
use spinfix_transport::Transport;

use super::Engine;
use super::link::Link;
use super::net::{INPUT_LEN, Owner, Read, Slot};
use crate::DisconnectReason::*;
use crate::config::Endpoint;
use crate::log::{Brief, Happened};
use crate::{Disconnect, SessionId, SessionStatus};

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

    fn link_named_by(&self, logon: &Message<'_>, links: &[Link]) -> Option<usize> {
        let peer = logon.find(tag::SENDER_COMP_ID)?;
        let identity = |index: &usize| &links[*index].session.settings().identity;
        let first = self.links.partition_point(|index| identity(index).target_comp_id.as_bytes() < peer);
        let candidates =
            self.links[first..].iter().take_while(|index| identity(index).target_comp_id.as_bytes() == peer);
        candidates.copied().find(|index| identity(index).is_named_by(logon))
    }
}

enum Verdict {
    /// The connection now belongs to this link.
    Attached(usize),
    NeedsBytes(usize),
    /// Ask again in the next turn.
    Later,
    Refused(Option<SessionId>, Disconnect),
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
                self.slot_agenda.set_deadline(slot, now + door.logon_timeout);
                self.keep_a_slot_free();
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

    fn serve_stranger(&mut self, slot: usize, door: usize, since: Moment) -> bool {
        let (now, timeout) = (self.context.now.moment, self.doors[door].logon_timeout);
        let (mut verdict, mut has_read) = (self.judge(slot, door), false);
        if let Verdict::NeedsBytes(needed) = verdict {
            verdict = match self.net.read(slot, needed, now) {
                Read::Bytes => {
                    has_read = true;
                    self.judge(slot, door)
                }
                Read::Nothing | Read::NoMemory => verdict,
                Read::Closed => {
                    Verdict::Refused(None, ConnectionLost.because("it was closed before a Logon"))
                }
                Read::Failed(error) => Verdict::Refused(None, ConnectionLost.because(Brief(&error))),
            };
        }
        match verdict {
            Verdict::Attached(link) => self.link_agenda.mark(link),
            Verdict::Refused(session, cause) => self.turn_away(slot, session, cause),
            _ if now >= since + timeout => {
                self.turn_away(slot, None, LogonTimeout.because(format_args!("none came within {timeout:?}")))
            }
            Verdict::NeedsBytes(_) => return has_read,
            Verdict::Later => {
                self.slot_agenda.mark(slot);
                return false;
            }
        }
        true
    }

    /// Looks at the first message, and hands the connection to its session if that takes the Logon.
    fn judge(&mut self, slot: usize, door: usize) -> Verdict {
        let refused = |cause| Verdict::Refused(None, cause);
        let door = &self.doors[door];
        let input = self.net.slots[slot].input.bytes();
        let len = match spinfix_codec::Framer::default().next(input, INPUT_LEN) {
            Frame::Complete(len) => len,
            Frame::Incomplete(needed) => return Verdict::NeedsBytes(needed),
            Frame::Garbled { cause, .. } => {
                return refused(cause.map_or(InvalidLogon.into(), |cause| InvalidLogon.because(cause)));
            }
            Frame::TooLarge(len) => {
                return refused(
                    LimitExceeded
                        .because(format_args!("a Logon has {len} bytes, and the most is {INPUT_LEN}")),
                );
            }
        };
        let logon = match self.decoder.decode(&input[..len], &self.links[door.links[0]].data_fields) {
            Ok(logon) if logon.msg_type() == msg_type::LOGON => logon,
            Ok(other) => {
                return refused(
                    InvalidLogon.because(format_args!("the first message is of type {}", other.msg_type())),
                );
            }
            Err(garbled) => return refused(InvalidLogon.because(garbled)),
        };
        let Some(index) = door.link_named_by(&logon, &self.links) else { return refused(unknown(&logon)) };
        let Slot { connection: Some(connection), .. } = &self.net.slots[slot] else { return Verdict::Later };
        let (peer, first_read) = (connection.peer, connection.first_read);

        let link = &mut self.links[index];
        let (id, now) = (link.books.id, self.context.now);
        let refused = |cause| Verdict::Refused(Some(id), cause);
        if let Some(old) = link.slot.and_then(|old| self.net.slots[old].connection.as_ref()) {
            // A peer that hangs up and dials again at once may be quicker than our read of its hang-up.
            let may_be_over = link.session.is_ending()
                || (old.readable
                    && link.paused_since.is_none()
                    && first_read.is_some_and(|at| now.moment < at + ACCEPT_RETRY));
            return if may_be_over {
                Verdict::Later
            } else {
                refused(AlreadyConnected.because(format_args!("to {}", old.peer)))
            };
        }
        if let Err(cause) = link.screen(peer).and_then(|()| link.session.screen_logon(&logon, now)) {
            return refused(cause);
        }
        let verdict = link.authenticate(&logon);
        if let Some(cause) = verdict.err().filter(|_| !link.config.logout_on_auth_failure) {
            return refused(cause);
        }
        if !link.books.journal.has_room(2 * len) {
            return link
                .books
                .journal
                .space_failure()
                .map_or(Verdict::Later, |error| refused(JournalFailed.because(Brief(&error))));
        }

        (link.slot, link.books.peer, link.books.logon_began, link.books.read_at) =
            (Some(slot), Some(peer), first_read, now.moment);
        let (session, mut desk) = link.parts(&mut self.context);
        match verdict {
            Ok(()) => session.accept_logon(&mut desk, &logon, None),
            Err(cause) => session.refuse_logon(&mut desk, cause, SessionStatus::BAD_CREDENTIALS),
        }
        self.net.slots[slot].input.consume(len);
        self.net.connection(slot).into_iter().for_each(|connection| connection.owner = Owner::Session(index));
        Verdict::Attached(index)
    }
}

impl Link {
    /// Whether the session is open to this address at all.
    fn screen(&self, peer: SocketAddr) -> Result<(), Disconnect> {
        if let Endpoint::Listen { allowed_sources, .. } = &self.config.endpoint
            && !allowed_sources.is_empty()
            && !allowed_sources.contains(&peer.ip().to_canonical())
        {
            return Err(AuthenticationFailed.because("the address is not among AllowedRemoteAddresses"));
        }
        self.out_of_service.map_or(Ok(()), |reason| Err(reason.because("the session is out of service")))
    }
}

fn unknown(logon: &Message<'_>) -> Disconnect {
    let [sender, target] =
        [tag::SENDER_COMP_ID, tag::TARGET_COMP_ID].map(|tag| Escaped(logon.find(tag).unwrap_or_default()));
    UnknownSession.because(format_args!(
        "none on this port is {} from {sender} to {target}, with these SubIDs",
        Escaped(logon.begin_string())
    ))
}
