//! The state machine: its state, and the calls that concern no single exchange.

mod agreed;
mod checks;
mod keys;
mod last_input;
mod logon;
mod logout;
mod our_logon;
mod peer_text;
mod receive;
mod recover;
mod reject;
mod reset;
mod reset_state;
mod timers;

use std::cell::RefCell;
use std::time::Duration;

use spinfix_codec::{Body, Message, MsgType, Tag, Timestamp, TimestampCache, Writer, msg_type};

use self::agreed::Agreed;
use self::keys::KeyExchange;
use self::our_logon::OurLogon;
use self::reset_state::ResetState;
use crate::compose::Draft;
use crate::gap::Gap;
use crate::held::Held;
use crate::transmit::{MAX_SESSION_BODY, Transmit};
use crate::{
    ByteQueue, Disconnect, DisconnectReason, Host, Memory, Moment, Notice, Now, SendOrigin, SeqNum,
    SessionStatus, Settings, StoreFull,
};

/// A step that ends early when the store refuses.
type Step = Result<(), StoreFull>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Disconnected,
    /// The owner is to supply the credentials for this Logon.
    Signing(OurLogon, Purpose),
    /// An initiator's Logon is out, or an acceptor's reply that tells of a reset.
    AwaitingLogon {
        sent_reset: bool,
    },
    Active,
    /// Input waits while the strategy and the output catch up.
    Settling(Then),
    /// We want a reset, and wait for the answer to the TestRequest before it.
    ProbingForReset,
    /// Our reset Logon is out. The peer's messages still count in the old sequence.
    AwaitingReset,
    /// The peer's Logout showed a gap, which is recovered first.
    RecoveringToLogOut,
    AwaitingLogout,
    /// Nothing is answered any more. The output is written, and then what has arrived is read. Holds how much had
    /// been written when the phase's deadline was set.
    Closing(u64),
}

/// What follows once the session has settled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Then {
    ConfirmLogout,
    LogOut,
    Reset(Purpose),
}

/// Why we send a Logon of our own accord or with credentials.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Purpose {
    Connect,
    AskForReset,
    ConfirmReset,
}

/// How far a logged-on connection is from ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Sync {
    NotLoggedOn,
    /// Until the peer's Logon, which has this number, has been counted.
    Recovering(SeqNum),
    Delaying(Moment),
    /// Our TestRequest is out, for the given time, and is repeated at the deadline.
    Testing(u32, Moment),
    Ready,
}

/// What became of an application message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SendOutcome {
    /// It has a number, is stored, and is in the output.
    Sent,
    /// It cannot leave now, and took no number.
    Wait,
    /// The peer's Logon rules it out, and it took no number.
    Refused(Unsendable),
}

/// Why the peer's Logon rules a message out.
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
    /// When the phase has lasted too long.
    phase_deadline: Moment,
    sync: Sync,
    agreed: Agreed,
    keys: KeyExchange,
    /// For an acceptor's next Logon.
    status: Option<SessionStatus>,
    resets: ResetState,
    /// How many TestRequests have gone out for the reset that we want.
    reset_probes: u64,
    next_in: SeqNum,
    /// The number of our latest Logon.
    logon_seq_num: SeqNum,
    /// The HeartBtInt of our latest Logon.
    logon_heart_bt_int: u32,
    transmit: Transmit<M>,
    gap: Option<Gap>,
    held: Held<M>,
    /// The highest number that is known to have been missed. It outlasts the connection, for the log.
    last_missing: SeqNum,
    /// The NewSeqNo of the latest SequenceReset. It is above `next_in` while held rejects below it are delivered.
    filled_to: SeqNum,
    last_received: Moment,
    /// Whether a TestRequest has gone out since the peer was last heard.
    is_probing: bool,
    /// The wall clock when we stopped reading and when we last had not, until the peer's messages are newer.
    unread: Option<(Timestamp, Timestamp)>,
    peer_times: TimestampCache,
    /// Why the connection is ending. The first cause stands.
    ending: Option<Disconnect>,
    sent_logout: bool,
    /// Why we log out as soon as our reset Logon is answered.
    postponed_logout: Option<Disconnect>,
    /// Set once the connection takes no more output, with how many bytes were still waiting.
    unwritten: Option<usize>,
    /// Whether what has arrived must stay unread when the connection closes.
    skips_last_input: bool,
    /// The tags whose unlisted values have been reported.
    unlisted_tags: RefCell<Vec<Tag>>,
}

