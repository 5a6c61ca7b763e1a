//! What a seed chooses before the run starts: the configuration of both nodes, the load, and the kinds of fault.

use std::fmt::{self, Write};
use std::path::Path;
use std::time::Duration;

use spinfix_dictionary::FixVersion::{self, *};

use super::coverage::Case;
use super::fault::Fault;
use super::node_id::NodeId;
use super::rng::Rng;

/// More than all the stalls of a run together, so that only a large clock jump exceeds it.
pub(super) const MAX_LATENCY: Duration = Duration::from_secs(600);

const VERSIONS: [(FixVersion, Case); 7] = [
    (Fix40, Case::Fix40),
    (Fix41, Case::Fix41),
    (Fix42, Case::Fix42),
    (Fix43, Case::Fix43),
    (Fix44, Case::Fix44),
    (Fix44, Case::Fix44),
    (Fixt11, Case::Fixt11),
];
const SYNC_MODES: [(&str, Case); 4] = [
    ("", Case::SyncNever),
    ("", Case::SyncNever),
    ("file_store_sync_interval = 0.001", Case::SyncByInterval),
    ("file_store_sync = true", Case::SyncAlways),
];
const RESETS: [(&str, Case); 3] = [
    ("reset_on_logon = true", Case::ResetOnLogon),
    ("reset_on_disconnect = true", Case::ResetOnDisconnect),
    ("reset_on_logout = true", Case::ResetOnLogout),
];

/// A run begins at 12:00:00, so each of these resets once, a few seconds into the run.
const SCHEDULES: [(&str, Case); 5] = [
    ("start_time = '12:00:01'\nend_time = '12:00:01'", Case::ResetAtStartTime),
    ("start_time = '12:00:02'\nend_time = '12:00:02'", Case::ResetAtStartTime),
    ("start_time = '12:00:05'\nend_time = '12:00:05'", Case::ResetAtStartTime),
    ("start_time = '12:00:03'\nend_time = '12:00:02'", Case::ResetAtStartTime),
    ("reset_time = '12:00:02'", Case::ResetAtResetTime),
];
/// It allows only the value 1 in Side(54), so any other value makes a message invalid.
const DICTIONARY: &str = "<fix major='4' minor='MINOR'>
    <header>
        <field name='BeginString'/><field name='BodyLength'/><field name='MsgType'/><field name='MsgSeqNum'/>
        <field name='SenderCompID'/><field name='TargetCompID'/><field name='SendingTime'/>
        <field name='PossDupFlag'/><field name='PossResend'/><field name='OrigSendingTime'/>
    </header>
    <trailer><field name='CheckSum'/></trailer>
    <messages>
        <message name='Order' msgtype='D' msgcat='app'>
            <field name='Text' required='Y'/><field name='Side'/><field name='Padding'/>
        </message>
        <message name='Report' msgtype='8' msgcat='app'>
            <field name='Text' required='Y'/><field name='Side'/><field name='Padding'/>
        </message>
    </messages>
    <fields>
        <field number='8' name='BeginString' type='STRING'/><field number='9' name='BodyLength' type='INT'/>
        <field number='10' name='CheckSum' type='STRING'/><field number='34' name='MsgSeqNum' type='INT'/>
        <field number='35' name='MsgType' type='STRING'/><field number='43' name='PossDupFlag' type='BOOLEAN'/>
        <field number='49' name='SenderCompID' type='STRING'/><field number='52' name='SendingTime' type='STRING'/>
        <field number='54' name='Side' type='CHAR'><value enum='1' description='BUY'/></field>
        <field number='56' name='TargetCompID' type='STRING'/><field number='58' name='Text' type='STRING'/>
        <field number='97' name='PossResend' type='BOOLEAN'/>
        <field number='122' name='OrigSendingTime' type='STRING'/><field number='5000' name='Padding' type='STRING'/>
    </fields>
</fix>";

pub(super) struct Scenario {
    pub(super) version: FixVersion,
    pub(super) nodes: [NodeSettings; 2],
    pub(super) resets_by_setting: bool,
    pub(super) resets_by_schedule: bool,
    /// If so, the strategies send some invalid messages.
    pub(super) has_dictionary: bool,
    /// Only some of the kinds, so that the disruptive ones do not always hide the effects of the others.
    pub(super) faults: Vec<Fault>,
    pub(super) rounds: usize,
    pub(super) rounds_per_fault: usize,
    /// How many orders each strategy sends at the start.
    pub(super) first_burst: usize,
    pub(super) rounds_per_burst: usize,
    pub(super) max_burst: usize,
    pub(super) max_padding: usize,
    /// How many bytes a connection holds in each direction.
    pub(super) pipe_capacity: usize,
    pub(super) covered_settings: Vec<Case>,
}

pub(super) struct NodeSettings {
    pub(super) is_inline: bool,
    /// `FileStoreSync=Y`.
    pub(super) syncs_always: bool,
    pub(super) queues_while_down: bool,
    /// Lines of TOML for the node's session.
    keys: Vec<&'static str>,
}

