//! The keys of a session.

use std::time::Duration;

use spinfix_codec::{MsgType, Precision};
use spinfix_dictionary::{ApplVerId, FixVersion};
use spinfix_journal::SyncMode;
use spinfix_session::{DictionaryKey, Direction, Readiness, Recovery, Role, Settings};

use super::auth::{CREDENTIALS, LOGON_RULES, POLICY, SIGNING};
use super::gateway::MAX_MESSAGE_SIZE;
use super::schedule::SCHEDULE;
use super::socket::SOCKET;
use super::tls::TLS;
use crate::config::keys::draft::{NamedDictionary, SessionDraft, header_field};
use crate::config::keys::key::{Key, keys};
use crate::config::keys::value::{Value, ValueResult, addresses};
use crate::types::rate::{OverRateAction, Rate};

/// The keys of a session, under their headings in the reference page. They are applied in this order. BeginString comes
/// first, since other defaults depend on it.
pub(crate) const TOPICS: &[(&str, &[Key<SessionDraft>])] = &[
    ("Session: identity", IDENTITY),
    ("Session: connection", CONNECTION),
    ("Session: keep-alive and load balancers", SOCKET),
    ("Session: TLS", TLS),
    ("Session: Logon", LOGON),
    ("Session or account: Credentials", CREDENTIALS),
    ("Session or account: Password policy", POLICY),
    ("Session: who may log on", LOGON_RULES),
    ("Session: password changes, signatures and ciphers", SIGNING),
    ("Session: sequence numbers and recovery", RECOVERY),
    ("Session: journal and message log", JOURNAL),
    ("Session: validation", VALIDATION),
    ("Session: throttles and stale messages", THROTTLES),
    ("Session: schedule", SCHEDULE),
];

pub(crate) fn session_keys() -> impl Iterator<Item = &'static Key<SessionDraft>> + Clone {
    TOPICS.iter().flat_map(|(_, keys)| *keys)
}

pub(crate) const IDENTITY: &[Key<SessionDraft>] = keys! {
    "BeginString", "required", "`FIX.4.0` to `FIX.4.4`, or `FIXT.1.1`. On an acceptor that authenticates its peers, `*` defines one session for each version."
        => |d, v| d.settings = settings_for(v)?;
    "ConnectionType Role", "inferred from the socket keys", "`acceptor` or `initiator`."
        => |d, v| d.set_role(v.choice(&[("acceptor", Role::Acceptor), ("initiator", Role::Initiator)])?);
    "SenderCompID", "required", "Our CompID."
        => |d, v| d.settings.identity.sender_comp_id = v.field()?;
    "TargetCompID", "required", "The peer's CompID."
        => |d, v| d.settings.identity.target_comp_id = v.field()?;
    "SenderSubID", "none", "Our SubID. SubIDs and LocationIDs are sent in every header, and are part of the session's identity."
        => |d, v| d.settings.identity.sender_sub_id = Some(v.field()?);
    "SenderLocationID", "none", "Our LocationID."
        => |d, v| d.settings.identity.sender_location_id = Some(v.field()?);
    "TargetSubID", "none", "The peer's SubID."
        => |d, v| d.settings.identity.target_sub_id = Some(v.field()?);
    "TargetLocationID", "none", "The peer's LocationID."
        => |d, v| d.settings.identity.target_location_id = Some(v.field()?);
    "AcceptorTemplate DynamicSessions", "N", "Y treats a missing `BeginString` or CompID as `*`. A `*` for any ID makes the session a [template](operations.md#templates), with or without this key."
        => |d, v| if v.flag()? && !d.settings.identity.is_template() {
            v.ignore("a session that names all its IDs serves only those IDs; write * for each ID that may vary, and set a Password or a LogonAccount")
        };
    "SessionQualifier", "none", "Distinguishes initiators that have the same identity."
        => |d, v| d.qualifier = Some(v.field()?);
    "Name SessionName", "`FIX.4.4:US->THEM`", "The session's name in logs and in the program."
        => |d, v| d.name = Some(v.text()?);
    "Strategy", "the only one, or `default`", "The strategy that receives the session's messages."
        => |d, v| d.strategy = Some(v.text()?);
    "DefaultApplVerID", "required for FIXT.1.1", "The version of our application messages, such as `FIX.5.0SP2` or `9`."
        => |d, v| match v.parsed("a version from FIX.4.0 to FIX.5.0SP2, or FIX.Latest", ApplVerId::from_name) {
            Err(_) if d.settings.identity.version != FixVersion::Fixt11 => v.ignore("it is not a valid version, and only FIXT.1.1 needs one"),
            version => d.default_version = Some(version?),
        };
    "DefaultApplExtID", "none", "The extension pack of our application messages."
        => |d, v| d.settings.default_appl_ext_id = Some(v.number(0..=u32::MAX)?);
    "DefaultCstmApplVerID", "none", "The custom version of our application messages."
        => |d, v| d.settings.default_cstm_appl_ver_id = Some(v.field()?);
};

