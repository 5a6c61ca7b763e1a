//! The formats in which logs are written and saved.

use std::io::Write;

use serde_json::json;

use super::{field, fix44, json, problems, wire};

const ORDER: &str = "11=A|55=ACME|58=two words, é|";

/// Asserts that the log contains exactly these messages, with these prefixes and without problems.
#[track_caller]
fn assert_contains(log: impl AsRef<[u8]>, expected: &[(&str, &str)]) {
    let messages = json(log, &[]);
    for (index, (message, (prefix, frame))) in messages.iter().zip(expected).enumerate() {
        let found = (message["prefix"].as_str().unwrap(), &*wire(&message["fields"]), problems(message));
        assert_eq!(found, (*prefix, *frame, vec![]), "message {index}");
    }
    assert_eq!(messages.len(), expected.len());
}

#[test]
fn every_form_of_separator_gives_the_same_message_with_or_without_the_final_one() {
    let order = fix44("D", ORDER);
    let spellings = [
        "\x01", "|", "^", "^A", "\\x01", "\\u0001", "\\001", "<SOH>", "[SOH]", "␁", " | ", "| ", " \x01 ",
        " ^A ", ";", ",", "\t", " ", "\n", "\r\n", "|\n  ",
    ];
    let lines = |separator| {
        [&order[..], order.trim_end_matches('\x01')].map(|text| text.replace('\x01', separator) + "\n")
    };
    assert_contains(spellings.map(lines).concat().concat(), &vec![("", &*order); 2 * spellings.len()]);
}

#[test]
fn prefixes_are_kept_and_other_lines_are_skipped() {
    let order = fix44("D", ORDER);
    let screen = "<20240102-03:04:05, FIX.4.4:A->B, incoming>";
    let log = format!(
        "Connecting with 8=FIX.4.4 to port=1\n\n03:04:05.678 {order}\r\n20240102-03:04:05.123456789 : {order}\r\
         {screen} ({order})\n{screen}\n  ({order})\n03:04:05{order}\nIN|{order}"
    );
    let prefixes = ["03:04:05.678", "20240102-03:04:05.123456789", screen, screen, "03:04:05", "IN|"];
    assert_contains(log, &prefixes.map(|prefix| (prefix, &*order)));
}

#[test]
fn messages_may_share_a_line() {
    let order = fix44("D", ORDER);
    let bare = order.trim_end_matches('\x01');
    let log = format!("{order}{bare}{order} {bare}12:00 : {order}<in> ({order})<out> ({bare})");
    assert_contains(log, &["", "", "", "", "12:00", "<in>", "<out>"].map(|prefix| (prefix, &*order)));
}

#[test]
fn a_log_may_be_utf_16_or_compressed_or_have_a_byte_order_mark() {
    let order = fix44("D", ORDER);
    let log = format!("\u{feff}1 : {order}\r\n\u{feff}2 : {order}\r\n");
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(log.as_bytes()).unwrap();
    let saved = [
        log.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        log.encode_utf16().skip(1).flat_map(u16::to_be_bytes).collect(),
        gzip.finish().unwrap(),
        log.into_bytes(),
    ];
    for bytes in saved {
        assert_contains(bytes, &[("1", &order), ("2", &order)]);
    }
}

#[test]
fn quotes_and_json_are_removed() {
    let order = fix44("D", "58=say \"hi\", C:\\new\n😀|");
    let escaped = json!(order).to_string().replace('😀', "\\ud83d\\ude00");
    let plain = fix44("D", "58=a \"b\" c|");
    let csv = plain.replace('"', "\"\"");
    let log =
        format!("{{\"at\":1,\"fix\":{escaped},\"n\":2}}\n[{escaped}, {escaped}]\n'{plain}'\n7,\"{csv}\"\n");
    assert_contains(
        log,
        &[("{\"at\":1,\"fix\"", &order), ("[", &order), ("", &order), ("", &plain), ("7,", &plain)],
    );
}

