//! Inbound messages that break a rule. The peer gets a Reject, and the strategy still hears of them.

use spinfix_codec::{Message, msg_type, tag};
use spinfix_dictionary::SessionRejectReason::InvalidMsgType;
use spinfix_dictionary::Violation;

use super::checks::Fault;
use super::peer_text::{self};
use super::{Session, Step};
use crate::{BusinessRejectReason, DisconnectReason, Host, Memory, Notice, Reject, SeqNum, ValidationError};

impl<M: Memory> Session<M> {
    /// A fault that ends the session: a Reject where FIX has a reason for it, then a Logout. A message that is
    /// not counted will come again, so it gets no Reject.
    #[cold]
    pub(super) fn on_fault(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        seq_num: SeqNum,
        fault: Fault,
    ) -> Step {
        if self.sent_logout {
            self.close(host.now(), fault.cause);
            return self.on_fault_after_logout(host, message, seq_num, fault);
        }
        if seq_num <= self.next_in && fault.cause.reason() != DisconnectReason::WrongBeginString {
            self.reject(host, message, fault.violation)?;
        }
        self.count_faulty(host, message, seq_num, fault.violation)?;
        self.send_logout_and_wait(host, fault.cause)
    }

    /// The message is left for the next connection, unless a reset would lose it.
    pub(super) fn on_fault_after_logout(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        seq_num: SeqNum,
        fault: Fault,
    ) -> Step {
        if message.msg_type() == msg_type::LOGOUT || self.is_reset_coming() {
            return self.count_faulty(host, message, seq_num, fault.violation);
        }
        peer_text::report(host, message);
        Ok(())
    }

    fn count_faulty(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        seq_num: SeqNum,
        violation: Violation,
    ) -> Step {
        if seq_num == self.next_in && message.msg_type().is_reject() {
            return self.on_reject(host, message);
        }
        peer_text::report(host, message);
        if seq_num > self.next_in {
            self.last_missing = self.last_missing.max(seq_num);
        }
        if seq_num == self.next_in { self.count_invalid(host, message, violation) } else { Ok(()) }
    }

    // The Reject is stored first: after a crash between the two, the message is asked for and rejected again,
    // where the other order would leave it unanswered.
    #[cold]
    pub(super) fn count_and_reject(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        violation: Violation,
    ) -> Step {
        self.reject(host, message, violation)?;
        self.count_invalid(host, message, violation)
    }

    /// A fill that we reject has happened all the same, so an application message goes to the strategy.
    fn count_invalid(&mut self, host: &mut impl Host, message: &Message<'_>, violation: Violation) -> Step {
        if message.msg_type().is_session() {
            return self.count(host, message);
        }
        host.deliver_invalid(self.next_in, message, ValidationError::of(violation))?;
        self.next_in = self.next_in.next();
        Ok(())
    }

    #[cold]
    pub(super) fn reject_unannounced_type(&mut self, host: &mut impl Host, message: &Message<'_>) -> Step {
        self.say_reject(host, message, Reject::unsupported_message_type())?;
        self.count_invalid(host, message, Violation::at(tag::MSG_TYPE, InvalidMsgType))
    }

    // The reason that FIX has for this, 8, is newer than the dictionaries of most peers.
    #[cold]
    pub(super) fn reject_excess(&mut self, host: &mut impl Host, message: &Message<'_>) -> Step {
        host.notify(Notice::RejectedAsExcess(self.next_in));
        let reject = Reject::business(BusinessRejectReason::Other).with_text("Throttle limit exceeded");
        self.say_reject(host, message, reject)?;
        self.count(host, message)
    }

    pub(super) fn reject(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        violation: Violation,
    ) -> Step {
        let seq_num = message.parse(tag::MSG_SEQ_NUM).unwrap_or_default();
        host.notify(Notice::Rejected(seq_num, message.msg_type(), violation));
        self.say_reject(host, message, Reject::of(violation))
    }

    fn say_reject(&mut self, host: &mut impl Host, message: &Message<'_>, reject: Reject) -> Step {
        let version = self.settings.identity.version;
        // After our reset Logon, the peer would take the number of a message that crossed it for a new one.
        let seq_num = message.parse(tag::MSG_SEQ_NUM).ok().filter(|_| self.resets.unconfirmed().is_none());
        self.say(host, reject.msg_type(version), |writer| {
            reject.write_referring(version, message, seq_num.unwrap_or(0), writer);
            writer
        })
    }
}
