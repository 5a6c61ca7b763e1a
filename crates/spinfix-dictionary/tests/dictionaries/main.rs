//! Loading dictionaries, and validating messages with them.

mod files;
mod limits;
mod standard;

use spinfix_codec::{DataFields, Decoder, MsgType, Scanner, Tag, write_trailer};
use spinfix_dictionary::SessionRejectReason::{self, *};
use spinfix_dictionary::{ApplVerId, Checks, Dictionary, Problem, Spec, validate_structure};

const HEADER: &str = "34=2|49=A|52=20240102-03:04:05|56=B|";
const ORDER: &str = "11=X|55=ACME|54=1|60=20240102-03:04:05.678|40=1|";

type Verdict = Result<(), (SessionRejectReason, u32)>;

fn standard(version: ApplVerId) -> Dictionary {
    let transport = (version >= ApplVerId::Fix50).then(Spec::standard_transport);
    Dictionary::compile(&Spec::standard(version).unwrap(), transport.as_ref()).unwrap()
}

fn load(xml: &str) -> Result<Dictionary, Problem> {
    Dictionary::compile(&Spec::from_xml(xml)?, None)
}

fn frame(fields: &str) -> Vec<u8> {
    let mut frame = format!("8=FIX.4.4|9={}|{fields}10=000|", fields.len()).replace('|', "\x01").into_bytes();
    write_trailer(&mut frame, Scanner::detect());
    frame
}

fn verdict(dictionary: Option<&Dictionary>, checks: Checks, fields: &str) -> Verdict {
    let frame = frame(fields);
    let mut decoder = Decoder::new(64);
    let standard = DataFields::standard();
    let message = decoder.decode(&frame, dictionary.map_or(&standard, Dictionary::data_fields)).unwrap();
    let result = match dictionary {
        Some(dictionary) => dictionary.validate(&message, &checks),
        None => validate_structure(&message, &checks),
    };
    result.map_err(|violation| (violation.reason, violation.tag.unwrap().0))
}

#[test]
fn every_standard_dictionary_compiles_and_has_names() {
    for code in 2..=9 {
        let dictionary = standard(ApplVerId::from_code(code).unwrap());
        assert!(dictionary.message_name(MsgType::new("D")).unwrap().contains("Order"));
        assert_eq!(dictionary.field_name(Tag(54)), Some("Side"));
        assert_eq!(dictionary.value_name(Tag(54), b"1"), Some("BUY"));
        let order = format!("35=D|{HEADER}11=X|21=1|55=ACME|54=1|38=5|40=1|");
        let order = if code > 3 { order + "60=20240102-03:04:05|" } else { order };
        assert_eq!(verdict(Some(&dictionary), Checks::default(), &order), Ok(()), "{code}");
    }
}

#[test]
fn each_fault_has_its_reason_and_tag() {
    let dictionary = standard(ApplVerId::Fix44);
    let check = |fields: &str| verdict(Some(&dictionary), Checks::default(), fields);
    for (more, expected) in [
        ("38=002000.00|44=-.5|18=1 G|", Ok(())),
        ("453=2|448=A|452=1|802=1|523=x|448=B|58=after|", Ok(())),
        ("453=0|", Ok(())),
        ("4999=x|", Err((InvalidTagNumber, 4999))),
        ("5001=x|", Err((InvalidTagNumber, 5001))),
        ("0=x|", Err((InvalidTagNumber, 0))),
        ("112=x|", Err((TagNotDefinedForMessageType, 112))),
        ("448=A|", Err((TagNotDefinedForMessageType, 448))),
        ("58=|", Err((TagWithoutValue, 58))),
        ("21=7|", Err((ValueIsIncorrect, 21))),
        ("18=1 ?|", Err((ValueIsIncorrect, 18))),
        ("38=+1|", Err((IncorrectDataFormat, 38))),
        ("38=.|", Err((IncorrectDataFormat, 38))),
        ("21=11|", Err((IncorrectDataFormat, 21))),
        ("126=20240230-00:00:00|", Err((IncorrectDataFormat, 126))),
        ("453=x|", Err((IncorrectDataFormat, 453))),
        ("54=2|", Err((TagAppearsMoreThanOnce, 54))),
        ("50=DESK|", Err((TagOutOfOrder, 50))),
        ("93=1|89=x|58=late|", Err((TagOutOfOrder, 58))),
        ("453=1|452=1|448=A|", Err((GroupFieldsOutOfOrder, 452))),
        ("453=2|448=A|", Err((IncorrectNumInGroup, 453))),
        ("453=1|448=A|448=B|", Err((IncorrectNumInGroup, 453))),
        ("453=1|448=A|802=2|523=x|", Err((IncorrectNumInGroup, 802))),
        ("453=99999999999999999999999|448=A|", Err((IncorrectNumInGroup, 453))),
        ("453=2|448=A|7777=x|448=B|", Err((InvalidTagNumber, 7777))),
    ] {
        assert_eq!(check(&format!("35=D|{HEADER}{ORDER}{more}")), expected, "{more}");
    }
    assert_eq!(check(&format!("35=D|{HEADER}55=ACME|21=7|")), Err((RequiredTagMissing, 11)));
    assert_eq!(check(&format!("35=D|34=2|49=A|52=20240102-03:04:05|{ORDER}")), Err((RequiredTagMissing, 56)));
    assert_eq!(check(&format!("35=ZZ|{HEADER}")), Err((InvalidMsgType, 35)));
    assert_eq!(check(&format!("35=far-too-long|{HEADER}")), Err((InvalidMsgType, 35)));
}

