//! The code generated for the irregular dictionary `odd.xml`, and for a pair of FIXT dictionaries.

use spinfix::{Decimal, FieldError, FromValue, Tag, WriteError};
use spinfix_typed_example::odd::enums::*;
use spinfix_typed_example::odd::{self, Blobs, Names, Nested, Routed, Values, tag};

use crate::wire::{read, text, validate, written};

/// Private, so that the compiler would warn if the generated code did not allow unused items.
mod pair {
    include!(concat!(env!("OUT_DIR"), "/pair.rs"));
}

#[test]
fn fields_with_reserved_names_keep_their_tags() {
    let fields = written(|writer| {
        Names::write(writer, |names| {
            names
                .type_(1)
                .self_(2)
                .yield_(3)
                ._401k(true)
                .foo_bar(5)
                .foo_bar_5006(6)
                .header_(7)
                .set_(8)
                .clone_(9);
            names.tag_5015(15).far("x")
        })
    });
    let expected = "5001=1|5002=2|5003=3|5004=Y|5005=5|5006=6|5007=7|5008=8|5009=9|5015=15|4294967295=x|";
    assert_eq!(fields.unwrap(), expected);
    let names: Names = read(&format!("35=NAMES|{expected}"));
    assert_eq!(
        (names.foo_bar(), names.foo_bar_5006(), names._401k()),
        (Ok(Some(5)), Ok(Some(6)), Ok(Some(true)))
    );
    assert_eq!([tag::TYPE, tag::_401K, tag::FOO_BAR_5006], [Tag(5001), Tag(5004), Tag(5006)]);
}

#[test]
fn messages_with_colliding_names_keep_their_types() {
    let types = [
        Names::MSG_TYPE,
        odd::Option_::MSG_TYPE,
        odd::Header_::MSG_TYPE,
        odd::AnyMessage_::MSG_TYPE,
        odd::NamesWriterU9::MSG_TYPE,
        odd::ValuesU1::MSG_TYPE,
        odd::_3rdParty::MSG_TYPE,
    ];
    assert_eq!(
        types.each_ref().map(|code| text(code.as_bytes())),
        ["NAMES", "U6", "U7", "U8", "U9", "u1", "\"\\{"]
    );
}

#[test]
fn a_name_for_two_tags_makes_both_optional_and_a_tag_takes_its_later_definition() {
    let names: Names = read("35=NAMES|5018=x|5019=4|");
    assert_eq!(
        (names.twice(), names.twice_5018().map(text), names.new_name()),
        (Ok(None), Some("x"), Ok(Some(4)))
    );
    assert_eq!(read::<Values>("35=U1|54=1.5|").side(), Ok(Some(Decimal::new(15, 1))));
}

#[test]
fn every_listed_value_has_one_variant() {
    use Closed::*;
    let variants = [One, One2, Self_, _5Yr, Value5, Quote, Unlisted_, None];
    assert_eq!(variants.map(Closed::value), ['1', '2', '3', '4', '5', '\'', '\\', '6']);
    assert!(variants.iter().all(|variant| Closed::from_value(&[variant.value() as u8]) == Some(*variant)));
    assert_eq!([Flavour::ValueA, Flavour::ValueA2].map(Flavour::value), ['a', 'A']);
}

#[test]
fn values_of_every_shape_are_written_and_read() {
    let fields = written(|writer| {
        Values::write(writer, |values| {
            values.result(Result_::Err).reason(Reason::Unlisted(7)).venue(Venue::Accent).padded(Padded::One);
            values
                .wide(Wide::Ten)
                .flags([Flags::First, Flags::Unlisted(b"zz")])
                .tags(["p", "q"])
                .confirmed(false)
        })
    });
    let fields = format!("35=U1|{}", fields.unwrap());
    assert_eq!(fields, "35=U1|5102=-1|5103=7|5104=é\"|5106=01|5107=10|5108=AA zz|5109=p q|5111=N|");
    assert_eq!(validate(&fields), Ok(()));
    let values: Values = read(&fields);
    assert_eq!((values.result(), values.venue()), (Ok(Some(Result_::Err)), Ok(Some(Venue::Accent))));
    assert_eq!((values.padded(), values.wide()), (Ok(Some(Padded::One)), Ok(Some(Wide::Ten))));
    assert_eq!(Vec::from_iter(values.flags()), [Ok(Flags::First), Ok(Flags::Unlisted(b"zz"))]);
    assert!(values.tags().contains(b"q"));
}

