//! Sending the lines of input in order, each when its session is ready.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::fmt::Display;
use std::io::{self, Write};
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::{Duration, Instant};

use spinfix::{Control, Outbox, Refusal, SendError, SendToken, SessionId, SessionInfo, WriteError};
use spinfix_codec::DataFields;

use super::backlog::Backlog;
use super::input::Input;
use super::line::Line;
use super::router::Router;
use crate::apps::strategy_name;

const LINES_PER_CALL: usize = 1024;
/// Several times what a ring holds, so that a line is still here when the loop refuses it.
const REMEMBERED_BYTES: usize = 16 << 20;
const BYTES_PER_ENTRY: usize = 64;

/// A good line that has not left.
struct Waiting {
    session: SessionId,
    line: Line,
    text: Vec<u8>,
}

struct Sent {
    token: SendToken,
    number: u64,
    text: Vec<u8>,
}

pub struct Feeder {
    router: Router,
    data_fields: DataFields,
    input: Option<Receiver<Input>>,
    has_read: bool,
    has_ended: bool,
    /// By line number: the next line, and those that came back because their session went down.
    waiting: BTreeMap<u64, Waiting>,
    sent: VecDeque<Sent>,
    sent_bytes: usize,
    ready: HashSet<SessionId>,
    backlog: Backlog,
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
            backlog: Backlog::new(),
            last_activity: Instant::now(),
            failed_lines: 0,
        }
    }

    pub fn attach(&mut self, input: Receiver<Input>) {
        self.input = Some(input);
    }

    pub fn on_ready(&mut self, id: SessionId, session: &SessionInfo) {
        self.router.learn(id, session);
        self.ready.insert(id);
    }

    pub fn on_down(&mut self, session: SessionId) {
        self.ready.remove(&session);
    }

    pub fn note_activity(&mut self) {
        self.last_activity = Instant::now();
    }

    /// Whether an input that had lines has ended, all are sent, and nothing has happened for `linger`.
    pub fn is_done(&self, linger: Duration) -> bool {
        self.has_read
            && self.has_ended
            && self.waiting.is_empty()
            && self.backlog.has_cleared()
            && self.last_activity.elapsed() >= linger
    }

    pub fn failed_lines(&self) -> u64 {
        self.failed_lines
    }

    pub fn first_unsent(&mut self) -> Option<u64> {
        self.waiting.keys().next().copied().or_else(|| Some(self.input.as_ref()?.try_recv().ok()?.number))
    }

    /// Sends what can leave now. A line goes through its session's own strategy, so that a refusal comes in
    /// order with that session's events.
    pub fn feed(&mut self, strategy: &str, out: &mut Outbox<'_>, control: &Control) {
        if self.backlog.is_there(control) {
            return self.note_activity();
        }
        for _ in 0..LINES_PER_CALL {
            let has_moved = if self.waiting.is_empty() { self.read() } else { self.send(strategy, out) };
            if !has_moved {
                return;
            }
        }
    }

    pub fn on_refusal(&mut self, session: SessionId, token: SendToken, refusal: Refusal) {
        if refusal == Refusal::SessionDown
            && let Some(sent) = self.recall(token)
        {
            let (number, text) = (sent.number, sent.text.clone());
            self.on_down(session);
            self.admit(number, Ok(text));
        } else {
            self.on_failure(Some(token), format_args!("it was not sent: {refusal}"));
        }
    }

    /// Reports what became of a send, which may be one of an earlier run.
    pub fn on_failure(&mut self, token: Option<SendToken>, cause: impl Display) {
        match token.and_then(|token| self.recall(token)) {
            Some(sent) => self.fail(sent.number, cause),
            None => _ = writeln!(io::stderr(), "error: an earlier message: {cause}"),
        }
    }

    fn read(&mut self) -> bool {
        match self.input.as_ref().map_or(Err(TryRecvError::Empty), Receiver::try_recv) {
            Ok(Input { number, text }) => {
                self.has_read = true;
                self.admit(number, text);
                true
            }
            Err(error) => {
                self.has_ended = error == TryRecvError::Disconnected;
                false
            }
        }
    }

    fn admit(&mut self, number: u64, text: Result<Vec<u8>, String>) {
        let waiting = text.and_then(|text| {
            let line = Line::parse(&text, &self.data_fields)?;
            if line.msg_type.is_session() {
                return Err(SendError::SessionMessage(line.msg_type).to_string());
            }
            Ok(Waiting { session: self.router.route(&line)?, line, text })
        });
        match waiting {
            Ok(waiting) => _ = self.waiting.insert(number, waiting),
            Err(cause) => self.fail(number, cause),
        }
    }

    fn send(&mut self, strategy: &str, out: &mut Outbox<'_>) -> bool {
        let Some(next) = self.waiting.first_entry() else { return false };
        let Waiting { session, line, .. } = next.get();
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
        let (number, Waiting { session, text, .. }) = next.remove_entry();
        self.backlog.watch(session);
        match outcome {
            Ok(token) => self.remember(Sent { token, number, text }),
            Err(SendError::Write(WriteError::Full)) => {
                self.fail(number, "it is larger than MessageSizeLimit")
            }
            Err(error) => self.fail(number, error),
        }
        true
    }

    fn remember(&mut self, sent: Sent) {
        self.note_activity();
        self.sent_bytes += BYTES_PER_ENTRY + sent.text.len();
        self.sent.push_back(sent);
        while self.sent_bytes > REMEMBERED_BYTES
            && let Some(oldest) = self.sent.pop_front()
        {
            self.sent_bytes -= BYTES_PER_ENTRY + oldest.text.len();
        }
    }

    fn recall(&self, token: SendToken) -> Option<&Sent> {
        // Tokens rise, unless several strategies send.
        let place = self.sent.binary_search_by_key(&token, |sent| sent.token).ok();
        place.map(|place| &self.sent[place]).or_else(|| self.sent.iter().rfind(|sent| sent.token == token))
    }

    fn fail(&mut self, number: u64, cause: impl Display) {
        self.failed_lines += 1;
        let _ = writeln!(io::stderr(), "error: line {number}: {cause}");
    }
}