#[test]
fn each_option_changes_one_rule() {
    let dictionary = standard(ApplVerId::Fix44);
    let defaults = Checks::default();
    let check =
        |checks, more: &str| verdict(Some(&dictionary), checks, &format!("35=D|{HEADER}{ORDER}{more}"));
    assert_eq!(check(Checks { section_order: false, ..defaults }, "50=DESK|"), Ok(()));
    assert_eq!(check(Checks { values_present: false, ..defaults }, "38=|"), Ok(()));
    let no_user_tags = Checks { user_defined_tags: false, ..defaults };
    assert_eq!(check(no_user_tags, "453=2|448=A|7777=x|448=B|7777=y|"), Ok(()));
    assert_eq!(check(no_user_tags, "4999=x|"), Err((InvalidTagNumber, 4999)));
    assert_eq!(check(Checks { standard_tags: false, ..defaults }, "112=x|4999=x|"), Ok(()));
    let unordered = "453=1|448=A|452=1|447=D|";
    assert_eq!(check(defaults, unordered), Ok(()));
    assert_eq!(check(Checks { group_order: true, ..defaults }, unordered), Err((GroupFieldsOutOfOrder, 447)));
}

#[test]
fn unlisted_values_are_tolerated_in_groups_or_anywhere_and_reported() {
    let dictionary = standard(ApplVerId::Fix44);
    let defaults = Checks::default();
    let check = |checks: Checks, more: &str| {
        let frame = frame(&format!("35=D|{HEADER}{ORDER}{more}"));
        let mut decoder = Decoder::new(64);
        let message = decoder.decode(&frame, dictionary.data_fields()).unwrap();
        let mut reported = String::new();
        let result =
            dictionary.validate_reporting(&message, &checks, |field| reported += &format!("{field:?}|"));
        assert_eq!(result, dictionary.validate(&message, &checks));
        assert!(result.is_ok() || reported.is_empty(), "{reported}");
        result.map(|()| reported).map_err(|violation| (violation.reason, violation.tag.unwrap().0))
    };
    let in_groups = Checks { listed_values_in_groups: false, ..defaults };
    let anywhere = Checks { listed_values: false, ..defaults };
    for (checks, more, expected) in [
        (defaults, "453=1|448=A|452=999|", Err((ValueIsIncorrect, 452))),
        (in_groups, "453=1|448=A|452=1|", Ok("")),
        (in_groups, "453=2|448=A|452=999|448=B|452=998|", Ok("452=999|")),
        (in_groups, "453=1|448=A|447=?|452=999|", Ok("447=?|452=999|")),
        (in_groups, "453=1|448=A|452=999|59=?|", Err((ValueIsIncorrect, 59))),
        (in_groups, "453=1|448=A|447=AA|452=x|", Ok("447=AA|452=x|")),
        (in_groups, "711=1|311=A|317=AB|", Ok("317=AB|")),
        (in_groups, "78=1|79=A|80=x|", Err((IncorrectDataFormat, 80))),
        (defaults, "453=1|448=A|447=AA|", Err((IncorrectDataFormat, 447))),
        (anywhere, "59=AA|", Err((IncorrectDataFormat, 59))),
        (in_groups, "453=2|448=A|452=999|", Err((IncorrectNumInGroup, 453))),
        (anywhere, "59=?|453=1|448=A|452=999|18=1 ?|", Ok("59=?|452=999|18=1 ?|")),
        (anywhere, "38=x|59=?|", Err((IncorrectDataFormat, 38))),
        (anywhere, "59=?|18=?|38=x|", Err((IncorrectDataFormat, 38))),
    ] {
        assert_eq!(check(checks, more), expected.map(str::to_owned), "{more}");
    }
}

