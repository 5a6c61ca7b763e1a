//! `spinfix decode`

mod formats;
mod output;
mod secrets;
mod streams;

use std::fs;

use serde_json::Value;
use spinfix_test_support::cli::process::{Ended, Process, spinfix};

const HEADER: &str = "34=2|49=A|52=20240102-03:04:05|56=B|";

/// A valid frame with SOH. In `body`, `|` stands for SOH and `¬` for a literal `|`.
fn frame(begin_string: &str, msg_type: &str, body: &str) -> String {
    let fields = format!("35={msg_type}|{HEADER}{body}").replace('|', "\x01").replace('¬', "|");
    let text = format!("8={begin_string}\x019={}\x01{fields}", fields.len());
    format!("{text}10={:03}\x01", text.bytes().fold(0, u8::wrapping_add))
}

fn fix44(msg_type: &str, body: &str) -> String {
    frame("FIX.4.4", msg_type, body)
}

/// Runs `decode` in a folder with these files.
fn run(files: &[(&str, &[u8])], arguments: &[&str]) -> Ended {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    Process::start(spinfix(folder.path(), &[&["decode"], arguments].concat())).finish()
}

fn text(log: impl AsRef<[u8]>, options: &[&str]) -> String {
    let ended = run(&[("log", log.as_ref())], &[&["log"], options].concat());
    assert_eq!(ended.code, Some(0), "{ended:?}");
    ended.stdout
}

fn json(log: impl AsRef<[u8]>, options: &[&str]) -> Vec<Value> {
    let lines = text(log, &[&["--json"], options].concat());
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The fields as they would be sent, with each entry of a group in braces.
fn wire(fields: &Value) -> String {
    let field = |field: &Value| {
        let entries = field["entries"].as_array().into_iter().flatten();
        let entries: String = entries.map(|entry| format!("{{{}}}", wire(entry))).collect();
        format!("{}={}\x01{entries}", field["tag"], field["value"].as_str().unwrap())
    };
    fields.as_array().unwrap().iter().map(field).collect()
}

fn field(message: &Value, tag: u32) -> &Value {
    let found = message["fields"].as_array().unwrap().iter().find(|field| field["tag"] == tag);
    found.unwrap_or_else(|| panic!("no tag {tag} in {message}"))
}

/// Each problem as `kind tag expected`.
fn problems(message: &Value) -> Vec<String> {
    let words = |problem: &Value| {
        let parts = ["kind", "tag", "expected"].into_iter().filter_map(|key| problem.get(key));
        parts.map(|part| part.to_string().replace('"', "")).collect::<Vec<_>>().join(" ")
    };
    message["problems"].as_array().unwrap().iter().map(words).collect()
}
