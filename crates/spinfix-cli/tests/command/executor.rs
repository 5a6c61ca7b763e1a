//! `spinfix run --app executor`

use spinfix_test_support::cli::client::ENVELOPE;
use spinfix_test_support::cli::venue::Venue;

const EXECUTOR: &[&str] = &["--app", "executor"];
const IN_EVERY_VERSION: &str = "11=A|55=ACME|54=1|38=300|39=2|32=300|31=12.50|14=300|6=12.50|";

#[test]
fn a_fill_has_exactly_the_fields_of_its_version() {
    for (begin_string, particular) in [
        ("FIX.4.0", "20=0|"),
        ("FIX.4.1", "20=0|150=2|151=0|"),
        ("FIX.4.2", "20=0|150=2|151=0|"),
        ("FIX.4.3", "150=F|151=0|"),
        ("FIX.4.4", "150=F|151=0|"),
        ("FIXT.1.1", "150=F|151=0|"),
    ] {
        let venue = Venue::new(begin_string);
        let (_process, mut client) = venue.open(EXECUTOR);
        client.send_order("A");
        let fill = client.expect("35=8");
        assert!(fill.get(37).is_some() && fill.get(17).is_some(), "{fill:?}");
        let rest = fill.without(&[ENVELOPE, &[37, 17]].concat());
        assert_eq!(sorted(&rest), sorted(&format!("{IN_EVERY_VERSION}{particular}")), "{begin_string}");
    }
}

#[test]
fn each_order_gets_ids_of_its_own() {
    let venue = Venue::new("FIX.4.4");
    let (_process, mut client) = venue.open(EXECUTOR);
    let [first, second] = ["A", "B"].map(|id| {
        client.send_order(id);
        client.expect(&format!("35=8|11={id}"))
    });
    assert_ne!(first.get(37), second.get(37));
    assert_ne!(first.get(17), second.get(17));
}

#[test]
fn another_type_is_answered_as_unsupported_and_the_session_continues() {
    // BusinessMessageReject came with FIX.4.2.
    let old = "35=3|45=2";
    let new = "35=j|45=2|372=H|380=3";
    for (begin_string, answer) in [
        ("FIX.4.0", old),
        ("FIX.4.1", old),
        ("FIX.4.2", new),
        ("FIX.4.3", new),
        ("FIX.4.4", new),
        ("FIXT.1.1", new),
    ] {
        let venue = Venue::new(begin_string);
        let (_process, mut client) = venue.open(EXECUTOR);
        client.send("H", "11=A|55=ACME|54=1|");
        let reject = client.expect(answer);
        assert!(reject.get(58).is_some_and(|text| text.to_lowercase().contains("unsupported")), "{reject:?}");
        client.send_order("B");
        client.expect("35=8|11=B");
    }
}

fn sorted(fields: &str) -> Vec<&str> {
    let mut fields: Vec<_> = fields.split_terminator('|').collect();
    fields.sort_unstable();
    fields
}

#[test]
fn without_an_app_an_initiators_fills_are_printed_and_orders_are_still_filled() {
    for options in [&[][..], &["--inline"]] {
        let venue = Venue::new("FIX.4.4");
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let dialling =
            format!("ConnectionType=initiator\nSocketConnectHost=127.0.0.1\nSocketConnectPort={port}");
        venue.write("venue.cfg", &venue.settings().replace("ConnectionType=acceptor", &dialling));
        let mut gateway =
            crate::piped::Piped::start(venue.path(), &[&["run", "venue.cfg"], options].concat());
        let mut client = spinfix_test_support::cli::client::Client::over(
            listener.accept().unwrap().0,
            "FIX.4.4",
            "CLIENT",
        );
        client.log_on();
        let fill = "37=1|17=FILL|150=F|39=2|55=ACME|54=1|151=0|14=1|6=1|";
        client.send("8", fill);
        client.send_order("A");
        client.expect("35=8|11=A");
        client.send("8", &format!("{fill}9001=a|"));
        assert!(gateway.line().starts_with("8=FIX.4.4|"));
        assert!(gateway.line().starts_with("invalid 8=FIX.4.4|"));
    }
}