impl Scenario {
    pub(super) fn random(rng: &mut Rng) -> Self {
        let (version, case) = rng.pick(&VERSIONS);
        let mut covered_settings = vec![case];
        let uses_789 = version >= Fix44 && rng.one_in(2);
        let mut nodes = NodeId::BOTH.map(|_| NodeSettings::random(rng, uses_789, &mut covered_settings));
        let resets_by_setting = rng.one_in(4);
        if resets_by_setting {
            // FIX.4.0 cannot announce a reset, so both nodes must reset, and on an event that both see.
            let (key, case) = rng.pick(if version == Fix40 { &RESETS[..2] } else { &RESETS });
            covered_settings.push(case);
            let resetting =
                if version == Fix40 { &NodeId::BOTH } else { random_nodes(rng, &mut covered_settings) };
            for node in resetting {
                nodes[*node].keys.push(key);
            }
        }
        let resets_by_schedule = rng.one_in(5);
        if resets_by_schedule {
            for node in random_nodes(rng, &mut covered_settings) {
                let (keys, case) = rng.pick(&SCHEDULES);
                covered_settings.push(case);
                nodes[*node].keys.push(keys);
            }
        }
        // Enough data to fill journal segments, gap queues and the session's output buffer.
        let is_heavy_load = rng.one_in(12);
        Self {
            version,
            nodes,
            resets_by_setting,
            resets_by_schedule,
            has_dictionary: version != Fixt11 && rng.one_in(3),
            faults: Fault::ALL.into_iter().filter(|_| rng.one_in(3)).chain([Fault::Cut]).collect(),
            rounds: rng.in_range(30..=200),
            rounds_per_fault: rng.pick(&[6, 12, 25]),
            first_burst: 0,
            rounds_per_burst: rng.pick(&[6, 12, 25]),
            max_burst: if is_heavy_load { 24 } else { 3 },
            max_padding: if is_heavy_load { 3000 } else { 0 },
            pipe_capacity: rng.pick(if is_heavy_load {
                &[4000, 30_000, 1 << 20]
            } else {
                &[150, 1000, 1 << 20]
            }),
            covered_settings,
        }
    }

    /// Whether a Logon can announce a reset. FIX.4.0 has no ResetSeqNumFlag(141).
    pub(super) fn has_reset_flag(&self) -> bool {
        self.version > Fix40
    }

    /// The node's configuration. If that names a dictionary, this also writes the dictionary, beside the store.
    pub(super) fn toml(&self, node: NodeId, store: &Path) -> String {
        let dictionary = if self.has_dictionary {
            let path = store.with_extension("xml");
            let minor = &self.version.as_str()["FIX.4.".len()..];
            std::fs::create_dir_all(store).unwrap();
            std::fs::write(&path, DICTIONARY.replace("MINOR", minor)).unwrap();
            format!("data_dictionary = '{}'", path.display())
        } else {
            "use_data_dictionary = false".into()
        };
        let mut text = format!(
            "[gateway]
             message_size_limit = 4096
             field_limit = 64
             gap_queue_limit = 4096
             unsent_limit = 4096
             pending_connection_limit = 1
             stalled_peer_timeout = 2
             spare_sessions = 0
             [[session]]
             begin_string = '{}'
             file_store_path = '{}'
             file_store_segment_size = 65536
             {dictionary}
             logon_timeout = 1.5
             logout_timeout = 0.7
             max_latency = {}
             queue_while_down = {}\n",
            self.version,
            store.display(),
            MAX_LATENCY.as_secs(),
            self.nodes[node].queues_while_down,
        );
        let role: &[&str] = match node {
            NodeId::Initiator => &[
                "role = 'initiator'\nsender_comp_id = 'I'\ntarget_comp_id = 'A'",
                "socket_connect_host = '127.0.0.1'\nsocket_connect_port = 1",
                "heart_bt_int = 1\nreconnect_interval = 0.05",
            ],
            NodeId::Acceptor => {
                &["role = 'acceptor'\nsender_comp_id = 'A'\ntarget_comp_id = 'I'\nsocket_accept_port = 1"]
            }
        };
        let application = (self.version == Fixt11).then_some(&"default_appl_ver_id = 'FIX.5.0SP2'");
        for key in role.iter().chain(application).chain(&self.nodes[node].keys) {
            writeln!(text, "{key}").unwrap();
        }
        text
    }
}

/// Chooses which nodes get a setting that resets.
fn random_nodes(rng: &mut Rng, covered: &mut Vec<Case>) -> &'static [NodeId] {
    let (nodes, case) = rng.pick(&[
        (&[NodeId::Initiator][..], Case::InitiatorResetsAlone),
        (&[NodeId::Acceptor], Case::AcceptorResetsAlone),
        (&NodeId::BOTH, Case::BothReset),
    ]);
    covered.push(case);
    nodes
}

impl NodeSettings {
    fn random(rng: &mut Rng, uses_789: bool, covered: &mut Vec<Case>) -> Self {
        let (sync, sync_case) = rng.pick(&SYNC_MODES);
        let is_inline = rng.one_in(2);
        covered.extend([sync_case, if is_inline { Case::Inline } else { Case::Polled }]);
        let recovery = match rng.below(10) {
            0 => "send_resend_requests = false",
            1 => "resend_request_chunk_size = 1",
            2 | 3 => "resend_request_chunk_size = 4",
            _ => "",
        };
        let readiness = rng.pick(&["", "", "ready_delay = 0.3", "ready_after_test_request = true"]);
        let switches = [
            ("enable_next_expected_msg_seq_num = true", uses_789 && !rng.one_in(6)),
            ("send_before_ready = true", rng.one_in(6)),
            ("recover_before_logout = true", rng.one_in(3)),
            ("resend_session_level_rejects = true", rng.one_in(4)),
        ];
        let switches = switches.into_iter().filter(|(_, is_on)| *is_on).map(|(key, _)| key);
        Self {
            is_inline,
            syncs_always: sync_case == Case::SyncAlways,
            queues_while_down: !rng.one_in(4),
            keys: [sync, recovery, readiness]
                .into_iter()
                .chain(switches)
                .filter(|key| !key.is_empty())
                .collect(),
        }
    }
}

impl fmt::Display for NodeSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let placement = if self.is_inline { "inline" } else { "polled" };
        write!(f, "{placement}, queue_while_down = {}, {}", self.queues_while_down, self.keys.join(", "))
    }
}
