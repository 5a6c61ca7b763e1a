//! The Logons that we send.

use spinfix_codec::{Body, SOH, Tag, Timestamp, WriteError, Writer, digits, msg_type, tag};
use spinfix_dictionary::FixVersion;

use super::{LogonPurpose, Phase, Session, StoreResult};
use crate::buffer::Memory;
use crate::compose::Unframed;
use crate::disconnect::DisconnectReason::{InvalidLogon, SlowPeer};
use crate::host::{Host, ResetKind, SendOrigin};
use crate::seq_num::SeqNum;
use crate::settings::Role;
use crate::terms::{Direction, SessionStatus};
use crate::transmit::{MAX_SESSION_BODY, MAX_SESSION_FRAME};

/// The values that differ between the Logons of one session. A signature covers some of them, so they are fixed before
/// signing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct OurLogon {
    pub(super) seq_num: SeqNum,
    pub(super) time: Timestamp,
    pub(super) heart_bt_int: u32,
    pub(super) reset_flag: bool,
    pub(super) next_in: SeqNum,
    pub(super) status: Option<SessionStatus>,
}

impl<M: Memory> Session<M> {
    /// Tells an initiator that its connection is up. The caller then calls [`send_logon`](Self::send_logon).
    pub fn connected(&mut self, host: &mut impl Host) {
        self.last_received = host.now().moment;
        self.start_cipher();
        self.begin_logon(host, LogonPurpose::Connect);
    }

    /// Whether a Logon waits for its credentials.
    #[inline]
    pub fn wants_credentials(&self) -> bool {
        matches!(self.phase, Phase::Signing(..))
    }

