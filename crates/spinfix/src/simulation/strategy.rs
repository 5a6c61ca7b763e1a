//! The strategy of both nodes. It sends orders, answers the peer's orders, and reports all of that to the checker.

use spinfix_codec::Tag;
use spinfix_codec::msg_type::{BUSINESS_MESSAGE_REJECT, EXECUTION_REPORT, NEW_ORDER_SINGLE};
use spinfix_codec::tag::{POSS_RESEND, SIDE, TEXT};
use spinfix_dictionary::FixVersion;
use spinfix_session::{BusinessRejectReason, Disconnect, DisconnectReason, Reject};

use super::check::is_seq_num_mismatch;
use super::coverage::Case;
use super::environment::{Environment, SharedEnvironment};
use super::node_id::NodeId;
use super::rng::Rng;
use super::scenario::Scenario;
use crate::strategy::{Event, Message, Outbox, SendError, Strategy};
use crate::types::session_info::SessionId;

const PADDING: Tag = Tag(5000);
static FILLER: [u8; 4096] = [b'x'; 4096];

#[derive(Clone)]
pub(super) struct SimStrategy {
    env: SharedEnvironment,
    node: NodeId,
    session: SessionId,
    max_padding: usize,
    /// Before FIX.4.2 the gateway would send a session-level Reject instead, which is not resent.
    has_business_reject: bool,
    has_dictionary: bool,
    has_reset_flag: bool,
}

impl SimStrategy {
    pub(super) fn new(env: SharedEnvironment, node: NodeId, session: SessionId, scenario: &Scenario) -> Self {
        Self {
            env,
            node,
            session,
            max_padding: scenario.max_padding,
            has_business_reject: scenario.version >= FixVersion::Fix42,
            has_dictionary: scenario.has_dictionary,
            has_reset_flag: scenario.has_reset_flag(),
        }
    }

    fn random_padding(&self, rng: &mut Rng) -> Option<&'static [u8]> {
        let len = rng.in_range(0..=self.max_padding);
        (len > 0).then_some(&FILLER[..len])
    }

    /// Usually `None`. Sometimes a value of Side(54) that the dictionary does not list.
    fn maybe_invalid_side(&self, rng: &mut Rng) -> Option<char> {
        (self.has_dictionary && rng.one_in(6)).then_some('9')
    }

    fn on_disconnect(&self, cause: &Disconnect, env: &mut Environment) {
        use DisconnectReason::*;
        let Environment { checker, network, strategies, trace, .. } = env;
        let status = &mut strategies[self.node];
        trace.log(self.node, || format!("is disconnected: {cause}"));
        status.set_logged_out();
        match cause.reason() {
            // Without ResetSeqNumFlag(141), only the operator can make the numbers match again.
            _ if is_seq_num_mismatch(cause) && !self.has_reset_flag => {
                status.alert = Some(Case::PeerNotReset)
            }
            PeerNotReset => trace.count(Case::PeerNotReset),
            ResetFailed => status.alert = Some(Case::HeldAfterFailedReset),
            // If the peer found the gap, its reason is in the Text(58) of its Logout.
            _ if cause.to_string().contains("recovery is off") => {
                status.alert = Some(Case::GapWithoutRecovery)
            }
            HeartbeatTimeout => trace.count(Case::HeartbeatTimeout),
            PeerLogout => trace.count(Case::PeerLogout),
            _ => {}
        }
        checker.on_disconnect(self.node, cause, network, trace);
    }
}

impl Strategy for SimStrategy {
    fn on_message(&mut self, message: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        let Environment { checker, network, rng, trace, .. } = &mut *self.env.lock();
        let node = self.node;
        let Some(order) = checker.on_delivery(node, &message, false, network, trace) else { return Ok(()) };
        if message.msg_type() != NEW_ORDER_SINGLE {
            return Ok(());
        }
        let label = checker.deliveries().next_label(node);
        let is_redelivery = message.deliveries() > 1;
        trace.log(node, || format!("answers {order} with {label}"));
        // A strategy cannot set PossResend(97) on a reject, so it rejects only first deliveries.
        if self.has_business_reject && !is_redelivery && rng.one_in(8) {
            checker.deliveries().on_send(node, Some(order), None, false);
            return Err(Reject::business(BusinessRejectReason::Other).with_text(label));
        }
        let padding = self.random_padding(rng);
        let invalid_side = self.maybe_invalid_side(rng);
        let replied = out.reply(EXECUTION_REPORT, |report| {
            report
                .set_optional(POSS_RESEND, is_redelivery.then_some(true))
                .set(TEXT, label)
                .set_optional(SIDE, invalid_side)
                .set_optional(PADDING, padding)
        });
        checker.deliveries().on_send(node, Some(order), replied.token().ok(), invalid_side.is_some());
        if let Err(error) = replied.token() {
            trace.fail(node, format!("a reply fails: {error}"));
        }
        Ok(())
    }

    fn on_event(&mut self, _: SessionId, event: Event<'_>, _: &mut Outbox<'_>) {
        let env = &mut *self.env.lock();
        let Environment { checker, network, strategies, trace, .. } = env;
        let node = self.node;
        match event {
            Event::LoggedOn(terms) => {
                trace.log(node, || "is logged on".into());
                if strategies[node].is_logged_on {
                    trace.count(Case::LiveReset);
                    checker.on_live_reset(node, terms.message().bytes());
                }
                strategies[node].is_logged_on = true;
            }
            Event::Ready => {
                trace.log(node, || "is ready".into());
                strategies[node].is_ready = true;
            }
            Event::LoggedOut(cause) | Event::LogonFailed(cause) => self.on_disconnect(&cause, env),
            Event::SendRefused(token, _) => {
                trace.count(Case::RefusedSend);
                trace.check(node, checker.deliveries().on_refused(node, token));
            }
            Event::Rejected(_, reject) if reject.msg_type() == BUSINESS_MESSAGE_REJECT => {
                trace.count(Case::BusinessReject);
                checker.on_delivery(node, &reject, false, network, trace);
            }
            Event::Invalid(message, _) => {
                let is_first = message.deliveries() == 1;
                trace.count(if is_first { Case::InvalidDelivery } else { Case::InvalidRedelivery });
                checker.on_delivery(node, &message, true, network, trace);
            }
            _ => {}
        }
    }

    fn on_idle(&mut self, out: &mut Outbox<'_>) {
        let Environment { checker, rng, strategies, trace, .. } = &mut *self.env.lock();
        let node = self.node;
        while strategies[node].orders_to_send > 0 {
            let label = checker.deliveries().next_label(node);
            let padding = self.random_padding(rng);
            let invalid_side = self.maybe_invalid_side(rng);
            let sent = out.send(self.session, NEW_ORDER_SINGLE, |order| {
                order.set(TEXT, label).set_optional(SIDE, invalid_side).set_optional(PADDING, padding)
            });
            match sent {
                Ok(token) => checker.deliveries().on_send(node, None, Some(token), invalid_side.is_some()),
                Err(SendError::Full) => return trace.count(Case::FullRing),
                Err(error) => return trace.fail(node, format!("a send fails: {error}")),
            }
            trace.log(node, || format!("sends order {label}"));
            strategies[node].orders_to_send -= 1;
        }
    }
}
