//! TCP as two programs see it: bytes arrive late and in pieces, buffers fill, and connections break.

use std::time::Duration;

use super::dice::Dice;
use super::tally::Seen;
use super::world::{Diary, Who};
use crate::transport::{Event, Token};

/// One direction of a connection.
#[derive(Default)]
pub(super) struct Pipe {
    /// What was written and has not been read. The first `arrived` of them can be.
    pub(super) bytes: Vec<u8>,
    pub(super) arrived: usize,
    /// How many bytes have ever been written.
    pub(super) written: usize,
    /// How many of those had arrived when the reader's gateway chose to end the connection.
    pub(super) arrived_in_time: Option<usize>,
    pub(super) is_shut: bool,
    pub(super) has_end_arrived: bool,
}

#[derive(Default)]
pub(super) struct End {
    /// `None` until it is accepted.
    pub(super) token: Option<Token>,
    /// From this end to the other.
    pub(super) pipe: Pipe,
    pub(super) is_closed: bool,
    /// Writes fail from now on, and reads once they have brought what had arrived.
    pub(super) is_reset: bool,
    pub(super) waits_for_room: bool,
    /// Whether its gateway's keeper stalled while it was open, so that the journal may have had no room.
    pub(super) has_seen_stalled_keeper: bool,
    /// When it learns of a cut, if ever.
    learns_at: Option<Duration>,
}

#[derive(Default)]
pub(super) struct Connection {
    pub(super) ends: [End; 2],
    pub(super) is_up: bool,
    is_cut: bool,
    /// Whether a clock was beyond `MaxLatency` at any time of its life.
    pub(super) has_seen_wrong_clock: bool,
    /// Whether it has carried a ResendRequest or a resent message.
    pub(super) has_seen_recovery: bool,
}

pub(super) struct Network {
    pub(super) connections: Vec<Connection>,
    /// The connections before this one are closed at both ends.
    first_open: usize,
    pub(super) capacity: usize,
    pub(super) door: Option<Token>,
    pub(super) backlog: Vec<usize>,
    /// For each side's next poll.
    pub(super) events: [Vec<Event>; 2],
    /// The connection breaks once this side has got this many more bytes through.
    pub(super) cut_after: Option<(Who, usize)>,
    /// The acceptor will take the next Logon for one with this number and no ResetSeqNumFlag.
    pub(super) ignores_reset_as: Option<u64>,
    /// Once the faults have stopped, the first connection that none has touched.
    pub(super) first_sound: Option<usize>,
    is_a_clock_wrong: bool,
}

