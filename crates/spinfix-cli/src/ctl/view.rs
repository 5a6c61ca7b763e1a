//! A gateway's replies as text.

use anyhow::Context;
use serde_json::Value;

use crate::nanos::Nanos;

const SESSION_COLUMNS: [&str; 9] =
    ["name", "state", "peer", "next_in", "next_out", "received", "sent", "queued_sends", "last_disconnect"];
const LATENCY_COLUMNS: [&str; 7] = ["name", "count", "p50", "p90", "p99", "p999", "max"];
/// The other columns hold numbers.
const LEFT_ALIGNED: [&str; 4] = ["name", "state", "peer", "last_disconnect"];

fn list<'a>(result: &'a Value, key: &str) -> anyhow::Result<&'a Vec<Value>> {
    result[key].as_array().with_context(|| format!("the gateway's reply has no {key}"))
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

pub fn status(result: &Value) -> anyhow::Result<String> {
    let sessions =
        list(result, "sessions")?.iter().map(|session| SESSION_COLUMNS.map(|key| cell(&session[key])));
    let latencies =
        list(result, "latencies")?.iter().filter(|latency| latency["count"] != 0).map(|latency| {
            LATENCY_COLUMNS.map(|key| match latency[key].as_u64() {
                Some(nanos) if key != "count" => Nanos(nanos).to_string(),
                _ => cell(&latency[key]).replace('_', "-"),
            })
        });
    let mut text = table("session", SESSION_COLUMNS, sessions).unwrap_or("no sessions yet\n".into());
    if let Some(latencies) = table("latency", LATENCY_COLUMNS, latencies) {
        text += &format!("\n{latencies}");
    }
    Ok(text)
}

/// `None` if there are no rows.
fn table<const N: usize>(
    title: &str,
    columns: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Option<String> {
    let head = columns.map(|key| {
        if key == "name" { title.to_owned() } else { key.replace('_', " ").replace("p999", "p99.9") }
    });
    let rows: Vec<_> = std::iter::once(head).chain(rows).collect();
    let widths: [_; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).zip(columns).map(|((cell, width), key)| {
            match LEFT_ALIGNED.contains(&key) {
                true => format!("{cell:width$}"),
                false => format!("{cell:>width$}"),
            }
        });
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n"
    };
    (rows.len() > 1).then(|| rows.iter().map(line).collect())
}

pub fn changes(result: &Value) -> anyhow::Result<String> {
    let lines: String = list(result, "changes")?
        .iter()
        .map(|change| format!("{} {}\n", cell(&change["change"]), cell(&change["name"])))
        .collect();
    Ok(if lines.is_empty() { "reloaded; no session was added, removed or restarted\n".into() } else { lines })
}
