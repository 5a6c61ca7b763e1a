//! Every setting of a session.

use std::time::Duration;

use spinfix_codec::{MsgType, Precision};
use spinfix_dictionary::{ApplVerId, FixVersion};
use spinfix_journal::SyncMode;
use spinfix_session::{DictionaryKey, Direction, Readiness, Recovery, Role, Settings};

use super::dictionaries::Named;
use super::gateway::MAX_MESSAGE_SIZE;
use super::key::{Key, keys};
use super::session::Draft;
use super::value::{Parsed, Value};
use super::{addresses, auth, logon_fields, schedule, socket_keys, tls};
use crate::types::rate::{Excess, Rate};

/// In the order in which they are applied. BeginString comes first, since other defaults follow from it.
pub(super) const TOPICS: &[(&str, &[Key<Draft>])] = &[
    ("Session: identity", IDENTITY),
    ("Session: connection", CONNECTION),
    ("Session: keep-alive and load balancers", socket_keys::KEYS),
    ("Session: TLS", tls::KEYS),
    ("Session: Logon", LOGON),
    ("Session or account: Credentials", auth::CREDENTIALS),
    ("Session or account: Password policy", auth::POLICY),
    ("Session: who may log on", auth::ADMISSION),
    ("Session: password changes, signatures and ciphers", auth::PROOF),
    ("Session: sequence numbers and recovery", RECOVERY),
    ("Session: journal and message log", JOURNAL),
    ("Session: validation", VALIDATION),
    ("Session: throttles and stale messages", FLOW),
    ("Session: schedule", schedule::KEYS),
];

pub(super) const IDENTITY: &[Key<Draft>] = keys! {
    "BeginString", "required", "`FIX.4.0` to `FIX.4.4`, or `FIXT.1.1`. On an acceptor that authenticates, `*` stands for a session of each."
        => |d, v| d.settings = settings_for(v)?;
    "ConnectionType Role", "what the socket keys imply", "`acceptor` or `initiator`."
        => |d, v| d.set_role(v.choice(&[("acceptor", Role::Acceptor), ("initiator", Role::Initiator)])?);
    "SenderCompID", "required", "Our CompID."
        => |d, v| d.settings.identity.sender_comp_id = v.field()?;
    "TargetCompID", "required", "The peer's CompID."
        => |d, v| d.settings.identity.target_comp_id = v.field()?;
    "SenderSubID", "none", "Our SubID. Like the next three, it is sent in every header and is part of the session's identity."
        => |d, v| d.settings.identity.sender_sub_id = Some(v.field()?);
    "SenderLocationID", "none", "Our LocationID."
        => |d, v| d.settings.identity.sender_location_id = Some(v.field()?);
    "TargetSubID", "none", "The peer's SubID."
        => |d, v| d.settings.identity.target_sub_id = Some(v.field()?);
    "TargetLocationID", "none", "The peer's LocationID."
        => |d, v| d.settings.identity.target_location_id = Some(v.field()?);
    "AcceptorTemplate DynamicSessions", "N", "Y takes a missing `BeginString` or CompID for `*`. A `*` for any ID makes a [template](operations.md#templates), with or without this key."
        => |d, v| if v.flag()? && !d.settings.identity.is_template() {
            v.ignore("a session that names all its IDs serves only those; write * for each that may be any, and set a Password or a LogonAccount")
        };
    "SessionQualifier", "none", "Tells apart initiators that have the same identity."
        => |d, v| d.qualifier = Some(v.field()?);
    "Name SessionName", "`FIX.4.4:US->THEM`", "What logs and the program call the session."
        => |d, v| d.name = Some(v.text()?);
    "Strategy", "the only one, or `default`", "The strategy that gets the session's messages."
        => |d, v| d.strategy = Some(v.text()?);
    "DefaultApplVerID", "required for FIXT.1.1", "The version of our application messages, such as `FIX.5.0SP2` or `9`."
        => |d, v| match v.parsed("a version from FIX.4.0 to FIX.5.0SP2, or FIX.Latest", ApplVerId::from_name) {
            Err(_) if d.settings.identity.version != FixVersion::Fixt11 => v.ignore("it names no version, and only FIXT.1.1 needs one"),
            version => d.default_version = Some(version?),
        };
    "DefaultApplExtID", "none", "The extension pack of our application messages."
        => |d, v| d.settings.default_appl_ext_id = Some(v.number(0..=u32::MAX)?);
    "DefaultCstmApplVerID", "none", "The custom version of our application messages."
        => |d, v| d.settings.default_cstm_appl_ver_id = Some(v.field()?);
};