impl Network {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            connections: Vec::new(),
            first_open: 0,
            capacity,
            door: None,
            backlog: Vec::new(),
            events: Default::default(),
            cut_after: None,
            ignores_reset_as: None,
            first_sound: None,
            is_a_clock_wrong: false,
        }
    }

    /// All of `len` bytes, or now and then only some.
    pub(super) fn portion(&self, len: usize, dice: &mut Dice) -> usize {
        if self.first_sound.is_none() && len > 1 && dice.one_in(5) { dice.within(1..=len - 1) } else { len }
    }

    pub(super) fn dial(&mut self, token: Token) -> usize {
        let mut connection =
            Connection { has_seen_wrong_clock: self.is_a_clock_wrong, ..Connection::default() };
        connection.ends[Who::Initiator].token = Some(token);
        self.connections.push(connection);
        self.connections.len() - 1
    }

    pub(super) fn set_clock_wrong(&mut self, is_wrong: bool) {
        self.is_a_clock_wrong = is_wrong;
        self.connections[self.first_open..].iter_mut().for_each(|open| open.has_seen_wrong_clock |= is_wrong);
    }

    pub(super) fn note_stalled_keeper(&mut self, who: Who) {
        let ends = self.connections[self.first_open..].iter_mut().map(|open| &mut open.ends[who]);
        ends.for_each(|end| end.has_seen_stalled_keeper |= !end.is_closed);
    }

    pub(super) fn is_connected(&self, who: Who) -> bool {
        self.connections[self.first_open..].iter().any(|open| open.is_up && !open.ends[who].is_closed)
    }

    pub(super) fn signal(&mut self, id: usize, who: Who, readable: bool, writable: bool) {
        let end = &self.connections[id].ends[who];
        if let Some(token) = end.token.filter(|_| !end.is_closed) {
            self.events[who].push(Event { token, readable, writable });
        }
    }

    /// As in Linux, closing with input unread resets the connection, and drops what was still to be sent.
    pub(super) fn close(&mut self, id: usize, who: Who, now: Duration) {
        let connection = &mut self.connections[id];
        (connection.ends[who].is_closed, connection.ends[who].pipe.is_shut) = (true, true);
        if connection.ends[who.peer()].pipe.arrived > 0 && !connection.is_cut {
            (connection.is_cut, connection.ends[who.peer()].learns_at) = (true, Some(now));
        }
    }

    /// A side's gateway, and not its death, ends a connection.
    pub(super) fn stop_reading(&mut self, id: usize, who: Who) {
        let pipe = &mut self.connections[id].ends[who.peer()].pipe;
        pipe.arrived_in_time.get_or_insert(pipe.written.saturating_sub(pipe.bytes.len() - pipe.arrived));
    }

    pub(super) fn close_door(&mut self, now: Duration) {
        self.door = None;
        std::mem::take(&mut self.backlog).into_iter().for_each(|id| self.close(id, Who::Acceptor, now));
    }

    /// A host without power tells its peer nothing.
    pub(super) fn go_silent(&mut self) {
        self.connections[self.first_open..].iter_mut().for_each(|open| open.is_cut |= open.is_up);
    }

    /// Moves things on, and returns whether there was anything to move.
    pub(super) fn carry(&mut self, dice: &mut Dice, diary: &mut Diary) -> bool {
        let is_over = |connection: &Connection| connection.ends[0].is_closed && connection.ends[1].is_closed;
        while self.connections.get(self.first_open).is_some_and(is_over) {
            self.first_open += 1;
        }
        let mut moved = false;
        for id in self.first_open..self.connections.len() {
            moved |= self.answer_dial(id, diary);
            for who in Who::BOTH {
                moved |= self.carry_from(id, who, dice, diary);
                if self.connections[id].ends[who].learns_at.take_if(|at| *at <= diary.time).is_some() {
                    self.tell_of_cut(id, who, dice);
                    moved = true;
                }
            }
        }
        moved
    }

    fn answer_dial(&mut self, id: usize, diary: &mut Diary) -> bool {
        let connection = &mut self.connections[id];
        if connection.is_up || connection.is_cut {
            return false;
        }
        if let Some(token) = self.door {
            connection.is_up = true;
            self.backlog.push(id);
            self.events[Who::Acceptor].push(Event { token, readable: true, writable: false });
        } else {
            diary.count(Seen::RefusedDial);
            let [dialer, nobody] = &mut connection.ends;
            (connection.is_cut, dialer.is_reset, nobody.is_closed) = (true, true, true);
        }
        self.signal(id, Who::Initiator, false, true);
        true
    }

    fn carry_from(&mut self, id: usize, who: Who, dice: &mut Dice, diary: &mut Diary) -> bool {
        let Connection { ends, is_cut, .. } = &self.connections[id];
        let (pipe, is_unheard) = (&ends[who].pipe, ends[who.peer()].is_closed);
        let under_way = pipe.bytes.len() - pipe.arrived;
        if *is_cut || (under_way == 0 && pipe.is_shut == pipe.has_end_arrived) {
            return false;
        }
        let mut len = self.portion(under_way, dice);
        let connection = &mut self.connections[id];
        if is_unheard && len > 0 {
            (connection.is_cut, connection.ends[who].learns_at) = (true, Some(diary.time));
            return true;
        }
        match self.cut_after {
            Some((cut, left)) if cut == who && left < len => {
                (self.cut_after, len) = (None, left);
                connection.cut(who, len, dice, diary);
            }
            Some((cut, left)) if cut == who => self.cut_after = Some((who, left - len)),
            _ => {}
        }
        let pipe = &mut connection.ends[who].pipe;
        pipe.arrived += len;
        pipe.has_end_arrived = pipe.is_shut && pipe.arrived == pipe.bytes.len();
        self.signal(id, who.peer(), true, false);
        true
    }

    /// By an error, or by an end of file where the bytes stopped, as from a proxy.
    fn tell_of_cut(&mut self, id: usize, who: Who, dice: &mut Dice) {
        let ends = &mut self.connections[id].ends;
        if dice.one_in(2) {
            ends[who].is_reset = true;
        } else {
            ends[who.peer()].pipe.has_end_arrived = true;
        }
        self.signal(id, who, true, true);
    }
}

impl Connection {
    fn cut(&mut self, writer: Who, last_len: usize, dice: &mut Dice, diary: &mut Diary) {
        self.is_cut = true;
        diary.count(Seen::Cut);
        let pipe = &self.ends[writer].pipe;
        if !pipe.bytes[pipe.arrived + last_len..].starts_with(b"8=F") {
            diary.count(Seen::CutInsideMessage);
        }
        for end in &mut self.ends {
            end.learns_at = (!dice.one_in(8)).then(|| diary.time + dice.up_to(Duration::from_millis(300)));
            if end.learns_at.is_none() {
                diary.count(Seen::SilentCut);
            }
        }
        let lost = self.ends[writer].pipe.bytes.len() - self.ends[writer].pipe.arrived - last_len;
        diary.note(writer, || format!("is cut off, with its last {lost} bytes lost"));
    }
}