const CONNECTION: &[Key<SessionDraft>] = keys! {
    "SocketAcceptPort", "required for an acceptor", "The port to listen on. Sessions may share a port. 0 selects any free port."
        => |d, v| d.accept_port = port(d, Role::Acceptor, 0, v)?;
    "SocketAcceptAddress SocketAcceptHost", "`0.0.0.0`", "The local address or host name to listen on."
        => |d, v| d.accept_address = addresses::local_if(d.settings.role == Role::Acceptor, v)?;
    "SocketConnectHost<n>", "required for an initiator", "The host name or address to connect to. Keys numbered from 1 name backup hosts, which are tried in order."
        => |d, v| d.host(v)?.name = Some(v.text()?.trim_matches(['[', ']']).to_owned());
    "SocketConnectPort<n>", "required for an initiator", "The port to connect to. A backup host without a port uses that of the first host."
        => |d, v| d.host(v)?.port = port(d, Role::Initiator, 1, v)?;
    "SocketConnectSourceHost SocketLocalHost", "any", "The local address to connect from."
        => |d, v| d.source_address = addresses::local_if(d.settings.role == Role::Initiator, v)?;
    "SocketConnectSourcePort SocketLocalPort", "any", "The local port to connect from."
        => |d, v| d.source_port = v.number(0..=u16::MAX)?;
    "SocketConnectTimeout SocketTimeout", "`LogonTimeout`", "Seconds to wait for one address to accept the TCP connection. Then the next address or host is tried."
        => |d, v| d.connect_timeout = Some(v.seconds_or(Duration::ZERO)?).filter(|timeout| !timeout.is_zero());
    "ReconnectInterval", "1", "Seconds before reconnecting. The wait doubles with each consecutive failure. A list such as `3x5;15` gives the waits in order: three of 5 seconds, and then always 15."
        => |d, v| match v.steps()? {
            Some(steps) => d.reconnect_steps = steps,
            None => d.reconnect_interval = v.seconds_or(d.reconnect_interval)?,
        };
    "MaxReconnectInterval", "8 × `ReconnectInterval`, up to 60", "The longest wait before reconnecting, in seconds."
        => |d, v| match d.reconnect_steps[..] {
            [] => d.max_reconnect_interval = Some(v.seconds()?),
            _ => v.ignore("ReconnectInterval lists every wait"),
        };
    "SocketNodelay SocketTcpNoDelay", "Y", "Set `TCP_NODELAY`, which sends small writes at once."
        => |d, v| d.socket.nodelay = v.flag()?;
    "SocketSendBufferSize", "the host's", "The size of the kernel's send buffer. 0 keeps the host's default."
        => |d, v| d.socket.send_buffer_size = Some(v.size(0..=1 << 30)?).filter(|size| *size > 0);
    "SocketReceiveBufferSize", "the host's", "The size of the kernel's receive buffer. 0 keeps the host's default."
        => |d, v| d.socket.receive_buffer_size = Some(v.size(0..=1 << 30)?).filter(|size| *size > 0);
    "SocketDevice", "any", "Bind the socket to this network device, such as `eth1`."
        => |d, v| d.socket.device = Some(v.interface()?);
    "SocketBusyPoll", "the host's", "`SO_BUSY_POLL`, in microseconds. The sockets never block, so any value above 0 makes each read of a hot socket poll the device's queue once."
        => |d, v| d.socket.busy_poll = Some(Duration::from_micros(v.number(0..=1_000_000)?));
    "SocketTimestamps", "N", "Measure the latency from the kernel to the strategy. All messages of one read are timed from the arrival of the last, so a backlog is understated."
        => |d, v| d.socket.timestamps = v.flag()?;
    "QueueWhileDown", "Y for an acceptor", "Y queues a new send until the session is ready, and N refuses it. Replies are always queued."
        => |d, v| d.queues_while_down = Some(v.flag()?);
};

