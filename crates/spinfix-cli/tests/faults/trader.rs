//! A counterparty that recovers in both directions, and checks the gateway's promises on every message that it receives.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::{SocketAddr, TcpStream};

use spinfix_test_support::cli::client::{Client, TIME};
use spinfix_test_support::cli::frame::Frame;
use spinfix_test_support::cli::venue::Venue;

use crate::setup::FIX44;

const CHANGED_BY_A_RESEND: &[u32] = &[9, 10, 43, 52, 122];

#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub orders: usize,
    /// Orders that the gateway asked for again.
    pub orders_resent: usize,
    /// Fills that came with PossDupFlag(43).
    pub fills_resent: usize,
    /// Fills that came with PossResend(97), because their order was delivered again.
    pub redelivered: usize,
    /// Redelivered fills whose order had already been filled under an earlier sequence number.
    pub repeats: usize,
}

pub struct Trader {
    comp_id: String,
    client: Option<Client>,
    /// For each number that we have used, whether it was an order. An order's ClOrdID is its number.
    sent: Vec<bool>,
    next_in: u32,
    /// Whether this connection has asked for a resend. TCP loses nothing, so once is enough.
    has_requested_resend: bool,
    /// The first message seen under each of the gateway's numbers.
    seen: BTreeMap<u32, Frame>,
    /// The ExecID of each filled order, by ClOrdID.
    exec_ids: HashMap<u32, String>,
    used_exec_ids: HashSet<String>,
    pub counts: Counts,
}

impl Trader {
    pub fn new(comp_id: &str) -> Self {
        Self {
            comp_id: comp_id.into(),
            client: None,
            sent: Vec::new(),
            next_in: 1,
            has_requested_resend: false,
            seen: BTreeMap::new(),
            exec_ids: HashMap::new(),
            used_exec_ids: HashSet::new(),
            counts: Counts::default(),
        }
    }

    /// Returns whether the gateway accepted the Logon.
    pub fn log_on(&mut self, address: SocketAddr) -> bool {
        self.log_on_over(TcpStream::connect(address).unwrap())
    }

    /// Works with a gateway in either role, since an initiator reads our Logon only after it has sent its own.
    pub fn log_on_over(&mut self, stream: TcpStream) -> bool {
        self.client = Some(Client::over(stream, FIX44, &self.comp_id));
        self.has_requested_resend = false;
        self.send_admin("A", "98=0|108=600|");
        self.step().inspect(|answer| assert!(answer.has("35=A"), "{answer:?}")).is_some()
    }

    pub fn disconnect(&mut self) {
        self.client = None;
    }

    /// Sends `count` orders in one write.
    pub fn send_orders(&mut self, count: usize) {
        let first = self.next_out();
        self.sent.extend(std::iter::repeat_n(true, count));
        self.counts.orders += count;
        self.write((first..self.next_out()).map(|seq_num| self.order(seq_num, "")));
    }

    /// Sends orders, and waits until they and all earlier ones are filled.
    #[track_caller]
    pub fn trade(&mut self, count: usize) {
        if let Err(logout) = self.try_trade(count) {
            let open = self.counts.orders - self.exec_ids.len();
            panic!("the connection of {} ended with {open} orders open: {logout:?}", self.comp_id);
        }
    }

    /// If the connection ends first, the error has the gateway's Logout.
    pub fn try_trade(&mut self, count: usize) -> Result<(), Option<Frame>> {
        self.send_orders(count);
        while self.exec_ids.len() < self.counts.orders {
            match self.step() {
                Some(frame) if !frame.has("35=5") => {}
                ending => return Err(ending),
            }
        }
        Ok(())
    }

    pub fn log_out(&mut self) {
        self.send_admin("5", "");
        let last = std::iter::from_fn(|| self.step()).last();
        assert!(last.as_ref().is_some_and(|last| last.has("35=5")), "{last:?}");
        self.disconnect();
    }

    /// Receives and handles one message. Returns `None` once the connection has ended.
    pub fn step(&mut self) -> Option<Frame> {
        let frame = self.client.as_mut()?.receive()?;
        let seq_num = number(&frame, 34);
        let msg_type = frame.get(35).unwrap();
        let next = if msg_type == "4" { number(&frame, 36) } else { seq_num + 1 };
        match msg_type {
            "4" => self.check_gap_fill(&frame, seq_num..next),
            "0" | "2" | "5" | "8" | "A" => self.check_number(&frame, seq_num),
            _ => panic!("unexpected message {frame:?}"),
        }
        if seq_num > self.next_in && !std::mem::replace(&mut self.has_requested_resend, true) {
            self.send_admin("2", &format!("7={}|16=0|", self.next_in));
        }
        if msg_type == "2" {
            self.resend(number(&frame, 7));
        }
        if (seq_num..next).contains(&self.next_in) {
            self.next_in = next;
            if msg_type == "8" {
                self.record_fill(&frame);
            }
        }
        Some(frame)
    }

