//! Sends the input lines in order, each when its session is ready.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::fmt::Display;
use std::io::{self, Write};
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::{Duration, Instant};

use spinfix::{Control, Outbox, Refusal, SendError, SendToken, SessionId, SessionInfo, WriteError};
use spinfix_codec::DataFields;

use super::input::InputLine;
use super::line::ParsedLine;
use super::queue_monitor::QueueMonitor;
use super::router::Router;
use crate::apps::strategy_name;

const LINES_PER_CALL: usize = 1024;
/// How much sent input to keep. This is several times a ring's size, so a line is still known if the loop
/// refuses it.
const REMEMBERED_BYTES: usize = 16 << 20;
const BYTES_PER_ENTRY: usize = 64;

/// A valid line that has not been sent yet.
struct PendingLine {
    session: SessionId,
    line: ParsedLine,
    text: Vec<u8>,
}

struct SentLine {
    token: SendToken,
    number: u64,
    text: Vec<u8>,
}

pub struct Feeder {
    router: Router,
    data_fields: DataFields,
    input: Option<Receiver<InputLine>>,
    has_read: bool,
    has_ended: bool,
    /// By line number: the next line, and the lines that were refused because their session went down.
    waiting: BTreeMap<u64, PendingLine>,
    sent: VecDeque<SentLine>,
    sent_bytes: usize,
    ready: HashSet<SessionId>,
    queue_monitor: QueueMonitor,
    last_activity: Instant,
    failed_lines: u64,
}

impl Feeder {
    pub fn new(router: Router) -> Self {
        Self {
            router,
            data_fields: DataFields::standard(),
            input: None,
            has_read: false,
            has_ended: false,
            waiting: BTreeMap::new(),
            sent: VecDeque::new(),
            sent_bytes: 0,
            ready: HashSet::new(),
            queue_monitor: QueueMonitor::new(),
            last_activity: Instant::now(),
            failed_lines: 0,
        }
    }

    pub fn attach(&mut self, input: Receiver<InputLine>) {
        self.input = Some(input);
    }

    pub fn on_ready(&mut self, id: SessionId, session: &SessionInfo) {
        self.router.add(id, session);
        self.ready.insert(id);
    }

    pub fn on_down(&mut self, session: SessionId) {
        self.ready.remove(&session);
    }

    pub fn note_activity(&mut self) {
        self.last_activity = Instant::now();
    }

    /// Whether the input had lines and has ended, all lines are sent, and nothing has happened for `linger`.
    pub fn is_done(&self, linger: Duration) -> bool {
        self.has_read
            && self.has_ended
            && self.waiting.is_empty()
            && self.queue_monitor.has_cleared()
            && self.last_activity.elapsed() >= linger
    }

    pub fn failed_lines(&self) -> u64 {
        self.failed_lines
    }

    pub fn first_unsent(&mut self) -> Option<u64> {
        self.waiting.keys().next().copied().or_else(|| Some(self.input.as_ref()?.try_recv().ok()?.number))
    }

    /// Sends the lines that can be sent now. Each line goes through its session's own strategy, so that a
    /// refusal arrives in order with that session's events.
    pub fn feed(&mut self, strategy: &str, out: &mut Outbox<'_>, control: &Control) {
        if self.queue_monitor.has_queued_sends(control) {
            return self.note_activity();
        }
        for _ in 0..LINES_PER_CALL {
            let has_progressed = if self.waiting.is_empty() { self.read() } else { self.send(strategy, out) };
            if !has_progressed {
                return;
            }
        }
    }

    pub fn on_refusal(&mut self, session: SessionId, token: SendToken, refusal: Refusal) {
        if refusal == Refusal::SessionDown
            && let Some(sent) = self.find_sent(token)
        {
            let number = sent.number;
            let text = sent.text.clone();
            self.on_down(session);
            self.enqueue(number, Ok(text));
        } else {
            self.on_failure(Some(token), format_args!("it was not sent: {refusal}"));
        }
    }

    /// Reports that a send failed. The send may be from an earlier run.
    pub fn on_failure(&mut self, token: Option<SendToken>, cause: impl Display) {
        match token.and_then(|token| self.find_sent(token)) {
            Some(sent) => self.fail(sent.number, cause),
            None => _ = writeln!(io::stderr(), "error: an earlier message: {cause}"),
        }
    }

    fn read(&mut self) -> bool {
        match self.input.as_ref().map_or(Err(TryRecvError::Empty), Receiver::try_recv) {
            Ok(InputLine { number, text }) => {
                self.has_read = true;
                self.enqueue(number, text);
                true
            }
            Err(error) => {
                self.has_ended = error == TryRecvError::Disconnected;
                false
            }
        }
    }

    fn enqueue(&mut self, number: u64, text: Result<Vec<u8>, String>) {
        let waiting = text.and_then(|text| {
            let line = ParsedLine::parse(&text, &self.data_fields)?;
            if line.msg_type.is_session() {
                return Err(SendError::SessionMessage(line.msg_type).to_string());
            }
            Ok(PendingLine { session: self.router.route(&line)?, line, text })
        });
        match waiting {
            Ok(waiting) => _ = self.waiting.insert(number, waiting),
            Err(cause) => self.fail(number, cause),
        }
    }

    fn send(&mut self, strategy: &str, out: &mut Outbox<'_>) -> bool {
        let Some(next) = self.waiting.first_entry() else { return false };
        let PendingLine { session, line, .. } = next.get();
        if !self.ready.contains(session) || strategy_name(out.session(*session)) != strategy {
            return false;
        }
        let outcome = out.send(*session, line.msg_type, |writer| {
            line.write(writer);
            writer
        });
        if let Err(SendError::Full | SendError::Stopped) = outcome {
            return false;
        }
        let (number, PendingLine { session, text, .. }) = next.remove_entry();
        self.queue_monitor.watch(session);
        match outcome {
            Ok(token) => self.remember(SentLine { token, number, text }),
            Err(SendError::Write(WriteError::Full)) => {
                self.fail(number, "it is larger than MessageSizeLimit")
            }
            Err(error) => self.fail(number, error),
        }
        true
    }

    fn remember(&mut self, sent: SentLine) {
        self.note_activity();
        self.sent_bytes += BYTES_PER_ENTRY + sent.text.len();
        self.sent.push_back(sent);
        while self.sent_bytes > REMEMBERED_BYTES
            && let Some(oldest) = self.sent.pop_front()
        {
            self.sent_bytes -= BYTES_PER_ENTRY + oldest.text.len();
        }
    }

    fn find_sent(&self, token: SendToken) -> Option<&SentLine> {
        // Tokens are in ascending order, unless several strategies send.
        let place = self.sent.binary_search_by_key(&token, |sent| sent.token).ok();
        place.map(|place| &self.sent[place]).or_else(|| self.sent.iter().rfind(|sent| sent.token == token))
    }

    fn fail(&mut self, number: u64, cause: impl Display) {
        self.failed_lines += 1;
        let _ = writeln!(io::stderr(), "error: line {number}: {cause}");
    }
}
