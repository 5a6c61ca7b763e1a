//! The strategy on both sides. It sends orders, answers the peer's, and reports all that it sees to the ledger.

use spinfix_codec::Tag;
use spinfix_codec::msg_type::{BUSINESS_MESSAGE_REJECT, EXECUTION_REPORT, NEW_ORDER_SINGLE};
use spinfix_codec::tag::{POSS_RESEND, SIDE, TEXT};
use spinfix_dictionary::FixVersion;
use spinfix_session::{BusinessRejectReason, Disconnect, DisconnectReason, Reject};

use super::frame::{Label, label_of, shown};
use super::plan::Plan;
use super::tally::Seen;
use super::world::{Shared, Who, World};
use crate::strategy::{Event, Message, Outbox, SendError, Strategy};
use crate::types::session_info::SessionId;

const PADDING: Tag = Tag(5000);
static FILLER: [u8; 4096] = [b'x'; 4096];

/// What a strategy knows and wants.
pub(super) struct Mind {
    pub(super) orders_wanted: usize,
    pub(super) is_logged_on: bool,
    pub(super) is_ready: bool,
    /// What it has been told that needs the operator.
    pub(super) alarm: Option<Seen>,
    largest_padding: usize,
    /// Before FIX.4.2 a refusal is a session message, which is not resent.
    may_refuse: bool,
    has_dictionary: bool,
    /// Without ResetSeqNumFlag, only the operator can bring two sides' numbers together.
    has_reset_flag: bool,
}

impl Mind {
    pub(super) fn new(plan: &Plan) -> Self {
        Self {
            orders_wanted: plan.first_burst,
            is_logged_on: false,
            is_ready: false,
            alarm: None,
            largest_padding: plan.largest_padding,
            may_refuse: plan.version >= FixVersion::Fix42,
            has_dictionary: plan.has_dictionary,
            has_reset_flag: plan.version > FixVersion::Fix40,
        }
    }
}

pub(super) struct Trader {
    pub(super) world: Shared,
    pub(super) who: Who,
    pub(super) session: SessionId,
}

impl Strategy for Trader {
    fn on_message(&mut self, message: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        let (world, who) = (&mut *self.world.get(), self.who);
        let Some(order) =
            world.take_delivery(who, &message, false).filter(|_| message.msg_type() == NEW_ORDER_SINGLE)
        else {
            return Ok(());
        };
        let (label, is_repeat) = (world.ledger.next_label(who), message.deliveries() > 1);
        world.diary.note(who, || format!("answers {order} with {label}"));
        // A refusal cannot be marked as a repeat, so only a first delivery gets one.
        if world.minds[who].may_refuse && !is_repeat && world.dice.one_in(8) {
            world.ledger.sent(who, Some(order), None, false);
            return Err(Reject::business(BusinessRejectReason::Other).with_text(label));
        }
        let (padding, side) = (world.padding(who), world.wrong_side(who));
        let replied = out.reply(EXECUTION_REPORT, |report| {
            report
                .set_optional(POSS_RESEND, is_repeat.then_some(true))
                .set(TEXT, label)
                .set_optional(SIDE, side)
                .set_optional(PADDING, padding)
        });
        world.ledger.sent(who, Some(order), replied.token().ok(), side.is_some());
        world.diary.check(who, replied.token().map(drop).map_err(|error| format!("a reply fails: {error}")));
        Ok(())
    }

    fn on_event(&mut self, _: SessionId, event: Event<'_>, _: &mut Outbox<'_>) {
        let (world, who) = (&mut *self.world.get(), self.who);
        match event {
            Event::LoggedOn(terms) => {
                world.diary.note(who, || "is logged on".into());
                if std::mem::replace(&mut world.minds[who].is_logged_on, true) {
                    world.diary.count(Seen::LiveReset);
                    let sequence = world.wires[who.peer()].sequence_of(terms.message().bytes());
                    sequence.into_iter().for_each(|sequence| world.ledger.handed_over(who.peer(), sequence));
                }
            }
            Event::Ready => {
                world.diary.note(who, || "is ready".into());
                world.minds[who].is_ready = true;
            }
            Event::LoggedOut(cause) | Event::LogonFailed(cause) => world.take_disconnect(who, cause),
            Event::SendRefused(token, _) => {
                world.diary.count(Seen::RefusedSend);
                let outcome = world.ledger.refused(who, token);
                world.diary.check(who, outcome);
            }
            Event::Rejected(_, reject) if reject.msg_type() == BUSINESS_MESSAGE_REJECT => {
                world.diary.count(Seen::BusinessReject);
                world.take_delivery(who, &reject, false);
            }
            Event::Invalid(message, _) => {
                let is_first = message.deliveries() == 1;
                world.diary.count(if is_first { Seen::InvalidDelivery } else { Seen::InvalidRedelivery });
                world.take_delivery(who, &message, true);
            }
            _ => {}
        }
    }

