//! One session on the loop. A [`SessionDriver`] connects the state machine of `spinfix-session` to a connection, a
//! journal and a strategy.

mod availability;
mod backlog;
mod close;
mod connection;
mod drivers;
mod events;
mod flush;
mod host;
mod inbound;
mod lifecycle;
mod logon;
mod logon_timing;
mod outbound;
mod schedule;
mod sequence;
mod store;
mod throttle;

use std::sync::Arc;

use spinfix_auth::LogonReply;
use spinfix_codec::{DataFields, Decoder, Timestamp};
use spinfix_session::DisconnectReason::JournalFailed;
use spinfix_session::{ByteQueue, Disconnect, Moment, Role, Session};
use spinfix_transport::Transport;

use self::availability::{Availability, OperatorSwitch};
pub(super) use self::backlog::BacklogProgress;
use self::connection::ConnectionState;
pub(super) use self::drivers::SessionDrivers;
use self::host::SessionHost;
pub(super) use self::inbound::{NextMessage, ReadProgress};
pub(super) use self::logon::LogonDecision;
use self::schedule::ScheduleTracker;
pub(crate) use self::store::SessionStore;
use self::throttle::Throttles;
use super::context::{Context, MessageBuffers};
use super::net::{ConnectionId, Net};
use crate::auth::credentials::SessionCredentials;
use crate::auth::hooks::SessionHooks;
use crate::config::{Limits, SessionConfig};
use crate::sys::arena::{Arena, Block, Pool};
use crate::sys::io_error::IoErrorText;
use crate::types::resend::ResendFilter;
use crate::types::session_info::SessionId;
use crate::types::status::Counts;

/// A session whose journal is open. It needs only the arena to become a [`SessionDriver`].
pub(crate) struct OpenedSession {
    id: SessionId,
    index: usize,
    strategy: usize,
    template: Option<SessionId>,
    config: SessionConfig,
    hooks: SessionHooks,
    store: SessionStore,
}

impl OpenedSession {
    pub(crate) fn new(
        id: SessionId,
        driver_index: usize,
        strategy: usize,
        template: Option<SessionId>,
        config: SessionConfig,
        hooks: SessionHooks,
        store: SessionStore,
    ) -> Self {
        Self { id, index: driver_index, strategy, template, config, hooks, store }
    }

    pub(crate) fn config(&self) -> &SessionConfig {
        &self.config
    }

    /// Makes the loop's record ids continue above those in this session's journal.
    pub(super) fn sync_record_ids(&mut self, context: &mut Context) {
        self.store.sync_record_ids(context);
    }
}

pub(crate) struct SessionDriver {
    session: Session<Block>,
    state: HostState,
    config: Box<SessionConfig>,
    credentials: Arc<SessionCredentials>,
    /// The template that the session was made from.
    template: Option<SessionId>,
    /// Entries from the strategies' rings that could not be handled yet.
    parked: ByteQueue<Block>,
    max_message_size: usize,
    /// When the timers are to run next.
    deadline: Moment,
    switch: OperatorSwitch,
    /// An operator has asked for a reset, and the session has not been in a state for it yet.
    is_reset_requested: bool,
    was_last_connection_ready: bool,
    last_disconnect: Option<Disconnect>,
}

/// The part of a driver that [`SessionHost`] borrows while the state machine runs.
struct HostState {
    id: SessionId,
    /// The driver's index in [`SessionDrivers`].
    index: usize,
    /// The index of the strategy that gets the session's messages.
    strategy: usize,
    role: Role,
    is_template: bool,
    has_message_log: bool,
    store: SessionStore,
    connection: ConnectionState,
    availability: Availability,
    schedule: ScheduleTracker,
    throttles: Throttles,
    /// The id of the last message that was given to the strategy.
    last_delivered: u64,
    /// How many bytes of the strategy's ring the unacknowledged messages use.
    in_flight: usize,
    /// Sends with a lower MsgSeqNum are never resent, because the peer has reset its numbers and we have not. The peer's
    /// number rises with each Logon that we refuse. Once it passes ours, the peer logs on and asks for everything.
    stale_below: u64,
    resend_filter: Option<Arc<ResendFilter>>,
    data_fields: Arc<DataFields>,
    /// How our last Logon was answered, until the credentials have been told.
    logon_reply: Option<LogonReply>,
    counts: Counts,
}

impl HostState {
    fn has_journal(&self) -> bool {
        !self.is_template && !self.availability.is_journal_closed()
    }
}

