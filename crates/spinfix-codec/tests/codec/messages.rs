//! Framing, decoding and writing whole messages.

use spinfix_codec::tag::*;
use spinfix_codec::*;
use spinfix_test_support::codec::{framed, frames_of};

const MAX_LEN: usize = 4096;

pub fn soh(text: &str) -> Vec<u8> {
    text.replace('|', "\x01").into_bytes()
}

pub fn decode_with(scanner: Scanner, frame: &[u8]) -> Result<Vec<(u32, Vec<u8>)>, Garbled> {
    let mut decoder = Decoder::with_scanner(512, scanner);
    let message = decoder.decode(frame, &DataFields::standard())?;
    Ok(message.iter().map(|field| (field.tag().0, field.value().to_vec())).collect())
}

fn with_message<T>(body: &str, read: impl FnOnce(Message<'_>) -> T) -> Result<T, Garbled> {
    Decoder::new(64).decode(&framed(&soh(body)), &DataFields::standard()).map(read)
}

#[test]
fn noise_before_a_frame_is_reported_once() {
    let good = framed(&soh("35=0|34=2|"));
    let stream = [&b"GET / HTTP/1.1 8=FI"[..], &good].concat();
    assert_eq!(frames_of(&stream, &[3]), [Err(Garbled::BeginString), Ok(good)]);
}

#[test]
fn a_short_body_length_skips_only_its_own_message() {
    let good = framed(&soh("35=0|34=3|"));
    let stream = [soh("8=FIX.4.4|9=4|35=0|58=8=FIX.4.4|10=000|"), good.clone()].concat();
    assert_eq!(frames_of(&stream, &[100]), [Err(Garbled::BodyLength), Ok(good)]);
}

#[test]
fn a_long_body_length_skips_through_the_next_trailer() {
    let swallowed = framed(&soh("35=0|34=3|"));
    let good = framed(&soh("35=0|34=4|"));
    let stream = [soh("8=FIX.4.4|9=25|35=0|34=2|10=000|"), swallowed, good.clone()].concat();
    assert_eq!(frames_of(&stream, &[100]), [Err(Garbled::BodyLength), Ok(good)]);
}

#[test]
fn a_huge_body_length_is_refused_before_its_bytes_arrive() {
    let frame = Framer::default().next(&soh("8=FIX.4.4|9=2147483648|"), MAX_LEN);
    assert_eq!(frame, Frame::TooLarge(2_147_483_648 + 23 + 7));
}

#[test]
fn a_zero_padded_body_length_is_accepted() {
    let frame = soh("8=FIX.4.4|9=000005|35=0|10=000|");
    assert_eq!(Framer::default().next(&frame, MAX_LEN), Frame::Complete(frame.len()));
}

#[test]
fn a_wrong_checksum_names_both_values() {
    let garbled = decode_with(Scanner::detect(), &soh("8=FIX.4.4|9=5|35=0|10=256|"));
    assert_eq!(garbled, Err(Garbled::CheckSum { declared: 256, computed: 163 }));
}

#[test]
fn text_for_a_tag_is_garbled_but_an_impossible_number_is_kept_for_a_reject() {
    assert_eq!(with_message("35=0|4x9=A|", |_| ()), Err(Garbled::Field(20)));
    assert_eq!(with_message("35=0||", |_| ()), Err(Garbled::Field(19)));
    assert_eq!(with_message("34=1|35=0|", |_| ()), Err(Garbled::FieldOrder));
    for tag in ["-1", "0", "99999999999999999999999"] {
        let read = |message: Message| (message.at(3).unwrap().tag(), message.tag_text(3).unwrap().to_vec());
        assert_eq!(with_message(&format!("35=0|{tag}=A|"), read), Ok((Tag(0), tag.into())));
    }
}

#[test]
fn data_fields_are_read_by_length() {
    let raw = |body| with_message(body, |message| message.get(RAW_DATA).unwrap().to_vec());
    assert_eq!(raw("35=A|95=11|96=a|10=123|b=|141=Y|"), Ok(soh("a|10=123|b=")));
    assert_eq!(raw("35=A|95=3|98=0|96=a|b|"), Ok(soh("a|b")));
    assert_eq!(raw("35=A|96=a|98=0|"), Ok(soh("a")));
    assert_eq!(raw("35=A|95=2|96=abc|"), Err(Garbled::DataLength(RAW_DATA)));
    assert_eq!(raw("35=A|95=10|96=abc|"), Err(Garbled::DataLength(RAW_DATA)));
    assert_eq!(raw("35=A|95=18446744073709551615|96=abc|"), Err(Garbled::DataLength(RAW_DATA)));
}

#[test]
fn a_length_field_applies_to_only_one_data_field() {
    let fields = decode_with(Scanner::detect(), &framed(&soh("35=B|354=3|355=a|b|355=c|"))).unwrap();
    assert_eq!(fields[4..6], [(355, soh("a|b")), (355, soh("c"))]);
}

#[test]
fn too_many_fields_names_the_limit() {
    assert_eq!(
        with_message(&format!("35=0|{}", "58=a|".repeat(61)), |_| ()),
        Err(Garbled::TooManyFields(64))
    );
}

#[test]
fn groups_nest_and_end_at_the_first_tag_that_is_not_a_member() {
    const SUB_IDS: Group = Group::new(Tag(802), &[Tag(523)]);
    const PARTIES: Group = Group::new(NO_PARTY_IDS, &[PARTY_ID, PARTY_ROLE, Tag(802), Tag(523)]);
    let read = |message: Message| -> Result<Vec<(String, usize)>, FieldError> {
        let party = |entry: Fields| Ok((entry.parse::<&str>(PARTY_ID)?.into(), entry.group(&SUB_IDS)?.len()));
        message.group(&PARTIES)?.map(party).collect()
    };
    let parties = with_message("35=D|453=2|448=A|802=2|523=x|523=y|448=B|452=1|55=Z|", read).unwrap();
    assert_eq!(parties, Ok(vec![("A".into(), 2), ("B".into(), 0)]));
    let other_first = with_message("35=D|453=2|452=1|448=A|452=3|448=B|55=Z|", read).unwrap();
    assert_eq!(other_first, Ok(vec![("A".into(), 0), ("B".into(), 0)]));
    assert_eq!(with_message("35=D|453=0|55=Z|", read).unwrap(), Ok(vec![]));
    assert_eq!(with_message("35=D|55=Z|", read).unwrap(), Ok(vec![]));
    assert_eq!(with_message("35=D|453=2|448=A|", read).unwrap(), Err(FieldError::GroupCount(NO_PARTY_IDS)));
}

#[test]
fn credentials_are_masked_in_debug_and_in_copies() {
    with_message("35=BE|553=me|554=hunter2|95=3|96=sig|", |message| {
        assert!(message.holds_password());
        assert!(format!("{message:?}").contains("|553=me|554=***|95=3|96=***|"));
        let mut copy = message.bytes().to_vec();
        mask_credentials(&mut copy, &DataFields::standard(), &[]);
        assert_eq!(copy, framed(&soh("35=BE|553=me|554=*******|95=3|96=***|")));
    })
    .unwrap();
}

#[test]
fn a_logon_is_masked_wherever_a_venue_puts_its_signature() {
    let mut logon = framed(&soh("35=A|95=5|96=a|1=b|58=sig|1401=3|1402=x|y|925=new|108=30|"));
    mask_credentials(&mut logon, &DataFields::standard(), &[TEXT]);
    assert_eq!(logon, framed(&soh("35=A|95=5|96=*****|58=***|1401=3|1402=***|925=***|108=30|")));
}

#[test]
fn masking_ends_each_field_where_decoding_does() {
    let mut data = DataFields::standard();
    data.insert(Tag(5000), Tag(5001));
    for (body, masked) in [
        // A venue's own data field, named as a secret.
        ("35=A|5000=8|5001=ab|cdefg|", "35=A|5000=8|5001=********|"),
        // Data that looks like a length, or like a password.
        ("35=A|95=5|354=6|355=a|95=0|96=b|key|", "35=A|95=5|354=6|355=a|95=0|96=*****|"),
        ("35=BE|354=7|355=a|554=b|554=c|", "35=BE|354=7|355=a|554=b|554=*|"),
        ("35=BE|354=11|355=|95=10|96=a|11=order|", "35=BE|354=11|355=|95=10|96=a|11=order|"),
    ] {
        let mut frame = framed(&soh(body));
        mask_credentials(&mut frame, &data, &[Tag(5000), Tag(5001)]);
        assert_eq!(Escaped(&frame).to_string(), Escaped(&framed(&soh(masked))).to_string());
    }
}

fn written(
    fill: impl for<'w, 'b> FnOnce(&'w mut Writer<'b>) -> &'w mut Writer<'b>,
) -> Result<String, WriteError> {
    let mut buffer = [0; 64];
    let mut writer = Writer::new(&mut buffer);
    fill(&mut writer);
    writer.finish().map(|body| Escaped(body.bytes).to_string())
}

#[test]
fn the_writer_formats_each_type() {
    let body = written(|w| {
        w.set(SIDE, '1').set(PRICE, Decimal::new(-50, 3)).set(Tag(100_001), -7).set(Tag(1), true)
    });
    assert_eq!(body.unwrap(), "54=1|44=-0.050|100001=-7|1=Y|");
}

#[test]
fn header_fields_move_ahead_of_the_body() {
    let body =
        written(|w| w.set(SYMBOL, "A").set(POSS_RESEND, true).set(SIDE, '1').set(DELIVER_TO_COMP_ID, "X"));
    assert_eq!(body.unwrap(), "97=Y|128=X|55=A|54=1|");
}

#[test]
fn the_writer_keeps_its_first_error() {
    assert_eq!(written(|w| w.set(TEXT, "a\x0138=9").set(SYMBOL, "")), Err(WriteError::Delimiter(TEXT)));
    assert_eq!(written(|w| w.set(TEXT, "a long text that ends in \x01")), Err(WriteError::Delimiter(TEXT)));
    assert_eq!(written(|w| w.set(SIDE, '\x01')), Err(WriteError::Delimiter(SIDE)));
    assert_eq!(written(|w| w.set(SYMBOL, "")), Err(WriteError::Empty(SYMBOL)));
    assert_eq!(written(|w| w.set(MSG_SEQ_NUM, 3)), Err(WriteError::Reserved(MSG_SEQ_NUM)));
    assert_eq!(written(|w| w.set(TEXT, [b'x'; 61]).set(SIDE, '1')), Err(WriteError::Full));
    assert_eq!(written(|w| w.set_data(RAW_DATA_LENGTH, RAW_DATA, b"a\x01b")).unwrap(), "95=3|96=a|b|");
}

#[test]
fn escaping_keeps_a_peers_text_on_one_line() {
    assert_eq!(Escaped(b"a\x01\n\x1b[2J\xff caf\xc3\xa9").to_string(), "a|\\n\\u{1b}[2J\\xff café");
}