const CONNECTION: &[Key<Draft>] = keys! {
    "SocketAcceptPort", "required for an acceptor", "The port to listen on, which sessions may share. 0 takes any free one."
        => |d, v| d.accept_port = port(d, Role::Acceptor, 0, v)?;
    "SocketAcceptAddress SocketAcceptHost", "`0.0.0.0`", "The address to listen on, or a name of it."
        => |d, v| d.accept_address = addresses::local_if(d.settings.role == Role::Acceptor, v)?;
    "SocketConnectHost<n>", "required for an initiator", "The name or address to dial. Those numbered from 1 on are backups, tried in turn."
        => |d, v| d.host(v)?.0 = Some(v.text()?.trim_matches(['[', ']']).to_owned());
    "SocketConnectPort<n>", "required for an initiator", "The port to dial. A backup without one takes the first."
        => |d, v| d.host(v)?.1 = port(d, Role::Initiator, 1, v)?;
    "SocketConnectSourceHost SocketLocalHost", "any", "The address to dial from."
        => |d, v| d.source_address = addresses::local_if(d.settings.role == Role::Initiator, v)?;
    "SocketConnectSourcePort SocketLocalPort", "any", "The port to dial from."
        => |d, v| d.source_port = v.number(0..=u16::MAX)?;
    "SocketConnectTimeout SocketTimeout", "`LogonTimeout`", "Seconds that one address has to take the TCP connection. Then the next address or host is tried."
        => |d, v| d.connect_timeout = Some(v.seconds_or(Duration::ZERO)?).filter(|timeout| !timeout.is_zero());
    "ReconnectInterval", "1", "Seconds before dialling again. The wait doubles with each failure in a row. A list such as `3x5;15` gives the waits in turn: three of 5 seconds, and 15 from then on."
        => |d, v| match v.steps()? {
            Some(steps) => d.reconnect_steps = steps,
            None => d.reconnect_interval = v.seconds_or(d.reconnect_interval)?,
        };
    "MaxReconnectInterval", "8 × the first, up to 60", "The longest wait before dialling again."
        => |d, v| match d.reconnect_steps[..] {
            [] => d.max_reconnect_interval = Some(v.seconds()?),
            _ => v.ignore("ReconnectInterval lists every wait"),
        };
    "SocketNodelay SocketTcpNoDelay", "Y", "Send small writes at once."
        => |d, v| d.socket.nodelay = v.flag()?;
    "SocketSendBufferSize", "the host's", "The kernel's send buffer. 0 leaves it alone."
        => |d, v| d.socket.send_buffer_size = Some(v.size(0..=1 << 30)?).filter(|size| *size > 0);
    "SocketReceiveBufferSize", "the host's", "The kernel's receive buffer. 0 leaves it alone."
        => |d, v| d.socket.receive_buffer_size = Some(v.size(0..=1 << 30)?).filter(|size| *size > 0);
    "SocketDevice", "any", "The only network device to use, such as `eth1`."
        => |d, v| d.socket.device = Some(v.interface()?);
    "SocketBusyPoll", "the host's", "`SO_BUSY_POLL`, in microseconds. The sockets never block, so any value above 0 makes each read of a hot socket poll the device's queue once."
        => |d, v| d.socket.busy_poll = Some(Duration::from_micros(v.number(0..=1_000_000)?));
    "SocketTimestamps", "N", "Fill the kernel-to-strategy histogram. Messages that come in one read all count from the arrival of the last, so it understates a backlog."
        => |d, v| d.socket.timestamps = v.flag()?;
    "QueueWhileDown", "Y for an acceptor", "Keep a new send until the session is ready, and do not refuse it. Replies are kept either way."
        => |d, v| d.queues_while_down = Some(v.flag()?);
};

