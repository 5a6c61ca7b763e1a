//! Everything that the loop needs, made before its first turn.

use std::cmp::Reverse;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use spinfix_codec::Decoder;
use spinfix_journal::{Position, Record, Recovered, SyncMode};
use spinfix_session::{ByteQueue, Moment, Now, Session};
use spinfix_transport::Transport;

use super::agenda::Agenda;
use super::books::Books;
use super::context::Context;
use super::daily::Daily;
use super::dial::Dialer;
use super::door::Door;
use super::link::Link;
use super::logon::Gate;
use super::net::{INPUT_LEN, Net, door_token};
use super::output::Outflow;
use super::stop::Stage;
use super::timeline::Timeline;
use super::warm_up::WarmUp;
use super::{Engine, Lane};
use crate::arena::{Arena, PAGE, Pool};
use crate::clock::Clock;
use crate::config::{Endpoint, GatewayConfig, Limits, SessionConfig};
use crate::errands::Errands;
use crate::hooks::Equipment;
use crate::log::Log;
use crate::resolver::Resolver;
use crate::{Control, DisconnectReason, Error, Latencies, Role, SeqNum, SessionId, ring};

/// A session's own output buffer. It holds the replies to one read, so that they leave in one write.
const OUTPUT_LEN: usize = 3 * PAGE;
/// With more sessions than this, each has one page for its output, and a burst takes more writes.
const FEW_SESSIONS: usize = 256;
/// The most that a session adds to a body, or a resend to a frame.
const FRAMING_ROOM: usize = 8192;
/// How many messages of the largest size, and how many full gap queues, the arena holds at once.
const LARGE_INPUTS: usize = 4;
const LARGE_OUTPUTS: usize = 2;
const GAP_QUEUES: usize = 2;

/// A session whose journal is open.
pub(crate) struct Prepared {
    pub(crate) config: SessionConfig,
    pub(crate) recovered: Recovered,
    pub(crate) equipment: Equipment,
    pub(crate) lane: usize,
}

/// The loop's ends of the channels through which a reader swaps its histograms for empty ones.
pub(crate) struct LatencyExchange {
    pub(crate) empty: Receiver<Box<Latencies>>,
    pub(crate) filled: Sender<Box<Latencies>>,
}

impl LatencyExchange {
    #[inline]
    pub(super) fn serve(&self, current: &mut Box<Latencies>) {
        if !self.empty.is_empty()
            && let Ok(empty) = self.empty.try_recv()
        {
            // There are two sets, and the channel has room for both.
            let _ = self.filled.try_send(std::mem::replace(current, empty));
        }
    }
}

pub(crate) struct Parts<T: Transport> {
    pub(crate) config: GatewayConfig,
    pub(crate) transport: T,
    pub(crate) doors: Vec<Door<T::Listener>>,
    pub(crate) sessions: Vec<Prepared>,
    pub(crate) lanes: Vec<(Lane, ring::Receiver)>,
    pub(crate) log: Log,
    pub(crate) errands: Errands,
    pub(crate) resolver: Resolver,
    pub(crate) latency_exchange: LatencyExchange,
    pub(crate) control: Control,
    pub(crate) clock: Clock,
}

/// Has the transport try each distinct set of socket options, so that an initiator's fail now and not at a dial.
pub(crate) fn check_sockets(transport: &mut impl Transport, sessions: &[Prepared]) -> Result<(), Error> {
    let mut tried = Vec::new();
    for Prepared { config, .. } in sessions {
        let (session, mut options) = (config.info.name(), config.socket.clone());
        options.tls = None;
        if !tried.contains(&options) {
            let refused = |cause| Error::Transport(format!("{session}: {cause}").into());
            transport
                .check(&options)
                .map_err(refused)?
                .iter()
                .for_each(|text| tracing::warn!(session, "{text}"));
            tried.push(options);
        }
    }
    Ok(())
}

/// The doors, and for each session the address on which it listens.
type Listening<L> = (Vec<Door<L>>, Vec<Option<SocketAddr>>);

