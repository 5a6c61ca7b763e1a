//! The state of a [`Session`], its queries, and sending. Each child module adds the methods for one part of the
//! protocol.

mod checks;
mod final_input;
mod key_exchange;
mod logon;
mod logout;
mod negotiated;
mod our_logon;
mod peer_text;
mod receive;
mod recovery;
mod reject;
mod reset;
mod reset_state;
mod timers;

use std::cell::RefCell;
use std::time::Duration;

use spinfix_codec::{Body, Message, MsgType, Tag, Timestamp, TimestampCache, Writer, msg_type};

use self::key_exchange::KeyExchange;
use self::negotiated::Negotiated;
use self::our_logon::OurLogon;
use self::recovery::Gap;
use self::reset_state::ResetState;
use crate::buffer::{ByteQueue, Memory};
use crate::compose::Unframed;
use crate::disconnect::{Disconnect, DisconnectReason};
use crate::gap_queue::GapQueue;
use crate::header::InboundHeader;
use crate::host::{Host, SendOrigin, StoreFull};
use crate::notice::Notice;
use crate::seq_num::SeqNum;
use crate::settings::Settings;
use crate::terms::SessionStatus;
use crate::time::{Moment, Now};
use crate::transmit::{MAX_SESSION_BODY, Transmitter};

/// The result of a step that stops early if the store cannot write.
type StoreResult = Result<(), StoreFull>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Disconnected,
    /// Waiting for the caller to supply the credentials for this Logon.
    Signing(OurLogon, LogonPurpose),
    /// Waiting for the peer's Logon. We have sent an initiator's Logon, or an acceptor's reply that announces a reset.
    AwaitingLogon {
        sent_reset: bool,
    },
    Active,
    /// Input is paused until the strategy has answered its messages and the output is written.
    CatchingUp(AfterCatchUp),
    /// Before a reset, we have sent a TestRequest and wait for its Heartbeat.
    AwaitingResetHeartbeat,
    /// We have sent our reset Logon. Until the peer answers, its messages belong to the old sequence.
    AwaitingReset,
    /// The peer's Logout revealed a gap, which we recover before we confirm the Logout.
    RecoveringBeforeLogout,
    AwaitingLogout,
    /// Nothing is answered any more. The remaining output is written, and then the remaining input is read. The number
    /// is the total of bytes written when the phase's deadline was set.
    Closing(u64),
}

/// What the session does when [`Phase::CatchingUp`] ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum AfterCatchUp {
    ConfirmLogout,
    LogOut,
    Reset(LogonPurpose),
}

/// Why we send a Logon, other than as an acceptor's first reply or in a key exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum LogonPurpose {
    Connect,
    RequestReset,
    ConfirmReset,
}

/// The progress of a connection from logon to ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum ReadyState {
    NotLoggedOn,
    /// Recovering the gap below the peer's Logon, which has this number.
    Recovering(SeqNum),
    Delaying(Moment),
    /// We have sent a TestRequest. Holds the number of the attempt, and when to try again.
    AwaitingHeartbeat(u32, Moment),
    Ready,
}

/// The result of sending an application message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SendOutcome {
    /// It has a number, is stored, and is in the output.
    Sent,
    /// It cannot be sent now, and was given no number.
    Wait,
    /// The terms of the peer's Logon forbid it, and it was given no number.
    Refused(Unsendable),
}

/// Why the terms of the peer's Logon forbid a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unsendable {
    /// It is larger than the peer's MaxMessageSize.
    TooLarge,
    /// The peer does not receive its type.
    TypeNotAnnounced,
}

