//! Exchanging a cipher's keys, and opening sealed messages.

use std::ops::Range;

use spinfix_codec::{Message, msg_type, tag};
use spinfix_dictionary::{SessionRejectReason, Violation};

use super::{Session, StoreResult};
use crate::buffer::Memory;
use crate::cipher::{Cipher, CipherError, KeyStep, Sealer};
use crate::disconnect::Disconnect;
use crate::disconnect::DisconnectReason::CipherFailed;
use crate::host::Host;
use crate::seq_num::SeqNum;
use crate::time::Moment;

/// How many keys the peer may send on one connection. Without a limit, two sides could propose keys forever.
const MAX_KEY_ROUNDS: u32 = 4;

/// The state of the key exchange on this connection.
#[derive(Clone, Copy, Default)]
pub(super) struct KeyExchange {
    rounds: u32,
    /// Set while we wait for the answer to a key that we proposed.
    deadline: Option<Moment>,
}

impl KeyExchange {
    #[inline]
    pub(super) fn deadline(&self) -> Option<Moment> {
        self.deadline
    }
}

impl<M: Memory> Session<M> {
    /// Seals this session's messages from its next connection on. This turns `send_before_ready` off, since there is
    /// no key before the peer's Logon.
    pub fn set_cipher(&mut self, cipher: Box<dyn Cipher>) {
        self.settings.send_before_ready = false;
        self.transmitter.set_sealer(Sealer::new(cipher));
    }

    /// Whether `message` must go through [`decrypt`](Self::decrypt) before it is received.
    #[inline]
    pub fn must_decrypt(&self, message: &Message<'_>) -> bool {
        let may_be_unsealed = || match message.msg_type() {
            msg_type::LOGON => !message.flag(tag::RESET_SEQ_NUM_FLAG),
            // A peer that cannot agree on the key cannot seal its reason either.
            msg_type::LOGOUT => self.key_exchange.deadline.is_some(),
            _ => false,
        };
        self.transmitter.sealer().is_some()
            && self.is_logged_on()
            && (message.find(tag::SECURE_DATA).is_some() || !may_be_unsealed())
    }

    /// Writes the unsealed frame into `out`, and returns its range there. `out` must be at least 64 bytes longer than
    /// the message. On failure, the message is rejected and the connection ends.
    pub fn decrypt(
        &mut self,
        host: &mut impl Host,
        message: &Message<'_>,
        out: &mut [u8],
    ) -> Option<Range<usize>> {
        let opened = self.transmitter.sealer_mut()?.open(message, out);
        if let Err(failure) = opened {
            self.on_open_failure(host, message, failure);
        }
        opened.ok()
    }

    /// The message is not consumed, so it is requested again on the next connection.
    fn on_open_failure(&mut self, host: &mut impl Host, message: &Message<'_>, failure: CipherError) {
        self.skips_final_input = true;
        self.run_or_close(host, |session, host| {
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
        self.transmitter.sealer().map_or(0, |sealer| sealer.cipher().encrypt_method())
    }

    pub(super) fn start_cipher(&mut self) {
        self.key_exchange = KeyExchange::default();
        if let Some(sealer) = self.transmitter.sealer_mut() {
            sealer.cipher_mut().start(self.settings.role);
        }
    }

    pub(super) fn set_sealing(&mut self, is_on: bool) {
        if let Some(sealer) = self.transmitter.sealer_mut() {
            sealer.set_on(is_on);
        }
    }

    /// Passes the key in a peer's Logon to the cipher. Returns whether we must answer with a Logon.
    pub(super) fn receive_key(&mut self, host: &impl Host, logon: &Message<'_>) -> Result<bool, Disconnect> {
        let Some(sealer) = self.transmitter.sealer_mut() else { return Ok(false) };
        self.key_exchange.rounds += 1;
        if self.key_exchange.rounds > MAX_KEY_ROUNDS {
            return Err(CipherFailed.because(format_args!("no key was agreed in {MAX_KEY_ROUNDS} rounds")));
        }
        let key = logon.find(tag::RAW_DATA).unwrap_or_default();
        let step = sealer.cipher_mut().key_received(key).map_err(|failure| CipherFailed.because(failure))?;
        self.key_exchange.deadline =
            (step == KeyStep::Propose).then(|| host.now().moment + self.settings.logon_timeout);
        Ok(step != KeyStep::Agreed)
    }

    /// Handles a Logon after the first two. Like a ResendRequest, it is processed at once, even if a gap is open.
    pub(super) fn on_key_logon(
        &mut self,
        host: &mut impl Host,
        logon: &Message<'_>,
        seq_num: SeqNum,
    ) -> StoreResult {
        match self.receive_key(host, logon) {
            Ok(true) => self.send_key_logon(host, self.negotiated.heart_bt_int())?,
            Ok(false) => {}
            Err(cause) => return self.send_logout_and_close(host, cause),
        }
        if seq_num == self.next_in {
            self.consume_up_to(host, seq_num.next(), Some(logon))?;
            self.after_progress(host)?;
        } else {
            self.enqueue_and_request(host, seq_num, b"")?;
        }
        self.check_ready(host)
    }

    pub(super) fn send_key_logon(&mut self, host: &mut impl Host, heart_bt_int: u32) -> StoreResult {
        self.set_sealing(false);
        let sent = self.transmit_logon(host, &self.our_logon(host, heart_bt_int), b"");
        self.set_sealing(true);
        sent
    }

    #[inline]
    pub(super) fn has_failed_to_seal(&self) -> bool {
        self.transmitter.sealer().is_some_and(|sealer| sealer.failure().is_some())
    }

    /// Ends the connection if a message could not be sealed, and returns whether it did. That message already has a
    /// number, so it is resent on the next connection.
    pub(super) fn close_on_seal_failure(&mut self, host: &impl Host) -> bool {
        match self.transmitter.sealer().and_then(Sealer::failure) {
            Some(failure) if !self.is_ending() => {
                self.close(host.now(), CipherFailed.because(failure));
                true
            }
            _ => false,
        }
    }
}