/// Opens one door for each address that acceptors name.
pub(crate) fn listen<T: Transport>(
    transport: &mut T,
    sessions: &[Prepared],
) -> Result<Listening<T::Listener>, Error> {
    let (mut doors, mut wanted, mut addresses) =
        (Vec::<Door<_>>::new(), Vec::new(), vec![None; sessions.len()]);
    for (index, Prepared { config, .. }) in sessions.iter().enumerate() {
        let Endpoint::Listen(address) = config.endpoint else { continue };
        let known = wanted.iter().position(|other| *other == address);
        if known.is_none() {
            let listening = transport.listen(address, &config.socket, door_token(doors.len()));
            let (listener, bound) = listening.map_err(|cause| Error::Listen { address, cause })?;
            tracing::info!("listening on {bound}");
            doors.push(Door {
                listener,
                address: bound,
                links: Vec::new(),
                logon_timeout: Duration::ZERO,
                handshake_timeout: Duration::ZERO,
                due: Moment(0),
            });
            wanted.push(address);
        }
        let door = &mut doors[known.unwrap_or(wanted.len() - 1)];
        if door.links.first().is_some_and(|first| sessions[*first].config.socket != config.socket) {
            tracing::warn!(
                session = config.info.name(),
                "its socket settings give way to those of the first session on {address}"
            );
        }
        door.links.push(index);
        door.logon_timeout = door.logon_timeout.max(config.settings.logon_timeout);
        door.handshake_timeout = door
            .handshake_timeout
            .max(config.tls.as_ref().map_or(Duration::ZERO, |tls| tls.handshake_timeout));
        addresses[index] = Some(door.address);
    }
    for door in &mut doors {
        door.links.sort_by_key(|index| {
            let identity = &sessions[*index].config.settings.identity;
            (&identity.target_comp_id, Reverse(identity.routing().count()))
        });
    }
    Ok((doors, addresses))
}

impl<T: Transport> Engine<T> {
    /// Call it on the loop's thread, once that is pinned, so that the memory is local to its core.
    pub(crate) fn new(parts: Parts<T>) -> Result<Self, Error> {
        let (config, session_count) = (parts.config, parts.sessions.len());
        let limits = config.limits;
        // One slot is always free, so that a new connection has a place before an old one makes way.
        let slot_count = session_count + limits.pending_connections + 1;
        let largest = limits.message_size + FRAMING_ROOM;
        let large = largest.next_multiple_of(PAGE);
        let pools =
            [LARGE_INPUTS * large, LARGE_OUTPUTS * large, (GAP_QUEUES * limits.gap_queue_bytes).max(large)];
        let output_len = if session_count <= FEW_SESSIONS { OUTPUT_LEN } else { PAGE };
        let arena = Arena::new(slot_count * INPUT_LEN + session_count * output_len, pools)
            .map_err(Error::host("map the arena"))?;
        tracing::info!("arena: {}", arena.backing());

        let mut decoder = Decoder::new(limits.fields);
        let last_id = parts.sessions.iter().map(|session| session.recovered.last_id).max().unwrap_or(0);
        let (lanes, outbound) = parts.lanes.into_iter().map(|(lane, ring)| (lane, Some(ring))).unzip();
        let context =
            Context::new(parts.clock, last_id, lanes, &arena, parts.log, largest.max(2 * INPUT_LEN));
        let (mut links, mut link_agenda) = (Vec::with_capacity(session_count), Agenda::new(session_count));
        for (index, session) in parts.sessions.into_iter().enumerate() {
            let unusable = |cause: String| Error::Journal {
                session: session.config.info.name().to_owned(),
                cause: cause.into(),
            };
            check_unfinished(&session, &limits, &mut decoder).map_err(unusable)?;
            links.push(link(SessionId::new(index), session, &limits, (&arena, output_len), context.now));
            link_agenda.mark(index);
        }
        let inputs = (0..slot_count).map(|_| arena.block(INPUT_LEN, Pool::LargeInputs));
        Ok(Self {
            net: Net::new(
                parts.transport,
                inputs,
                if config.core.is_some() { config.hot_sockets } else { 0 },
            ),
            doors: parts.doors,
            links,
            link_agenda,
            slot_agenda: Agenda::new(slot_count),
            context,
            outbound,
            decoder,
            held_copy: vec![0; largest].into(),
            limits,
            gate: Gate::new(parts.errands),
            resolver: parts.resolver,
            latency_exchange: parts.latency_exchange,
            control: parts.control,
            stage: Stage::Running,
            is_pinned: config.core.is_some(),
            next_poll: Moment(0),
            waits_to_skip: 0,
            warm_up: WarmUp::new(config.warms_up && config.core.is_some()),
        })
    }
}

