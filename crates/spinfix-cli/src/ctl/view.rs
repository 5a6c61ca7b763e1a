//! A gateway's answers, for people and as JSON.

use serde_json::{Map, Value};

use super::connection::Record;
use crate::nanos::Nanos;

const SESSION_COLUMNS: [&str; 9] =
    ["name", "state", "peer", "next_in", "next_out", "received", "sent", "queued_sends", "last_disconnect"];
const LATENCY_COLUMNS: [&str; 7] = ["name", "count", "p50", "p90", "p99", "p999", "max"];
/// The fields that are text, even if they look like a number.
const TEXTS: [&str; 5] = ["name", "state", "peer", "last_disconnect", "change"];

fn of_kind<'a>(records: &'a [Record], kind: &'a str) -> impl Iterator<Item = &'a Record> {
    records.iter().filter(move |record| record.kind == kind)
}

pub fn status(records: &[Record]) -> String {
    let sessions =
        of_kind(records, "session").map(|session| SESSION_COLUMNS.map(|key| session.get(key).to_owned()));
    let latencies =
        of_kind(records, "latency").filter(|latency| latency.get("count") != "0").map(|latency| {
            LATENCY_COLUMNS.map(|key| match (key, latency.get(key).parse()) {
                ("name" | "count", _) | (_, Err(_)) => latency.get(key).replace('_', "-"),
                (_, Ok(nanos)) => Nanos(nanos).to_string(),
            })
        });
    let tables = [table("session", SESSION_COLUMNS, sessions), table("latency", LATENCY_COLUMNS, latencies)];
    let [sessions, latencies] = tables;
    sessions.unwrap_or("no sessions yet\n".into())
        + &latencies.map_or(String::new(), |table| format!("\n{table}"))
}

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
        let cells =
            row.iter().zip(widths).zip(columns).map(|((cell, width), key)| match TEXTS.contains(&key) {
                true => format!("{cell:width$}"),
                false => format!("{cell:>width$}"),
            });
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n"
    };
    (rows.len() > 1).then(|| rows.iter().map(line).collect())
}

pub fn changes(records: &[Record]) -> String {
    let lines: String = of_kind(records, "change")
        .map(|change| format!("{} {}\n", change.get("change"), change.get("name")))
        .collect();
    if lines.is_empty() { "reloaded; no session was added, removed or restarted\n".into() } else { lines }
}

pub fn json(records: &[Record], is_reload: bool) -> Value {
    let field = |(key, text): &(String, String)| {
        let value = match text.parse::<u64>() {
            _ if text.is_empty() => Value::Null,
            Ok(number) if !TEXTS.contains(&&**key) => number.into(),
            _ => text.clone().into(),
        };
        (key.clone(), value)
    };
    let list = |kind| {
        of_kind(records, kind)
            .map(|record| record.fields.iter().map(field).collect::<Map<_, _>>())
            .collect::<Value>()
    };
    match is_reload {
        true => serde_json::json!({ "changes": list("change") }),
        false => serde_json::json!({ "sessions": list("session"), "latencies": list("latency") }),
    }
}