    fn on_idle(&mut self, out: &mut Outbox<'_>) {
        let (world, who) = (&mut *self.world.get(), self.who);
        while world.minds[who].orders_wanted > 0 {
            let (label, padding) = (world.ledger.next_label(who), world.padding(who));
            let side = world.wrong_side(who);
            match out.send(self.session, NEW_ORDER_SINGLE, |order| {
                order.set(TEXT, label).set_optional(SIDE, side).set_optional(PADDING, padding)
            }) {
                Ok(token) => world.ledger.sent(who, None, Some(token), side.is_some()),
                Err(SendError::Full) => return world.diary.count(Seen::FullRing),
                Err(error) => return world.diary.check(who, Err(format!("a send fails: {error}"))),
            }
            world.diary.note(who, || format!("orders {label}"));
            world.minds[who].orders_wanted -= 1;
        }
    }
}

impl World {
    fn padding(&mut self, who: Who) -> Option<&'static [u8]> {
        Some(&FILLER[..self.dice.within(0..=self.minds[who].largest_padding)])
            .filter(|padding| !padding.is_empty())
    }

    /// Now and then, a value that the dictionary does not list.
    fn wrong_side(&mut self, who: Who) -> Option<char> {
        (self.minds[who].has_dictionary && self.dice.one_in(6)).then_some('9')
    }

    fn take_delivery(&mut self, who: Who, message: &Message<'_>, is_rejected: bool) -> Option<Label> {
        let count = message.deliveries();
        self.read_journal(who);
        self.diary
            .note(who, || format!("gets {} as {}, delivery {count}", shown(message.bytes()), message.id()));
        self.diary
            .count([Seen::Delivery, Seen::Redelivery, Seen::ThirdDelivery][count.clamp(1, 3) as usize - 1]);
        let outcome = self.check_delivery(who, message, is_rejected);
        let label = outcome.as_ref().ok().copied();
        self.diary.check(who, outcome.map(drop));
        label
    }

    fn check_delivery(
        &mut self,
        who: Who,
        message: &Message<'_>,
        is_rejected: bool,
    ) -> Result<Label, String> {
        let label = label_of(message.msg_type(), message).ok_or("a message has lost its Text")?;
        let is_new_answer = message.msg_type() != NEW_ORDER_SINGLE && !self.ledger.was_delivered(who, label);
        if self.ledger.judged(who, label, is_rejected, &self.network)? {
            self.diary.count(Seen::RejectedForItsTime);
        }
        self.ledger.delivered(who, label, message.id().get(), message.deliveries())?;
        if is_new_answer && self.ledger.answered(who, label, message.flag(POSS_RESEND))? {
            self.diary.count(Seen::RepeatedAnswer);
        }
        Ok(label)
    }

    fn take_disconnect(&mut self, who: Who, cause: Disconnect) {
        use DisconnectReason::*;
        let (mind, text) = (&mut self.minds[who], cause.to_string());
        self.diary.note(who, || format!("is disconnected: {text}"));
        (mind.is_logged_on, mind.is_ready) = (false, false);
        let mismatches = [SeqNumTooLow, NextExpectedTooHigh, PeerNotReset];
        let is_mismatch = mismatches.iter().any(|reason| text.contains(&reason.to_string()));
        match cause.reason() {
            _ if is_mismatch && !mind.has_reset_flag => mind.alarm = Some(Seen::PeerNotReset),
            PeerNotReset => self.diary.count(Seen::PeerNotReset),
            ResetFailed => mind.alarm = Some(Seen::HeldAfterFailedReset),
            // The peer's reason is in the Text of its Logout.
            _ if text.contains("recovery is off") => mind.alarm = Some(Seen::GapWithoutRecovery),
            HeartbeatTimeout => self.diary.count(Seen::HeartbeatTimeout),
            PeerLogout => self.diary.count(Seen::PeerLogout),
            _ => {}
        }
        // No fault explains these: they mean that the two sides disagree on their numbers, or on FIX.
        let disagreements = [InvalidLogon, TermsRefused, LimitExceeded];
        let is_sound =
            self.network.first_sound.is_some() && self.wires[who].connection() >= self.network.first_sound;
        let is_stuck = is_sound && matches!(cause.reason(), SlowPeer | HeartbeatTimeout);
        // Without the flag, a lost Logon can make a short new sequence look like the old one.
        let is_explained = self.expects_mismatches
            || (!self.minds[who].has_reset_flag
                && self.expects_resets
                && text.contains(&PeerNotReset.to_string()));
        if is_stuck
            || (is_mismatch && !is_explained)
            || disagreements.iter().any(|reason| text.contains(&reason.to_string()))
        {
            self.diary.check(who, Err(format!("the connection ends with \"{text}\"")));
        }
    }
}