#[test]
fn an_unlisted_value_cannot_inject_a_field() {
    let fields =
        written(|writer| Values::write(writer, |values| values.venue(Venue::Unlisted(b"X\x0158=x"))));
    assert_eq!(fields, Err(WriteError::Delimiter(tag::VENUE)));
}

#[test]
fn data_has_the_length_field_that_the_validator_expects() {
    let fields = written(|writer| {
        Blobs::write(writer, |blobs| {
            blobs.raw_data("r").blob("a\x01").payload("\x01").encoded_text(4);
            blobs.no_files(["\x01f"], |entry, file| entry.text("t").file(file))
        })
    });
    let fields = format!("35=U2|{}", fields.unwrap());
    assert_eq!(fields, "35=U2|96=r|5201=2|5202=a||5203=1|5204=||355=4|5300=1|5205=2|5206=|f|58=t|");
    assert_eq!(validate(&fields), Ok(()));
    assert_eq!(read::<Blobs>(&fields).no_files().unwrap().next().unwrap().file().map(text), Some("\x01f"));
    let bare = written(|writer| Blobs::write(writer, |blobs| blobs.raw_data("\x01")));
    assert_eq!(bare, Err(WriteError::Delimiter(tag::RAW_DATA)));
}

#[test]
fn the_dictionary_defines_the_header_and_venue_fields_follow_the_standard_ones() {
    let fields = written(|writer| {
        Routed::write(writer, |routed| {
            routed.text("t").on_behalf_of_comp_id("B").recv_window(5);
            routed.no_routes(["r"], |entry, route| entry.route(route)).sender_sub_id("US")
        })
    });
    let fields = fields.unwrap();
    assert_eq!(fields, "50=US|5301=1|5401=r|25000=5|58=t|115=B|");
    let fields = format!("35=U3|34=2|{fields}");
    assert_eq!(validate(&fields), Ok(()));
    let routed: Routed = read(&fields);
    assert_eq!((routed.msg_seq_num(), routed.header().recv_window()), (Ok(2), Ok(Some(5))));
    assert_eq!(routed.header().no_routes().unwrap().len(), 1);
}

#[test]
fn a_field_is_required_if_every_component_around_it_is_or_if_any_mention_is() {
    let nested: Nested = read("35=U5|");
    assert_eq!(nested.leg(), Err(FieldError::Missing(tag::LEG)));
    assert_eq!(nested.account(), Err(FieldError::Missing(tag::ACCOUNT)));
    assert_eq!(nested.step(), None);
}

#[test]
fn a_group_may_start_an_entry_be_empty_or_have_two_count_fields() {
    let fields = written(|writer| {
        Nested::write(writer, |nested| {
            nested.leg("l").account("a").no_nothings(0).no_twins_5309([1], |entry, n| entry.item2(n));
            nested.no_boxes([0, 2], |entry, n| entry.qty(n).no_items(0..n, |entry, n| entry.item(n)))
        })
    });
    let fields = format!("35=U5|{}", fields.unwrap());
    assert_eq!(
        fields,
        "35=U5|5402=l|1=a|5307=0|5309=1|5408=1|5305=2|5306=0|5403=0|5306=2|5407=0|5407=1|5403=2|"
    );
    assert_eq!(validate(&fields), Ok(()));
    let nested: Nested = read(&fields);
    assert_eq!(
        Vec::from_iter(nested.no_boxes().unwrap().map(|entry| entry.no_items().unwrap().len())),
        [0, 2]
    );
    assert_eq!((nested.no_twins().unwrap().len(), nested.no_twins_5309().unwrap().len()), (0, 1));
}

#[test]
fn a_fixt_pair_takes_its_header_from_the_transport() {
    let fields = written(|writer| {
        pair::News::write(writer, |news| {
            news.headline("H").no_lines_of_text(["x"], |entry, line| entry.text(line)).header(|header| {
                header.appl_ver_id(pair::enums::ApplVerId::Fix50Sp2);
                header.no_hops(["A"], |hop, id| hop.hop_ref_id(3).hop_comp_id(id))
            })
        })
    });
    assert_eq!(fields.as_deref(), Ok("1128=9|627=1|628=A|630=3|148=H|33=1|58=x|"));
    let news: pair::News = read(&format!("35=B|{}", fields.unwrap()));
    assert_eq!(news.header().no_hops().unwrap().next().unwrap().hop_ref_id(), Ok(Some(3)));
}
