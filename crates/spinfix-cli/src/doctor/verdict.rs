//! The result of a check, and how it is printed.

use std::io::{self, Write};

#[derive(Debug, PartialEq)]
pub enum Rating {
    Fine(String),
    /// Neither good nor bad in itself.
    Note(String),
    Change {
        problem: String,
        remedy: String,
    },
}

impl Rating {
    pub fn fine(fact: impl Into<String>) -> Self {
        Self::Fine(fact.into())
    }

    pub fn note(fact: impl Into<String>) -> Self {
        Self::Note(fact.into())
    }

    pub fn change(problem: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self::Change { problem: problem.into(), remedy: remedy.into() }
    }
}

/// An error is shown as "unknown", so a check that cannot read its input never passes.
pub type CheckResult = anyhow::Result<Rating>;

pub struct Checklist<W> {
    out: W,
    to_change: usize,
    unknown: usize,
}

impl<W: Write> Checklist<W> {
    pub fn new(out: W) -> Self {
        Self { out, to_change: 0, unknown: 0 }
    }

    pub fn add(&mut self, topic: &str, outcome: CheckResult) -> io::Result<()> {
        match outcome {
            Ok(Rating::Fine(fact)) => self.row("ok", topic, &fact),
            Ok(Rating::Note(fact)) => self.row("note", topic, &fact),
            Ok(Rating::Change { problem, remedy }) => {
                self.to_change += 1;
                self.row("CHANGE", topic, &problem)?;
                self.row("", "", &format!("-> {remedy}"))
            }
            Err(why) => {
                self.unknown += 1;
                self.row("unknown", topic, &format!("{why:#}"))
            }
        }
    }

    /// Prints the totals, and returns whether both are zero.
    pub fn finish(mut self) -> io::Result<bool> {
        writeln!(self.out, "\n{} to change, {} unknown.", self.to_change, self.unknown)?;
        Ok(self.to_change + self.unknown == 0)
    }

    fn row(&mut self, verdict: &str, topic: &str, text: &str) -> io::Result<()> {
        // Some of the text comes from the host's files.
        writeln!(self.out, "{verdict:8} {topic:15} {}", text.replace(char::is_control, " "))
    }
}