#[test]
fn without_complete_entries_only_fields_listed_directly_in_a_required_group_are_required() {
    let dictionary = load(
        r#"<fix major="4" minor="4"><messages><message name="Fill" msgtype="U1">
          <group name="Must" required="Y">
            <field name="A"/><field name="B" required="Y"/><component name="Part" required="Y"/>
          </group>
          <group name="May" required="N"><field name="D"/><field name="E" required="Y"/></group>
        </message></messages>
        <components><component name="Part"><field name="C" required="Y"/></component></components>
        <fields>
          <field number="6000" name="Must" type="NUMINGROUP"/> <field number="6001" name="A" type="INT"/>
          <field number="6002" name="B" type="INT"/> <field number="6003" name="C" type="INT"/>
          <field number="7000" name="May" type="NUMINGROUP"/> <field number="7001" name="D" type="INT"/>
          <field number="7002" name="E" type="INT"/>
        </fields></fix>"#,
    )
    .unwrap();
    for (more, missing) in [
        ("6000=1|6001=1|6002=1|6003=1|7000=2|7001=1|7001=2|", [Some(7002), None]),
        ("6000=1|6001=1|6002=1|", [Some(6003), None]),
        ("6000=2|6001=1|6003=1|6001=2|6002=1|6003=1|", [Some(6002); 2]),
        ("7000=1|7001=1|7002=1|", [Some(6000); 2]),
    ] {
        for (complete_entries, missing) in [true, false].into_iter().zip(missing) {
            let checks = Checks { complete_entries, ..Checks::default() };
            let expected = missing.map_or(Ok(()), |tag| Err((RequiredTagMissing, tag)));
            assert_eq!(
                verdict(Some(&dictionary), checks, &format!("35=U1|{HEADER}{more}")),
                expected,
                "{more}"
            );
        }
    }
}

#[test]
fn the_first_field_may_delimit_a_group() {
    let dictionary = standard(ApplVerId::Fix44);
    let defaults = Checks::default();
    let first = Checks { first_field_delimits: true, ..defaults };
    for (checks, more, expected) in [
        (defaults, "453=1|447=D|448=A|", Err((GroupFieldsOutOfOrder, 447))),
        (first, "453=2|447=D|448=A|802=2|803=1|523=x|803=2|447=D|448=B|58=after|", Ok(())),
        (first, "453=2|448=A|447=D|448=B|", Ok(())),
        (first, "453=2|802=1|523=x|448=A|802=0|448=B|", Ok(())),
        (first, "453=0|58=after|", Ok(())),
        (first, "453=1|58=after|", Err((IncorrectNumInGroup, 453))),
        (first, "453=2|447=D|448=A|448=B|447=D|", Err((GroupFieldsOutOfOrder, 448))),
        (first, "453=1|447=D|448=A|447=D|", Err((IncorrectNumInGroup, 453))),
        (Checks { user_defined_tags: false, ..first }, "453=2|7777=x|447=D|448=A|447=D|", Ok(())),
        (Checks { group_order: true, ..first }, "453=1|452=1|448=A|447=D|", Ok(())),
        (
            Checks { group_order: true, ..first },
            "453=1|452=1|447=D|448=A|",
            Err((GroupFieldsOutOfOrder, 448)),
        ),
    ] {
        assert_eq!(
            verdict(Some(&dictionary), checks, &format!("35=D|{HEADER}{ORDER}{more}")),
            expected,
            "{more}"
        );
    }
}

