//! How one session behaves.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use spinfix_codec::{Message, MsgType, Precision, Tag, tag};
use spinfix_dictionary::{ApplVerId, Checks, FixVersion};

use crate::{Dictionaries, Direction};

/// Which side opens the connection and sends the first Logon.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Listens, and answers the Logon.
    Acceptor,
    /// Dials, and sends the Logon.
    Initiator,
}

/// The version and the parties of a session. The sender is always our side.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Identity {
    /// BeginString(8).
    pub version: FixVersion,
    /// SenderCompID(49).
    pub sender_comp_id: String,
    /// SenderSubID(50).
    pub sender_sub_id: Option<String>,
    /// SenderLocationID(142).
    pub sender_location_id: Option<String>,
    /// TargetCompID(56).
    pub target_comp_id: String,
    /// TargetSubID(57).
    pub target_sub_id: Option<String>,
    /// TargetLocationID(143).
    pub target_location_id: Option<String>,
}

impl Identity {
    /// An identity of CompIDs alone.
    pub fn new(version: FixVersion, sender_comp_id: &str, target_comp_id: &str) -> Self {
        Self {
            version,
            sender_comp_id: sender_comp_id.into(),
            sender_sub_id: None,
            sender_location_id: None,
            target_comp_id: target_comp_id.into(),
            target_sub_id: None,
            target_location_id: None,
        }
    }

    /// The optional parts that are set: the tag that we send, the tag that the peer sends, and the value.
    pub fn routing(&self) -> impl Iterator<Item = (Tag, Tag, &str)> {
        [
            (tag::SENDER_SUB_ID, tag::TARGET_SUB_ID, &self.sender_sub_id),
            (tag::SENDER_LOCATION_ID, tag::TARGET_LOCATION_ID, &self.sender_location_id),
            (tag::TARGET_SUB_ID, tag::SENDER_SUB_ID, &self.target_sub_id),
            (tag::TARGET_LOCATION_ID, tag::SENDER_LOCATION_ID, &self.target_location_id),
        ]
        .into_iter()
        .filter_map(|(ours, theirs, value)| Some((ours, theirs, value.as_deref()?)))
    }

    /// The TargetCompID of a template, which stands for any.
    pub const ANY_COMP_ID: &str = "*";

    /// Whether it stands for sessions with any peer.
    pub fn is_template(&self) -> bool {
        self.target_comp_id == Self::ANY_COMP_ID
    }

    /// Whether a peer's Logon names exactly this session, or one that this template stands for.
    pub fn is_named_by(&self, logon: &Message<'_>) -> bool {
        logon.begin_string() == self.version.as_str().as_bytes()
            && (self.is_template() || logon.find(tag::SENDER_COMP_ID) == Some(self.target_comp_id.as_bytes()))
            && logon.find(tag::TARGET_COMP_ID) == Some(self.sender_comp_id.as_bytes())
            && self
                .routing()
                .all(|(_, tag, value)| logon.find(tag).is_some_and(|found| routes_to(tag, found, value)))
    }
}

/// FIX reserves the TargetSubID `ADMIN` for messages that are meant for nobody in particular.
pub(crate) fn routes_to(tag: Tag, found: &[u8], configured: &str) -> bool {
    found == configured.as_bytes() || (tag == tag::TARGET_SUB_ID && found == b"ADMIN")
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let party = |f: &mut fmt::Formatter<'_>,
                     comp: &str,
                     sub: &Option<String>,
                     location: &Option<String>| match (sub.as_deref(), location) {
            (None, None) => write!(f, "{comp}"),
            (Some(sub), None) => write!(f, "{comp}/{sub}"),
            (sub, Some(location)) => write!(f, "{comp}/{}/{location}", sub.unwrap_or_default()),
        };
        write!(f, "{}:", self.version)?;
        party(f, &self.sender_comp_id, &self.sender_sub_id, &self.sender_location_id)?;
        f.write_str("->")?;
        party(f, &self.target_comp_id, &self.target_sub_id, &self.target_location_id)
    }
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

