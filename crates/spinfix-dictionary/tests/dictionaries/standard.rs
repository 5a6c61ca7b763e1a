//! What the built-in dictionaries accept in addition to what `hotfix-dictionary` lists.

use spinfix_dictionary::ApplVerId::*;
use spinfix_dictionary::SessionRejectReason::*;
use spinfix_dictionary::{Checks, Dictionary, Spec};

use crate::{HEADER, ORDER, standard, verdict};

const FILL: &str = "37=1|17=1|150=8|39=8|55=ACME|54=1|151=0|14=0|6=0|";

#[test]
fn the_standards_values_and_ranges_are_accepted_in_the_versions_that_define_them() {
    let order = |header: &str, body: &str| format!("35=D|{HEADER}{header}{ORDER}21=1|38=5|{body}");
    let fill = |body: &str| format!("35=8|{HEADER}{FILL}{body}");
    let ioi = |quantity: &str| format!("35=6|{HEADER}23=1|28=N|55=ACME|54=1|27={quantity}|");
    let quote = |legs: &str| format!("35=S|{HEADER}117=Q|55=ACME|555=1|600=A|{legs}");
    let book = |entry: &str| format!("35=W|{HEADER}55=ACME|268=1|269=0|{entry}");
    let unlisted = |tag| Err((ValueIsIncorrect, tag));
    let cases = [
        (Fix40..=Fix50Sp2, ioi("2500"), Ok(())),
        (Fix40..=Fix50Sp2, ioi("many"), unlisted(27)),
        (Fix42..=Fix50Sp2, order("347=Shift_JIS|", ""), Ok(())),
        (Fix42..=Fix50Sp2, order("347=SHIFT_JIS|", ""), Ok(())),
        (Fix42..=Fix50Sp2, order("", "48=1|22=100|"), Ok(())),
        (Fix42..=Fix50Sp2, order("", "48=1|22=99|"), unlisted(22)),
        (Fix44..=Fix50Sp2, order("", "453=1|448=A|802=1|523=x|803=4000|"), Ok(())),
        (Fix44..=Fix50Sp2, order("", "453=1|448=A|802=1|523=x|803=3999|"), unlisted(803)),
        (Fix44..=Fix44, fill("103=100|"), unlisted(103)),
        (Fix50..=Fix50Sp2, fill("103=100|"), Ok(())),
        (Fix50..=Fix50Sp2, order("1128=10|1156=254|", "63=M3|"), Ok(())),
        (Fix50..=Fix50Sp2, order("", "63=M0|"), unlisted(63)),
        (Fix50..=Fix50Sp2, order("", "63=M|"), unlisted(63)),
        (Fix50..=Fix50Sp2, order("", "63=Q1|"), unlisted(63)),
        (Fix44..=Fix44, quote("566=1.5|"), Err((TagNotDefinedForMessageType, 566))),
        (Fix50..=Fix50Sp2, quote("566=1.5|587=W12|"), Ok(())),
        (Fix50..=Fix50Sp2, book("276=A f|"), Ok(())),
        (Fix50Sp1..=Fix50Sp1, order("", "453=1|448=A|452=122|"), unlisted(452)),
        (Fix50Sp2..=Fix50Sp2, order("", "59=A|453=1|448=A|447=P|452=122|"), Ok(())),
        (Fix50Sp2..=Fix50Sp2, order("", "453=1|448=A|452=108|"), unlisted(452)),
    ];
    for version in [Fix40, Fix41, Fix42, Fix43, Fix44, Fix50, Fix50Sp1, Fix50Sp2] {
        let dictionary = standard(version);
        for (_, fields, expected) in cases.iter().filter(|(versions, ..)| versions.contains(&version)) {
            assert_eq!(
                verdict(Some(&dictionary), Checks::default(), fields),
                *expected,
                "{version}: {fields}"
            );
        }
    }
}

#[test]
fn the_session_messages_of_fixt_are_complete() {
    let transport = Dictionary::compile(&Spec::standard_transport(), None).unwrap();
    for (msg_type, body) in [
        ("0", "1156=254|347=Shift_JIS|"),
        ("3", "45=1|373=18|1130=9|1406=254|1131=own|"),
        ("3", "45=1|373=100|"),
        ("5", "1409=9|58=too low|"),
        ("A", "98=0|108=30|925=new|1400=101|1401=3|1402=a|b|1409=0|1137=9|1407=254|1408=own|58=hello|"),
    ] {
        let fields = format!("35={msg_type}|{HEADER}{body}");
        assert_eq!(verdict(Some(&transport), Checks::default(), &fields), Ok(()), "{fields}");
    }
}
