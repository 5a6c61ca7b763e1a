//! What a seed settles before its run: both configurations, the load, and the faults that can come.

use std::fmt::Write;
use std::path::Path;
use std::time::Duration;

use spinfix_dictionary::FixVersion::{self, *};

use super::dice::Dice;
use super::faults::Fault;
use super::tally::Seen;
use super::world::Who;

/// Above anything that stalls add up to, so that only a large jump of a clock passes it.
pub(super) const MAX_LATENCY: Duration = Duration::from_secs(600);

const VERSIONS: [(FixVersion, Seen); 7] = [
    (Fix40, Seen::Fix40),
    (Fix41, Seen::Fix41),
    (Fix42, Seen::Fix42),
    (Fix43, Seen::Fix43),
    (Fix44, Seen::Fix44),
    (Fix44, Seen::Fix44),
    (Fixt11, Seen::Fixt11),
];
const SYNC_MODES: [(&str, Seen); 4] = [
    ("", Seen::SyncNever),
    ("", Seen::SyncNever),
    ("file_store_sync_interval = 0.001", Seen::SyncByInterval),
    ("file_store_sync = true", Seen::SyncAlways),
];
const RESETS: [(&str, Seen); 3] = [
    ("reset_on_logon = true", Seen::ResetOnLogon),
    ("reset_on_disconnect = true", Seen::ResetOnDisconnect),
    ("reset_on_logout = true", Seen::ResetOnLogout),
];

/// Each resets once in a run, at the given second after its start.
const SCHEDULES: [(&str, Seen); 5] = [
    ("start_time = '12:00:01'\nend_time = '12:00:01'", Seen::ResetAtStartTime),
    ("start_time = '12:00:02'\nend_time = '12:00:02'", Seen::ResetAtStartTime),
    ("start_time = '12:00:05'\nend_time = '12:00:05'", Seen::ResetAtStartTime),
    ("start_time = '12:00:03'\nend_time = '12:00:02'", Seen::ResetAtStartTime),
    ("reset_time = '12:00:02'", Seen::ResetAtResetTime),
];
/// Side(54) has the one value 1, so any other makes a message invalid.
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

pub(super) struct Plan {
    pub(super) version: FixVersion,
    pub(super) sides: [SidePlan; 2],
    pub(super) resets_by_setting: bool,
    pub(super) resets_by_schedule: bool,
    /// With one, some messages are invalid.
    pub(super) has_dictionary: bool,
    /// Each seed has only some kinds, so that a rare one is not always drowned by the others.
    pub(super) faults: Vec<Fault>,
    pub(super) rounds: usize,
    pub(super) rounds_per_fault: usize,
    /// How many orders each side begins with.
    pub(super) first_burst: usize,
    pub(super) rounds_per_burst: usize,
    pub(super) largest_burst: usize,
    pub(super) largest_padding: usize,
    /// What a connection holds in each direction.
    pub(super) pipe_capacity: usize,
    pub(super) settings_seen: Vec<Seen>,
}

pub(super) struct SidePlan {
    pub(super) is_inline: bool,
    pub(super) syncs_first: bool,
    pub(super) queues_while_down: bool,
    /// Lines of TOML for its session.
    pub(super) keys: Vec<&'static str>,
}

