//! The scenario that every venue's example runs.

use jiff::{Timestamp, ToSpan};
use spinfix_test_support::cli::frame::Frame;
use spinfix_test_support::cli::process::Process;

use crate::clock::Clock;
use crate::credentials::{API_SECRET, PASSWORD};
use crate::gateway::ExampleFolder;
use crate::mock::{Mock, seq_num};
use crate::rules::{Hours, Numbering, Recovery, Rules};

/// More than CME resends at once.
const LONG_GAP: u64 = 3000;

pub fn run(rules: &Rules) {
    let clock =
        Clock::new(just_before(rules.hours.as_ref().map_or("2027-07-07T14:00Z", |hours| hours.closes)));
    let mock = Mock::listen(rules, &clock);
    let folder = ExampleFolder::new(rules.example, &mock);
    let mut script = Script { rules, clock: &clock, gateway: folder.start(&clock), mock, folder, orders: 0 };
    script.start_period();
    script.reject_an_order();
    match (rules.numbering, rules.recovery) {
        (Numbering::PerConnection, Recovery::None) => script.reconnect_after_a_gap(),
        (Numbering::PerConnection, _) => script.reconnect_at_one(),
        _ => script.reconnect_and_recover(),
    }
    if rules.numbering != Numbering::Scheduled {
        script.be_logged_out_and_reset();
    }
    if let Some(hours) = &rules.hours {
        script.close_and_open(hours);
    }
    script.restart_in_the_next_period();
    script.finish();
}

fn time(text: &str) -> Timestamp {
    text.parse().unwrap()
}

fn just_before(text: &str) -> Timestamp {
    time(text) - 1.second()
}

struct Script<'a> {
    rules: &'a Rules,
    clock: &'a Clock,
    gateway: Process,
    mock: Mock<'a>,
    folder: ExampleFolder,
    orders: u32,
}

