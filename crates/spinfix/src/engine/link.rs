//! One session with everything that the loop keeps for it.

use std::sync::Arc;

use spinfix_codec::Decoder;
use spinfix_journal::{Position, Record, Recovered, SyncMode};
use spinfix_session::{ByteQueue, Moment, Session};

use super::books::Books;
use super::calendar::Calendar;
use super::context::Context;
use super::desk::Desk;
use super::dial::Dialer;
use super::drain::Drain;
use super::last_reset::last_reset;
use super::output::Outflow;
use super::pace::Pace;
use super::timeline::Timeline;
use crate::arena::{Arena, Block, Pool};
use crate::config::{Endpoint, Limits, SessionConfig};
use crate::errands::Keys;
use crate::hooks::Equipment;
use crate::{Counts, Disconnect, DisconnectReason, Role, SeqNum, SessionId, Timestamp};

/// A session whose journal is open.
pub(crate) struct Prepared {
    pub(crate) id: SessionId,
    /// Its place among the loop's links.
    pub(crate) index: usize,
    pub(crate) config: SessionConfig,
    pub(crate) recovered: Recovered,
    pub(crate) queued_sends: usize,
    pub(crate) equipment: Equipment,
    pub(crate) lane: usize,
    pub(crate) template: Option<SessionId>,
}

pub(crate) struct Link {
    pub(super) session: Session<Block>,
    pub(super) books: Books,
    pub(super) config: Box<SessionConfig>,
    pub(super) keys: Arc<Keys>,
    /// The errand that signs our Logon.
    pub(super) signing: Option<u64>,
    pub(super) calendar: Option<Calendar>,
    /// Entries from the strategies' rings that wait in memory, so that other sessions' can pass them.
    pub(super) parked: ByteQueue<Block>,
    pub(super) max_message_size: usize,
    /// The connection, once it is up and the session's.
    pub(super) slot: Option<usize>,
    pub(super) dialer: Option<Dialer>,
    pub(super) outflow: Outflow,
    /// Set while the connection takes no more output, and what has arrived on it is still read.
    pub(super) drain: Option<Drain>,
    /// Since when we have chosen not to read.
    pub(super) paused_since: Option<Timestamp>,
    pub(super) deadline: Moment,
    /// Why the session may not connect any more, whatever its schedule and its settings say.
    pub(super) retired: Option<DisconnectReason>,
    /// Whether a session that a reload has vacated is about to come back.
    pub(super) returns: bool,
    /// A reset has been asked for, and the session has not been in a state for it.
    pub(super) wants_reset: bool,
    /// Whether an operator, rather than the configuration, keeps it down.
    pub(super) is_switched_off: bool,
    /// The template that it was made from.
    pub(super) template: Option<SessionId>,
}

impl Link {
    /// It gets its output buffer when the loop installs it.
    pub(crate) fn new(prepared: Prepared, limits: &Limits, arena: &Arc<Arena>) -> Self {
        let Prepared { id, index, config, recovered, queued_sends, equipment, lane, template } = prepared;
        let state = *recovered.journal.state();
        let mut settings = config.settings.clone();
        settings.gap_queue_bytes = limits.gap_queue_bytes;
        let [output, held, parked] =
            [Pool::LargeOutputs, Pool::Queues, Pool::Queues].map(|pool| arena.block(0, pool));
        let mut session = Session::new(settings, SeqNum(state.next_in), SeqNum(state.next_out), output, held);
        equipment.cipher.into_iter().for_each(|cipher| session.set_cipher(cipher));
        let reset = recovered
            .journal
            .sequence_start()
            .entry()
            .filter(|entry| matches!(entry.record, Record::Reset { .. }));
        let schedule = config.schedule.clone().filter(|_| !config.info.is_template());
        let resets_silently = schedule.as_ref().is_some_and(|schedule| schedule.reset.is_none());
        if let Some(reset) = last_reset(&recovered.journal, resets_silently) {
            session.restore_reset(reset);
        }
        let books = Books {
            id,
            index,
            lane,
            role: config.settings.role,
            reset_id: reset.map_or(0, |entry| entry.id),
            stale_below: 0,
            unreadable: None,
            journal: recovered.journal,
            is_vacated: config.info.is_template(),
            first_id: recovered.last_id + 1,
            persists_messages: config.persists_messages,
            syncs_first: config.sync == SyncMode::Always,
            sync_requested: Position::default(),
            backlog: recovered.unacknowledged,
            queue: recovered.queued,
            queued_sends,
            queued_reply_bytes: 0,
            last_delivered: 0,
            in_flight: 0,
            peer: None,
            read_at: Moment(0),
            arrived_at: Moment(0),
            timeline: Timeline::default(),
            logon_reply: None,
            data_fields: Arc::clone(config.settings.dictionaries.data_fields()),
            secret_tags: config.auth.secret_tags.clone().into(),
            has_been_ready: false,
            period: state.period,
            is_reset_due: false,
            pace: Pace::new(config.flow, equipment.resend_filter),
            is_logged: config.log_folder.is_some(),
            counts: Counts::default(),
            last_disconnect: None,
        };
        Self {
            max_message_size: config
                .settings
                .max_message_size
                .map_or(limits.message_size, |size| size as usize),
            session,
            keys: equipment.keys,
            signing: None,
            calendar: schedule.map(|schedule| {
                Calendar::new(schedule, recovered.last_time_ns, recovered.last_inbound_time_ns)
            }),
            parked: ByteQueue::new(parked),
            books,
            slot: None,
            dialer: match &config.endpoint {
                Endpoint::Dial { backoff, .. } => {
                    Some(Dialer::new(super::hosts_of(&config), backoff.clone()))
                }
                Endpoint::Listen(_) => None,
            },
            config: Box::new(config),
            outflow: Outflow::new(),
            drain: None,
            paused_since: None,
            deadline: Moment(0),
            retired: None,
            returns: false,
            wants_reset: false,
            is_switched_off: false,
            template,
        }
    }

