//! Masking secrets.

use super::{field, fix44, frame, json, problems, text};

#[test]
fn no_output_contains_a_secret_however_garbled_its_message_is() {
    let logon = fix44("A", "98=0|108=30|553=user|554=SECRET|925=SECRET|");
    let lines = [
        logon.clone(),
        fix44("A", "95=15|96=SECRET|1=SECRET|1401=6|1402=SECRET|1403=6|1404=SECRET|93=6|89=SECRET|"),
        fix44("A", "96=SECRET|"),
        fix44("BE", "95=6|96=SECRET|"),
        frame("FIXT.1.1", "A", "553=key|554=SECRET|58=SECRET|"),
        fix44("A", "95=2|96=SECRET|SECRET|554=SECRET|SECRET|"),
        fix44("A", "108=30554=SECRET|0554=SECRET|554 =SECRET|554SECRET|"),
        fix44("3", "58=refused: 35=A¬554=SECRET¬|"),
        fix44("n", "212=14|213=35=A|96=SECRET|"),
        fix44("D", "20001=SECRET|"),
        logon.replace("554=SECRET", "554=SECRET|SECRET").replace('\x01', "|"),
        logon.replace("554=SECRET", "55\n4=SECRETS").replace('\x01', "|"),
        logon.replace("554=SECRET", "554=SECRET\nSECRET"),
        logon.replace("35=A\x01", "35=A554=SECRET\x01"),
        logon.replace("35=A\x01", "").replace("554=", "96="),
        "SECRET|141=Y|10=123|".into(),
        "8=FIX.4.4|9=90|35=A|554=SECRET".into(),
        format!("bad 554=SECRET from a peer : {logon}"),
        format!("Password=SECRET {logon}"),
        format!("8=FIX.4.49=7035=A554=SECRET10=123 {logon}"),
    ];
    for options in [&["--mask", "20001"][..], &["--mask", "20001", "--json"]] {
        let shown = text(lines.join("\n"), options);
        assert!(!shown.contains("SECRET"), "{shown}");
        assert_eq!(shown.lines().filter(|line| line.contains("***")).count().min(lines.len()), lines.len());
    }
}

#[test]
fn masking_is_flagged_and_does_not_affect_the_checksum_or_other_fields() {
    let messages = json(fix44("A", "553=user|554=x|") + &fix44("B", "95=2|96=hi|58=1196=2, Zm554=|"), &[]);
    let logon = &messages[0];
    let news = &messages[1];
    assert_eq!(field(logon, 554).to_string(), r#"{"masked":true,"name":"Password","tag":554,"value":"***"}"#);
    assert_eq!(
        [field(logon, 553), field(news, 96), field(news, 58)].map(|field| &field["value"]),
        ["user", "hi", "1196=2, Zm554="]
    );
    assert!(problems(logon).is_empty());
}

#[test]
fn a_filter_cannot_confirm_a_guess_at_a_password() {
    let logon = fix44("A", "554=guess|");
    assert_eq!(
        ["554=guess", "Password=guess", "554"].map(|tag| json(&logon, &["--tag", tag]).len()),
        [0, 0, 1]
    );
}
