//! Agreeing on a cipher's key, and opening what is sealed with it.

use std::ops::Range;

use spinfix_codec::{Message, msg_type, tag};
use spinfix_dictionary::{SessionRejectReason, Violation};

use super::{Session, Step};
use crate::DisconnectReason::CipherFailed;
use crate::cipher::Sealer;
use crate::{Cipher, CipherError, Disconnect, Host, KeyStep, Memory, Moment, SeqNum};

/// How many keys the peer may send on one connection. Two sides that each keep proposing would never end.
const MAX_KEY_ROUNDS: u32 = 4;

/// How far the key has got on this connection.
#[derive(Clone, Copy, Default)]
pub(super) struct KeyExchange {
    rounds: u32,
    /// Set while a key of ours waits for its answer.
    pub(super) deadline: Option<Moment>,
}

impl<M: Memory> Session<M> {
    /// Seals this session's messages from its next connection on. Nothing is sent before the peer's Logon then.
    pub fn set_cipher(&mut self, cipher: Box<dyn Cipher>) {
        self.settings.send_before_ready = false;
        self.transmit.sealer = Some(Sealer { cipher, is_on: false, failure: None });
    }

    /// Whether `message` must go through [`open`](Self::open) before it is received.
    #[inline]
    pub fn must_open(&self, message: &Message<'_>) -> bool {
        let is_clear_by_right = || match message.msg_type() {
            msg_type::LOGON => !message.flag(tag::RESET_SEQ_NUM_FLAG),
            // A peer that cannot agree on the key cannot seal its reason either.
            msg_type::LOGOUT => self.keys.deadline.is_some(),
            _ => false,
        };
        self.transmit.sealer.is_some()
            && self.is_logged_on()
            && (message.find(tag::SECURE_DATA).is_some() || !is_clear_by_right())
    }

    /// Writes the unsealed frame into `out`, which is at least 64 bytes longer than the message, and returns where.
    /// If that fails, the message is rejected and the session ends.
    pub fn open(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        out: &mut [u8],
    ) -> Option<Range<usize>> {
        let opened = self.transmit.sealer.as_mut()?.open(message, out);
        opened.inspect_err(|failure| self.fail_to_open(host, message, *failure)).ok()
    }

    /// The number is not counted, so the message is asked for again on the next connection.
    fn fail_to_open(&mut self, host: &mut impl Host, message: &Message<'_>, failure: CipherError) {
        self.skips_last_input = true;
        self.guard(host, |session, host| {
            if !session.sent_logout {
                session.reject(
                    host,
                    message,
                    Violation::at(tag::SECURE_DATA, SessionRejectReason::DecryptionProblem),
                )?;
            }
            session.send_logout_and_close(host, CipherFailed.because(failure))
        });
    }

    pub(super) fn encrypt_method(&self) -> u32 {
        self.transmit.sealer.as_ref().map_or(0, |sealer| sealer.cipher.encrypt_method())
    }

    pub(super) fn start_cipher(&mut self) {
        self.keys = KeyExchange::default();
        if let Some(sealer) = &mut self.transmit.sealer {
            sealer.cipher.start(self.settings.role);
        }
    }

    pub(super) fn set_sealing(&mut self, is_on: bool) {
        self.transmit.sealer.iter_mut().for_each(|sealer| sealer.is_on = is_on);
    }

    /// Shows the key in a peer's Logon to the cipher. Returns whether a Logon of ours must answer it.
    pub(super) fn take_key(&mut self, host: &impl Host, logon: &Message<'_>) -> Result<bool, Disconnect> {
        let Some(sealer) = &mut self.transmit.sealer else { return Ok(false) };
        self.keys.rounds += 1;
        if self.keys.rounds > MAX_KEY_ROUNDS {
            return Err(CipherFailed.because(format_args!("no key was agreed in {MAX_KEY_ROUNDS} rounds")));
        }
        let key = logon.find(tag::RAW_DATA).unwrap_or_default();
        let step = sealer.cipher.key_received(key).map_err(|failure| CipherFailed.because(failure))?;
        self.keys.deadline =
            (step == KeyStep::Propose).then(|| host.now().moment + self.settings.logon_timeout);
        Ok(step != KeyStep::Agreed)
    }

    /// A Logon after the first two. Like a ResendRequest it is acted on at once, also ahead of a gap.
    pub(super) fn on_key_logon(
        &mut self,
        host: &mut impl Host,
        logon: &Message<'_>,
        seq_num: SeqNum,
    ) -> Step {
        match self.take_key(host, logon) {
            Ok(true) => self.say_key_logon(host, self.agreed.heart_bt_int)?,
            Ok(false) => {}
            Err(cause) => return self.send_logout_and_close(host, cause),
        }
        if seq_num == self.next_in {
            self.consume(host, seq_num.next(), Some(logon))?;
            self.after_progress(host)?;
        } else {
            self.hold(host, seq_num, b"")?;
        }
        self.check_ready(host)
    }

    pub(super) fn say_key_logon(&mut self, host: &mut impl Host, heart_bt_int: u32) -> Step {
        self.set_sealing(false);
        let said = self.say_logon(host, &self.our_logon(host, heart_bt_int), b"");
        self.set_sealing(true);
        said
    }

    #[inline]
    pub(super) fn has_failed_to_seal(&self) -> bool {
        self.transmit.sealer.as_ref().is_some_and(|sealer| sealer.failure.is_some())
    }

    /// Ends the connection if a message could not be sealed. It has its number, and is resent on the next one.
    pub(super) fn notice_seal_failure(&mut self, host: &impl Host) -> bool {
        let failure =
            self.transmit.sealer.as_ref().and_then(|sealer| sealer.failure).filter(|_| !self.is_ending());
        failure.map(|failure| self.close(host.now(), CipherFailed.because(failure))).is_some()
    }
}
