//! A connection's first message: finding the session that its Logon names, and handing it over or turning it away.

use std::io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, NotConnected, UnexpectedEof};
use std::time::Duration;

use spinfix_codec::{Escaped, Frame, Framer, Message, msg_type, tag};
use spinfix_session::{Moment, Now};
use spinfix_transport::{TlsPeer, Transport};

use super::Engine;
use super::link::Link;
use super::net::{Connection, INPUT_LEN, Owner, Read, Slot, lost};
use super::timeline::Timeline;
use crate::DisconnectReason::*;
use crate::log::Brief;
use crate::{Disconnect, SessionId};

/// How long a Logon waits for us to find out whether its session's old connection has ended.
const HANDOVER: Duration = Duration::from_millis(100);

enum Ruling {
    /// The connection now belongs to this link.
    Attached(usize),
    NeedsBytes(usize),
    /// Ask again in the next turn.
    Later,
    /// The credentials are being checked. Ask again at this time, if no verdict comes first.
    Checking(Moment),
    Refused(Option<SessionId>, Disconnect),
}

impl<T: Transport> Engine<T> {
    /// Returns whether anything moved.
    pub(super) fn serve_stranger(&mut self, slot: usize, door: usize, since: Moment) -> bool {
        let now = self.context.now.moment;
        let (mut ruling, mut has_read) = (self.judge(slot, door), false);
        if let Ruling::NeedsBytes(needed) = ruling {
            let read = self.net.read(slot, needed, now);
            self.net.note_handshake(slot, now);
            has_read = matches!(read, Read::Bytes);
            if self.close_if_probe(slot, &read) {
                return true;
            }
            ruling = match read {
                Read::Bytes => self.judge(slot, door),
                Read::Nothing | Read::NoMemory => ruling,
                Read::Closed => Ruling::Refused(None, ConnectionLost.because("it was closed before a Logon")),
                Read::Failed(error) => Ruling::Refused(None, lost(&error)),
            };
        }
        let (reason, what, remedy) = match self.net.is_handshaking(slot) {
            true => (TlsFailed, "the handshake was not over", "; check that the peer uses TLS on this port"),
            false => (LogonTimeout, "none had come", ""),
        };
        let (timeout, key) = match &self.doors[door].plan {
            door if reason == TlsFailed && door.handshake_timeout <= door.logon_timeout => {
                (door.handshake_timeout, "TLSHandshakeTimeout")
            }
            door => (door.logon_timeout, "LogonTimeout"),
        };
        // A check that is running has a deadline of its own.
        let is_late = now >= since + timeout
            && !self.net.connection(slot).is_some_and(|connection| connection.check.is_running());
        match ruling {
            Ruling::Attached(link) => self.link_agenda.mark(link),
            Ruling::Refused(session, cause) => self.turn_away(slot, session, cause),
            Ruling::NeedsBytes(_) if is_late => self.turn_away(
                slot,
                None,
                reason.because(format_args!("{what} after {timeout:?} ({key}){remedy}")),
            ),
            _ if is_late => self.turn_away(
                slot,
                None,
                reason.because(format_args!(
                    "it waited {timeout:?} for its turn, as after failures from that address"
                )),
            ),
            Ruling::NeedsBytes(_) => {
                self.slot_agenda.set_deadline(slot, since + timeout);
                return has_read;
            }
            Ruling::Checking(due) => {
                self.net.cool(slot);
                self.slot_agenda.set_deadline(slot, due);
                return false;
            }
            Ruling::Later => {
                self.slot_agenda.mark(slot);
                return false;
            }
        }
        true
    }

    /// Closes a connection that has ended before its first byte, which is no refusal. Returns whether it has.
    fn close_if_probe(&mut self, slot: usize, read: &Read) -> bool {
        let has_ended = match read {
            Read::Closed => true,
            Read::Failed(error) => matches!(
                error.kind(),
                ConnectionReset | ConnectionAborted | BrokenPipe | NotConnected | UnexpectedEof
            ),
            _ => false,
        };
        let probe =
            self.net.connection(slot).filter(|connection| has_ended && connection.first_read.is_none());
        let Some(peer) = probe.map(|connection| connection.peer) else { return false };
        self.context.log.write_probe(peer);
        self.net.close(slot);
        true
    }

    /// Looks at the first message, and hands the connection to its session if that takes the Logon.
    fn judge(&mut self, slot: usize, door: usize) -> Ruling {
        let (door, now) = (&self.doors[door], self.context.now);
        let len = match Framer::default().next(self.net.slots[slot].input.bytes(), INPUT_LEN) {
            Frame::Complete(len) => len,
            Frame::Incomplete(needed) => return Ruling::NeedsBytes(needed),
            unusable => return Ruling::Refused(None, no_frame(unusable, self.net.slots[slot].input.bytes())),
        };
        // A reload opens a door before it brings the sessions.
        let Some(first) = door.plan.links.first() else { return Ruling::Later };
        let index = match self
            .decoder
            .decode(&self.net.slots[slot].input.bytes()[..len], &self.links[*first].books.data_fields)
        {
            Ok(logon) if logon.msg_type() == msg_type::LOGON => {
                door.link_named_by(&logon, &self.links).ok_or_else(|| unknown(&logon))
            }
            Ok(other) => {
                Err(InvalidLogon.because(format_args!("the first message is of type {}", other.msg_type())))
            }
            Err(garbled) => Err(InvalidLogon.because(garbled)),
        };
        match index {
            Ok(index) => self.occupied(index, slot, now).unwrap_or_else(|| self.admit(index, slot, len)),
            Err(cause) => Ruling::Refused(None, cause),
        }
    }

