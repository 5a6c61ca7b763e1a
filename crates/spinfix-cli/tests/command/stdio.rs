//! `spinfix run --app stdio`

use std::io::Write;
use std::net::SocketAddr;
use std::{fs, thread};

use spinfix_test_support::cli::client::{Client, ENVELOPE};
use spinfix_test_support::cli::venue::Venue;
use tempfile::TempDir;

use crate::piped::Piped;

/// An acceptor that sends nothing while it is down, as an initiator does, with the extra settings in `more`.
fn folder(more: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let settings = Venue::new("FIX.4.4").settings() + "QueueWhileDown=N\n" + more;
    fs::write(folder.path().join("venue.cfg"), settings).unwrap();
    folder
}

fn listen(folder: &TempDir, options: &[&str]) -> (Piped, SocketAddr) {
    let mut gateway =
        Piped::start(folder.path(), &[&["run", "venue.cfg", "--app", "stdio"], options].concat());
    let address = gateway.event("listening on ").rsplit(' ').next().unwrap().parse().unwrap();
    (gateway, address)
}

fn log_on(address: SocketAddr) -> Client {
    let mut client = Client::connect(address, "FIX.4.4");
    client.log_on();
    client
}

fn confirm_logout(mut client: Client) {
    client.expect("35=5");
    client.send("5", "");
    client.expect_close();
}

#[test]
fn without_input_it_prints_escaped_and_masked_lines_and_nothing_else_until_a_signal() {
    let folder = folder("");
    let (mut gateway, address) = listen(&folder, &["--linger", "0"]);
    gateway.end_input();
    let mut client = log_on(address);
    client.send("B", "148=a\\b\né|33=1|58=x|95=3|96=a|b|");
    let line = gateway.line();
    assert!(
        line.starts_with("8=FIX.4.4|9=")
            && line.contains("|148=a\\x5cb\\x0a\\xc3\\xa9|33=1|58=x|95=3|96=a\\x01b|10="),
        "{line}"
    );
    client.send("BE", "923=1|924=1|553=user|554=secret|");
    assert!(gateway.line().contains("|553=user|554=******|10="));

    gateway.terminate();
    confirm_logout(client);
    let ended = gateway.finish();
    assert_eq!((ended.code, &*ended.stdout), (Some(0), ""), "{ended:?}");
}

#[test]
fn a_printed_line_is_sent_back_as_the_same_body() {
    let folder = folder("");
    let (mut gateway, address) = listen(&folder, &[]);
    let mut client = log_on(address);
    let body = "148= a\\x41\r\né |33=1|58=x|95=5|96=a|1=b|";
    client.send("B", body);
    let line = gateway.line();
    gateway.write(line + "\n");
    assert_eq!(client.expect("35=B|34=2|49=VENUE|56=CLIENT").without(ENVELOPE), body);
}

#[test]
fn early_lines_wait_bad_ones_are_named_and_the_end_of_input_logs_out() {
    let folder = folder("");
    let (mut gateway, address) = listen(&folder, &["--linger", "0"]);
    gateway.write(
        "\u{feff}35=D|11=A\r\n\r\n# a comment\r\nhello\n11=B\n35=D|554=secret|oops\n35=0\n35=D|11=\n35=D|95=9|96=a\n\
         35=D|11=B|35=D|11=C\nother 35=D|11=B\n35=D|58=a\\x01b\n35=D^11=B\n\
         8=FIX.4.2\x019=1\x0135=D\x0134=9\x0143=Y\x0149=X\x0156=Y\x0111=B\x0110=000\x01\r35=D | 11=C | \n35=D|95=5|96=a|1=b",
    );
    gateway.end_input();
    let mut client = log_on(address);
    for body in ["11=A|", "11=B|", "11=C|", "95=5|96=a|1=b|"] {
        assert_eq!(client.expect("35=D|49=VENUE").without(ENVELOPE), body);
    }
    confirm_logout(client);
    let ended = gateway.finish();
    let errors = ended.stderr.lines().filter_map(|line| line.strip_prefix("error: line ")?.split_once(':'));
    assert_eq!(
        errors.map(|(number, _)| number.parse().unwrap()).collect::<Vec<u32>>(),
        Vec::from_iter(4..=13)
    );
    assert!(
        ended.code == Some(1) && ended.stdout.is_empty() && !ended.stderr.contains("secret"),
        "{ended:?}"
    );
}

#[test]
fn more_lines_than_any_buffer_holds_are_all_sent_in_order() {
    const COUNT: usize = 3000;
    let folder = folder("");
    let (gateway, address) = listen(&folder, &["--linger", "0"]);
    let mut input = gateway.stdin.try_clone().unwrap();
    let writer =
        thread::spawn(move || (0..COUNT).try_for_each(|id| writeln!(input, "35=D|11={id}|58={:200}x", "")));
    let mut client = log_on(address);
    (0..COUNT).for_each(|id| _ = client.expect(&format!("35=D|11={id}")));
    writer.join().unwrap().unwrap();
    gateway.end_input();
    confirm_logout(client);
    assert_eq!(gateway.finish().code, Some(0));
}