impl SessionDriver {
    /// The driver gets its output buffer when the loop installs it.
    pub(crate) fn new(opened: OpenedSession, limits: &Limits, arena: &Arc<Arena>) -> Self {
        let OpenedSession { id, index, strategy, template, config, hooks, store } = opened;
        let mut settings = config.settings.clone();
        settings.gap_queue_bytes = limits.gap_queue_bytes;
        let output = arena.block(0, Pool::LargeOutputs);
        let gap_queue = arena.block(0, Pool::Queues);
        let mut session = Session::new(settings, store.next_in(), store.next_out(), output, gap_queue);
        if let Some(cipher) = hooks.cipher {
            session.set_cipher(cipher);
        }
        let is_template = config.info.is_template();
        let schedule = config.schedule.clone().filter(|_| !is_template);
        let resets_silently = schedule.as_ref().is_some_and(|schedule| schedule.reset.is_none());
        if let Some(reset) = store.last_reset(resets_silently) {
            session.restore_reset(reset);
        }
        let state = HostState {
            id,
            index,
            strategy,
            role: config.settings.role,
            is_template,
            has_message_log: config.log_folder.is_some(),
            schedule: ScheduleTracker::new(schedule, &store),
            store,
            connection: ConnectionState::new(),
            availability: Availability::InService,
            throttles: Throttles::new(config.throttles),
            last_delivered: 0,
            in_flight: 0,
            stale_below: 0,
            resend_filter: hooks.resend_filter,
            data_fields: Arc::clone(config.settings.dictionaries.data_fields()),
            logon_reply: None,
            counts: Counts::default(),
        };
        Self {
            session,
            state,
            max_message_size: config
                .settings
                .max_message_size
                .map_or(limits.message_size, |size| size as usize),
            config: Box::new(config),
            credentials: hooks.credentials,
            template,
            parked: ByteQueue::new(arena.block(0, Pool::Queues)),
            deadline: Moment(0),
            switch: OperatorSwitch::Unset,
            is_reset_requested: false,
            was_last_connection_ready: false,
            last_disconnect: None,
        }
    }