    /// The ruling if the session has a connection already.
    fn occupied(&mut self, index: usize, slot: usize, now: Now) -> Option<Ruling> {
        self.drain_if_peer_left(index);
        let (link, new) = (&self.links[index], self.net.slots[slot].connection.as_ref()?);
        let old = self.net.slots[link.slot?].connection.as_ref()?;
        // A peer that hangs up and dials again at once may be quicker than our read of its hang-up.
        let may_be_unread =
            old.readable && link.paused_since.is_none() && now.moment < new.last_read + HANDOVER;
        Some(match link.is_ending() || may_be_unread {
            true => Ruling::Later,
            false => Ruling::Refused(
                Some(link.books.id),
                AlreadyConnected.because(format_args!("to {}", old.peer)),
            ),
        })
    }

    fn admit(&mut self, index: usize, slot: usize, len: usize) -> Ruling {
        let (link, now) = (&mut self.links[index], self.context.now);
        let (id, is_template) = (link.books.id, link.keys.is_template);
        link.follow_schedule(&mut self.context);
        let refused = |cause| Ruling::Refused(Some(id), cause);
        let Slot { input, connection: Some(connection), .. } = &mut self.net.slots[slot] else {
            return Ruling::Later;
        };
        // The session's dictionary may know more data fields than that of the first on its port.
        let logon = match self.decoder.decode(&input.bytes()[..len], &link.books.data_fields) {
            Ok(logon) => logon,
            Err(garbled) => return refused(InvalidLogon.because(garbled)),
        };
        let tls = self.net.transport.tls_peer(&connection.stream).cloned();
        if let Err(cause) =
            link.screen(connection, tls.as_deref()).and_then(|()| link.session.screen_logon(&logon, now))
        {
            return refused(cause);
        }
        if let Some(error) = link.books.journal.space_failure() {
            return refused(JournalFailed.because(Brief(&error)));
        }
        if link.books.is_reset_due || !(is_template || link.books.journal.has_room(2 * len)) {
            self.link_agenda.mark(index);
            return Ruling::Later;
        }
        let Some(verdict) = self.gate.check(link, (slot, connection), tls, &logon, now) else {
            return Ruling::Checking(connection.check.due());
        };
        if is_template {
            // Once a peer has passed, it has a session, which its Logon names from then on.
            return refused(verdict.err().map_or(UnknownSession.into(), |denial| denial.cause()));
        }
        if let Some(denial) =
            verdict.err().filter(|denial| !link.config.auth.logout_on_failure && !denial.is_for_known_peer())
        {
            return refused(denial.cause());
        }

        if verdict.is_ok() && logon.parse(tag::MSG_SEQ_NUM) == Ok(1u64) {
            link.follow_peers_reset(&mut self.context);
        }
        let (began, logon_began, authenticated) =
            (connection.since, connection.first_read, Some(self.context.clock.read()));
        link.books.timeline = Timeline {
            began,
            tls: connection.secured.map(|secured| secured.since(began)),
            logon_began,
            authenticated,
        };
        (link.slot, link.books.peer, link.books.read_at) = (Some(slot), Some(connection.peer), now.moment);
        connection.owner = Owner::Session(index);
        if let Some((session, mut desk)) = link.pass_verdict(&mut self.context, &logon, verdict) {
            session.accept_logon(&mut desk, &logon);
        }
        input.consume(len);
        Ruling::Attached(index)
    }
}

impl Link {
    /// Whether the session is open to this connection at all.
    fn screen<S>(&self, connection: &Connection<S>, tls: Option<&TlsPeer>) -> Result<(), Disconnect> {
        self.config.auth.slot.check_source_now(connection.peer.ip()).map_err(|denial| denial.cause())?;
        self.check_tls(tls)?;
        self.out_of_service().map_or(Ok(()), |reason| {
            Err(reason.because(match reason {
                OutsideSchedule => "see its StartTime and EndTime",
                ResetFailed => "it is held until an operator resets it or sets its numbers",
                _ => "the session is out of service",
            }))
        })
    }
}

fn no_frame(frame: Frame, input: &[u8]) -> Disconnect {
    const TLS_HANDSHAKE: u8 = 22;
    match frame {
        Frame::TooLarge(len) => {
            LimitExceeded.because(format_args!("a Logon has {len} bytes, and the most is {INPUT_LEN}"))
        }
        _ if input.starts_with(&[TLS_HANDSHAKE]) => {
            InvalidLogon.because("the peer speaks TLS, and this port does not (SocketUseSSL)")
        }
        _ if input.starts_with(b"PROXY ") || input.starts_with(b"\r\n\r\n\0") => {
            InvalidLogon.because("the peer sent a second PROXY header, or this port takes none (UseTCPProxy)")
        }
        Frame::Garbled { cause: Some(cause), .. } => InvalidLogon.because(cause),
        _ => InvalidLogon.into(),
    }
}

fn unknown(logon: &Message<'_>) -> Disconnect {
    let [sender, target] =
        [tag::SENDER_COMP_ID, tag::TARGET_COMP_ID].map(|tag| Escaped(logon.find(tag).unwrap_or_default()));
    let version = Escaped(logon.begin_string());
    UnknownSession
        .because(format_args!("none on this port is {version} from {sender} to {target}, with these SubIDs"))
}