#[test]
fn the_logout_waits_for_sends_that_the_rate_limit_delays() {
    let folder = folder("SendRate=10/s\nLogoutTimeout=1\n");
    let (mut gateway, address) = listen(&folder, &["--linger", "0"]);
    (0..25).for_each(|id| gateway.write(format!("35=D|11={id}\n")));
    gateway.end_input();
    let mut client = log_on(address);
    (0..25).for_each(|id| _ = client.expect(&format!("35=D|11={id}")));
    client.expect("35=5");
}

#[test]
fn a_templates_session_can_be_named_once_it_has_logged_on() {
    let folder = folder("TargetCompID=*\nPassword=right\n");
    let (mut gateway, address) = listen(&folder, &[]);
    let mut client = Client::connect(address, "FIX.4.4");
    client.send("A", "98=0|108=600|554=right|");
    client.expect("35=A");
    client.send_order("A");
    assert!(gateway.line().starts_with("FIX.4.4:VENUE->CLIENT 8=FIX"));
    gateway.write("35=D|11=B\nFIX.4.4:VENUE->CLIENT 35=D|11=C\n");
    gateway.event("error: line 1");
    client.expect("11=C");
}

#[test]
fn a_line_waits_through_a_logout() {
    let folder = folder("");
    let (mut gateway, address) = listen(&folder, &[]);
    let mut client = log_on(address);
    client.send("5", "");
    client.expect("35=5");
    gateway.write("35=D|11=A\n");
    client.expect_close();
    client.reconnect();
    client.log_on();
    client.expect("35=D|11=A");
}

#[test]
fn a_reject_is_printed_and_it_and_a_refusal_name_their_lines() {
    let folder = folder("");
    let (mut gateway, address) = listen(&folder, &[]);
    let mut client = Client::connect(address, "FIX.4.4");
    client.send("A", "98=0|108=600|383=2000|");
    client.expect("35=A");
    gateway.write(format!("35=D|58={:3000}x\n35=D|11=A\n", ""));
    assert!(gateway.event("error: line 1: it was not sent").contains("MaxMessageSize"));
    client.expect("35=D|34=2|11=A");
    client.send("3", "45=2|58=no Symbol|");
    assert!(gateway.line().contains("|35=3|"));
    gateway.event("error: line 2: the peer rejected it: no Symbol");
}

#[test]
fn a_message_that_could_not_be_printed_is_redelivered_and_marked() {
    let folder = folder("");
    let (mut gateway, address) = listen(&folder, &[]);
    let mut client = log_on(address);
    client.send_order("A");
    assert!(gateway.line().contains("|11=A|"));
    gateway.close_output();
    client.send_order("B");
    confirm_logout(client);
    let ended = gateway.finish();
    assert!(
        ended.code == Some(1) && ended.stderr.contains("error: cannot write to standard output"),
        "{ended:?}"
    );
    assert!(!ended.stderr.contains("panic"), "{ended:?}");

    let line = listen(&folder, &[]).0.line();
    assert!(line.starts_with("redelivered 8=FIX.4.4|") && line.contains("|11=B|"), "{line}");
}

#[test]
fn a_full_output_leaves_the_session_alive_and_loses_nothing_to_a_kill() {
    let folder = folder("");
    let (mut gateway, address) = listen(&folder, &[]);
    let mut client = log_on(address);
    // The escaped backslashes make the line larger than the stream's buffer.
    client.send("B", &format!("148=H|33=1|58={}|", "\\".repeat(100_000)));
    client.send("1", "112=alive|");
    client.expect("35=0|112=alive");
    gateway.child.kill().unwrap();
    // Wait until the process is gone, since reading earlier would let its write continue.
    gateway.child.wait().unwrap();
    assert!(gateway.finish().stdout.len() < 400_000);

    let line = listen(&folder, &[]).0.line();
    assert!(line.starts_with("redelivered ") && line.len() > 400_000);
}

#[test]
fn with_several_sessions_each_line_names_its_session() {
    let other = Venue::new("FIX.4.4").settings().replace("=CLIENT", "=OTHER");
    let folder = folder(&format!("Name=the desk\nStrategy=one\n{other}Strategy=two\n"));
    let (mut gateway, address) = listen(&folder, &[]);
    let mut client = log_on(address);
    gateway.write("35=D|11=A\nthe desk 35=D|11=B\n35=D|56=CLIENT|11=C\n");
    assert!(gateway.event("error: line 1").ends_with("(the desk, FIX.4.4:VENUE->OTHER)"));
    client.expect("11=B");
    client.expect("11=C");
    client.send_order("D");
    assert!(gateway.line().starts_with("the desk 8=FIX.4.4|"));
}

#[test]
fn the_inline_option_is_ignored_with_a_warning() {
    let folder = folder("");
    let mut gateway = Piped::start(folder.path(), &["run", "venue.cfg", "--app", "stdio", "--inline"]);
    gateway.event("keeps its own thread");
    gateway.event("listening on ");
}

#[test]
fn an_invalid_message_is_printed_with_a_mark_and_all_its_bytes() {
    let folder = folder("RejectGarbledMessage=Y\n");
    let (mut gateway, address) = listen(&folder, &[]);
    let mut client = log_on(address);
    for (fields, shown) in [("9001=a|", "|9001=a|10="), ("58=two|lines|", "|58=two|lines|10=")] {
        client.send("D", &(client.order("A") + fields));
        client.expect("35=3");
        let line = gateway.line();
        assert!(line.starts_with("invalid 8=FIX.4.4|") && line.contains(shown), "{line}");
    }
}