pub(super) const LOGON: &[Key<Draft>] = keys! {
    "HeartBtInt", "30", "The heartbeat interval that an initiator proposes, in seconds. 0 means no heartbeats."
        => |d, v| d.settings.heart_bt_int = v.number(0..=i32::MAX as u32)?;
    "MinHeartBtInt", "0", "The least interval that is agreed to."
        => |d, v| d.settings.allowed_heart_bt_int = v.number(0..=u32::MAX)?..=u32::MAX;
    "MaxHeartBtInt", "none", "The greatest interval that is agreed to."
        => |d, v| {
            let least = *d.settings.allowed_heart_bt_int.start();
            d.settings.allowed_heart_bt_int = least..=v.number(least..=u32::MAX)?
        };
    "LogonTimeout", "10", "Seconds for the peer's Logon to come."
        => |d, v| d.settings.logon_timeout = v.seconds_or(d.settings.logon_timeout)?;
    "LogoutTimeout", "2", "Seconds for the strategy to catch up before a Logout or a reset, and for the peer's Logout to come."
        => |d, v| d.settings.logout_timeout = v.seconds_or(d.settings.logout_timeout)?;
    "MaxMessageSize", "none", "The largest message that this session takes, announced in tag 383."
        => |d, v| d.settings.max_message_size = Some(v.size(128..=MAX_MESSAGE_SIZE)? as u32);
    "TestMessageIndicator", "none", "Announce a test (Y) or production (N) session in tag 464, and refuse a peer that says the other."
        => |d, v| d.settings.test_message_indicator = Some(v.flag()?);
    "SendMsgTypes", "none", "The types that we announce as sent in NoMsgTypes(384). `D@FIX.4.4` adds the type's default version."
        => |d, v| d.settings.msg_types.extend(msg_types(v, Direction::Send)?);
    "ReceiveMsgTypes", "none", "The types that we announce as received."
        => |d, v| d.settings.msg_types.extend(msg_types(v, Direction::Receive)?);
    "EnforceMsgTypes", "N", "Refuse a message, in either direction, whose type its receiver has left out of those that it announced."
        => |d, v| d.settings.enforce_msg_types = v.flag()?;
    "SendSessionStatus", "Y on FIXT.1.1", "Send SessionStatus(1409)."
        => |d, v| d.settings.send_session_status = v.flag()?;
    "LogonField.<tag>", "none", "One more field in our Logon, such as Text(58). A header field goes in the header, and a password is masked. A data field gets its length, and EncodedText(355) its MessageEncoding(347)."
        => |d, v| d.logon_fields.read_field(v)?;
    "LogonTag<n>", "none", "The same, as `tag=value`."
        => |d, v| d.logon_fields.read_tag(v)?;
    "HeaderField.<tag>", "none", "One more field in every header, unless the strategy sets it."
        => |d, v| d.settings.header_fields.push(logon_fields::header_field(v)?);
    "EnableLastMsgSeqNumProcessed", "N", "Send LastMsgSeqNumProcessed(369) in every header. The `cme` signature turns it on."
        => |d, v| d.settings.send_last_processed = v.flag()?;
    "ReadyDelay", "none", "Seconds to wait, once the Logons have left no gap, before the session is ready."
        => |d, v| d.settings.readiness = Readiness::Delay(v.seconds()?);
    "ReadyAfterTestRequest", "N", "Be ready only when the peer has answered a TestRequest. It replaces `ReadyDelay`."
        => |d, v| if v.flag()? { d.settings.readiness = Readiness::TestRequest };
    "SendBeforeReady", "N", "Send application messages as soon as our Logon is out."
        => |d, v| d.settings.send_before_ready = v.flag()?;
    "MillisecondsInTimeStamp", "Y from FIX.4.2 on", "N sends SendingTime in whole seconds."
        => |d, v| if !v.flag()? { d.settings.precision = Precision::Seconds };
    "TimestampPrecision", "3 from FIX.4.2 on", "The digits of a second in SendingTime: 0, 3, 6 or 9, or a word such as `MICROS`. Older versions always get 0."
        => |d, v| d.settings.precision = precision(v, d.settings.identity.version)?;
};