#[test]
fn a_backslash_is_an_escape_in_the_gateways_logs_and_literal_in_others() {
    let order = fix44("D", "58=C:\\x64\n¬|95=3|96=a|b|");
    let logged = order.replace('\\', "\\x5c").replace('\n', "\\x0a");
    let dumped = logged.replace('|', "\\x7c").replace('\x01', "|");
    let record = "FIX.4.4-A-B 1:656 2026-09-21T14:13:20.000000010Z id=10 received seq_num=2";
    let path = fix44("D", "58=C:\\x64|");
    let log = format!(
        "20261220-10:00:00.123456789 : [refused from 127.0.0.1:9: wrong password] {logged}\n{record} {dumped}\n{path}\n"
    );
    assert_contains(
        log,
        &[
            ("20261220-10:00:00.123456789 : [refused from 127.0.0.1:9: wrong password]", &order),
            (record, &order),
            ("", &path),
        ],
    );
}

#[test]
fn a_queued_send_in_a_dump_has_its_type_and_no_missing_header_is_reported() {
    let messages =
        json("A-B 1:64 2026-09-21T14:13:20Z id=7 queued token=22 msg_type=D 11=A\\x7cB|54=1|\n", &[]);
    assert_eq!((&messages[0]["msg_name"], &messages[0]["problems"]), (&json!("NewOrderSingle"), &json!([])));
    assert_eq!(wire(&messages[0]["fields"]), "11=A|B\x0154=1\x01");
}

#[test]
fn values_may_contain_separators_line_ends_and_other_messages() {
    let inner = fix44("0", "").replace('\x01', "|") + "\n";
    let frames = [
        fix44("D", "58=a¬55=b¬|"),
        fix44("D", "58=one\r\ntwo\n|"),
        fix44("3", &format!("58=bad:\n{}|", inner.replace('|', "¬"))),
        fix44("D", "354=7|355=a|1=\nb||"),
        fix44("n", &format!("212={}|213={inner}|", inner.len())),
    ];
    assert_contains(frames.join("\n"), &frames.each_ref().map(|frame| ("", &**frame)));

    let frames = [fix44("D", "58=a¬b|"), fix44("D", "354=5|355=a|1=b|"), fix44("D", "354=5|355=a¬1=b|")];
    assert_contains(frames.join("\n").replace('\x01', "|"), &frames.each_ref().map(|frame| ("", &**frame)));
}

#[test]
fn converted_line_ends_and_wrapped_lines_are_undone() {
    let order = fix44("D", "11=ABCDEF|58=one\ntwo|354=3|355=a\nb|");
    let plain = fix44("D", "11=ABCDEF|55=X|");
    let wrapped = plain.replace("ABC", "ABC\n").replace("55=", "5\n5=");
    let log = [order.replace('\n', "\r\n"), order.replace('\n', "\r"), wrapped].join("\n");
    assert_contains(log, &[("", &order), ("", &order), ("", &plain)]);
}

#[test]
fn a_message_that_is_cut_anywhere_does_not_affect_the_next() {
    let order = fix44("D", "11=A|354=3|355=a|b|55=X|");
    for separator in ["\x01", "|"] {
        let text = order.replace('\x01', separator);
        let cuts = 10..text.len() - 1;
        let log: String =
            cuts.clone().map(|len| format!("{0}\nok {text}\n{0}{text}\n", &text[..len])).collect();
        let messages = json(log, &[]);
        assert_eq!(messages.len(), 4 * cuts.len());
        for (pair, prefix) in messages.chunks(2).zip(["ok", ""].into_iter().cycle()) {
            assert!(!problems(&pair[0]).is_empty(), "{}", pair[0]);
            assert_eq!((wire(&pair[1]["fields"]), &pair[1]["prefix"]), (order.clone(), &json!(prefix)));
        }
    }
}

#[test]
fn a_message_without_a_trailer_ends_at_its_quote_or_bracket() {
    let messages = json("{\"m\":\"8=FIX.4.4|35=D|11=A\",\"n\":1}\n<in> (35=D|11=A|)\n", &[]);
    assert_eq!(messages.iter().map(|message| &field(message, 11)["value"]).collect::<Vec<_>>(), ["A", "A"]);
}

#[test]
fn a_blanked_data_field_does_not_swallow_the_next_message() {
    let next = fix44("0", "");
    let len = "x|10=123|\n8=FIX.4.4".len();
    let messages = json(
        fix44("D", &format!("354={len}|355={}|", "x".repeat(len))).replace(&"x".repeat(len), "x")
            + "\n"
            + &next,
        &[],
    );
    assert_eq!((&field(&messages[0], 355)["value"], wire(&messages[1]["fields"])), (&json!("x"), next));
}