pub(crate) const LOGON: &[Key<SessionDraft>] = keys! {
    "HeartBtInt", "30", "The heartbeat interval that an initiator proposes, in seconds. 0 means no heartbeats."
        => |d, v| d.settings.heart_bt_int = v.number(0..=i32::MAX as u32)?;
    "MinHeartBtInt", "0", "The shortest heartbeat interval that the session accepts."
        => |d, v| d.settings.allowed_heart_bt_int = v.number(0..=u32::MAX)?..=u32::MAX;
    "MaxHeartBtInt", "none", "The longest heartbeat interval that the session accepts."
        => |d, v| {
            let min = *d.settings.allowed_heart_bt_int.start();
            d.settings.allowed_heart_bt_int = min..=v.number(min..=u32::MAX)?
        };
    "LogonTimeout", "10", "Seconds to wait for the peer's Logon."
        => |d, v| d.settings.logon_timeout = v.seconds_or(d.settings.logon_timeout)?;
    "LogoutTimeout", "2", "Seconds to wait for the strategy to finish its messages before a Logout or a reset, and to wait for the peer's Logout."
        => |d, v| d.settings.logout_timeout = v.seconds_or(d.settings.logout_timeout)?;
    "MaxMessageSize", "none", "The largest message that this session accepts. It is announced in tag 383."
        => |d, v| d.settings.max_message_size = Some(v.size(128..=MAX_MESSAGE_SIZE)? as u32);
    "TestMessageIndicator", "none", "Announce a test (Y) or production (N) session in tag 464, and refuse a peer that announces the opposite."
        => |d, v| d.settings.test_message_indicator = Some(v.flag()?);
    "SendMsgTypes", "none", "The message types that our Logon announces as sent, in NoMsgTypes(384). `D@FIX.4.4` also gives the type's default version."
        => |d, v| d.settings.msg_types.extend(msg_types(v, Direction::Send)?);
    "ReceiveMsgTypes", "none", "The message types that our Logon announces as received."
        => |d, v| d.settings.msg_types.extend(msg_types(v, Direction::Receive)?);
    "EnforceMsgTypes", "N", "In either direction, refuse a message if its receiver has announced a list of types that leaves this type out."
        => |d, v| d.settings.enforce_msg_types = v.flag()?;
    "SendSessionStatus", "Y on FIXT.1.1", "Send SessionStatus(1409)."
        => |d, v| d.settings.send_session_status = v.flag()?;
    "LogonField.<tag>", "none", "An extra field in our Logon, such as Text(58). A header field goes in the header, and a password is masked. The length of a data field is added, and so is MessageEncoding(347) for EncodedText(355)."
        => |d, v| d.logon_fields.read_field(v)?;
    "LogonTag<n>", "none", "Like `LogonField`, written as `tag=value`."
        => |d, v| d.logon_fields.read_tag(v)?;
    "HeaderField.<tag>", "none", "An extra field in every header, unless the strategy sets that field."
        => |d, v| d.settings.header_fields.push(header_field(v)?);
    "EnableLastMsgSeqNumProcessed", "N", "Send LastMsgSeqNumProcessed(369) in every header. The `cme` signature turns it on."
        => |d, v| d.settings.send_last_processed = v.flag()?;
    "ReadyDelay", "none", "Seconds to wait before the session is ready, after the Logons are exchanged and any gap is filled."
        => |d, v| d.settings.readiness = Readiness::Delay(v.seconds()?);
    "ReadyAfterTestRequest", "N", "The session is ready only when the peer has answered a TestRequest. This overrides `ReadyDelay`."
        => |d, v| if v.flag()? { d.settings.readiness = Readiness::TestRequest };
    "SendBeforeReady", "N", "Send application messages as soon as our Logon has been sent."
        => |d, v| d.settings.send_before_ready = v.flag()?;
    "MillisecondsInTimeStamp", "Y from FIX.4.2 on", "N sends SendingTime in whole seconds."
        => |d, v| if !v.flag()? { d.settings.precision = Precision::Seconds };
    "TimestampPrecision", "3 from FIX.4.2 on", "The decimal places of SendingTime: 0, 3, 6 or 9, or a word such as `MICROS`. FIX.4.0 and FIX.4.1 always use 0."
        => |d, v| d.settings.precision = precision(v, d.settings.identity.version)?;
};