const RECOVERY: &[Key<Draft>] = keys! {
    "ResetOnLogon", "N", "Start both sequences again at every Logon."
        => |d, v| d.settings.reset_on_logon = v.flag()?;
    "ResetOnLogout", "N", "Start both sequences again after every Logout."
        => |d, v| d.settings.reset_on_logout = v.flag()?;
    "ResetOnDisconnect", "N", "Start both sequences again whenever a logged-on connection ends."
        => |d, v| d.settings.reset_on_disconnect = v.flag()?;
    "ClosedResendInterval", "N", "A ResendRequest names the last missing number, and not 0 for all that follow."
        => |d, v| if v.flag()? { d.settings.recovery = Recovery::Chunks(u32::MAX.into()) };
    "ResendRequestChunkSize MaxMessagesInResendRequest", "0", "Ask for at most this many messages at a time. 0 asks for all."
        => |d, v| if let size @ 1.. = v.number(0..=u64::from(u32::MAX))? { d.settings.recovery = Recovery::Chunks(size) };
    "SendResendRequests", "Y", "N ends the connection at a gap, for venues that do not resend."
        => |d, v| if !v.flag()? { d.settings.recovery = Recovery::None };
    "EnableNextExpectedMsgSeqNum SendNextExpectedMsgSeqNum", "N", "Send tag 789, and resend unasked what the peer's says that it lacks."
        => |d, v| d.settings.next_expected = v.flag()?;
    "RecoverBeforeLogout", "Y if a setting resets the numbers", "Ask for a gap that a Logout shows before confirming it, and not at the next Logon."
        => |d, v| d.settings.recover_before_logout = v.flag()?;
    "ResendSessionLevelRejects", "N", "Repeat Rejects in a resend."
        => |d, v| d.settings.resend_rejects = v.flag()?;
};

const JOURNAL: &[Key<Draft>] = keys! {
    "FileStorePath", "`store`", "The folder in which each session has a folder for its journal."
        => |d, v| d.store = v.path()?;
    "PersistMessages", "Y", "N stores numbers only, as for market data: every resend is a gap fill, and a crash loses the messages that the strategy had not finished."
        => |d, v| d.persists_messages = v.flag()?;
    "FileStoreSync", "N", "Y holds every send and delivery until it is on the disk. Only a message with a password is delivered sooner."
        => |d, v| if v.flag()? { d.sync = SyncMode::Always };
    "FileStoreSyncInterval", "none", "Seconds between forcing the journal to the disk, without holding anything."
        => |d, v| match (v.seconds()?, d.sync) {
            (_, SyncMode::Always) => v.warning = Some("has no effect, since every send is synced".into()),
            (interval, _) => d.sync = SyncMode::Interval(interval),
        };
    "FileStoreSegmentSize", "64MiB", "The size to which the journal's files grow under load."
        => |d, v| d.segment_size = v.size(64 << 10..=1 << 30)?;
    "FileStoreRetentionDays", "for ever", "Delete a journal file this many days after its last record, once nothing in it can be resent, delivered or sent."
        => |d, v| d.retention = Some(Duration::from_secs(86_400) * v.number(0..=36_500)?);
    "FileLogPath", "none", "The folder for a log of the session's messages, in QuickFIX's form."
        => |d, v| d.log_folder = Some(v.path()?);
};

