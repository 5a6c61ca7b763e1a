//! The settings of one session.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use spinfix_codec::{MsgType, Precision, Tag};
use spinfix_dictionary::{ApplVerId, Checks, FixVersion};

use crate::dictionaries::Dictionaries;
use crate::identity::Identity;
use crate::terms::Direction;

/// Which side opens the connection and sends the first Logon.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Listens for the connection, and answers the Logon.
    Acceptor,
    /// Opens the connection, and sends the first Logon.
    Initiator,
}

/// What a session does about missing messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recovery {
    /// One ResendRequest for everything.
    Resend,
    /// ResendRequests for at most this many messages each.
    Chunks(u64),
    /// A gap ends the connection.
    None,
}

/// When a session becomes ready, once the Logons are exchanged and no gap is open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Readiness {
    /// At once.
    NoGap,
    /// After this delay, during which the peer can request a resend.
    Delay(Duration),
    /// When the peer has answered a TestRequest.
    TestRequest,
}

/// Complete fields, each ending in SOH. `Debug` hides them, since they may include credentials.
#[derive(Clone, Default)]
pub struct LogonFields(pub Vec<u8>);

impl fmt::Debug for LogonFields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "LogonFields({} bytes)", self.0.len())
    }
}

/// The settings of a session. They are fixed when it is created.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The FIX version and the IDs of both parties.
    pub identity: Identity,
    /// Acceptor or initiator.
    pub role: Role,
    /// The HeartBtInt that an initiator proposes, in seconds.
    pub heart_bt_int: u32,
    /// The HeartBtInt values that are accepted in the peer's Logon.
    pub allowed_heart_bt_int: RangeInclusive<u32>,
    /// How long the peer has to answer a Logon.
    pub logon_timeout: Duration,
    /// How long to wait for the strategy before a Logout or a reset, and for the peer to answer our Logout.
    pub logout_timeout: Duration,
    /// Reset the sequence numbers at every Logon.
    pub reset_on_logon: bool,
    /// Reset the sequence numbers after every Logout.
    pub reset_on_logout: bool,
    /// Reset the sequence numbers whenever a logged-on connection ends.
    pub reset_on_disconnect: bool,
    /// If the first Logon of a sequence is refused, send the next one with MsgSeqNum 1 again, without ResetSeqNumFlag.
    pub repeats_first_logon: bool,
    /// How far SendingTime may be from our clock.
    pub max_latency: Option<Duration>,
    /// Check SenderCompID and TargetCompID in every message, including the reply to our Logon.
    pub check_comp_id: bool,
    /// Reject a PossDup message that has no OrigSendingTime.
    pub requires_orig_sending_time: bool,
    /// Reject a message that fails validation against the dictionary. If false, it is accepted with a warning.
    pub rejects_invalid: bool,
    /// Reject a frame at once if its BodyLength and CheckSum are correct but its fields cannot be parsed. If false,
    /// only its resent copy is rejected.
    pub rejects_garbled: bool,
    /// The precision of our SendingTime.
    pub precision: Precision,
    /// What to do about missing messages.
    pub recovery: Recovery,
    /// Send NextExpectedMsgSeqNum(789), and act on the peer's.
    pub next_expected: bool,
    /// If the peer's Logout reveals a gap, recover the gap before confirming the Logout.
    pub recover_before_logout: bool,
    /// Repeat Rejects in a resend.
    pub resend_rejects: bool,
    /// The capacity of the gap queue, in bytes.
    pub gap_queue_bytes: usize,
    /// When the session becomes ready.
    pub readiness: Readiness,
    /// Send application messages as soon as our Logon has been sent.
    pub send_before_ready: bool,
    /// The MaxMessageSize(383) that we announce.
    pub max_message_size: Option<u32>,
    /// The TestMessageIndicator(464) that we announce. The peer must not announce the opposite.
    pub test_message_indicator: Option<bool>,
    /// The message types that we announce in NoMsgTypes(384), each with its default version if it has one.
    pub msg_types: Vec<(MsgType, Direction, Option<ApplVerId>)>,
    /// Refuse a message, in either direction, if its receiver has not announced its type.
    pub enforce_msg_types: bool,
    /// Send SessionStatus(1409).
    pub send_session_status: bool,
    /// DefaultApplVerID(1137), or the version that BeginString implies.
    pub default_appl_ver_id: ApplVerId,
    /// DefaultApplExtID(1407).
    pub default_appl_ext_id: Option<u32>,
    /// DefaultCstmApplVerID(1408).
    pub default_cstm_appl_ver_id: Option<String>,
    /// Extra fields for our Logon.
    pub logon_fields: LogonFields,
    /// Extra fields for the header of every message.
    pub header_fields: Vec<(Tag, String)>,
    /// Send LastMsgSeqNumProcessed(369) in every header.
    pub send_last_processed: bool,
    /// The dictionaries that messages are validated against.
    pub dictionaries: Dictionaries,
    /// Which validation checks are on.
    pub checks: Checks,
}

impl Settings {
    /// The defaults, with no dictionary.
    pub fn new(identity: Identity, role: Role) -> Self {
        let version = identity.version;
        Self {
            identity,
            role,
            heart_bt_int: 30,
            allowed_heart_bt_int: 0..=u32::MAX,
            logon_timeout: Duration::from_secs(10),
            logout_timeout: Duration::from_secs(2),
            reset_on_logon: false,
            reset_on_logout: false,
            reset_on_disconnect: false,
            repeats_first_logon: false,
            max_latency: Some(Duration::from_secs(120)),
            check_comp_id: true,
            requires_orig_sending_time: true,
            rejects_invalid: true,
            rejects_garbled: false,
            precision: if version < FixVersion::Fix42 { Precision::Seconds } else { Precision::Millis },
            recovery: Recovery::Resend,
            next_expected: false,
            recover_before_logout: false,
            resend_rejects: false,
            gap_queue_bytes: 4 << 20,
            readiness: Readiness::NoGap,
            send_before_ready: false,
            max_message_size: None,
            test_message_indicator: None,
            msg_types: Vec::new(),
            enforce_msg_types: false,
            send_session_status: version == FixVersion::Fixt11,
            default_appl_ver_id: version.application().unwrap_or(ApplVerId::Fix50Sp2),
            default_appl_ext_id: None,
            default_cstm_appl_ver_id: None,
            logon_fields: LogonFields::default(),
            header_fields: Vec::new(),
            send_last_processed: false,
            dictionaries: Dictionaries::default(),
            checks: Checks::default(),
        }
    }
}
