//! Prometheus metrics.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use spinfix::Gateway;
use spinfix_test_support::gateway::*;

fn request(gateway: &Gateway, line: &str) -> String {
    let mut client = TcpStream::connect(gateway.metrics_addr().unwrap()).unwrap();
    let mut answer = String::new();
    client.write_all(format!("{line} HTTP/1.1\r\nHost: here\r\n\r\n").as_bytes()).unwrap();
    client.read_to_string(&mut answer).unwrap();
    answer
}

/// The metrics page after one order. One session's name needs escaping, and another HTTP client sends nothing.
fn scrape() -> String {
    let store = TestStore::new();
    let sessions = acceptor("A", "") + &acceptor("B", "").replace("name = 'B'", r#"name = 'say "\"'"#);
    let (gateway, _events) = filling(store.config(&(sessions + "[gateway]\nmetrics_port = 0")));
    assert!(gateway.metrics_addr().unwrap().ip().is_loopback());
    let _silent = TcpStream::connect(gateway.metrics_addr().unwrap()).unwrap();
    let mut peer = Peer::log_on(&gateway, "A", 1);
    peer.trade("1").ping();
    assert!(request(&gateway, "GET /").starts_with("HTTP/1.1 404"));
    assert!(request(&gateway, "POST /metrics").starts_with("HTTP/1.1 405"));
    assert!(request(&gateway, "HEAD /metrics").ends_with("\r\n\r\n"));
    request(&gateway, "GET /metrics").split_once("\r\n\r\n").unwrap().1.to_owned()
}

#[test]
fn metrics_are_off_unless_configured_and_then_show_each_session_and_the_latencies() {
    let store = TestStore::new();
    assert_eq!(filling(store.config(&acceptor("A", ""))).0.metrics_addr(), None);
    let page = scrape();
    for line in [
        r#"spinfix_session_ready{session="A"} 1"#,
        r#"spinfix_session_ready{session="say \"\\\""} 0"#,
        r#"spinfix_session_received_total{session="A"} 3"#,
        r#"spinfix_session_next_out{session="A"} 4"#,
        r#"spinfix_latency_seconds_bucket{path="acceptor_logon_to_ready",le="+Inf"} 1"#,
    ] {
        assert!(page.lines().any(|other| other == line), "no {line} in {page}");
    }
}

#[test]
#[ignore = "needs promtool"]
fn promtool_finds_nothing_wrong() {
    let mut promtool =
        Command::new("promtool").args(["check", "metrics"]).stdin(Stdio::piped()).spawn().unwrap();
    promtool.stdin.take().unwrap().write_all(scrape().as_bytes()).unwrap();
    assert!(promtool.wait().unwrap().success());
}