const VALIDATION: &[Key<Draft>] = keys! {
    "UseDataDictionary", "Y", "Use a dictionary. Without one, only the structure of messages is checked."
        => |d, v| d.dictionaries.is_off = !v.flag()?;
    "ValidateIncomingMessage", "Y", "N validates nothing against the dictionary, which then only tells which fields are data. It also turns `ValidateFieldsHaveValues` and `ValidateFieldsOutOfOrder` off, unless they are set."
        => |d, v| match v.flag()? {
            true if d.dictionaries.is_off => v.warning = Some("has no dictionary to validate against, since UseDataDictionary is off".into()),
            true => {}
            false => {
                d.dictionaries.skips_validation = true;
                d.settings.checks.values_present = false;
                d.settings.checks.section_order = false;
            }
        };
    "DataDictionary", "the standard one", "A QuickFIX XML dictionary, for FIX.4.0 to FIX.4.4. A bare standard name such as `FIX44.xml` means the [built-in one](quickfix.md#the-built-in-dictionaries) if there is no such file."
        => |d, v| d.dictionaries.plain = Some(Named::read(v)?);
    "TransportDataDictionary", "the standard one", "The dictionary of FIXT.1.1 itself."
        => |d, v| d.dictionaries.transport = Some(Named::read(v)?);
    "AppDataDictionary.<version>", "the standard one", "The application dictionary of FIXT.1.1. A suffix names another version, or a CstmApplVerID. The value `standard` is the built-in one."
        => |d, v| d.dictionaries.application.push((dictionary_key(v.suffix), Named::read(v)?));
    "ValidateFieldsOutOfOrder", "Y", "Reject a message that mixes header, body and trailer."
        => |d, v| d.settings.checks.section_order = v.flag()?;
    "ValidateFieldsHaveValues", "Y", "Reject an empty value."
        => |d, v| d.settings.checks.values_present = v.flag()?;
    "ValidateUserDefinedFields CheckUserDefinedFields", "Y", "Reject a tag from 5000 on that the message's type does not define."
        => |d, v| d.settings.checks.user_defined_tags = v.flag()?;
    "AllowUnknownMsgFields AllowUnknownMessageFields", "N", "Accept a tag below 5000 that the message's type does not define."
        => |d, v| d.settings.checks.standard_tags = !v.flag()?;
    "AllowUnknownEnumValues", "inside groups on an initiator", "Y delivers a message with a value that the dictionary does not list, and warns once for each tag. N rejects it, also inside a group. Outside groups the value must have the field's format either way."
        => |d, v| (d.settings.checks.listed_values, d.settings.checks.listed_values_in_groups) = (!v.flag()?, true);
    "FirstFieldInGroupIsDelimiter", "N", "The field that follows a group's count opens each entry, even if the dictionary puts another first."
        => |d, v| d.settings.checks.first_field_delimits = v.flag()?;
    "ValidateUnorderedGroupFields", "N", "Reject a group's entry whose fields are not in the dictionary's order."
        => |d, v| d.settings.checks.group_order = v.flag()?;
    "RejectInvalidMessage", "Y", "N takes a message that fails validation like any other, with a warning in the log and no Reject."
        => |d, v| d.settings.rejects_invalid = v.flag()?;
    "RejectGarbledMessage", "N", "Y rejects at once a message whose BodyLength and CheckSum are right and whose fields cannot be parsed. N skips it, and rejects its resent copy."
        => |d, v| d.settings.rejects_garbled = v.flag()?;
    "CheckCompID", "Y", "Check SenderCompID and TargetCompID in every message, and in the reply to our Logon."
        => |d, v| d.settings.check_comp_id = v.flag()?;
    "MaxLatency", "120", "Seconds that SendingTime may be from our clock."
        => |d, v| d.settings.max_latency = Some(v.seconds_or(d.settings.max_latency.unwrap_or_default())?);
    "CheckLatency", "Y", "N accepts any SendingTime."
        => |d, v| if !v.flag()? { d.settings.max_latency = None };
    "RequiresOrigSendingTime", "Y", "Reject a message with PossDupFlag and no OrigSendingTime."
        => |d, v| d.settings.requires_orig_sending_time = v.flag()?;
};