    /// Whatever was on the wire must be in the journal, which must have one message for each number.
    pub fn compare_with_journal(&self, venue: &Venue) {
        let dump = venue.command(&["journal", "dump", &format!("store/{FIX44}-VENUE-{}", self.comp_id)]);
        assert_eq!(dump.code, Some(0), "{}", dump.stderr);
        let sent = dump.stdout.lines().filter(|line| line.contains(" sent seq_num="));
        let stored: Vec<_> =
            sent.map(|line| line[line.find("8=FIX").unwrap()..].replace('|', "\x01")).collect();
        let stored: Vec<_> = stored.iter().map(|text| Frame::read(&mut text.as_bytes()).unwrap()).collect();
        assert!(stored.iter().zip(1..).all(|(frame, seq_num)| number(frame, 34) == seq_num));
        for (seq_num, frame) in &self.seen {
            let Some(stored) = stored.get(*seq_num as usize - 1) else { panic!("{frame:?} is not stored") };
            assert_same(stored, frame);
        }
    }

    fn check_number(&mut self, frame: &Frame, seq_num: u32) {
        if frame.get(43) == Some("Y") {
            self.counts.fills_resent += 1;
        } else {
            let highest = self.seen.keys().next_back().map_or(0, |highest| *highest).max(self.next_in - 1);
            assert!(seq_num > highest, "{frame:?} has no PossDupFlag, and {highest} has been used");
        }
        match self.seen.get(&seq_num) {
            Some(first) => assert_same(first, frame),
            None => _ = self.seen.insert(seq_num, frame.clone()),
        }
    }

    fn check_gap_fill(&self, frame: &Frame, covered: std::ops::Range<u32>) {
        assert!(frame.has("43=Y|123=Y"), "{frame:?}");
        let fill = self.seen.range(covered).find(|(_, seen)| seen.has("35=8"));
        assert_eq!(fill, None, "{frame:?} skips a fill");
    }

    /// Records a fill that has the expected sequence number.
    fn record_fill(&mut self, fill: &Frame) {
        let order = number(fill, 11);
        let exec_id = fill.get(17).unwrap();
        let is_marked = fill.get(97) == Some("Y");
        assert_eq!(self.sent.get(order as usize - 1), Some(&true), "{fill:?} answers no order");
        self.counts.redelivered += usize::from(is_marked);
        if let Some(first) = self.exec_ids.insert(order, exec_id.into()) {
            assert!(is_marked && first == exec_id, "{fill:?} duplicates the fill with ExecID {first}");
            self.counts.repeats += 1;
        } else {
            assert!(self.used_exec_ids.insert(exec_id.into()), "{fill:?} has another order's ExecID");
        }
    }

    fn resend(&mut self, begin: u32) {
        let mark = format!("43=Y|122={TIME}|");
        self.counts.orders_resent +=
            self.sent[begin as usize - 1..].iter().filter(|is_order| **is_order).count();
        self.write((begin..self.next_out()).map(|seq_num| match self.sent[seq_num as usize - 1] {
            true => self.order(seq_num, &mark),
            false => self.client().frame(seq_num, "4", &format!("{mark}123=Y|36={}|", seq_num + 1)),
        }));
    }

    fn order(&self, seq_num: u32, mark: &str) -> Frame {
        self.client().frame(seq_num, "D", &(mark.to_owned() + &self.client().order(&seq_num.to_string())))
    }

    fn send_admin(&mut self, msg_type: &str, fields: &str) {
        self.write([self.client().frame(self.next_out(), msg_type, fields)].into_iter());
        self.sent.push(false);
    }

    /// If the connection has ended, the next read reports it, and a later resend recovers the messages.
    fn write(&self, frames: impl Iterator<Item = Frame>) {
        let mut bytes = Vec::new();
        frames.for_each(|frame| bytes.extend_from_slice(frame.bytes()));
        let _ = self.client().write(&bytes);
    }

    fn next_out(&self) -> u32 {
        self.sent.len() as u32 + 1
    }

    fn client(&self) -> &Client {
        self.client.as_ref().expect("the trader has a connection")
    }
}

fn number(frame: &Frame, tag: u32) -> u32 {
    frame.get(tag).and_then(|text| text.parse().ok()).unwrap_or_else(|| panic!("{frame:?} lacks {tag}"))
}

#[track_caller]
fn assert_same(first: &Frame, second: &Frame) {
    let content = |frame: &Frame| {
        // A session message that had to wait gets its SendingTime when it is written.
        let time = frame.get(122).or(frame.get(52)).filter(|_| frame.has("35=8"));
        (frame.without(CHANGED_BY_A_RESEND), time.map(str::to_owned))
    };
    assert!(first == second || content(first) == content(second), "one number has {first:?} and {second:?}");
}