impl Script<'_> {
    /// The Logon must have number 1, no earlier order may be resent, and a new one must trade.
    fn start_period(&mut self) {
        self.mock.reset();
        assert_eq!(seq_num(&self.mock.accept()), 1);
        if self.rules.recovery != Recovery::None {
            self.mock.send("35=2|7=1|16=0|");
            self.mock.forget_received();
            self.mock.expect("35=4|34=1|36=2|123=Y");
        }
        self.trade();
    }

    fn trade(&mut self) {
        let id = self.new_id();
        if !self.rules.is_drop_copy {
            self.send_order(&id);
        }
        let report = self.report(&id);
        self.mock.send(&report);
        self.expect_printed(&id);
        self.synchronise();
    }

    fn reject_an_order(&mut self) {
        let id = self.new_id();
        let order = self.send_order(&id);
        let reject = self.fill_in(self.rules.reject, &id).replace("{seq}", order.get(34).unwrap());
        self.mock.send(&reject);
        self.expect_printed(reject.split_once('|').unwrap().1);
        self.synchronise();
    }

    /// The connection breaks with an order in flight. That order must not be resent after the reset.
    fn reconnect_at_one(&mut self) {
        let id = self.new_id();
        self.send_order(&id);
        self.mock.disconnect();
        self.start_period();
    }

    fn reconnect_after_a_gap(&mut self) {
        self.mock.skip(1);
        self.mock.send("35=0|");
        self.mock.expect("35=5");
        self.mock.disconnect();
        self.start_period();
        self.reconnect_at_one();
    }

    /// One break loses a fill among many messages, and a second loses an order.
    fn reconnect_and_recover(&mut self) {
        let id = self.new_id();
        let first = self.mock.next_out();
        self.mock.disconnect();
        self.mock.skip(LONG_GAP);
        let logon = self.mock.accept();
        assert!(seq_num(&logon) > 1 && !logon.has("141=Y"), "{logon:?}");
        let mut next = first;
        let end = self.mock.next_out();
        while next < first + LONG_GAP {
            let last = self.await_request(&logon, next).min(end - 1);
            if next == first {
                let report = self.report(&id);
                self.mock.resend(first, &report);
                next += 1;
            }
            self.mock.resend(next, &format!("35=4|36={}|123=Y|", last + 1));
            next = last + 1;
        }
        self.expect_printed(&id);
        self.trade();
        if !self.rules.is_drop_copy {
            self.recover_an_order();
        }
    }

    /// Returns the last number that the gateway wants, from `first` on.
    fn await_request(&mut self, logon: &Frame, first: u64) -> u64 {
        let Recovery::ResendRequest(limit) = self.rules.recovery else {
            assert!(logon.has(&format!("789={first}")), "{logon:?}");
            return u64::MAX;
        };
        let request = self.mock.expect(&format!("35=2|7={first}"));
        let last = request.get(16).unwrap().parse().ok().filter(|last| *last != 0).unwrap_or(u64::MAX);
        let count = last.min(self.mock.next_out() - 1) + 1 - first;
        assert!(limit.is_none_or(|limit| count <= limit), "{request:?}");
        last
    }

    fn recover_an_order(&mut self) {
        let id = self.new_id();
        self.send_order(&id);
        self.mock.forget_received();
        self.mock.disconnect();
        self.mock.accept();
        if self.rules.recovery != Recovery::NextExpected {
            self.mock.send(&format!("35=2|7={}|16=0|", self.mock.next_in()));
        }
        self.mock.expect(&format!("35=D|43=Y|11={id}|122"));
        self.mock.expect("35=4|123=Y");
        self.trade();
    }

    /// The venue resets before the scheduled time by our clock.
    fn be_logged_out_and_reset(&mut self) {
        self.mock.send("35=5|58=The session has ended|");
        self.mock.expect("35=5");
        self.mock.disconnect();
        self.start_period();
    }

    fn close_and_open(&mut self, hours: &Hours) {
        let is_pause = hours.opens != hours.closes;
        self.clock.set(if is_pause { just_before(hours.opens) } else { time(hours.opens) });
        self.mock.expect("35=5");
        self.mock.send("35=5|");
        self.mock.expect_close();
        if is_pause {
            let status = self.folder.status();
            assert!(status.contains("schedule"), "{status}");
            self.clock.set(time(hours.opens));
        }
        self.start_period();
    }

    /// The gateway is killed, and is down while the venue resets.
    fn restart_in_the_next_period(&mut self) {
        self.gateway.kill();
        self.mock.disconnect();
        self.clock
            .set(time(self.rules.hours.as_ref().map_or("2027-07-14T14:00Z", |hours| hours.next_period)));
        self.gateway = self.folder.start(self.clock);
        self.start_period();
    }

    fn finish(mut self) {
        self.gateway.signal(rustix::process::Signal::TERM);
        self.mock.expect("35=5");
        self.mock.send("35=5|");
        self.mock.expect_close();
        let ended = self.gateway.finish();
        let dump = self.folder.dump();
        assert_eq!(ended.code, Some(0), "{ended:?}");
        assert!(dump.contains("35=A"), "{dump}");
        for text in [dump, ended.stdout, ended.stderr] {
            assert!(!text.contains(PASSWORD) && !text.contains(API_SECRET), "{text}");
        }
    }

    /// Checks that the gateway has sent nothing else, such as a Reject.
    fn synchronise(&mut self) {
        self.mock.send("35=1|112=SYNC|");
        self.mock.expect("35=0|112=SYNC");
    }

    fn new_id(&mut self) -> String {
        self.orders += 1;
        format!("00000000-0000-4000-8000-{:012}", self.orders)
    }

    fn send_order(&mut self, id: &str) -> Frame {
        let order = self.fill_in(self.rules.order, id);
        self.gateway.write_line(&order);
        let sent = self.mock.expect(&order);
        assert_eq!(sent.get(43), None);
        sent
    }

    fn report(&self, id: &str) -> String {
        let report = self.fill_in(self.rules.report, id);
        if !self.rules.is_drop_copy {
            return report;
        }
        let copy = format!("<RTRF>{:?}</RTRF>", Frame::seal(self.rules.begin_string, &report));
        format!("35=n|212={}|213={copy}|", copy.len())
    }

    fn fill_in(&self, template: &str, id: &str) -> String {
        template.replace("{id}", id).replace("{now}", &self.mock.time())
    }

    /// A kill may come before a printed message is acknowledged, so that message may be printed again.
    #[track_caller]
    fn expect_printed(&mut self, text: &str) {
        let mut line = self.gateway.read_line();
        while line.starts_with("redelivered ") {
            line = self.gateway.read_line();
        }
        assert!(line.starts_with("8=FIX") && line.contains(text), "expected {text}, and it printed {line}");
    }
}
