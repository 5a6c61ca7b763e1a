//! `spinfix demo`

use spinfix_test_support::cli::process::{Process, spinfix};

#[test]
fn the_demo_prints_logon_to_ready_and_round_trip_percentiles() {
    let folder = tempfile::tempdir().unwrap();
    let demo = Process::start(spinfix(folder.path(), &["demo", "--unpinned", "--orders", "200"])).finish();
    assert_eq!(demo.code, Some(0), "{demo:?}");

    let row = |name: &str| -> Vec<f64> {
        let cells = demo.stdout.lines().find_map(|line| line.strip_prefix(name));
        let cells = cells.unwrap_or_else(|| panic!("{name} is missing from {demo:?}"));
        cells.split_whitespace().map(|cell| cell.parse().unwrap()).collect()
    };
    for name in ["logon-to-ready, acceptor", "logon-to-ready, initiator", "order round trip"] {
        let cells = row(name);
        assert!(cells.len() == 6 && cells[0] > 0.0 && cells[1..].is_sorted(), "{name}: {cells:?}");
    }
    assert_eq!(row("order round trip")[0], 200.0);
}