const RECOVERY: &[Key<SessionDraft>] = keys! {
    "ResetOnLogon", "N", "Reset both sequence numbers at every Logon."
        => |d, v| d.settings.reset_on_logon = v.flag()?;
    "ResetOnLogout", "N", "Reset both sequence numbers after every Logout."
        => |d, v| d.settings.reset_on_logout = v.flag()?;
    "ResetOnDisconnect", "N", "Reset both sequence numbers whenever a logged-on connection ends."
        => |d, v| d.settings.reset_on_disconnect = v.flag()?;
    "ClosedResendInterval", "N", "A ResendRequest ends at the last missing number, instead of 0, which means no end."
        => |d, v| if v.flag()? { d.settings.recovery = Recovery::Chunks(u32::MAX.into()) };
    "ResendRequestChunkSize MaxMessagesInResendRequest", "0", "Request at most this many messages at a time. 0 requests all."
        => |d, v| if let size @ 1.. = v.number(0..=u64::from(u32::MAX))? { d.settings.recovery = Recovery::Chunks(size) };
    "SendResendRequests", "Y", "N disconnects at a gap, for venues that do not resend."
        => |d, v| if !v.flag()? { d.settings.recovery = Recovery::None };
    "EnableNextExpectedMsgSeqNum SendNextExpectedMsgSeqNum", "N", "Send NextExpectedMsgSeqNum(789). If the peer's value shows that it missed messages, resend them without a ResendRequest."
        => |d, v| d.settings.next_expected = v.flag()?;
    "RecoverBeforeLogout", "N", "If the peer's Logout reveals a gap, request the missing messages before confirming the Logout, instead of at the next Logon. A session [always does this](logon.md#gaps-that-a-reset-gives-up) if it resets after the Logout."
        => |d, v| d.settings.recover_before_logout = v.flag()?;
    "ResendSessionLevelRejects", "N", "Resend Reject messages, instead of gap-filling them."
        => |d, v| d.settings.resend_rejects = v.flag()?;
};

const JOURNAL: &[Key<SessionDraft>] = keys! {
    "FileStorePath", "`store`", "The folder that contains each session's journal folder."
        => |d, v| d.store = v.path()?;
    "PersistMessages", "Y", "N stores only sequence numbers, for example for market data. Every resend is then a gap fill, and [some promises do not hold](reliability.md#without-stored-messages)."
        => |d, v| d.persists_messages = v.flag()?;
    "FileStoreSync", "N", "Y delays every send and delivery until its record is on the disk. Only a message with a password is delivered sooner."
        => |d, v| if v.flag()? { d.sync = SyncMode::Always };
    "FileStoreSyncInterval", "none", "Sync the journal to the disk at this interval, in seconds. Messages do not wait for the sync."
        => |d, v| match (v.seconds()?, d.sync) {
            (_, SyncMode::Always) => v.warn("has no effect, since every send is synced"),
            (interval, _) => d.sync = SyncMode::Interval(interval),
        };
    "FileStoreSegmentSize", "64MiB", "The size to which the journal's segment files grow under load."
        => |d, v| d.segment_size = v.size(64 << 10..=1 << 30)?;
    "FileStoreRetentionDays", "forever", "Delete a segment this many days after its last record, once nothing in it can be resent, delivered or sent."
        => |d, v| d.retention = Some(Duration::from_secs(86_400) * v.number(0..=36_500)?);
    "FileLogPath", "none", "The folder for a log of the session's messages, in QuickFIX's format."
        => |d, v| d.log_folder = Some(v.path()?);
};