    /// The pending Logon, exactly as it will be sent but without its credentials.
    pub fn logon_to_sign<'a>(&mut self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let Phase::Signing(logon, _) = self.phase else { return None };
        self.logon_without_credentials(&logon, buffer)
    }

    /// Sends the pending Logon. `credentials` are complete fields, and are not stored.
    pub fn send_logon(&mut self, host: &mut impl Host, credentials: &[u8]) {
        let Phase::Signing(logon, purpose) = self.phase else { return };
        self.run_or_close(host, |session, host| match purpose {
            LogonPurpose::Connect => {
                if logon.reset_flag {
                    // A scheduled reset keeps its kind, since the peer may refuse ResetSeqNumFlag.
                    let is_scheduled = session.resets.is_scheduled() && !session.resets_at_every_logon();
                    session.reset_as(
                        host,
                        if is_scheduled { ResetKind::Scheduled } else { ResetKind::Announced },
                    )?;
                }
                let phase = Phase::AwaitingLogon { sent_reset: logon.reset_flag };
                session.enter_for(phase, host.now(), session.settings.logon_timeout);
                session.transmit_logon(host, &logon, credentials)
            }
            LogonPurpose::RequestReset => session.request_reset(host, &logon, credentials),
            LogonPurpose::ConfirmReset => session.confirm_reset(host, &logon, credentials),
        });
    }

    /// A Logon with the next number and without ResetSeqNumFlag.
    pub(super) fn our_logon(&self, host: &impl Host, heart_bt_int: u32) -> OurLogon {
        OurLogon {
            seq_num: self.transmitter.next_out(),
            time: host.now().utc(),
            heart_bt_int,
            reset_flag: false,
            next_in: self.next_in,
            status: self.status,
        }
    }

    pub(super) fn begin_logon(&mut self, host: &mut impl Host, purpose: LogonPurpose) {
        let settings = &self.settings;
        let usual = self.our_logon(
            host,
            if purpose == LogonPurpose::Connect {
                settings.heart_bt_int
            } else {
                self.negotiated.heart_bt_int()
            },
        );
        let resetting =
            OurLogon { seq_num: SeqNum::FIRST, reset_flag: true, next_in: SeqNum::FIRST, ..usual };
        let announces = self.has_reset_flag() && self.resets.must_announce(host.now().moment);
        let logon = match purpose {
            LogonPurpose::Connect if self.resets_at_every_logon() || announces => resetting,
            LogonPurpose::Connect => usual,
            LogonPurpose::RequestReset => resetting,
            LogonPurpose::ConfirmReset => OurLogon { next_in: SeqNum(2), ..resetting },
        };
        self.enter_for(Phase::Signing(logon, purpose), host.now(), self.settings.logon_timeout);
        if self.settings.role == Role::Acceptor {
            self.send_logon(host, b"");
        }
    }

    pub(super) fn transmit_logon(
        &mut self,
        host: &mut impl Host,
        logon: &OurLogon,
        credentials: &[u8],
    ) -> StoreResult {
        debug_assert_eq!(logon.seq_num, self.transmitter.next_out());
        let mut fields = [0; 2 * MAX_SESSION_BODY];
        let mut stored = [0; MAX_SESSION_FRAME];
        let stored = if credentials.is_empty() {
            None
        } else {
            Some(self.logon_without_credentials(logon, &mut stored).unwrap_or_default())
        };
        self.logon_seq_num = logon.seq_num;
        self.logon_heart_bt_int = logon.heart_bt_int;
        self.status = None;
        // The stored copy of a Logon has no credentials, so a Logon cannot be deferred like other session messages.
        let cause = match self.write_logon(&mut fields, logon, credentials) {
            Ok(body) => {
                let draft = draft(logon, body.bytes);
                if self.transmitter.try_send(host, draft, true, stored, SendOrigin::default())? {
                    return Ok(());
                }
                SlowPeer.because("there is no room for our Logon")
            }
            Err(error) => InvalidLogon.because(format_args!("our Logon cannot be written: {error}")),
        };
        self.close(host.now(), cause);
        Ok(())
    }

    fn logon_without_credentials<'a>(&mut self, logon: &OurLogon, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let mut fields = [0; MAX_SESSION_BODY];
        let body = self.write_logon(&mut fields, logon, b"").ok()?;
        self.transmitter.compose(&draft(logon, body.bytes), buffer)
    }

    fn write_logon<'a>(
        &self,
        buffer: &'a mut [u8],
        logon: &OurLogon,
        credentials: &[u8],
    ) -> Result<Body<'a>, WriteError> {
        let settings = &self.settings;
        let version = settings.identity.version;
        let mut writer = Writer::new(buffer);
        let (header, configured) =
            settings.logon_fields.0.split_at(configured_header_len(&settings.logon_fields.0));
        writer
            .append(header)
            .set(tag::ENCRYPT_METHOD, self.encrypt_method())
            .set(tag::HEART_BT_INT, logon.heart_bt_int);
        let carries_key = self.transmitter.sealer().filter(|sealer| !sealer.is_on());
        if let Some(key @ [_, ..]) = carries_key.map(|sealer| sealer.cipher().key_to_send()) {
            writer.set_data(tag::RAW_DATA_LENGTH, tag::RAW_DATA, key);
        }
        writer
            .set_optional(
                tag::RESET_SEQ_NUM_FLAG,
                (logon.reset_flag && version > FixVersion::Fix40).then_some(true),
            )
            .set_optional(tag::NEXT_EXPECTED_MSG_SEQ_NUM, settings.next_expected.then_some(logon.next_in))
            .set_optional(tag::MAX_MESSAGE_SIZE, settings.max_message_size)
            .set_optional(tag::NO_MSG_TYPES, Some(settings.msg_types.len()).filter(|count| *count > 0));
        for (msg_type, direction, default_version) in &settings.msg_types {
            writer
                .set(tag::REF_MSG_TYPE, msg_type)
                .set(tag::MSG_DIRECTION, if *direction == Direction::Send { 'S' } else { 'R' });
            if let Some(default_version) = default_version {
                writer
                    .set(tag::REF_APPL_VER_ID, default_version.code())
                    .set(tag::DEFAULT_VER_INDICATOR, true);
            }
        }
        // The status "active" is left out: it is implied, and older dictionaries do not have the field.
        let status =
            logon.status.filter(|status| settings.send_session_status && *status != SessionStatus::ACTIVE);
        writer.set_optional(tag::TEST_MESSAGE_INDICATOR, settings.test_message_indicator);
        writer.set_optional(tag::SESSION_STATUS, status.map(|status| status.0));
        if version == FixVersion::Fixt11 {
            writer
                .set(tag::DEFAULT_APPL_VER_ID, settings.default_appl_ver_id.code())
                .set_optional(tag::DEFAULT_APPL_EXT_ID, settings.default_appl_ext_id)
                .set_optional(tag::DEFAULT_CSTM_APPL_VER_ID, settings.default_cstm_appl_ver_id.as_ref());
        }
        // Credentials come last, so that a Signature(89) among them is in the trailer. Only a configured Signature
        // follows them.
        let (configured, signature) = configured.split_at(trailer_start(configured));
        writer.append(configured).append(credentials).append(signature);
        writer.finish()
    }
}

fn draft<'a>(logon: &OurLogon, body: &'a [u8]) -> Unframed<'a> {
    Unframed {
        msg_type: msg_type::LOGON,
        seq_num: logon.seq_num,
        time: logon.time,
        next_in: logon.next_in,
        body,
    }
}

/// The length of the header fields at the start of `fields`. Unlike [`spinfix_codec::header_len`], it includes
/// SecureData and XmlData. That is safe here, because a configured value never contains SOH.
fn configured_header_len(fields: &[u8]) -> usize {
    let is_header = |field: &&[u8]| {
        let number = field.split(|byte| *byte == b'=').next().and_then(digits::parse);
        number.and_then(|number| u32::try_from(number).ok()).is_some_and(|number| Tag(number).is_header())
    };
    fields.split_inclusive(|byte| *byte == SOH).take_while(is_header).map(<[u8]>::len).sum()
}

fn trailer_start(fields: &[u8]) -> usize {
    if fields.starts_with(b"93=") {
        0
    } else {
        memchr::memmem::rfind(fields, b"\x0193=").map_or(fields.len(), |at| at + 1)
    }
}