impl<M: Memory> Session<M> {
    /// A disconnected session that goes on with these numbers. Messages collect in `output`, and wait behind
    /// a gap in `held`.
    pub fn new(settings: Settings, next_in: SeqNum, next_out: SeqNum, output: M, held: M) -> Self {
        Self {
            phase: Phase::Disconnected,
            phase_deadline: Moment::NEVER,
            sync: Sync::NotLoggedOn,
            agreed: Agreed::new(),
            keys: KeyExchange::default(),
            status: None,
            resets: ResetState::new(&settings, next_in),
            next_in,
            reset_probes: 0,
            logon_seq_num: SeqNum(0),
            logon_heart_bt_int: 0,
            transmit: Transmit::new(&settings, next_out, output),
            gap: None,
            held: Held::new(held, settings.gap_queue_bytes),
            last_missing: SeqNum(0),
            filled_to: SeqNum(0),
            last_received: Moment::default(),
            is_probing: false,
            unread: None,
            peer_times: TimestampCache::default(),
            ending: None,
            sent_logout: false,
            postponed_logout: None,
            unwritten: None,
            skips_last_input: false,
            unlisted_tags: RefCell::new(Vec::with_capacity(checks::MAX_UNLISTED_TAGS)),
            settings,
        }
    }

    /// What the session was told at the start.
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
        self.transmit.next_out
    }

    /// Whether the Logons of this connection have been exchanged.
    #[inline]
    pub fn is_logged_on(&self) -> bool {
        self.sync != Sync::NotLoggedOn
    }

    /// Whether this connection has become ready.
    #[inline]
    pub fn is_ready(&self) -> bool {
        self.sync == Sync::Ready
    }

    /// Whether we have sent a Logon that resets the session, and wait for the answer.
    pub fn awaits_reset(&self) -> bool {
        matches!(self.phase, Phase::AwaitingReset | Phase::AwaitingLogon { sent_reset: true })
    }

    /// Whether the connection is on its way out.
    #[inline]
    pub fn is_ending(&self) -> bool {
        self.ending.is_some()
    }

    /// Whether [`receive`](Self::receive) may be called now. If not, input waits with the owner.
    #[inline]
    pub fn wants_input(&self) -> bool {
        match self.phase {
            Phase::Disconnected | Phase::Signing(..) => false,
            Phase::Settling(_) | Phase::Closing(_) => self.wants_last_input(),
            _ => true,
        }
    }

    /// Whether a resend waits for the store. Input should wait too: further ResendRequests would pile up, and be
    /// merged into one wide range.
    #[inline]
    pub fn waits_for_store(&self) -> bool {
        self.transmit.waits_for_store()
    }

    /// Gives up the resends under way, with no gap fill, so that a Logout need not wait for them.
    pub fn drop_resends(&mut self) {
        self.transmit.drop_resends();
    }

    /// Whether our Logout is out, and the peer's is still to come.
    #[inline]
    pub fn awaits_logout(&self) -> bool {
        self.phase == Phase::AwaitingLogout
    }

    /// Whether a resend is being streamed.
    pub fn is_resending(&self) -> bool {
        self.transmit.is_resending()
    }

    /// How many session messages have a number and wait behind other output.
    #[inline]
    pub fn deferred_count(&self) -> u64 {
        self.transmit.deferred_count()
    }

    /// The bytes to write to the connection. The owner consumes what it wrote.
    #[inline]
    pub fn output(&mut self) -> &mut ByteQueue<M> {
        &mut self.transmit.output
    }

    /// Whether an application message may take a number now.
    #[inline]
    pub fn may_send(&self) -> bool {
        let is_open = match self.phase {
            Phase::Active => true,
            // A peer takes nothing of the old sequence once it has answered our first Logon with a reset, and nothing
            // of the new one if its Logout has crossed our reset Logon.
            Phase::Settling(_) | Phase::RecoveringToLogOut => {
                self.is_logged_on() && self.resets.unconfirmed().is_none()
            }
            // A peer that has not reset would lose it. Only a session that resets at every Logon takes that risk.
            Phase::AwaitingLogon { .. } => {
                self.settings.send_before_ready
                    && (self.resets.unconfirmed().is_none() || self.resets_at_every_logon())
            }
            _ => false,
        };
        is_open
            && self.unwritten.is_none()
            && !self.has_failed_to_seal()
            && (self.sync == Sync::Ready || self.settings.send_before_ready)
            && self.transmit.is_caught_up()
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
        if self.agreed.peer_max_message_size.is_some_and(|limit| self.transmit.wire_len(&draft) > limit) {
            return SendOutcome::Refused(Unsendable::TooLarge);
        }
        if self.settings.enforce_msg_types && !msg_type.is_reject() && !self.agreed.peer_receives(msg_type) {
            return SendOutcome::Refused(Unsendable::TypeNotAnnounced);
        }
        match self.transmit.try_send(host, draft, body.holds_password, None, origin) {
            Ok(true) => SendOutcome::Sent,
            Ok(false) | Err(StoreFull) => SendOutcome::Wait,
        }
    }

    /// Validates `message` and frames a reply, to keep that code and its tables in the caches. Nothing is
    /// counted, stored or sent.
    pub fn rehearse(&mut self, host: &impl Host, message: &Message<'_>, reply: &[u8]) {
        let header = crate::header::Header::read(message);
        // Reading its time would push the peer's own out of the cache.
        header.is_time_sound.set(true);
        std::hint::black_box(self.validate(message, &header, &mut |_| {}).is_ok());
        self.transmit.rehearse(&self.draft(host, msg_type::EXECUTION_REPORT, reply));
    }

    /// Whether [`poll`](Self::poll) has something to do or to wait for.
    #[inline]
    pub fn has_work(&self) -> bool {
        !self.transmit.is_caught_up() || matches!(self.phase, Phase::Settling(_)) || self.has_failed_to_seal()
    }

    /// Does a bounded amount of the work that needs no input. Returns whether it got anywhere.
    pub fn poll(&mut self, host: &mut impl Host) -> bool {
        let streamed = self.transmit.stream(host) | self.notice_seal_failure(host);
        let Phase::Settling(then) = self.phase else { return streamed };
        if then == Then::Reset(Purpose::ConfirmReset) && self.release_held(host) {
            return streamed;
        }
        let is_settled = self.unwritten.is_some()
            || (!host.awaits_acknowledgement()
                && self.transmit.is_caught_up()
                && !(self.may_send() && host.has_waiting_sends())
                && self.transmit.output.is_empty());
        if is_settled {
            self.guard(host, |session, host| session.finish_settling(host, then));
        }
        streamed || is_settled
    }

    /// Whether the owner should [stop the output](Self::stop_output) as soon as it is written.
    #[inline]
    pub fn is_closing(&self) -> bool {
        matches!(self.phase, Phase::Closing(_)) && self.transmit.is_caught_up()
    }

    /// The connection has ended, for the reason given unless the session had its own. Returns the one that counts.
    pub fn disconnected(&mut self, host: &mut impl Host, cause: Disconnect) -> Disconnect {
        let cause = match self.phase {
            Phase::AwaitingReset => DisconnectReason::ResetFailed.because(cause),
            _ => cause,
        };
        if self.resets_at_disconnect() && self.is_logged_on() {
            if let unwritten @ 1.. = self.unwritten.unwrap_or(self.transmit.output.len()) {
                host.notify(Notice::ResetDropsOutput(unwritten));
            }
            // If the store refuses, the old numbers stand, and the next Logon shows the mismatch.
            let _ = self.reset_both(host);
        } else if self.is_logged_on() {
            self.report_open_gap(host);
        }
        self.enter(Phase::Disconnected, Moment::NEVER);
        self.transmit.restart(self.transmit.next_out);
        self.transmit.output.clear();
        self.held.clear();
        self.agreed.clear();
        self.transmit.sealer.iter_mut().for_each(|sealer| (sealer.is_on, sealer.failure) = (false, None));
        (self.sync, self.gap, self.unread) = (Sync::NotLoggedOn, None, None);
        (self.is_probing, self.sent_logout) = (false, false);
        self.filled_to = SeqNum(0);
        self.unwritten = None;
        self.postponed_logout = None;
        self.skips_last_input = false;
        self.ending.take().unwrap_or(cause)
    }

    fn enter(&mut self, phase: Phase, deadline: Moment) {
        (self.phase, self.phase_deadline) = (phase, deadline);
    }

    fn enter_for(&mut self, phase: Phase, now: Now, timeout: Duration) {
        self.enter(phase, now.moment + timeout);
    }

    fn finish_settling(&mut self, host: &mut impl Host, then: Then) -> Step {
        match then {
            Then::ConfirmLogout => self.confirm_logout(host),
            Then::LogOut => self.send_logout_and_wait(host, DisconnectReason::Shutdown.into()),
            Then::Reset(purpose) => {
                self.begin_logon(host, purpose);
                Ok(())
            }
        }
    }

    /// Runs a step, and closes the connection if the store refuses.
    #[inline(always)]
    fn guard<H: Host>(&mut self, host: &mut H, step: impl FnOnce(&mut Self, &mut H) -> Step) {
        if step(self, host).is_err() {
            self.skips_last_input = true;
            self.close(host.now(), DisconnectReason::JournalFailed.because("it has no room"));
        }
    }

    /// Sends a session message.
    fn say(
        &mut self,
        host: &mut impl Host,
        msg_type: MsgType,
        fill: impl for<'w, 'b> FnOnce(&'w mut Writer<'b>) -> &'w mut Writer<'b>,
    ) -> Step {
        let mut buffer = [0; MAX_SESSION_BODY];
        let mut writer = Writer::new(&mut buffer);
        fill(&mut writer);
        // Every value is ours, or a peer's of bounded length without SOH, so writing cannot fail.
        let draft = self.draft(host, msg_type, writer.finish().map_err(|_| StoreFull)?.bytes);
        self.transmit.send_or_defer(host, draft)
    }

    #[inline]
    fn draft<'a>(&self, host: &impl Host, msg_type: MsgType, body: &'a [u8]) -> Draft<'a> {
        Draft {
            msg_type,
            seq_num: self.transmit.next_out,
            time: host.now().utc(),
            next_in: self.next_in,
            body,
        }
    }
}
