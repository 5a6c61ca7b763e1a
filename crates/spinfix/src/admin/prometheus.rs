//! Metrics in the text format of Prometheus.

use std::fmt::{self, Write};

use hdrhistogram::Histogram;

use crate::control::Control;
use crate::types::error::Error;
use crate::types::status::{COUNTS, SessionReport, SessionState};

type Gauge = (&'static str, &'static str, fn(&SessionReport) -> u64);

const GAUGES: [Gauge; 7] = [
    ("ready", "1 while the session is ready for application messages.", |report| {
        (report.state == SessionState::Ready).into()
    }),
    ("connected", "1 while the session has a connection.", |report| report.peer.is_some().into()),
    ("in_service", "0 while the schedule, an operator or a failure keeps the session down.", |report| {
        (!matches!(report.state, SessionState::OutOfService(_))).into()
    }),
    ("next_in", "The MsgSeqNum expected next.", |report| report.next_in.0),
    ("next_out", "The MsgSeqNum to send next.", |report| report.next_out.0),
    ("queued_sends", "Sends queued in the journal that have no MsgSeqNum yet.", |report| report.queued_sends),
    ("awaits_strategy", "1 while the strategy has not acknowledged a message.", |report| {
        report.awaits_strategy.into()
    }),
];

pub(super) fn page(control: &Control) -> Result<String, Error> {
    let labelled = |report: SessionReport| {
        let name = control.session_info(report.session).map_or("", |info| info.name());
        (name.replace('\\', "\\\\").replace('"', "\\\""), report)
    };
    let sessions: Vec<_> = control.status()?.into_iter().map(labelled).collect();
    let mut page = String::new();
    // Writing to a string cannot fail.
    let _ = write_sessions(&mut page, &sessions).and_then(|()| write_latencies(&mut page, control));
    Ok(page)
}

fn write_sessions(page: &mut String, sessions: &[(String, SessionReport)]) -> fmt::Result {
    let mut family = |name: String, help: &str, kind: &str, value: &dyn Fn(&SessionReport) -> u64| {
        writeln!(page, "# HELP {name} {help}\n# TYPE {name} {kind}")?;
        sessions
            .iter()
            .try_for_each(|(label, report)| writeln!(page, "{name}{{session=\"{label}\"}} {}", value(report)))
    };
    for (name, help, value) in GAUGES {
        family(format!("spinfix_session_{name}"), help, "gauge", &value)?;
    }
    for (name, help, value) in COUNTS {
        family(format!("spinfix_session_{name}_total"), help, "counter", &|report| value(&report.counts))?;
    }
    Ok(())
}

fn write_latencies(page: &mut String, control: &Control) -> fmt::Result {
    const NAME: &str = "spinfix_latency_seconds";
    writeln!(
        page,
        "# HELP {NAME} The time that each path through the gateway takes.\n# TYPE {NAME} histogram"
    )?;
    for (path, histogram) in control.latencies().named() {
        for (bound, count) in buckets(histogram) {
            writeln!(page, "{NAME}_bucket{{path=\"{path}\",le=\"{}\"}} {count}", bound as f64 / 1e9)?;
        }
        let count = histogram.len();
        writeln!(page, "{NAME}_bucket{{path=\"{path}\",le=\"+Inf\"}} {count}")?;
        writeln!(page, "{NAME}_sum{{path=\"{path}\"}} {}", histogram.mean() * count as f64 / 1e9)?;
        writeln!(page, "{NAME}_count{{path=\"{path}\"}} {count}")?;
    }
    Ok(())
}

/// Each upper bound with its cumulative count. The bounds go in steps of 1, 2, 5, from 100 ns to 5 s.
fn buckets(histogram: &Histogram<u64>) -> impl Iterator<Item = (u64, u64)> {
    let bounds = (2..10).flat_map(|power| [1, 2, 5].map(|step| step * 10u64.pow(power)));
    bounds.map(|bound| (bound, histogram.count_between(0, bound)))
}
