//! `spinfix run --app echo`

use spinfix_test_support::cli::client::{Client, ENVELOPE};
use spinfix_test_support::cli::venue::Venue;

const ECHO: &[&str] = &["--app", "echo"];

fn send_as_possible_resend(client: &mut Client, id: &str) {
    client.send("D", &format!("97=Y|{}", client.order(id)));
}

#[test]
fn orders_security_definitions_and_emails_come_back_unchanged_with_their_poss_resend() {
    let venue = Venue::new("FIX.4.4");
    let (_process, mut client) = venue.open(ECHO);
    for (id, flag) in [("A", ""), ("B", "97=Y|"), ("C", "97=N|")] {
        for (msg_type, body) in [
            ("D", client.order(id)),
            ("d", "320=R|322=S|323=1|55=ACME|".to_owned()),
            ("C", "164=T|94=0|147=Hello|33=2|58=one|58=two|".to_owned()),
        ] {
            let fields = format!("{flag}{body}");
            client.send(msg_type, &fields);
            assert_eq!(client.expect(&format!("35={msg_type}")).without(ENVELOPE), fields);
        }
    }
}

#[test]
fn a_known_order_is_dropped_only_if_it_is_marked_poss_resend() {
    let venue = Venue::new("FIX.4.4");
    let (_process, mut client) = venue.open(ECHO);
    for _ in 0..2 {
        client.send_order("A");
        client.expect("35=D|11=A");
    }
    send_as_possible_resend(&mut client, "A");
    client.send_order("B");
    client.expect("35=D|11=B");
}

#[test]
fn a_logout_forgets_the_known_orders() {
    let venue = Venue::new("FIX.4.4");
    let (_process, mut client) = venue.open(ECHO);
    client.send_order("A");
    client.expect("35=D|11=A");
    client.send("5", "");
    client.expect("35=5");
    client.expect_close();

    client.reconnect();
    client.log_on();
    send_as_possible_resend(&mut client, "A");
    client.expect("35=D|11=A|97=Y");
}

#[test]
fn another_type_is_answered_as_unsupported() {
    let venue = Venue::new("FIX.4.4");
    let (_process, mut client) = venue.open(ECHO);
    client.send("H", "11=A|55=ACME|54=1|");
    client.expect("35=j|45=2|372=H|380=3");
}