const FLOW: &[Key<Draft>] = keys! {
    "SendRate", "none", "The most messages that leave in any stretch of a given length, such as `50/s`, `500/10s` or `1000/min`. All count, and only application messages and resends wait."
        => |d, v| d.throttles.send_rate = Some(rate(v)?);
    "OverSendRate", "`hold`", "`hold` keeps a send in the journal until its turn, and `refuse` gives it back to the strategy. Replies are held either way."
        => |d, v| d.throttles.refuses_excess = v.choice(&[("hold", false), ("refuse", true)])?;
    "ReceiveRate", "none", "The most application messages that are taken from the peer, in the same form."
        => |d, v| d.throttles.receive_rate = Some(rate(v)?);
    "OverReceiveRate", "`hold`", "`hold` stops reading until a message's turn, `reject` answers it with a BusinessMessageReject, and `disconnect` logs out. What recovery brings is held either way."
        => |d, v| d.throttles.over_receive_rate = v.choice(&[("hold", Excess::Hold), ("reject", Excess::Reject), ("disconnect", Excess::Disconnect)])?;
    "ResendMaxAge", "none", "Seconds after which a resend gap-fills an application message, so that a stale order does not reach the market."
        => |d, v| d.throttles.resend_max_age = Some(v.seconds()?);
    "ResendFilter", "`default`, if there is one", "The program's hook that decides which of the others a resend repeats."
        => |d, v| d.auth.hooks.resend_filter = Some(v.text()?);
};

/// A file for both roles often has a placeholder for the port that a session does not use.
fn port(draft: &Draft, role: Role, least: u16, value: &mut Value<'_>) -> Parsed<Option<u16>> {
    match value.number(least..=u16::MAX) {
        Err(cause) if draft.settings.role != role => {
            value.ignore(&format!("the session's role does not use it, and it {cause}"));
            Ok(None)
        }
        port => port.map(Some),
    }
}

fn rate(value: &mut Value<'_>) -> Parsed<Rate> {
    value.parsed("a rate such as 50/s, 500/10s or 1000/min, of at most a million messages", Rate::parse)
}

fn settings_for(value: &mut Value<'_>) -> Parsed<Settings> {
    let expected = "FIX.4.0, FIX.4.1, FIX.4.2, FIX.4.3, FIX.4.4 or FIXT.1.1 (which carries FIX 5.0)";
    value
        .parsed(expected, |text| FixVersion::from_begin_string(text.to_ascii_uppercase().as_bytes()))
        .map(Draft::settings)
}

fn msg_types(
    value: &mut Value<'_>,
    direction: Direction,
) -> Parsed<Vec<(MsgType, Direction, Option<ApplVerId>)>> {
    value.list("message types, such as D or D@FIX.4.4", |item| {
        let (code, version) =
            item.split_once('@').map_or((item, None), |(code, version)| (code, Some(version)));
        let version = version.map_or(Some(None), |name| ApplVerId::from_name(name).map(Some))?;
        Some((MsgType::from_bytes(code.as_bytes())?, direction, version))
    })
}

fn precision(value: &mut Value<'_>, version: FixVersion) -> Parsed<Precision> {
    use Precision::*;
    // QuickFIX counts digits, QuickFIX/J and /Go write MICROS, and QuickFIX/n writes Microsecond.
    const NAMES: [(&str, Precision); 4] =
        [("seconds", Seconds), ("milliseconds", Millis), ("microseconds", Micros), ("nanoseconds", Nanos)];
    let digits = value.parsed("0, 3, 6 or 9, or one of seconds, millis, micros and nanos", |text| {
        let word = text.to_ascii_lowercase();
        let by_name = NAMES.iter().position(|(name, _)| word.len() >= 4 && name.starts_with(&word));
        by_name.map(|place| 3 * place).or_else(|| text.parse().ok().filter(|digits| *digits <= 9))
    })?;
    if !digits.is_multiple_of(3) {
        value.warning = Some(format!(
            "is taken as {}, since FIX has only 0, 3, 6 or 9 digits",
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