/// When a session whose Logons have left no gap counts as ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Readiness {
    /// At once.
    NoGap,
    /// After this long, in which the peer can ask for a resend.
    Delay(Duration),
    /// When the peer has answered a TestRequest.
    TestRequest,
}

/// Whole fields, each ending in SOH. `Debug` hides them, since they may prove who we are.
#[derive(Clone, Default)]
pub struct LogonFields(pub Vec<u8>);

impl fmt::Debug for LogonFields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "LogonFields({} bytes)", self.0.len())
    }
}

/// Everything that a session is told at the start.
#[derive(Clone, Debug)]
pub struct Settings {
    /// Its version and parties.
    pub identity: Identity,
    /// Its side.
    pub role: Role,
    /// The HeartBtInt that an initiator proposes, in seconds.
    pub heart_bt_int: u32,
    /// The HeartBtInt that an acceptor agrees to.
    pub allowed_heart_bt_int: RangeInclusive<u32>,
    /// How long the peer has to answer a Logon.
    pub logon_timeout: Duration,
    /// How long the strategy has to catch up before a Logout, and the peer to answer one.
    pub logout_timeout: Duration,
    /// Start both sequences again at every Logon.
    pub reset_on_logon: bool,
    /// Start both sequences again after every Logout.
    pub reset_on_logout: bool,
    /// Start both sequences again whenever a logged-on connection ends.
    pub reset_on_disconnect: bool,
    /// How far SendingTime may be from our clock.
    pub max_latency: Option<Duration>,
    /// Check the parties of every message, not only of the Logon.
    pub check_comp_id: bool,
    /// Reject a PossDup message that has no OrigSendingTime.
    pub requires_orig_sending_time: bool,
    /// The precision of our SendingTime.
    pub precision: Precision,
    /// What to do about missing messages.
    pub recovery: Recovery,
    /// Send NextExpectedMsgSeqNum(789), and act on the peer's.
    pub next_expected: bool,
    /// Recover a gap before confirming the Logout that shows it.
    pub recover_before_logout: bool,
    /// Repeat Rejects in a resend.
    pub resend_rejects: bool,
    /// The most bytes of messages that wait behind a gap.
    pub gap_queue_bytes: usize,
    /// When the session counts as ready.
    pub readiness: Readiness,
    /// Send application messages as soon as our Logon is out.
    pub send_before_ready: bool,
    /// The MaxMessageSize(383) that we announce.
    pub max_message_size: Option<u32>,
    /// The TestMessageIndicator(464) that we announce and demand.
    pub test_message_indicator: Option<bool>,
    /// The message types that we announce in NoMsgTypes(384), each with its default version if it has one.
    pub msg_types: Vec<(MsgType, Direction, Option<ApplVerId>)>,
    /// Refuse messages of types that their receiver has not announced.
    pub enforce_msg_types: bool,
    /// Send SessionStatus(1409).
    pub send_session_status: bool,
    /// DefaultApplVerID(1137), or the version that BeginString implies.
    pub default_appl_ver_id: ApplVerId,
    /// DefaultApplExtID(1407).
    pub default_appl_ext_id: Option<u32>,
    /// DefaultCstmApplVerID(1408).
    pub default_cstm_appl_ver_id: Option<String>,
    /// More fields for our Logon.
    pub logon_fields: LogonFields,
    /// More fields for the header of every message.
    pub header_fields: Vec<(Tag, String)>,
    /// Send LastMsgSeqNumProcessed(369) in every header.
    pub send_last_processed: bool,
    /// What messages are validated against.
    pub dictionaries: Dictionaries,
    /// The switches of validation.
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
            max_latency: Some(Duration::from_secs(120)),
            check_comp_id: true,
            requires_orig_sending_time: true,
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