#[test]
fn without_a_dictionary_only_the_structure_counts() {
    let check = |more: &str| verdict(None, Checks::default(), &format!("35=U1|{more}"));
    assert_eq!(check("9001=x|34=2|448=A|448=B|"), Ok(()));
    assert_eq!(check("55=A|34=2|"), Err((TagOutOfOrder, 34)));
    assert_eq!(check("55=|"), Err((TagWithoutValue, 55)));
    assert_eq!(check("-3=x|"), Err((InvalidTagNumber, 0)));
}

const VENUE: &str = r#"<fix major="4" minor="4">
  <messages>
    <message name="Old" msgtype="UQTE1"/>
    <message name="Quote" msgtype="UQTE1">
      <field name="SenderSubID" required="N"/> <field name="Ref" required="Y"/> <field name="Mode"/>
      <field name="Size"/> <field name="Blob"/> <field name="Desk"/> <field name="Lots"/> <field name="RawData"/>
      <group name="Legs" required="N"> <field name="Leg" required="Y"/> <field name="Mode" required="y"/> </group>
    </message>
  </messages>
  <fields>
    <field number="50" name="SenderSubID" type="STRING"/> <field number="96" name="RawData" type="DATA"/>
    <field number="354" name="Lots" type="INT"/> <field number="355" name="Desk" type="STRING"/>
    <field number="6001" name="Ref" type="STRING"/>
    <field number="6002" name="Ref" type="STRING"/>
    <field number="6003" name="Mode" type="INT"/>
    <field number="6003" name="Mode" type="CHAR" allowOtherValues="true"><value enum="A"/></field>
    <field number="7000" name="Size" type="LENGTH"/> <field number="100500" name="Blob" type="DATA"/>
    <field number="6010" name="Legs" type="INT"/> <field number="6011" name="Leg" type="Ticker"/>
  </fields>
</fix>"#;

#[test]
fn an_irregular_venue_dictionary_loads_with_warnings() {
    let lines: Vec<_> =
        Spec::from_xml(VENUE).unwrap().warnings().iter().map(|warning| warning.line).collect();
    assert_eq!(lines, [14, 16, 18, 4]);
    let dictionary = load(VENUE).unwrap();
    let check =
        |more: &str| verdict(Some(&dictionary), Checks::default(), &format!("35=UQTE1|{HEADER}{more}"));
    assert_eq!(check("6002=r|50=DESK|6003=Z|7000=3|100500=a|b|354=100|355=x|96=raw|"), Ok(()));
    assert_eq!(check("6010=1|6011=a|6003=A|6003=B|"), Ok(()));
    assert_eq!(check("6010=2|6011=a|6011=b|6003=A|"), Err((RequiredTagMissing, 6003)));
}

#[test]
fn a_standard_header_or_trailer_field_is_accepted_if_the_dictionary_defines_it() {
    let dictionary = load(
        r#"<fix major="4" minor="4"><header><field name="MsgType"/></header>
        <messages><message name="Wish" msgtype="U1"><field name="Text"/><field name="Lots"/></message></messages>
        <fields>
          <field number="35" name="MsgType" type="STRING"/> <field number="58" name="Text" type="STRING"/>
          <field number="143" name="TargetLocationID" type="STRING"/> <field number="370" name="Lots" type="INT"/>
          <field number="93" name="SignatureLength" type="LENGTH"/> <field number="89" name="Signature" type="DATA"/>
          <field number="627" name="NoHops" type="NUMINGROUP"/> <field number="628" name="HopCompID" type="STRING"/>
          <field number="630" name="HopRefID" type="SEQNUM"/>
        </fields></fix>"#,
    )
    .unwrap();
    for (more, expected) in [
        ("143=OSLO|627=2|628=A|630=1|628=B|58=hello|370=5|93=1|89=x|", Ok(())),
        ("142=OSLO|", Err((InvalidTagNumber, 142))),
        ("93=1|89=x|58=hello|143=OSLO|", Ok(())),
        ("58=hello|370=many|", Err((IncorrectDataFormat, 370))),
        ("627=2|628=A|", Err((IncorrectNumInGroup, 627))),
    ] {
        assert_eq!(
            verdict(Some(&dictionary), Checks::default(), &format!("35=U1|{HEADER}{more}")),
            expected,
            "{more}"
        );
    }
}