/// One FIX session, across any number of connections.
pub struct Session<M> {
    settings: Settings,
    phase: Phase,
    /// When the current phase times out.
    phase_deadline: Moment,
    ready_state: ReadyState,
    negotiated: Negotiated,
    key_exchange: KeyExchange,
    /// The SessionStatus for an acceptor's next Logon.
    status: Option<SessionStatus>,
    resets: ResetState,
    /// How many TestRequests we have sent to prepare the current reset.
    reset_test_requests: u64,
    next_in: SeqNum,
    /// The number of our latest Logon.
    logon_seq_num: SeqNum,
    /// The HeartBtInt of our latest Logon.
    logon_heart_bt_int: u32,
    transmitter: Transmitter<M>,
    gap: Option<Gap>,
    gap_queue: GapQueue<M>,
    /// The highest inbound number that is known to be missing. It is kept after a disconnect, for the log.
    last_missing: SeqNum,
    /// The NewSeqNo of the latest SequenceReset. It stays above `next_in` while queued rejects with lower numbers are
    /// delivered.
    last_new_seq_no: SeqNum,
    last_received: Moment,
    /// Whether we have sent a TestRequest since the last inbound message.
    is_test_request_pending: bool,
    /// When we stopped reading the connection and when we resumed, by the wall clock. Cleared by the first message
    /// that was sent after we resumed.
    read_pause: Option<(Timestamp, Timestamp)>,
    peer_times: TimestampCache,
    /// Why the connection is ending. The first cause is kept.
    disconnect_cause: Option<Disconnect>,
    sent_logout: bool,
    /// The cause of a Logout that waits until our reset Logon is answered.
    postponed_logout: Option<Disconnect>,
    /// Set once nothing more can be written to the connection: the number of bytes that were left in the output.
    unwritten_len: Option<usize>,
    /// Whether the remaining input must stay unread when the connection closes.
    skips_final_input: bool,
    /// The tags whose unlisted values have been reported.
    unlisted_tags: RefCell<Vec<Tag>>,
}

impl<M: Memory> Session<M> {
    /// A disconnected session that continues at these sequence numbers. `output` is the memory for outbound bytes, and
    /// `gap_queue` the memory for inbound messages that arrive after a gap.
    pub fn new(settings: Settings, next_in: SeqNum, next_out: SeqNum, output: M, gap_queue: M) -> Self {
        Self {
            phase: Phase::Disconnected,
            phase_deadline: Moment::NEVER,
            ready_state: ReadyState::NotLoggedOn,
            negotiated: Negotiated::new(),
            key_exchange: KeyExchange::default(),
            status: None,
            resets: ResetState::new(&settings, next_in),
            next_in,
            reset_test_requests: 0,
            logon_seq_num: SeqNum(0),
            logon_heart_bt_int: 0,
            transmitter: Transmitter::new(&settings, next_out, output),
            gap: None,
            gap_queue: GapQueue::new(gap_queue, settings.gap_queue_bytes),
            last_missing: SeqNum(0),
            last_new_seq_no: SeqNum(0),
            last_received: Moment::default(),
            is_test_request_pending: false,
            read_pause: None,
            peer_times: TimestampCache::default(),
            disconnect_cause: None,
            sent_logout: false,
            postponed_logout: None,
            unwritten_len: None,
            skips_final_input: false,
            unlisted_tags: RefCell::new(Vec::with_capacity(checks::MAX_UNLISTED_TAGS)),
            settings,
        }
    }

    /// The session's settings.
    #[inline]
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The MsgSeqNum expected next.
    pub fn next_in(&self) -> SeqNum {
        self.next_in
    }

    /// The MsgSeqNum to send next.
    pub fn next_out(&self) -> SeqNum {
        self.transmitter.next_out()
    }

    /// Whether the Logons of this connection have been exchanged.
    #[inline]
    pub fn is_logged_on(&self) -> bool {
        self.ready_state != ReadyState::NotLoggedOn
    }

    /// Whether this connection has become ready.
    #[inline]
    pub fn is_ready(&self) -> bool {
        self.ready_state == ReadyState::Ready
    }

    /// Whether we have sent a Logon that resets the session, and wait for the answer.
    pub fn awaits_reset(&self) -> bool {
        matches!(self.phase, Phase::AwaitingReset | Phase::AwaitingLogon { sent_reset: true })
    }

    /// Whether the session has begun to end the connection.
    #[inline]
    pub fn is_ending(&self) -> bool {
        self.disconnect_cause.is_some()
    }

    /// Whether [`receive`](Self::receive) may be called now. If not, the caller keeps the input for later.
    #[inline]
    pub fn wants_input(&self) -> bool {
        match self.phase {
            Phase::Disconnected | Phase::Signing(..) => false,
            Phase::CatchingUp(_) | Phase::Closing(_) => self.wants_final_input(),
            _ => true,
        }
    }

    /// Whether a resend waits for the store. Input should wait too: further ResendRequests would pile up, and be
    /// merged into one wide range.
    #[inline]
    pub fn waits_for_store(&self) -> bool {
        self.transmitter.waits_for_store()
    }