const VALIDATION: &[Key<SessionDraft>] = keys! {
    "UseDataDictionary", "Y", "Use a dictionary. Without one, only the structure of messages is checked."
        => |d, v| d.dictionaries.is_off = !v.flag()?;
    "ValidateIncomingMessage", "Y", "N validates nothing against the dictionary, which is then used only to find data fields. It also turns off `ValidateFieldsHaveValues` and `ValidateFieldsOutOfOrder`, unless they are set."
        => |d, v| match v.flag()? {
            true if d.dictionaries.is_off => v.warn("has no dictionary to validate against, since UseDataDictionary is off"),
            true => {}
            false => {
                d.dictionaries.skips_validation = true;
                d.settings.checks.values_present = false;
                d.settings.checks.section_order = false;
            }
        };
    "DataDictionary", "the standard one", "A QuickFIX XML dictionary, for FIX.4.0 to FIX.4.4. A bare standard name such as `FIX44.xml` means the [built-in one](quickfix.md#the-built-in-dictionaries) if there is no such file."
        => |d, v| d.dictionaries.plain = Some(NamedDictionary::read(v)?);
    "TransportDataDictionary", "the standard one", "The dictionary of FIXT.1.1 itself."
        => |d, v| d.dictionaries.transport = Some(NamedDictionary::read(v)?);
    "AppDataDictionary.<version>", "the standard one", "The application dictionary of a FIXT.1.1 session. A suffix names another version, or a CstmApplVerID. The value `standard` means the built-in dictionary."
        => |d, v| d.dictionaries.application.push((dictionary_key(v.suffix()), NamedDictionary::read(v)?));
    "ValidateFieldsOutOfOrder", "Y", "Reject a message that mixes header, body and trailer fields."
        => |d, v| d.settings.checks.section_order = v.flag()?;
    "ValidateFieldsHaveValues", "Y", "Reject an empty value."
        => |d, v| d.settings.checks.values_present = v.flag()?;
    "ValidateUserDefinedFields CheckUserDefinedFields", "Y", "Reject a tag of 5000 or above that the message's type does not define."
        => |d, v| d.settings.checks.user_defined_tags = v.flag()?;
    "AllowUnknownMsgFields AllowUnknownMessageFields", "N", "Accept a tag below 5000 that the message's type does not define."
        => |d, v| d.settings.checks.standard_tags = !v.flag()?;
    "AllowUnknownEnumValues", "inside groups on an initiator", "Y delivers a message with a value that the dictionary does not list, and warns once for each tag. N rejects the message, even if the value is inside a group. Outside groups, the value must always have the field's format."
        => |d, v| {
            d.settings.checks.listed_values = !v.flag()?;
            d.settings.checks.listed_values_in_groups = true
        };
    "FirstFieldInGroupIsDelimiter", "N", "The field after a group's count starts each entry, even if the dictionary lists another field first."
        => |d, v| d.settings.checks.first_field_delimits = v.flag()?;
    "ValidateUnorderedGroupFields", "N", "Reject a group entry whose fields are not in the dictionary's order."
        => |d, v| d.settings.checks.group_order = v.flag()?;
    "RejectInvalidMessage", "Y", "N processes a message that fails validation like a valid one. It logs a warning and sends no Reject."
        => |d, v| d.settings.rejects_invalid = v.flag()?;
    "RejectGarbledMessage", "N", "For a message with a correct BodyLength and CheckSum whose fields cannot be parsed. Y rejects it at once. N skips it, and rejects its resent copy."
        => |d, v| d.settings.rejects_garbled = v.flag()?;
    "CheckCompID", "Y", "Check SenderCompID and TargetCompID in every message, and in the reply to our Logon."
        => |d, v| d.settings.check_comp_id = v.flag()?;
    "MaxLatency", "120", "The most seconds by which SendingTime may differ from our clock."
        => |d, v| d.settings.max_latency = Some(v.seconds_or(d.settings.max_latency.unwrap_or_default())?);
    "CheckLatency", "Y", "N accepts any SendingTime."
        => |d, v| if !v.flag()? { d.settings.max_latency = None };
    "RequiresOrigSendingTime", "Y", "Reject a message with PossDupFlag and no OrigSendingTime."
        => |d, v| d.settings.requires_orig_sending_time = v.flag()?;
};

