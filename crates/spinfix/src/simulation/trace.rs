//! The record of one run: its virtual time, its coverage, its first failure and, on request, a log of every step.

use std::fmt::Write;
use std::time::Duration;

use super::coverage::{Case, Coverage};
use super::node_id::NodeId;

pub(super) struct Trace {
    now: Duration,
    coverage: Coverage,
    /// `None` if logging is off.
    text: Option<String>,
    /// A check records its failure here and does not panic, because the gateway catches an inline strategy's panic.
    failure: Option<String>,
}

impl Trace {
    pub(super) fn new(is_logging: bool) -> Self {
        Self {
            now: Duration::ZERO,
            coverage: Coverage::new(),
            text: is_logging.then(String::new),
            failure: None,
        }
    }

    /// The virtual time since the run began.
    pub(super) fn now(&self) -> Duration {
        self.now
    }

    pub(super) fn advance(&mut self, elapsed: Duration) {
        self.now += elapsed;
    }

    pub(super) fn count(&mut self, case: Case) {
        self.coverage.count(case);
    }

    pub(super) fn log(&mut self, node: NodeId, line: impl FnOnce() -> String) {
        if let Some(text) = &mut self.text {
            writeln!(text, "{:10.6} {node:>13} {}", self.now.as_secs_f64(), line()).unwrap();
        }
    }

    /// Fails the run if `result` is an error.
    pub(super) fn check(&mut self, node: NodeId, result: Result<(), String>) {
        if let Err(failure) = result {
            self.fail(node, failure);
        }
    }

    pub(super) fn fail(&mut self, node: NodeId, failure: String) {
        self.log(node, || format!("FAILS: {failure}"));
        self.failure.get_or_insert_with(|| format!("at {node}, {failure}"));
    }

    pub(super) fn fail_with_panic(&mut self, message: &str) {
        self.failure.get_or_insert_with(|| format!("a panic: {message}"));
    }

    pub(super) fn coverage(&self) -> &Coverage {
        &self.coverage
    }

    pub(super) fn text(&self) -> &str {
        self.text.as_deref().unwrap_or_default()
    }

    pub(super) fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }
}