    /// Cancels the resends in progress, without a gap fill, so that a Logout need not wait for them.
    pub fn drop_resends(&mut self) {
        self.transmitter.drop_resends();
    }

    /// Whether we have sent a Logout and wait for the peer's.
    #[inline]
    pub fn awaits_logout(&self) -> bool {
        self.phase == Phase::AwaitingLogout
    }

    /// Whether a resend is being streamed.
    pub fn is_resending(&self) -> bool {
        self.transmitter.is_resending()
    }

    /// How many session messages have a number and wait for earlier output.
    #[inline]
    pub fn deferred_count(&self) -> u64 {
        self.transmitter.deferred_count()
    }

    /// The bytes to write to the connection. The caller removes the bytes that it has written.
    #[inline]
    pub fn output(&mut self) -> &mut ByteQueue<M> {
        self.transmitter.output_mut()
    }

    /// Whether an application message can be sent now.
    #[inline]
    pub fn may_send(&self) -> bool {
        let is_open = match self.phase {
            Phase::Active => true,
            // The peer would ignore a message of the old sequence after it has answered our first Logon with a reset.
            // It would also ignore one of the new sequence if its Logout has crossed our reset Logon.
            Phase::CatchingUp(_) | Phase::RecoveringBeforeLogout => {
                self.is_logged_on() && self.resets.unconfirmed().is_none()
            }
            // A peer that has not reset would lose the message. Only a session that resets at every Logon accepts that
            // risk.
            Phase::AwaitingLogon { .. } => {
                self.settings.send_before_ready
                    && (self.resets.unconfirmed().is_none() || self.resets_at_every_logon())
            }
            _ => false,
        };
        is_open
            && self.unwritten_len.is_none()
            && !self.has_failed_to_seal()
            && (self.ready_state == ReadyState::Ready || self.settings.send_before_ready)
            && self.transmitter.is_caught_up()
    }

    /// Sends an application message, or a strategy's Reject, if that can be done now. `origin` is stored with it.
    #[inline]
    pub fn send(
        &mut self,
        host: &mut impl Host,
        msg_type: MsgType,
        body: Body<'_>,
        origin: SendOrigin,
    ) -> SendOutcome {
        if !self.may_send() {
            return SendOutcome::Wait;
        }
        let draft = self.draft(host, msg_type, body.bytes);
        if self
            .negotiated
            .peer_max_message_size()
            .is_some_and(|limit| self.transmitter.wire_len(&draft) > limit)
        {
            return SendOutcome::Refused(Unsendable::TooLarge);
        }
        if self.settings.enforce_msg_types
            && !msg_type.is_reject()
            && !self.negotiated.peer_receives(msg_type)
        {
            return SendOutcome::Refused(Unsendable::TypeNotAnnounced);
        }
        match self.transmitter.try_send(host, draft, body.holds_password, None, origin) {
            Ok(true) => SendOutcome::Sent,
            Ok(false) | Err(StoreFull) => SendOutcome::Wait,
        }
    }

    /// Validates `message` and frames a reply, to keep that code and its tables in the CPU caches. Nothing is
    /// consumed, stored or sent.
    pub fn warm_up(&mut self, host: &impl Host, message: &Message<'_>, reply: &[u8]) {
        let header = InboundHeader::read(message);
        // Parsing this SendingTime would evict the peer's from the timestamp cache.
        header.is_time_parsed.set(true);
        std::hint::black_box(self.validate(message, &header, &mut |_| {}).is_ok());
        self.transmitter.warm_up(&self.draft(host, msg_type::EXECUTION_REPORT, reply));
    }

    /// Whether [`poll`](Self::poll) has something to do or to wait for.
    #[inline]
    pub fn has_work(&self) -> bool {
        !self.transmitter.is_caught_up()
            || matches!(self.phase, Phase::CatchingUp(_))
            || self.has_failed_to_seal()
    }

    /// Does a bounded amount of the work that needs no input. Returns whether it made progress.
    pub fn poll(&mut self, host: &mut impl Host) -> bool {
        let streamed = self.transmitter.stream(host) | self.close_on_seal_failure(host);
        let Phase::CatchingUp(after_catch_up) = self.phase else { return streamed };
        if after_catch_up == AfterCatchUp::Reset(LogonPurpose::ConfirmReset) && self.skip_gap(host) {
            return streamed;
        }
        let has_caught_up = self.unwritten_len.is_some()
            || (!host.awaits_acknowledgement()
                && self.transmitter.is_caught_up()
                && !(self.may_send() && host.has_waiting_sends())
                && self.transmitter.output().is_empty());
        if has_caught_up {
            self.run_or_close(host, |session, host| session.finish_catch_up(host, after_catch_up));
        }
        streamed || has_caught_up
    }