const THROTTLES: &[Key<SessionDraft>] = keys! {
    "SendRate", "none", "The most messages sent in a sliding window, such as `50/s`, `500/10s` or `1000/min`. Every message counts, but only application messages and resends wait."
        => |d, v| d.throttles.send_rate = Some(rate(v)?);
    "OverSendRate", "`hold`", "For a send over the rate. `hold` keeps it in the journal until the rate allows it, and `refuse` reports it to the strategy as refused. Replies are always held."
        => |d, v| d.throttles.refuses_excess = v.choice(&[("hold", false), ("refuse", true)])?;
    "ReceiveRate", "none", "The most application messages accepted from the peer, in the same format as `SendRate`."
        => |d, v| d.throttles.receive_rate = Some(rate(v)?);
    "OverReceiveRate", "`hold`", "For a message over the rate. `hold` stops reading until the rate allows it, `reject` answers with a BusinessMessageReject, and `disconnect` logs out. Messages that fill a gap are always held."
        => |d, v| d.throttles.over_receive_rate = v.choice(&[("hold", OverRateAction::Hold), ("reject", OverRateAction::Reject), ("disconnect", OverRateAction::Disconnect)])?;
    "ResendMaxAge", "none", "A resend gap-fills an application message that is older than this many seconds, so that a stale order does not reach the market."
        => |d, v| d.throttles.resend_max_age = Some(v.seconds()?);
    "ResendFilter", "`default`, if there is one", "The name of the program's hook that decides which application messages are resent, among those that `ResendMaxAge` allows."
        => |d, v| d.auth.hooks.resend_filter = Some(v.text()?);
};

/// Reads a port. A bad value for the other role only warns, since a file for both roles often has a placeholder there.
fn port(draft: &SessionDraft, role: Role, min: u16, value: &mut Value<'_>) -> ValueResult<Option<u16>> {
    match value.number(min..=u16::MAX) {
        Err(cause) if draft.settings.role != role => {
            value.ignore(&format!("the session's role does not use it, and it {cause}"));
            Ok(None)
        }
        port => port.map(Some),
    }
}

fn rate(value: &mut Value<'_>) -> ValueResult<Rate> {
    value.parsed("a rate such as 50/s, 500/10s or 1000/min, of at most a million messages", Rate::parse)
}

fn settings_for(value: &mut Value<'_>) -> ValueResult<Settings> {
    let expected = "FIX.4.0, FIX.4.1, FIX.4.2, FIX.4.3, FIX.4.4 or FIXT.1.1 (which carries FIX 5.0)";
    value
        .parsed(expected, |text| FixVersion::from_begin_string(text.to_ascii_uppercase().as_bytes()))
        .map(SessionDraft::default_settings)
}

fn msg_types(
    value: &mut Value<'_>,
    direction: Direction,
) -> ValueResult<Vec<(MsgType, Direction, Option<ApplVerId>)>> {
    value.list("message types, such as D or D@FIX.4.4", |item| {
        let (code, version) =
            item.split_once('@').map_or((item, None), |(code, version)| (code, Some(version)));
        let version = version.map_or(Some(None), |name| ApplVerId::from_name(name).map(Some))?;
        Some((MsgType::from_bytes(code.as_bytes())?, direction, version))
    })
}

fn precision(value: &mut Value<'_>, version: FixVersion) -> ValueResult<Precision> {
    use Precision::*;
    // QuickFIX counts digits, QuickFIX/J and /Go write MICROS, and QuickFIX/n writes Microsecond.
    const NAMES: [(&str, Precision); 4] =
        [("seconds", Seconds), ("milliseconds", Millis), ("microseconds", Micros), ("nanoseconds", Nanos)];
    let digits = value.parsed("0, 3, 6 or 9, or one of seconds, millis, micros and nanos", |text| {
        let word = text.to_ascii_lowercase();
        let by_name = NAMES.iter().position(|(name, _)| word.len() >= 4 && name.starts_with(&word));
        by_name.map(|index| 3 * index).or_else(|| text.parse().ok().filter(|digits| *digits <= 9))
    })?;
    if !digits.is_multiple_of(3) {
        value.warn(format!(
            "is rounded up to {}, since FIX has only 0, 3, 6 or 9 digits",
            digits.next_multiple_of(3)
        ));
    }
    Ok(if version < FixVersion::Fix42 { Seconds } else { NAMES[digits.div_ceil(3)].1 })
}

fn dictionary_key(suffix: &str) -> Option<DictionaryKey> {
    let key = ApplVerId::from_name(suffix)
        .map_or_else(|| DictionaryKey::Custom(suffix.to_owned()), DictionaryKey::Version);
    (!suffix.is_empty()).then_some(key)
}
