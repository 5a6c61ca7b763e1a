//! The results as JSON.

use serde_json::{Map, Value, json};
use spinfix::Histogram;

use super::ScenarioReport;
use crate::bench::outcome::ScenarioOutcome;
use crate::bench::scenario::Bench;

pub fn document(setup: &Value, scenarios: &[Value]) -> Value {
    json!({ "spinfix": env!("CARGO_PKG_VERSION"), "setup": setup, "scenarios": scenarios })
}

pub fn setup(bench: &Bench) -> Value {
    let placement = if bench.cores.is_inline { "inline" } else { "ring" };
    json!({
        "config": bench.external.as_ref().map(|external| external.path.to_string_lossy()),
        "client_core": bench.cores.client,
        "acceptor_core": bench.cores.acceptor,
        "strategy_core": bench.cores.executor,
        "placement": bench.external.is_none().then_some(placement),
    })
}

pub fn scenario(report: &ScenarioReport) -> Value {
    let name = report.scenario.name();
    match &report.outcome {
        ScenarioOutcome::Skipped(reason) => json!({ "name": name, "status": "skipped", "reason": reason }),
        ScenarioOutcome::Failed(reason) => json!({ "name": name, "status": "failed", "reason": reason }),
        ScenarioOutcome::Measured(measured) => {
            let rows: Map<_, _> =
                measured.rows.iter().map(|(name, row)| (name.to_owned(), percentiles(row))).collect();
            let mut scenario = json!({ "name": name, "status": "measured", "latencies_ns": rows });
            for (key, figure) in &measured.figures {
                scenario[key] = json!(figure);
            }
            scenario
        }
    }
}

fn percentiles(row: &Histogram<u64>) -> Value {
    let mut summary =
        json!({ "count": row.len(), "min": row.min(), "mean": row.mean().round() as u64, "max": row.max() });
    for percentile in [50.0, 90.0, 99.0, 99.9, 99.99] {
        summary[format!("p{percentile}")] = json!(row.value_at_percentile(percentile));
    }
    summary
}
