//! Names, groups, problems and filters.

use super::{field, fix44, frame, json, problems, run, text, wire};

#[test]
fn the_text_has_names_indented_groups_and_the_right_values_beside_the_wrong() {
    let log =
        "12:00 : 8=FIX.4.4|9=5|35=D|49=A|56=B|34=2|453=2|448=P|802=1|523=S|448=Q|54=1|18=1 G|9999=x|10=000|";
    let expected = "\
12:00 : NewOrderSingle (D)
  BeginString(8)                 FIX.4.4
  BodyLength(9)                  5  ! BodyLength(9) is wrong: it should be 69, which makes CheckSum(10) 237
  MsgType(35)                    D (NewOrderSingle)
  SenderCompID(49)               A
  TargetCompID(56)               B
  MsgSeqNum(34)                  2
  NoPartyIDs(453)                2
    - PartyID(448)               P
      NoPartySubIDs(802)         1
        - PartySubID(523)        S
    - PartyID(448)               Q
  Side(54)                       1 (BUY)
  ExecInst(18)                   1 G (NOT_HELD ALL_OR_NONE)
  9999                           x
  CheckSum(10)                   000  ! CheckSum(10) is wrong: it should be 179
  ! SendingTime(52) is missing

";
    assert_eq!(text(log, &[]), expected);
}

#[test]
fn the_shape_of_json_is_fixed() {
    let log =
        b"t\xe9 8=FIX.4.4|9=5|35=D|49=A|56=B|34=2|453=1|448=P|54=1|1=\xff\"|1=\xc2\x9b\x1b|554=x|10=000|";
    let expected = concat!(
        r#"{"prefix":"té","prefix_hex":"74e9","msg_type":"D","msg_name":"NewOrderSingle","fields":["#,
        r#"{"tag":8,"name":"BeginString","value":"FIX.4.4"},{"tag":9,"name":"BodyLength","value":"5"},"#,
        r#"{"tag":35,"name":"MsgType","value":"D","value_name":"NewOrderSingle"},"#,
        r#"{"tag":49,"name":"SenderCompID","value":"A"},{"tag":56,"name":"TargetCompID","value":"B"},"#,
        r#"{"tag":34,"name":"MsgSeqNum","value":"2"},"#,
        r#"{"tag":453,"name":"NoPartyIDs","value":"1","entries":[[{"tag":448,"name":"PartyID","value":"P"}]]},"#,
        r#"{"tag":54,"name":"Side","value":"1","value_name":"BUY"},"#,
        r#"{"tag":1,"name":"Account","value":"ÿ\"","value_hex":"ff22"},"#,
        r#"{"tag":1,"name":"Account","value":"\u009b\u001b"},"#,
        r#"{"tag":554,"name":"Password","value":"***","masked":true},"#,
        r#"{"tag":10,"name":"CheckSum","value":"000"}],"problems":["#,
        r#"{"kind":"wrong","tag":9,"expected":"54","#,
        r#""text":"BodyLength(9) is wrong: it should be 54, which makes CheckSum(10) 117"},"#,
        r#"{"kind":"wrong","tag":10,"expected":"065","text":"CheckSum(10) is wrong: it should be 065"},"#,
        r#"{"kind":"missing","tag":52,"text":"SendingTime(52) is missing"}]}"#,
        "\n"
    );
    assert_eq!(text(log, &["--json"]), expected);
}

#[test]
fn each_kind_of_problem_is_named() {
    let good = fix44("0", "");
    let (body, trailer) = good.split_at(good.len() - 7);
    let padded = body.replace("9=41", "9=00041");
    let cases = [
        (format!("{padded}10={:03}", padded.bytes().fold(0, u8::wrapping_add)), String::new()),
        (body.to_owned(), format!("missing 10 {}", &trailer[3..6])),
        (body[..40].to_owned(), "cut_short".into()),
        (good.replace("9=41\x0135=0", "35=0\x019=41"), "misplaced 9".into()),
        (good[10..].to_owned(), "missing 8".into()),
        (good[15..].to_owned(), "missing 8, missing 9 41".into()),
        (fix44("0", "oops|"), "garbled".into()),
        (fix44("D", "453=3|448=P|"), "wrong 453 1".into()),
    ];
    let log = cases.each_ref().map(|(line, _)| &**line).join("\n");
    let found: Vec<_> = json(log, &[]).iter().map(|message| problems(message).join(", ")).collect();
    assert_eq!(found, cases.map(|(_, expected)| expected));
}