    /// The state machine, and the host that its calls need.
    #[inline]
    fn split<'a>(&'a mut self, context: &'a mut Context) -> (&'a mut Session<Block>, SessionHost<'a>) {
        (&mut self.session, SessionHost::new(&mut self.state, context))
    }

    pub(crate) fn id(&self) -> SessionId {
        self.state.id
    }

    #[inline]
    pub(super) fn index(&self) -> usize {
        self.state.index
    }

    #[inline]
    pub(super) fn strategy(&self) -> usize {
        self.state.strategy
    }

    pub(crate) fn config(&self) -> &SessionConfig {
        &self.config
    }

    #[inline]
    pub(super) fn connection_id(&self) -> Option<ConnectionId> {
        self.state.connection.id()
    }

    #[inline]
    pub(super) fn is_connected(&self) -> bool {
        self.state.connection.id().is_some()
    }

    pub(super) fn was_last_connection_ready(&self) -> bool {
        self.was_last_connection_ready
    }

    /// Whether the session is logging out, or its connection is closing.
    #[inline]
    fn is_ending(&self) -> bool {
        self.session.is_ending() || self.state.connection.is_draining()
    }

    pub(super) fn has_parked_entries(&self) -> bool {
        !self.parked.is_empty()
    }

    pub(super) fn is_reset_due(&self) -> bool {
        self.state.schedule.is_reset_due()
    }

    /// The start of the schedule's current period, in seconds since 1970.
    pub(super) fn period(&self) -> u64 {
        self.state.schedule.period()
    }

    #[cold]
    pub(super) fn log_out(&mut self, context: &mut Context, cause: Disconnect) {
        let (session, mut host) = self.split(context);
        session.log_out(&mut host, cause);
    }

    /// Sends a Logout, and closes without waiting for the answer.
    #[cold]
    fn abort(&mut self, context: &mut Context, cause: Disconnect) {
        let (session, mut host) = self.split(context);
        session.abort(&mut host, cause);
    }

    /// Whether the journal can take a message of `len` bytes. If the disk is full, the session logs out.
    #[inline]
    fn has_journal_room(&mut self, context: &mut Context, len: usize) -> bool {
        // The message may be stored a second time, as an event.
        let has_room = self.state.store.has_room(2 * len);
        if !has_room && let Some(error) = self.state.store.space_failure() {
            self.abort(context, JournalFailed.because(IoErrorText(&error)));
        }
        has_room
    }

    /// Whether the journal can take the messages of a new connection.
    pub(super) fn has_room_to_connect(&mut self) -> bool {
        self.state.store.space_failure().is_none() && self.state.store.has_room(0)
    }

    /// Requests the commit of resets and queued sends. On a connected session, writing the output requests it.
    pub(super) fn commit_while_disconnected(&mut self) {
        self.state.store.request_commit(self.state.store.position());
    }

    /// Logs out if a segment that the session waits for cannot be read. Returns whether it did.
    pub(super) fn abort_if_read_failed(&mut self, context: &mut Context) -> bool {
        let Some(error) = self.state.store.take_read_failure() else { return false };
        self.session.drop_resends();
        let error = IoErrorText(&error);
        let cause = format_args!("an earlier segment cannot be read: {error}; run `spinfix journal verify`");
        self.abort(context, JournalFailed.because(cause));
        true
    }

    /// Does the work that needs no input: resets, queued and parked sends, resends, and signing a Logon. Returns
    /// whether anything moved.
    #[inline]
    pub(super) fn advance(&mut self, context: &mut Context, buffers: &mut MessageBuffers) -> bool {
        let mut moved = self.state.schedule.is_reset_due() && self.advance_scheduled_reset(context);
        moved |= self.state.store.has_queue() && self.send_queued(context);
        moved |= self.is_reset_requested && self.try_requested_reset(context);
        if self.session.has_work() {
            let (session, mut host) = self.split(context);
            moved |= session.poll(&mut host);
        }
        if self.state.logon_reply.is_some() {
            self.report_logon_reply(context);
        }
        moved |= self.session.wants_credentials() && self.sign_logon(context);
        moved |= !self.parked.is_empty() && self.unpark(context, buffers.split().1);
        moved
    }

    /// Whether the session waits for something that causes no event, so that it needs a turn again soon.
    #[inline]
    pub(super) fn needs_polling(&self) -> bool {
        let HostState { store, connection, schedule, .. } = &self.state;
        store.has_backlog()
            || connection.is_paused()
            || connection.is_draining()
            || self.session.has_work()
            || (self.session.wants_credentials() && connection.signing_ticket().is_none())
            || connection.writes().waits_for_commit()
            || !self.parked.is_empty()
            || (store.has_queue() && self.session.may_send())
            || (schedule.is_reset_due() && connection.id().is_none())
    }

    /// Runs the timers if they are due, and returns whether they were.
    #[inline]
    pub(super) fn run_timers_if_due<T: Transport>(
        &mut self,
        net: &mut Net<T>,
        context: &mut Context,
    ) -> bool {
        let is_due = self.deadline <= context.now().moment;
        if is_due {
            self.run_timers(net, context);
        }
        is_due
    }

    #[inline(never)]
    fn run_timers<T: Transport>(&mut self, net: &mut Net<T>, context: &mut Context) {
        // The transport reports a socket as writable only once it has much room. So try a write before any timeout.
        if let Some(id) = self.state.connection.id() {
            net.assume_writable(id);
            self.flush(net, context);
        }
        self.update_schedule(context);
        if !self.session.has_work() && !self.state.connection.is_paused() && !self.state.store.has_backlog() {
            self.state.store.release_segments();
        }
        self.state.throttles.clear_wake_time();
        let (session, mut host) = self.split(context);
        session.on_timer(&mut host);
        self.disconnect_if_peer_stalled(net, context);
    }

    /// Whether a throttle needs the timers to run before the current deadline.
    #[inline]
    pub(super) fn has_earlier_wake_time(&self) -> bool {
        self.state.throttles.wake_at() < self.deadline
    }

    /// Computes when the timers are to run next.
    #[inline]
    pub(super) fn reschedule<T: Transport>(&mut self, net: &Net<T>, context: &mut Context) {
        self.deadline = (self.session.next_deadline())
            .min(self.write_deadline(context))
            .min(self.large_message_deadline(net, context))
            .min(self.state.schedule.deadline())
            .min(self.state.throttles.wake_at());
        context.session_scheduler().set_deadline(self.state.index, self.deadline);
    }

    /// Computes the deadline again, and gives the session a turn.
    fn schedule_turn<T: Transport>(&mut self, net: &Net<T>, context: &mut Context) {
        self.reschedule(net, context);
        context.session_scheduler().mark(self.state.index);
    }

    /// Gives the session a turn in which its timers run, for when it has been changed from outside.
    pub(super) fn expire_timers(&mut self, context: &mut Context) {
        self.deadline = Moment(0);
        context.session_scheduler().mark(self.state.index);
    }

    /// The time from `since` until now does not count towards the peer's timeouts, because we were not reading.
    pub(super) fn note_read_pause(&mut self, since: Timestamp, context: &mut Context) {
        let (session, host) = self.split(context);
        session.note_read_pause(&host, since);
    }

    /// Decodes and validates `order` and frames `reply`, without storing, numbering or sending anything.
    #[cold]
    pub(super) fn warm_up(
        &mut self,
        order: &[u8],
        reply: &[u8],
        context: &mut Context,
        decoder: &mut Decoder,
    ) {
        if let Ok(order) = decoder.decode(order, self.state.store.data_fields()) {
            let (session, host) = self.split(context);
            session.warm_up(&host, &order, reply);
        }
    }

    /// Brings the memory for the next record and the next delivery into the cache.
    pub(super) fn prefetch(&self, context: &mut Context) {
        self.state.store.prefetch();
        context.strategy(self.state.strategy).prefetch();
    }
}