    #[inline]
    pub(super) fn parts<'a>(&'a mut self, context: &'a mut Context) -> (&'a mut Session<Block>, Desk<'a>) {
        (&mut self.session, Desk::new(&mut self.books, context))
    }

    /// False for a template, and for a session that a reload has vacated.
    pub(super) fn has_journal(&self) -> bool {
        !self.books.is_vacated
    }

    /// Why the session may not connect now. An acceptor that is disabled says so itself, to each Logon.
    pub(super) fn out_of_service(&self) -> Option<DisconnectReason> {
        let is_disabled = self.books.role == Role::Initiator && !self.config.auth.slot.is_enabled;
        let is_closed = self.calendar.as_ref().is_some_and(|calendar| !calendar.standing.is_open);
        self.retired
            .or(is_disabled.then_some(DisconnectReason::Disabled))
            .or(is_closed.then_some(DisconnectReason::OutsideSchedule))
    }

    /// Whether the connection is on its way out.
    #[inline]
    pub(super) fn is_ending(&self) -> bool {
        self.session.is_ending() || self.drain.is_some()
    }

    /// Has an initiator dial at once, if nothing else keeps it down.
    pub(super) fn resume(&mut self) {
        self.dialer.iter_mut().for_each(Dialer::resume);
    }

    #[cold]
    pub(super) fn log_out(&mut self, context: &mut Context, cause: Disconnect) {
        let (session, mut desk) = self.parts(context);
        session.log_out(&mut desk, cause);
    }

    #[inline]
    pub(super) fn next_deadline(&self, limits: &Limits) -> Moment {
        let stalled = self.outflow.stalled_since.map_or(Moment::NEVER, |since| since + limits.stalled_peer);
        let calendar = self.calendar.as_ref().map_or(Moment::NEVER, |calendar| calendar.deadline);
        let dialer = self.dialer.as_ref().map_or(Moment::NEVER, Dialer::deadline);
        self.session.next_deadline().min(stalled).min(calendar).min(dialer).min(self.books.pace.wake_at)
    }

    #[inline]
    pub(super) fn waits_for_journal(&self) -> bool {
        self.outflow.waits_for_sync()
            || !self.parked.is_empty()
            || (self.books.queue.is_some() && self.session.may_send())
            || (self.books.is_reset_due && self.slot.is_none())
    }
}

/// Makes sure that what an earlier run left can be delivered and sent under today's settings, and counts the sends.
pub(crate) fn check_unfinished(
    recovered: &Recovered,
    config: &SessionConfig,
    limits: &Limits,
) -> Result<usize, String> {
    let Recovered { unacknowledged, queued, journal, .. } = recovered;
    let Some(mut cursor) =
        [unacknowledged, queued].into_iter().flatten().min_by_key(|cursor| cursor.position()).cloned()
    else {
        return Ok(0);
    };
    let (mut decoder, mut sends) = (Decoder::new(limits.fields), 0);
    while let Some(entry) = cursor.entry() {
        let len = match entry.record {
            Record::Received { frame, .. } if entry.id > journal.state().acknowledged => {
                decoder.decode_leniently(frame, config.settings.dictionaries.data_fields()).map_err(|garbled| {
                    format!("an undelivered message needs the dictionary and FieldLimit of the last run: {garbled}")
                })?;
                frame.len()
            }
            Record::Queued { body, .. } if entry.id > journal.state().dequeued => {
                sends += 1;
                body.len()
            }
            _ => 0,
        };
        if len > limits.message_size {
            return Err(format!("an unfinished message has {len} bytes; raise MessageSizeLimit again"));
        }
        cursor.advance();
    }
    journal.take_read_failure().map_or(Ok(sends), |error| Err(format!("a file cannot be read: {error}")))
}
