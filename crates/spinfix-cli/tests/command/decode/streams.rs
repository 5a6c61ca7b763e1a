//! Pipes, and unbounded input.

use std::fs;
use std::io::Write;
use std::path::Path;

use super::{fix44, json, problems};
use crate::piped::Piped;

fn start(options: &[&str]) -> Piped {
    Piped::start(Path::new("/"), &[&["decode", "--json"], options].concat())
}

#[test]
fn each_message_is_shown_while_the_input_stays_open() {
    let mut decode = start(&[]);
    let order = fix44("D", "11=A|");
    for (input, words) in [
        (order.clone(), r#""problems":[]"#),
        (order.trim_end_matches('\x01').to_owned() + "\n", r#""problems":[]"#),
        ("8=FIX.4.4|9=2000000000|35=D|10=000|".into(), "is wrong"),
        ("8=FIX.4.4|9=99999|35=D|95=9999|96=cut\n".into(), "cut_short"),
    ] {
        decode.write(&input);
        assert!(decode.line().contains(words), "{input}");
    }
}

#[test]
fn a_message_may_come_a_byte_at_a_time() {
    let mut decode = start(&[]);
    for byte in fix44("D", "11=A|").replace('\x01', "<SOH>").bytes() {
        decode.write([byte]);
    }
    assert!(decode.line().ends_with(r#""problems":[]}"#));
}

#[test]
fn a_closed_output_ends_decode_quietly_while_the_input_stays_open() {
    let mut decode = start(&[]);
    decode.close_output();
    decode.write(fix44("0", ""));
    decode.child.wait().unwrap();
    let ended = decode.finish();
    assert_eq!((ended.code, &*ended.stderr), (Some(0), ""));
}

#[test]
fn an_endless_line_uses_bounded_memory() {
    let mut decode = start(&[]);
    let noise = vec![b'x'; 1 << 20];
    for _ in 0..128 {
        decode.stdin.write_all(&noise).unwrap();
    }
    decode.write(fix44("0", ""));
    assert!(decode.line().contains("Heartbeat"));
    let status = fs::read_to_string(format!("/proc/{}/status", decode.child.id())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB")).unwrap();
    assert!(peak.trim().parse::<u32>().unwrap() < 64 << 10, "{peak} kB");
}

#[test]
fn the_rest_of_a_password_that_exceeds_the_limit_is_not_shown_as_a_prefix() {
    let log = format!("8=FIX.4.4|9=5|35=A|554={}{}", "S".repeat((4 << 20) + 99), fix44("0", ""));
    let messages = json(log, &[]);
    assert_eq!(messages.iter().map(problems).collect::<Vec<_>>(), [vec!["too_long"], vec![]]);
    assert_eq!(messages[1]["prefix"], "***");
}

#[test]
fn any_mixture_of_fragments_gives_valid_json_and_leaves_the_next_message_whole() {
    let pieces = [
        "8=FIX.4.4",
        "8=FIXT.1.1",
        "8=FIX",
        "9=",
        "35=D",
        "35=",
        "10=",
        "95=",
        "96=",
        "453=",
        "448=",
        "554=",
        "1",
        "12",
        "0",
        "|",
        "|",
        "\x01",
        "\x01",
        "^A",
        " ",
        " | ",
        "\n",
        "\r",
        "\\",
        "\\x0",
        "\\u0001",
        "\\ud83d",
        "\"",
        "(",
        ")",
        "=",
        "é",
        ";",
    ];
    let mut state = 1_u64;
    let mut piece = || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        pieces[(state >> 33) as usize % pieces.len()]
    };
    let noise: String = (0..60_000).map(|_| piece()).collect();
    let messages = json(noise + "\nlast " + &fix44("0", ""), &[]);
    assert!(messages.len() > 100);
    assert!(messages.last().is_some_and(|last| last["prefix"] == "last" && problems(last).is_empty()));
}