impl Plan {
    pub(super) fn draw(dice: &mut Dice) -> Self {
        let (version, seen) = dice.pick(&VERSIONS);
        let mut settings_seen = vec![seen];
        let uses_789 = version >= Fix44 && dice.one_in(2);
        let mut sides = Who::BOTH.map(|_| SidePlan::draw(dice, uses_789, &mut settings_seen));
        let resets_by_setting = dice.one_in(4);
        if resets_by_setting {
            // FIX.4.0 cannot announce a reset, so both sides must make it at a moment that both see.
            let (key, seen) = dice.pick(if version == Fix40 { &RESETS[..2] } else { &RESETS });
            settings_seen.push(seen);
            let resetting = if version == Fix40 { &Who::BOTH } else { draw_sides(dice, &mut settings_seen) };
            resetting.iter().for_each(|who| sides[*who].keys.push(key));
        }
        let resets_by_schedule = dice.one_in(5);
        if resets_by_schedule {
            for who in draw_sides(dice, &mut settings_seen) {
                let (keys, seen) = dice.pick(&SCHEDULES);
                settings_seen.push(seen);
                sides[*who].keys.push(keys);
            }
        }
        // Enough to fill segments, gap queues and the session's output.
        let is_bulky = dice.one_in(12);
        Self {
            version,
            sides,
            resets_by_setting,
            resets_by_schedule,
            has_dictionary: version != Fixt11 && dice.one_in(3),
            faults: Fault::ALL.into_iter().filter(|_| dice.one_in(3)).chain([Fault::Cut]).collect(),
            rounds: dice.within(30..=200),
            rounds_per_fault: dice.pick(&[6, 12, 25]),
            first_burst: 0,
            rounds_per_burst: dice.pick(&[6, 12, 25]),
            largest_burst: if is_bulky { 24 } else { 3 },
            largest_padding: if is_bulky { 3000 } else { 0 },
            pipe_capacity: dice.pick(if is_bulky { &[4000, 30_000, 1 << 20] } else { &[150, 1000, 1 << 20] }),
            settings_seen,
        }
    }

    /// Also writes the dictionary that it names, beside the store.
    pub(super) fn toml(&self, who: Who, store: &Path) -> String {
        let dictionary = if self.has_dictionary {
            let (path, minor) = (store.with_extension("xml"), &self.version.as_str()["FIX.4.".len()..]);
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
            self.sides[who].queues_while_down,
        );
        let role: &[&str] = match who {
            Who::Initiator => &[
                "role = 'initiator'\nsender_comp_id = 'I'\ntarget_comp_id = 'A'",
                "socket_connect_host = '127.0.0.1'\nsocket_connect_port = 1",
                "heart_bt_int = 1\nreconnect_interval = 0.05",
            ],
            Who::Acceptor => {
                &["role = 'acceptor'\nsender_comp_id = 'A'\ntarget_comp_id = 'I'\nsocket_accept_port = 1"]
            }
        };
        let application = (self.version == Fixt11).then_some(&"default_appl_ver_id = 'FIX.5.0SP2'");
        for key in role.iter().chain(application).chain(&self.sides[who].keys) {
            writeln!(text, "{key}").unwrap();
        }
        text
    }
}

/// The sides that get a setting.
fn draw_sides(dice: &mut Dice, seen: &mut Vec<Seen>) -> &'static [Who] {
    let (sides, kind) = dice.pick(&[
        (&[Who::Initiator][..], Seen::InitiatorResetsAlone),
        (&[Who::Acceptor], Seen::AcceptorResetsAlone),
        (&Who::BOTH, Seen::BothReset),
    ]);
    seen.push(kind);
    sides
}

impl SidePlan {
    fn draw(dice: &mut Dice, uses_789: bool, seen: &mut Vec<Seen>) -> Self {
        let ((sync, sync_seen), is_inline) = (dice.pick(&SYNC_MODES), dice.one_in(2));
        seen.extend([sync_seen, if is_inline { Seen::Inline } else { Seen::Polled }]);
        let recovery = match dice.below(10) {
            0 => "send_resend_requests = false",
            1 => "resend_request_chunk_size = 1",
            2 | 3 => "resend_request_chunk_size = 4",
            _ => "",
        };
        let readiness = dice.pick(&["", "", "ready_delay = 0.3", "ready_after_test_request = true"]);
        let switches = [
            ("enable_next_expected_msg_seq_num = true", uses_789 && !dice.one_in(6)),
            ("send_before_ready = true", dice.one_in(6)),
            ("recover_before_logout = true", dice.one_in(3)),
            ("resend_session_level_rejects = true", dice.one_in(4)),
        ];
        let switches = switches.into_iter().filter(|(_, is_on)| *is_on).map(|(key, _)| key);
        Self {
            is_inline,
            syncs_first: sync_seen == Seen::SyncAlways,
            queues_while_down: !dice.one_in(4),
            keys: [sync, recovery, readiness]
                .into_iter()
                .chain(switches)
                .filter(|key| !key.is_empty())
                .collect(),
        }
    }
}