#[test]
fn nothing_in_a_log_can_control_the_terminal() {
    let shown =
        text([b"\x1b[2J\xff ", fix44("\x07", "58=\x1b]0;\u{9b}\u{202e}é\\|").as_bytes()].concat(), &[]);
    assert!(shown.starts_with("\\x1b[2J\\xff : unknown type (\\x07)\n"), "{shown}");
    assert!(shown.contains(" \\x1b]0;\\u{9b}\\u{202e}é\\\\\n"), "{shown}");
}

#[test]
fn a_venues_own_field_stays_in_its_group() {
    let messages = json(fix44("W", "268=2|269=0|7001=a|270=1|269=1|7001=b|270=2|7002=c|"), &[]);
    let fields = wire(&messages[0]["fields"]).replace('\x01', "|");
    assert!(fields.contains("268=2|{269=0|7001=a|270=1|}{269=1|7001=b|270=2|}7002=c|10="), "{fields}");
}

#[test]
fn the_dictionary_follows_begin_string_then_appl_ver_id_then_the_logon() {
    let fixt = |msg_type, body: &str| frame("FIXT.1.1", msg_type, body);
    let log = [
        frame("FIX.4.2", "8", "32=1|"),
        fix44("8", "32=1|"),
        fixt("A", "1137=4|"),
        fixt("8", "32=1|"),
        fixt("8", "32=1|").replace("49=A", "49=B").replace("56=B", "56=A"),
        fixt("8", "1128=6|32=1|"),
        fixt("8", "32=1|").replace("49=A", "49=C"),
    ];
    let messages = json(log.concat(), &["--type", "8"]);
    let names: Vec<_> = messages.iter().map(|message| &field(message, 32)["name"]).collect();
    assert_eq!(names, ["LastShares", "LastQty", "LastShares", "LastShares", "LastQty", "LastQty"]);
}

#[test]
fn a_users_dictionary_gives_names_groups_data_fields_and_secrets() {
    let xml = "\u{feff}<fix major='4' minor='4'><header/><trailer/><messages><message name='Basket' msgtype='U1'>\
        <group name='NoEggs'><field name='Egg'/></group></message></messages><fields>\
        <field number='7000' name='NoEggs' type='INT'/>\
        <field number='7001' name='Egg' type='CHAR'><value enum='b' description='BROWN'/></field>\
        <field number='7002' name='BlobLen' type='LENGTH'/><field number='7003' name='Blob' type='DATA'/>\
        <field number='7004' name='ApiSecret' type='STRING'/></fields></fix>";
    let xml: Vec<_> = xml.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let log = fix44("U1", "7000=1|7001=b|7002=5|7003=a|1=b|7004=x|");
    let files = [("venue.xml", &xml[..]), ("log", log.as_bytes())];
    let shown = run(&files, &["--dictionary", "venue.xml", "--type", "basket", "log"]).stdout;
    let shown = shown.split_whitespace().collect::<Vec<_>>().join(" ");
    let body = "TargetCompID(56) B NoEggs(7000) 1 - Egg(7001) b (BROWN) BlobLen(7002) 5 Blob(7003) a\\x011=b ApiSecret(7004) ***";
    assert!(shown.starts_with("Basket (U1)") && shown.contains(body), "{shown}");

    let refused = run(&files, &["--dictionary", "log", "log"]);
    assert!(refused.code == Some(1) && refused.stderr.starts_with("error: log"), "{refused:?}");
}

#[test]
fn a_message_must_match_one_type_and_every_tag_by_number_or_name() {
    let log = [fix44("D", "11=A|54=1|453=1|448=P|"), fix44("d", "11=B|"), fix44("8", "11=C|54=2|")].concat();
    for (options, expected) in [
        ("--type D", "A"),
        ("--type executionreport,d", "BC"),
        ("--tag 54", "AC"),
        ("--tag 448=P", "A"),
        ("--tag Side=SELL", "C"),
        ("--tag 54 --tag 11=C --type D --type 8", "C"),
    ] {
        let messages = json(&log, &options.split(' ').collect::<Vec<_>>());
        let ids: String =
            messages.iter().map(|message| field(message, 11)["value"].as_str().unwrap()).collect();
        assert_eq!(ids, expected, "{options}");
    }
    let misspelt = run(&[("log", log.as_bytes())], &["log", "--type", "NewOrdr"]);
    assert_eq!(misspelt.stderr, "warning: none of the 3 messages matches the filters\n");
}

#[test]
fn a_file_that_cannot_be_read_fails_the_run_and_the_others_are_shown_by_name() {
    let log = fix44("0", "");
    let ended = run(&[("prose", b"hello"), ("log", log.as_bytes())], &["absent", "prose", "log"]);
    assert!(ended.code == Some(1) && ended.stdout.starts_with("log: Heartbeat (0)\n"), "{ended:?}");
    assert!(
        ended.stderr.contains("cannot read absent") && ended.stderr.contains("prose contains no FIX message")
    );
}
