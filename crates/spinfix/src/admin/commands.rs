//! What the control socket takes and answers. Only `spinfix ctl` speaks this.
//!
//! A request is a line of words with tabs between them. An answer is lines of a kind and `key=value` fields, also
//! with tabs, and then the line `end`.

use std::fmt::{Display, Write};
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use spinfix_codec::Escaped;
use spinfix_dictionary::text::nearest;
use spinfix_session::SeqNum;

use crate::config::Config;
use crate::control::Control;
use crate::telemetry::latency::Latencies;
use crate::types::session_info::SessionId;
use crate::types::status::COUNTS;

const QUANTILES: [(&str, f64); 5] =
    [("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("p999", 0.999), ("max", 1.0)];

type Outcome = Result<Reply, Box<dyn std::error::Error>>;

#[derive(Default)]
struct Reply(String);

impl Reply {
    fn record(&mut self, kind: &str) -> &mut Self {
        self.0.extend([if self.0.is_empty() { "" } else { "\n" }, kind]);
        self
    }

    fn field(&mut self, key: &str, value: impl Display) -> &mut Self {
        let _ = write!(self.0, "\t{key}={}", value.to_string().replace(char::is_control, " "));
        self
    }

    fn finish(outcome: Outcome) -> String {
        let mut reply = outcome.unwrap_or_else(|error| {
            let mut reply = Self::default();
            reply.record("error").field("text", error);
            reply
        });
        reply.record("end\n");
        reply.0
    }
}

pub(super) struct Commands {
    pub(super) control: Control,
    pub(super) config_file: Option<PathBuf>,
}

impl Commands {
    pub(super) fn answer(&self, request: &str, send: impl Fn(&str) -> io::Result<()>) -> io::Result<()> {
        match request.split('\t').collect::<Vec<_>>()[..] {
            ["watch", millis] => {
                self.watch(Duration::from_millis(millis.parse().unwrap_or(1000).clamp(10, 3_600_000)), send)
            }
            ref words => send(&Reply::finish(self.carry_out(words))),
        }
    }

    fn carry_out(&self, words: &[&str]) -> Outcome {
        let control = &self.control;
        if words.first() != Some(&"status") {
            tracing::info!("an operator asks: {}", Escaped(words.join(" ").as_bytes()));
        }
        let (command, name, rest) = match *words {
            ["status"] => return self.status(None, Some(&control.latencies())),
            ["reload"] => return self.reload(self.config_file.clone()),
            ["reload", file] => return self.reload(Some(file.into())),
            [command, name, ref rest @ ..] => (command, name, rest),
            _ => return Err("this gateway does not know that command".into()),
        };
        let session = self.session(name)?;
        let number = |text: &str| {
            Some(text).filter(|text| !text.is_empty()).map(|text| text.parse().map(SeqNum)).transpose()
        };
        match (command, rest) {
            ("status", []) => {}
            ("logout", []) => control.log_out(session),
            ("enable", []) => control.enable(session),
            ("disable", []) => control.disable(session),
            ("reset", []) => control.reset(session),
            ("set-seq", [next_in, next_out]) => {
                control.set_sequence_numbers(session, number(next_in)?, number(next_out)?)?
            }
            _ => return Err("this gateway does not know that command".into()),
        }
        self.status(Some(session), None)
    }

    /// By its name, or by its peer's CompID if only one session has that.
    fn session(&self, name: &str) -> Result<SessionId, String> {
        let is_session =
            |id: &SessionId| self.control.session_info(*id).is_some_and(|info| !info.is_template());
        if let Some(id) = self.control.session(name).filter(is_session) {
            return Ok(id);
        }
        let ids = self.control.session_ids().into_iter();
        let all: Vec<_> = ids
            .filter_map(|id| Some((id, self.control.session_info(id).filter(|info| !info.is_template())?)))
            .collect();
        let of_peer: Vec<_> = all.iter().filter(|(_, info)| info.target_comp_id() == name).collect();
        match of_peer[..] {
            [(id, _)] => Ok(*id),
            [(_, one), (_, other), ..] => {
                Err(format!("{name} may mean {} or {}; give the whole name", one.name(), other.name()))
            }
            _ => Err(match nearest(name, all.iter().map(|(_, info)| info.name())) {
                Some(nearest) => format!("there is no session {name}; did you mean {nearest}?"),
                None => format!("there is no session {name}; `status` lists them"),
            }),
        }
    }

    fn status(&self, only: Option<SessionId>, latencies: Option<&Latencies>) -> Outcome {
        let mut reply = Reply::default();
        for report in only.map_or_else(|| self.control.status(), |session| self.control.status_of(session))? {
            reply.record("session").field("name", self.name_of(report.session)).field("state", report.state);
            reply.field("peer", report.peer.map_or(String::new(), |peer| peer.to_string()));
            reply
                .field("next_in", report.next_in)
                .field("next_out", report.next_out)
                .field("queued_sends", report.queued_sends);
            COUNTS.iter().for_each(|(name, _, value)| _ = reply.field(name, value(&report.counts)));
            let reason = report.last_disconnect.map(|cause| format!("{:?}", cause.reason()));
            reply.field("last_disconnect_reason", reason.unwrap_or_default());
            reply.field(
                "last_disconnect",
                report.last_disconnect.map_or(String::new(), |cause| cause.to_string()),
            );
        }
        for (path, histogram) in latencies.iter().flat_map(|latencies| latencies.named()) {
            reply.record("latency").field("name", path).field("count", histogram.len());
            QUANTILES.iter().for_each(|(name, quantile)| {
                let nanos =
                    (!histogram.is_empty()).then(|| histogram.value_at_quantile(*quantile).to_string());
                reply.field(name, nanos.unwrap_or_default());
            });
        }
        Ok(reply)
    }

    /// Each answer but the first has the latencies of one interval.
    fn watch(&self, interval: Duration, send: impl Fn(&str) -> io::Result<()>) -> io::Result<()> {
        let mut earlier = None;
        loop {
            let total = self.control.latencies();
            let outcome = self.status(
                None,
                Some(&earlier.as_ref().map_or_else(|| total.clone(), |earlier| total.since(earlier))),
            );
            let has_failed = outcome.is_err();
            send(&Reply::finish(outcome))?;
            if has_failed {
                return Ok(());
            }
            earlier = Some(total);
            std::thread::sleep(interval);
        }
    }

    fn reload(&self, file: Option<PathBuf>) -> Outcome {
        let file = file.ok_or("the gateway's configuration came from no file; name one")?;
        let config = Config::load(file).map_err(|first| {
            std::iter::once(&first)
                .chain(first.others())
                .map(ToString::to_string)
                .collect::<Vec<_>>()
                .join(" | ")
        })?;
        let mut reply = Reply::default();
        config.warnings().iter().for_each(|warning| _ = reply.record("warning").field("text", warning));
        let reloaded = self.control.reload(config)?;
        for (change, sessions) in
            [("added", reloaded.added), ("removed", reloaded.removed), ("restarted", reloaded.restarted)]
        {
            sessions.into_iter().for_each(|id| {
                _ = reply.record("change").field("name", self.name_of(id)).field("change", change)
            });
        }
        Ok(reply)
    }

    fn name_of(&self, session: SessionId) -> &str {
        self.control.session_info(session).map_or("", |info| info.name())
    }
}