impl<T: Transport> Drop for Engine<T> {
    fn drop(&mut self) {
        self.context.record_deliveries();
        let last = std::mem::replace(&mut self.context.latencies, Latencies::new());
        let _ = self.latency_exchange.filled.try_send(last);
    }
}

/// Makes sure that what an earlier run left can be delivered and sent under today's settings.
fn check_unfinished(session: &Prepared, limits: &Limits, decoder: &mut Decoder) -> Result<(), String> {
    let Recovered { unacknowledged, queued, journal, .. } = &session.recovered;
    let Some(mut cursor) =
        [unacknowledged, queued].into_iter().flatten().min_by_key(|cursor| cursor.position()).cloned()
    else {
        return Ok(());
    };
    while let Some(entry) = cursor.entry() {
        let len = match entry.record {
            Record::Received { frame, .. } if entry.id > journal.state().acknowledged => {
                let decoded = decoder.decode(frame, session.config.settings.dictionaries.data_fields());
                decoded.map_err(|garbled| format!("an undelivered message needs the dictionary and FieldLimit of the last run: {garbled}"))?;
                frame.len()
            }
            Record::Queued { body, .. } if entry.id > journal.state().dequeued => body.len(),
            _ => 0,
        };
        if len > limits.message_size {
            return Err(format!("an unfinished message has {len} bytes; raise MessageSizeLimit again"));
        }
        cursor.advance();
    }
    Ok(())
}

fn link(
    id: SessionId,
    Prepared { config, recovered, equipment, lane }: Prepared,
    limits: &Limits,
    (arena, output_len): (&Rc<Arena>, usize),
    now: Now,
) -> Link {
    let state = *recovered.journal.state();
    let mut settings = config.settings.clone();
    settings.gap_queue_bytes = limits.gap_queue_bytes;
    let (output, held) = (arena.block(output_len, Pool::LargeOutputs), arena.block(0, Pool::Queues));
    let books = Books {
        id,
        lane,
        role: settings.role,
        reset_id: recovered
            .journal
            .sequence_start()
            .entry()
            .filter(|entry| matches!(entry.record, Record::Reset { .. }))
            .map_or(0, |entry| entry.id),
        journal: recovered.journal,
        persists_messages: config.persists_messages,
        syncs_first: config.sync == SyncMode::Always,
        sync_requested: Position::default(),
        backlog: recovered.unacknowledged,
        queue: recovered.queued,
        queued_reply_bytes: 0,
        last_delivered: 0,
        in_flight: 0,
        peer: None,
        read_at: Moment(0),
        arrived_at: Moment(0),
        timeline: Timeline::default(),
        logon_reply: None,
        secret_tags: config.auth.secret_tags.clone().into(),
        has_been_ready: false,
    };
    let mut session = Session::new(settings, SeqNum(state.next_in), SeqNum(state.next_out), output, held);
    equipment.cipher.into_iter().for_each(|cipher| session.set_cipher(cipher));
    // An acceptor that is disabled says so to each Logon.
    let is_disabled = books.role == Role::Initiator && !config.auth.slot.is_enabled;
    Link {
        data_fields: Arc::clone(config.settings.dictionaries.data_fields()),
        max_message_size: config.settings.max_message_size.map_or(limits.message_size, |size| size as usize),
        session,
        keys: equipment.keys,
        signing: None,
        daily_reset: config.reset_time.clone().map(|(time, zone)| Daily::new(time, zone, now)),
        parked: ByteQueue::new(arena.block(0, Pool::Queues)),
        books,
        slot: None,
        dialer: if let Endpoint::Dial { hosts, backoff } = &config.endpoint {
            Some(Dialer::new(hosts, *backoff))
        } else {
            None
        },
        config: Box::new(config),
        outflow: Outflow::new(),
        paused_since: None,
        deadline: Moment(0),
        out_of_service: is_disabled.then_some(DisconnectReason::Disabled),
        wants_reset: false,
    }
}
