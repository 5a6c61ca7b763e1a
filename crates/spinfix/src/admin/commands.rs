//! Runs the requests of the control socket, and builds the JSON replies. `request` describes the protocol.

use std::fmt::Display;
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use hdrhistogram::Histogram;
use serde_json::{Value, json};
use spinfix_codec::Escaped;
use spinfix_dictionary::text::nearest;

use super::request::{CtlAction, CtlRequest};
use crate::config::Config;
use crate::control::Control;
use crate::telemetry::latency::Latencies;
use crate::types::session_info::SessionId;
use crate::types::status::{COUNTS, SessionReport};

const QUANTILES: [(&str, f64); 5] =
    [("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("p999", 0.999), ("max", 1.0)];

/// An error in the earlier, tab-separated protocol, so that an older `spinfix ctl` can show it.
const LEGACY_ERROR: &str = "error\ttext=the gateway runs a newer release of spinfix, and did not run the command; \
                            use the `spinfix ctl` of that release\nend\n";

type CtlResult<T = Value> = Result<T, Box<dyn std::error::Error>>;

pub(super) struct CtlHandler {
    control: Control,
    config_file: Option<PathBuf>,
}

impl CtlHandler {
    pub(super) fn new(control: Control, config_file: Option<PathBuf>) -> Self {
        Self { control, config_file }
    }

    pub(super) fn answer(&self, line: &str, send: impl Fn(&str) -> io::Result<()>) -> io::Result<()> {
        if !line.starts_with('{') {
            return send(LEGACY_ERROR);
        }
        let request = match CtlRequest::parse(line) {
            Ok(request) => request,
            Err(error) => return send(&reply_line(Err(error.into()))),
        };
        if let CtlRequest::Reload { .. } | CtlRequest::Change { .. } = request {
            tracing::info!("an operator asks: {}", Escaped(request.to_string().as_bytes()));
        }
        let reply = match request {
            CtlRequest::Watch { interval } => return self.watch(interval, send),
            CtlRequest::Status { session: None } => self.gateway_status(&self.control.latencies()),
            CtlRequest::Status { session: Some(name) } => {
                self.find_session(&name).and_then(|session| self.session_status(session))
            }
            CtlRequest::Reload { file } => self.reload(file.or_else(|| self.config_file.clone())),
            CtlRequest::Change { session, action } => self.change(&session, action),
        };
        send(&reply_line(reply))
    }

    fn change(&self, name: &str, action: CtlAction) -> CtlResult {
        let session = self.find_session(name)?;
        match action {
            CtlAction::Logout => self.control.log_out(session),
            CtlAction::Enable => self.control.enable(session),
            CtlAction::Disable => self.control.disable(session),
            CtlAction::Reset => self.control.reset(session),
            CtlAction::SetSeq { next_in, next_out } => {
                self.control.set_sequence_numbers(session, next_in, next_out)?
            }
        }
        self.session_status(session)
    }

    /// Finds a session by its name, or by its peer's CompID if only one session has that CompID.
    fn find_session(&self, name: &str) -> CtlResult<SessionId> {
        let info_of = |id: SessionId| self.control.session_info(id).filter(|info| !info.is_template());
        if let Some(id) = self.control.session(name).filter(|id| info_of(*id).is_some()) {
            return Ok(id);
        }
        let ids = self.control.session_ids().into_iter();
        let all: Vec<_> = ids.filter_map(|id| Some((id, info_of(id)?))).collect();
        let of_peer: Vec<_> = all.iter().filter(|(_, info)| info.target_comp_id() == name).collect();
        let error = match of_peer[..] {
            [(id, _)] => return Ok(*id),
            [(_, one), (_, other), ..] => {
                format!("{name} may mean {} or {}; give the whole name", one.name(), other.name())
            }
            _ => match nearest(name, all.iter().map(|(_, info)| info.name())) {
                Some(nearest) => format!("there is no session {name}; did you mean {nearest}?"),
                None => format!("there is no session {name}; `status` lists them"),
            },
        };
        Err(error.into())
    }

    fn gateway_status(&self, latencies: &Latencies) -> CtlResult {
        let latencies = latencies.named().map(|(name, histogram)| latency_json(name, histogram));
        Ok(self.status_reply(&self.control.status()?, &latencies))
    }

    fn session_status(&self, session: SessionId) -> CtlResult {
        Ok(self.status_reply(&self.control.status_of(session)?, &[]))
    }

    fn status_reply(&self, reports: &[SessionReport], latencies: &[Value]) -> Value {
        let sessions: Vec<_> = reports.iter().map(|report| self.session_json(report)).collect();
        json!({ "result": { "sessions": sessions, "latencies": latencies } })
    }

    fn session_json(&self, report: &SessionReport) -> Value {
        let mut session = json!({
            "name": self.name_of(report.session),
            "state": printable(report.state),
            "peer": report.peer.map(printable),
            "next_in": report.next_in.0,
            "next_out": report.next_out.0,
            "queued_sends": report.queued_sends,
            "last_disconnect_reason": report.last_disconnect.map(|cause| format!("{:?}", cause.reason())),
            "last_disconnect": report.last_disconnect.map(printable),
        });
        for (name, _, count) in COUNTS {
            session[*name] = count(&report.counts).into();
        }
        session
    }

    /// The first reply has the latencies since the start, and each later one has those of its interval.
    fn watch(&self, interval: Duration, send: impl Fn(&str) -> io::Result<()>) -> io::Result<()> {
        let mut earlier = None;
        loop {
            let total = self.control.latencies();
            let reply = match &earlier {
                None => self.gateway_status(&total),
                Some(earlier) => self.gateway_status(&total.since(earlier)),
            };
            let has_failed = reply.is_err();
            send(&reply_line(reply))?;
            if has_failed {
                return Ok(());
            }
            earlier = Some(total);
            std::thread::sleep(interval);
        }
    }

    fn reload(&self, file: Option<PathBuf>) -> CtlResult {
        let file = file.ok_or("the gateway's configuration did not come from a file; name one")?;
        let config = Config::load(file).map_err(|first| {
            let errors: Vec<_> =
                std::iter::once(&first).chain(first.others()).map(ToString::to_string).collect();
            errors.join(" | ")
        })?;
        let warnings: Vec<_> = config.warnings().iter().map(printable).collect();
        let reloaded = self.control.reload(config)?;
        let mut changes = Vec::new();
        for (change, sessions) in
            [("added", reloaded.added), ("removed", reloaded.removed), ("restarted", reloaded.restarted)]
        {
            changes
                .extend(sessions.into_iter().map(|id| json!({ "name": self.name_of(id), "change": change })));
        }
        Ok(json!({ "result": { "changes": changes }, "warnings": warnings }))
    }

    fn name_of(&self, session: SessionId) -> Option<String> {
        self.control.session_info(session).map(|info| printable(info.name()))
    }
}

fn latency_json(name: &str, histogram: &Histogram<u64>) -> Value {
    let mut latency = json!({ "name": name, "count": histogram.len() });
    for (key, quantile) in QUANTILES {
        latency[key] = (!histogram.is_empty()).then(|| histogram.value_at_quantile(quantile)).into();
    }
    latency
}

fn reply_line(reply: CtlResult) -> String {
    format!("{}\n", reply.unwrap_or_else(|error| json!({ "error": printable(error) })))
}

/// Replaces control characters with spaces, because `spinfix ctl` prints the text on a terminal.
fn printable(text: impl Display) -> String {
    text.to_string().replace(char::is_control, " ")
}