    /// Whether the caller should [stop the output](Self::stop_output) as soon as it is written.
    #[inline]
    pub fn is_closing(&self) -> bool {
        matches!(self.phase, Phase::Closing(_)) && self.transmitter.is_caught_up()
    }

    /// Tells the session that the connection has ended. Returns the session's own cause if it has one, and otherwise
    /// `cause`.
    pub fn disconnected(&mut self, host: &mut impl Host, cause: Disconnect) -> Disconnect {
        let cause = match self.phase {
            Phase::AwaitingReset => DisconnectReason::ResetFailed.because(cause),
            _ => cause,
        };
        if self.resets_at_disconnect() && self.is_logged_on() {
            let unwritten_len = self.unwritten_len.unwrap_or(self.transmitter.output().len());
            if unwritten_len > 0 {
                host.notify(Notice::OutputLostByReset(unwritten_len));
            }
            // If the store fails, the old numbers remain, and the next Logon reveals the mismatch.
            let _ = self.reset_both(host);
        } else if self.is_logged_on() {
            self.report_open_gap(host);
        }
        self.enter(Phase::Disconnected, Moment::NEVER);
        self.transmitter.discard_unsent();
        self.gap_queue.clear();
        self.negotiated.clear();
        if let Some(sealer) = self.transmitter.sealer_mut() {
            sealer.reset();
        }
        self.ready_state = ReadyState::NotLoggedOn;
        self.gap = None;
        self.read_pause = None;
        self.is_test_request_pending = false;
        self.sent_logout = false;
        self.last_new_seq_no = SeqNum(0);
        self.unwritten_len = None;
        self.postponed_logout = None;
        self.skips_final_input = false;
        self.disconnect_cause.take().unwrap_or(cause)
    }

    fn enter(&mut self, phase: Phase, deadline: Moment) {
        self.phase = phase;
        self.phase_deadline = deadline;
    }

    fn enter_for(&mut self, phase: Phase, now: Now, timeout: Duration) {
        self.enter(phase, now.moment + timeout);
    }

    fn finish_catch_up(&mut self, host: &mut impl Host, after_catch_up: AfterCatchUp) -> StoreResult {
        match after_catch_up {
            AfterCatchUp::ConfirmLogout => self.confirm_logout(host),
            AfterCatchUp::LogOut => self.send_logout_and_wait(host, DisconnectReason::Shutdown.into()),
            AfterCatchUp::Reset(purpose) => {
                self.begin_logon(host, purpose);
                Ok(())
            }
        }
    }

    /// Runs a step, and closes the connection if the store fails.
    #[inline(always)]
    fn run_or_close<H: Host>(&mut self, host: &mut H, step: impl FnOnce(&mut Self, &mut H) -> StoreResult) {
        if step(self, host).is_err() {
            self.skips_final_input = true;
            self.close(host.now(), DisconnectReason::JournalFailed.because("it has no room"));
        }
    }

    /// Sends a session message.
    fn send_admin(
        &mut self,
        host: &mut impl Host,
        msg_type: MsgType,
        fill: impl for<'w, 'b> FnOnce(&'w mut Writer<'b>) -> &'w mut Writer<'b>,
    ) -> StoreResult {
        let mut buffer = [0; MAX_SESSION_BODY];
        let mut writer = Writer::new(&mut buffer);
        fill(&mut writer);
        // Writing cannot fail: each value is either ours, or comes from the peer with a bounded length and no SOH.
        let draft = self.draft(host, msg_type, writer.finish().map_err(|_| StoreFull)?.bytes);
        self.transmitter.send_or_defer(host, draft)
    }

    #[inline]
    fn draft<'a>(&self, host: &impl Host, msg_type: MsgType, body: &'a [u8]) -> Unframed<'a> {
        Unframed {
            msg_type,
            seq_num: self.transmitter.next_out(),
            time: host.now().utc(),
            next_in: self.next_in,
            body,
        }
    }
}
