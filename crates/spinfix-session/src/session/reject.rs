//! Inbound messages that break a rule. The peer gets a Reject, and the strategy is still told of the message.

use spinfix_codec::{Message, msg_type, tag};
use spinfix_dictionary::SessionRejectReason::InvalidMsgType;
use spinfix_dictionary::Violation;

use super::checks::FatalError;
use super::peer_text;
use super::{Session, StoreResult};
use crate::buffer::Memory;
use crate::disconnect::DisconnectReason;
use crate::host::Host;
use crate::notice::Notice;
use crate::reject::{BusinessRejectReason, Reject};
use crate::seq_num::SeqNum;
use crate::validation_error::ValidationError;

impl<M: Memory> Session<M> {
    /// Sends a Reject, if FIX defines a reason for the error, and then a Logout. A message whose number is too high
    /// gets no Reject, because it is not consumed and will be resent.
    #[cold]
    pub(super) fn on_fatal_error(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        seq_num: SeqNum,
        fatal: FatalError,
    ) -> StoreResult {
        if self.sent_logout {
            self.close(host.now(), fatal.cause);
            return self.on_fatal_error_after_logout(host, message, seq_num, fatal);
        }
        if seq_num <= self.next_in && fatal.cause.reason() != DisconnectReason::WrongBeginString {
            self.reject(host, message, fatal.violation)?;
        }
        self.consume_fatal(host, message, seq_num, fatal.violation)?;
        self.send_logout_and_wait(host, fatal.cause)
    }

    /// The message is not consumed, so that the next connection recovers it, unless a reset would lose it.
    pub(super) fn on_fatal_error_after_logout(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        seq_num: SeqNum,
        fatal: FatalError,
    ) -> StoreResult {
        if message.msg_type() == msg_type::LOGOUT || self.is_reset_coming() {
            return self.consume_fatal(host, message, seq_num, fatal.violation);
        }
        peer_text::report(host, message);
        Ok(())
    }

    fn consume_fatal(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        seq_num: SeqNum,
        violation: Violation,
    ) -> StoreResult {
        if seq_num == self.next_in && message.msg_type().is_reject() {
            return self.on_reject(host, message);
        }
        peer_text::report(host, message);
        if seq_num > self.next_in {
            self.last_missing = self.last_missing.max(seq_num);
        }
        if seq_num == self.next_in { self.consume_invalid(host, message, violation) } else { Ok(()) }
    }

    // The Reject is stored first. After a crash between the two steps, the message is requested and rejected again. In
    // the opposite order, it would stay unanswered.
    #[cold]
    pub(super) fn reject_and_consume(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        violation: Violation,
    ) -> StoreResult {
        self.reject(host, message, violation)?;
        self.consume_invalid(host, message, violation)
    }

    /// An application message still goes to the strategy: a fill has happened even if we reject its report.
    fn consume_invalid(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        violation: Violation,
    ) -> StoreResult {
        if message.msg_type().is_session() {
            return self.consume(host, message);
        }
        host.deliver_invalid(self.next_in, message, ValidationError::of(violation))?;
        self.next_in = self.next_in.next();
        Ok(())
    }

    #[cold]
    pub(super) fn reject_unannounced_type(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
    ) -> StoreResult {
        self.send_reject(host, message, Reject::unsupported_message_type())?;
        self.consume_invalid(host, message, Violation::at(tag::MSG_TYPE, InvalidMsgType))
    }

    // FIX has BusinessRejectReason 8 for this, but the dictionaries of most peers are too old to know it.
    #[cold]
    pub(super) fn reject_over_rate(&mut self, host: &mut impl Host, message: &Message<'_>) -> StoreResult {
        host.notify(Notice::RejectedOverRate(self.next_in));
        let reject = Reject::business(BusinessRejectReason::Other).with_text("Throttle limit exceeded");
        self.send_reject(host, message, reject)?;
        self.consume(host, message)
    }

    pub(super) fn reject(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        violation: Violation,
    ) -> StoreResult {
        let seq_num = message.parse(tag::MSG_SEQ_NUM).unwrap_or_default();
        host.notify(Notice::Rejected(seq_num, message.msg_type(), violation));
        self.send_reject(host, message, Reject::of(violation))
    }

    fn send_reject(&mut self, host: &mut impl Host, message: &Message<'_>, reject: Reject) -> StoreResult {
        let version = self.settings.identity.version;
        // If the message crossed our reset Logon, RefSeqNum is 0. The peer would read the real number as one of the
        // new sequence.
        let seq_num = message.parse(tag::MSG_SEQ_NUM).ok().filter(|_| self.resets.unconfirmed().is_none());
        self.send_admin(host, reject.msg_type(version), |writer| {
            reject.write_referring(version, message, seq_num.unwrap_or(0), writer);
            writer
        })
    }
}
